"""Playing a run and taking its long-run means: exactly over a cycle, or else by batch means."""

import math
from dataclasses import dataclass

import numpy as np

from aoip_gym.engine.simulation import Simulation
from aoip_gym.evaluation.run_length import BATCHES, RunLength
from aoip_gym.model.blocks import AOIP, AOIU, PROGRESS, accepted_ages, block_names
from aoip_gym.network import Network, has_options, is_on, with_dropping, without_options
from aoip_gym.network.penalties import highest_penalty
from aoip_gym.relaxation import relax
from aoip_gym.relaxation.dropping import idle_value
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.progress import working


@dataclass(frozen=True)
class Means:
    """What one window of a run measured.

    Attributes:
        aoiu: Each node's mean AoIU. Like `aoip`, it is infinite if the node is not served.
        penalties: Each node's mean penalty, which without penalties is its mean AoIP.
        error: The standard error of their weighted mean, or None if the window is a cycle.
        throughput_noise: How far each node's throughput may be off by chance.
        settled: False if the cost was seen to drift.
    """

    slots: int
    aoiu: Floats
    aoip: Floats
    penalties: Floats
    error: float | None
    throughput_noise: Floats
    settled: bool = True


def measure(
    simulation: Simulation,
    network: Network,
    length: RunLength,
    precision: float | None,
    detect_cycles: bool,
) -> Means:
    """Warm up and measure a window. With a `precision`, try longer ones until that is reached."""
    slots = length.slots if precision is None else length.first_window()
    warmup = length.warmup(slots)
    simulation.repeatable &= detect_cycles
    with working("Simulating", warmup + slots) as task:
        simulation.run(warmup)
        means = _by_batches(simulation, network, slots)
        while means is not None and precision is not None and slots < length.slots:
            allowed = precision * float(means.penalties @ network.weights) / len(network)
            error = means.error or 0.0
            if error <= allowed < math.inf:
                break
            # The window so far becomes warm-up, so stopping does not depend on a lucky part.
            slots = length.window(int(slots * max(1.5 * (error / allowed) ** 2, 2)))
            task.total += slots
            means = _by_batches(simulation, network, slots)

        # A policy in Python may hide a state, so a cycle is sought only once its actions repeat.
        serves_all = means is not None and bool(np.isfinite(means.aoip).all())
        if detect_cycles and serves_all and simulation.accept_periodic_actions(slots):
            means = _by_batches(simulation, network, slots)
        if means is None or simulation.period:
            return _over_the_cycle(simulation, network)
        return means


def _over_the_cycle(simulation: Simulation, network: Network) -> Means:
    """Measure one period of a run that has been seen to repeat."""
    totals = simulation.totals
    period = simulation.period
    simulation.clear()
    simulation.run(period)
    aoiu = totals.aoiu[:-1] / period
    aoip = totals.aoip[:-1] / period
    penalties = totals.penalties[:-1] / period if is_on(network, "penalties") else aoip
    return Means(period, aoiu, aoip, penalties, None, np.full(len(network), 1e-9))


def _by_batches(simulation: Simulation, network: Network, slots: int) -> Means | None:
    """Measure the next `slots` slots, or return None if the run turns out to repeat.

    Slots are correlated but long batches of them hardly are, so the batches give the error.
    """
    totals = simulation.totals
    state = simulation.state
    weights = np.array(network.weights) / len(network)
    penalised = is_on(network, "penalties")
    future_ages = _FutureAges(network)

    def attempts() -> Ints:
        if has_options(network):
            return totals.chosen[:-1] - totals.wasted[:-1]
        return totals.chosen[:-1].copy()

    simulation.clear()
    age_sums = np.zeros((2, len(network)))  # Of AoIU and of AoIP.
    squared_packets = np.zeros(len(network))
    batch_means = []
    for batch in range(BATCHES):
        if simulation.period:
            return None
        if batch == BATCHES // 2:
            attempts_by_half = attempts()
        length = (slots + batch) // BATCHES
        packets_before = totals.taken_on[:-1].copy()
        penalties_before = totals.penalties[:-1].copy()
        future_before = future_ages(state)
        totals.aoiu[:] = 0
        totals.aoip[:] = 0
        simulation.run(length)
        ages = np.array([totals.aoiu, totals.aoip])[:, :-1] + (future_ages(state) - future_before)
        age_sums += ages
        squared_packets += (totals.taken_on[:-1] - packets_before) ** 2.0
        costs = totals.penalties[:-1] - penalties_before if penalised else ages[1]
        batch_means.append(weights @ costs / length)
    if simulation.period:
        return None
    error = float(np.std(batch_means, ddof=1)) / math.sqrt(BATCHES)

    # A node that went unserved for half the window is starved, unless it was tried in vain.
    stale = state[[AOIU, AOIP]] > slots / 2
    nothing_arrived = stale[0]
    unlucky = nothing_arrived & (attempts() > attempts_by_half)
    aoiu, aoip = np.where(stale & ~unlucky, np.inf, age_sums / slots)
    penalties = node_penalties(network, aoip, totals.penalties[:-1] / slots)

    # Four standard errors, and the packets that the window's ends may cut.
    spread = np.maximum(squared_packets - totals.taken_on[:-1] ** 2.0 / BATCHES, 0)
    throughput_noise = (4 * np.sqrt(spread * BATCHES / (BATCHES - 1)) + 3) / slots
    return Means(slots, aoiu, aoip, penalties, error, throughput_noise)


def node_penalties(network: Network, aoip: Floats, measured: Floats) -> Floats:
    """`Means.penalties`. A node that is given up costs its penalty's limit, if that has one."""
    if not is_on(network, "penalties"):
        return aoip
    limits = np.array([highest_penalty(each) for each in network.penalties])
    return np.where(np.isinf(aoip), limits, measured)


class _FutureAges:
    """The future AoIU and AoIP that a state has already incurred, up to a constant per node.

    Adding its change over a window removes the bias of cutting cycles at the window's ends. In
    the paper's model the window's mean becomes the tight bound plus a mean of regrets, none of
    them negative. In the other models it removes most of the bias, and it never adds any.
    """

    def __init__(self, network: Network) -> None:
        self._nodes = relax(with_dropping(without_options(network))).problems
        self._blocks = block_names(network if has_options(network) else with_dropping(network))

    def __call__(self, state: Ints) -> Floats:
        aoiu = state[AOIU]
        aoip = state[AOIP]
        accepted = accepted_ages(state, self._blocks)
        times = self._nodes.time
        weights = self._nodes.weight
        # No choice can change the next D slots' AoIP. Each starts from the age of the last packet
        # started, except for the `left` slots until that one is done, which start from the AoIP.
        left = np.maximum(times - state[PROGRESS], 0) + 1
        in_pipeline = times * accepted + (aoip - accepted) * left
        # Beyond them, the closed form's relative value says what an age will still cost.
        potentials = idle_value(self._nodes, np.array([aoiu, accepted], dtype=float)) / weights
        return potentials + np.array([-aoiu, in_pipeline - aoip])
