"""Long-run means from several independent runs.

Batches of one run give an honest error only if the run forgets its past within a batch. Sensors
that a `CustomEnv` places at a reset may stay there, and nodes that have found a rota keep it. The
spread of independent runs has no such condition. What it cannot show is a start that all runs
share and have not left, so each run's halves are compared too.
"""

import contextlib
import math
from typing import Any

import numpy as np

from aoip_gym.engine.simulation import Simulation
from aoip_gym.evaluation.measuring import Means, node_penalties
from aoip_gym.evaluation.run_length import RunLength
from aoip_gym.model.blocks import AOIP, AOIU
from aoip_gym.model.world import World
from aoip_gym.network import Network, is_on
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.progress import working

RUNS = 8
_WIDENING = 2.365 / 1.96  # Student's, for so few runs: two standard errors then cover 95%.
_MAX_DRIFT = 4.5  # In its standard errors. A cost that has settled exceeds it once in 1,000.
_NEVER_BY_CHANCE = 100  # An age of so many of the slowest node's intervals is no mere bad luck.


class RestartingSimulation(Simulation):
    """One whose state is not all in view, so it never repeats, and may never forget its start.

    Attributes:
        counting: Whether the slots that are played go into the totals.
        compiled: Whether they are played wholly in a kernel.
        own_cost: Whether the cost is one that the user defined.
    """

    own_cost = False
    compiled = False

    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        super().__init__(network, rng, record=1, tally=True, sees_debts=True)
        self.repeatable = False
        self.counting = True
        self.network = network
        self.rng = rng

    def _reset(self) -> None:
        """Begin a run with new random numbers."""
        raise NotImplementedError

    def follow(self, world: World) -> None:
        """Count the slots of an environment that has this world."""
        self.state = world.states[0]
        self.arrays = self.arrays._replace(**world._asdict())

    def seeded(self, seed: int) -> contextlib.AbstractContextManager[None]:
        """What the runs must be played within."""
        return contextlib.nullcontext()

    def restart(self, warmup: int) -> None:
        """Begin another run, and play its first slots without counting them."""
        self._reset()
        if self.tally is not None:
            self.tally.last_ages[:] = 0
        self.counting = False
        self.run(warmup)
        self.counting = True

    def own_figures(self, slots: int) -> dict[str, Any]:
        """The fields of an `Evaluation` of these slots that differ from a scheduled network's."""
        raise NotImplementedError

    def cost_sums(self) -> Floats | Ints:
        """Each node's cost in the counted slots, before its weight."""
        sums = self.totals.penalties if is_on(self.network, "penalties") else self.totals.aoip
        return sums[:-1]


def measure_runs(
    simulation: RestartingSimulation, length: RunLength, precision: float | None
) -> Means:
    """Measure the runs. With a `precision`, try longer ones until that is reached."""
    network = simulation.network
    slots = length.slots if precision is None else length.first_window()
    while True:
        means = _over_runs(simulation, slots, length)
        if precision is None or slots >= length.slots:
            return means
        allowed = precision * abs(float(means.penalties @ network.weights)) / len(network)
        if means.settled and (means.error or 0.0) <= allowed < math.inf:
            return means
        slots = length.window(4 * slots)


def _over_runs(simulation: RestartingSimulation, slots: int, length: RunLength) -> Means:
    """Measure `slots` slots in all."""
    network = simulation.network
    totals = simulation.totals
    weights = np.array(network.weights) / len(network)
    slowest = length.slowest
    run_slots = slots // RUNS
    least_warmup = max(run_slots // 4, length.least_warmup)
    # They differ, so that runs which all follow one cycle do not all cut it at one place.
    warmups = simulation.rng.integers(least_warmup, least_warmup + 2 * slowest, RUNS).tolist()

    simulation.clear()
    half_means = np.zeros((RUNS, 2))
    packets = np.zeros((RUNS, len(network)))
    stale_runs = np.zeros((2, len(network)))  # By AoIU and by AoIP.
    stuck = np.zeros(len(network), np.bool_)
    with working("Simulating", slots + sum(warmups)):
        for run in range(RUNS):
            simulation.restart(warmups[run])
            packets_before = totals.taken_on[:-1].copy()
            for half in range(2):
                half_slots = (slots + 2 * run + half) // (2 * RUNS)
                cost_before = weights @ simulation.cost_sums()
                simulation.run(half_slots)
                cost = weights @ simulation.cost_sums() - cost_before
                half_means[run, half] = cost / half_slots
            packets[run] = totals.taken_on[:-1] - packets_before
            stale_runs += simulation.state[[AOIU, AOIP]] > max(run_slots / 2, 8 * slowest)
            stuck |= simulation.state[AOIP] > max(run_slots / 2, _NEVER_BY_CHANCE * slowest)

    # A node is starved if most runs end with it long unserved.
    ages = np.array([totals.aoiu[:-1], totals.aoip[:-1]]) / slots
    aoiu, aoip = np.where(stale_runs > RUNS / 2, np.inf, ages)
    costs = simulation.cost_sums() / slots
    penalties = costs if simulation.own_cost else node_penalties(network, aoip, costs)

    error = _error_of_mean(half_means.mean(axis=1))
    # Four standard errors, and the packets that the runs' ends may cut.
    throughput_noise = (4 * packets.std(axis=0, ddof=1) * math.sqrt(RUNS) + 3 * RUNS) / slots
    stuck_at_times = (stuck & np.isfinite(aoip)).any()
    drifts = stuck_at_times or _drifts(half_means, error, slowest / run_slots)
    settled = bool(np.isinf(penalties).any() or not drifts)
    return Means(slots, aoiu, aoip, penalties, error, throughput_noise, settled)


def _error_of_mean(figures: Floats) -> float:
    return _WIDENING * float(figures.std(ddof=1)) / math.sqrt(len(figures))


def _drifts(half_means: Floats, error: float, cut: float) -> bool:
    """Whether the runs' second halves differ from their first, by more than can be ignored.

    Args:
        cut: The share of a run that one of the nodes' cycles takes.
    """
    changes = half_means[:, 1] - half_means[:, 0]
    by_chance = _MAX_DRIFT * _error_of_mean(changes)
    by_cutting = cut * abs(half_means.mean())
    return bool(abs(changes.mean()) > max(by_chance, by_cutting, error))
