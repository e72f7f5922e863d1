"""Turning a run into long-run means, exactly over a cycle or else by batch means."""

import math
from dataclasses import dataclass

import numpy as np

from aoip_gym.engine.simulation import Simulation
from aoip_gym.model.blocks import AOIP, AOIU, PROGRESS, accepted_ages, block_names
from aoip_gym.network import Network, has_options, is_on, with_dropping, without_options
from aoip_gym.network.penalties import highest_penalty
from aoip_gym.relaxation import relax
from aoip_gym.relaxation.dropping import idle_value
from aoip_gym.support.arrays import Floats, Ints

BATCHES = 32


@dataclass(frozen=True)
class Means:
    """What one window of a run measured.

    Attributes:
        ages: Each node's mean AoIU and mean AoIP, infinite if it is not served.
        penalties: Each node's mean penalty, which without penalties is its mean AoIP.
        error: The standard error of their weighted mean, or None if the window is a cycle.
        throughput_noise: How far each node's throughput may be off by chance.
    """

    slots: int
    ages: Floats
    penalties: Floats
    error: float | None
    throughput_noise: Floats


def over_the_cycle(simulation: Simulation, network: Network) -> Means:
    """Measure one period of a run that has been seen to repeat."""
    totals, period = simulation.totals, simulation.period
    simulation.clear()
    simulation.run(period)
    ages = np.array([totals.aoiu, totals.aoip])[:, :-1] / period
    penalties = totals.penalties[:-1] / period if is_on(network, "penalties") else ages[1]
    return Means(period, ages, penalties, None, np.full(ages.shape[1], 1e-9))


def by_batches(simulation: Simulation, network: Network, slots: int) -> Means | None:
    """Measure the next `slots` slots, or return None if the run turns out to repeat."""
    totals, state = simulation.totals, simulation.state
    weights, owed_in = np.array(network.weights) / len(network), _Owed(network)
    penalised = is_on(network, "penalties")
    simulation.clear()
    sums, batch_means = np.zeros((2, len(network))), []
    squares, owed = np.zeros(len(network)), owed_in(state)
    for batch in range(BATCHES):
        if simulation.period:
            return None
        if batch == BATCHES // 2:
            attempts = totals.chosen[:-1] - totals.wasted[:-1] * has_options(network)
        length, taken = (slots + batch) // BATCHES, totals.taken_on[:-1].copy()
        totals.aoiu[:] = totals.aoip[:] = 0
        paid = totals.penalties[:-1].copy()
        simulation.run(length)
        before, owed = owed, owed_in(state)
        batch_sums = np.array([totals.aoiu, totals.aoip])[:, :-1] + (owed - before)
        sums += batch_sums
        squares += (totals.taken_on[:-1] - taken) ** 2.0
        batch_means.append(
            weights @ (totals.penalties[:-1] - paid if penalised else batch_sums[1]) / length
        )
    if simulation.period:
        return None
    error = float(np.std(batch_means, ddof=1)) / math.sqrt(BATCHES)
    stale = state[[AOIU, AOIP]] > slots / 2
    # A node that is still tried gets through in time.
    tried = totals.chosen[:-1] - totals.wasted[:-1] * has_options(network) > attempts
    ages = np.where(stale & ~(stale[0] & tried), np.inf, sums / slots)
    spread = np.maximum(squares - totals.taken_on[:-1] ** 2.0 / BATCHES, 0)
    # Four standard errors, and the packets that the window's ends may cut.
    noise = (4 * np.sqrt(spread * BATCHES / (BATCHES - 1)) + 3) / slots
    penalties = ages[1]
    if penalised:  # A node that is given up costs no more than its penalty's limit, if it has one.
        limits = np.array([highest_penalty(each) for each in network.penalties])
        penalties = np.where(np.isinf(ages[1]), limits, totals.penalties[:-1] / slots)
    return Means(slots, ages, penalties, error, noise)


class _Owed:
    """The future AoIU and AoIP that a state has already incurred, up to a constant per node.

    Adding its change over a window removes the bias of cutting cycles at the window's ends. In
    the paper's model the window's mean becomes the tight bound plus a mean of regrets, none of
    them negative. In the other models it removes most of the bias, and it never adds any.
    """

    def __init__(self, network: Network) -> None:
        self._nodes = relax(with_dropping(without_options(network))).problems
        self._blocks = block_names(network if has_options(network) else with_dropping(network))

    def __call__(self, state: Ints) -> Floats:
        aoiu, aoip, age = state[AOIU], state[AOIP], accepted_ages(state, self._blocks)
        times, weights = self._nodes.time, self._nodes.weight
        left = np.maximum(times - state[PROGRESS], 0) + 1
        in_pipeline = times * age + (aoip - age) * left  # The next D slots' AoIP.
        potentials = idle_value(self._nodes, np.array([aoiu, age], dtype=float)) / weights
        return potentials + np.array([-aoiu, in_pipeline - aoip])
