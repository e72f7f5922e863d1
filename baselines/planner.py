"""A good cyclic schedule for a network of any size."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aoip_gym.baselines.planning.annealing import anneal
from aoip_gym.baselines.planning.beam import beam_search
from aoip_gym.baselines.planning.cycles import (
    CycleProblem,
    average_aoip,
    cut_cycle,
    meets_bound,
    problem_of,
    run_average,
    shortest_form,
)
from aoip_gym.baselines.planning.papers import papers_runs
from aoip_gym.baselines.planning.spreading import MAX_PHASES, promising_lengths, spread
from aoip_gym.baselines.schedule import Schedule
from aoip_gym.catalogue.scenarios import NetworkLike, load_network
from aoip_gym.files.schedules import MAX_SLOTS
from aoip_gym.network import Network, node_label
from aoip_gym.relaxation.bound import lower_bound
from aoip_gym.support.arrays import Ints
from aoip_gym.support.checks import InputError, real, whole
from aoip_gym.support.progress import advance_by, working

_MAX_PATH_CELLS = 40_000_000  # The beam's slots times its width; each takes 6 bytes.
_MANY_NODES = 2000
_LEVEL = 1e-6  # Averages this close cannot be told apart in a run that does not repeat.


class Planner(Schedule):
    """The best cycle that several searches find, starting with the paper's three policies.

    It warns if one of those does better with a cycle that is too long to keep.

    Args:
        network: A network without losses or model options.
        seed: With `effort`, it decides the result.
        effort: Scales the work. At 1, a small network takes under a second.

    Attributes:
        cycle: The actions to repeat.
        average_aoip: The cycle's exact AWSAoIP.
        proven_optimal: Whether it meets the tight bound.
    """

    _stored_attributes = ("average_aoip", "proven_optimal")

    def __init__(self, network: NetworkLike, *, seed: int = 0, effort: float = 1.0) -> None:
        network = load_network(network)
        rng = np.random.default_rng(whole("seed", seed, 0))
        effort = real("effort", effort, 0.01, 1000)
        problem = problem_of(network)
        if 2 * problem.periods.max() > MAX_SLOTS:
            raise InputError(
                f"node {node_label(network, int(problem.periods.argmax()))} is due only every "
                f"{problem.periods.max():,} slots; the limit for a cycle is {MAX_SLOTS // 2:,}"
            )
        search = _CycleSearch(network, problem, effort, rng)
        best = np.zeros(1, dtype=np.int64)
        least = np.inf
        with working("Planning", search.count, "searches"):
            for cycle in map(shortest_form, search.candidates()):
                value = average_aoip(cycle, problem)
                shorter = len(cycle) < len(best)
                if value < least * (1 + 1e-13 if shorter else 1 - 1e-13):
                    best = cycle
                    least = value
                if meets_bound(least, network):
                    break
        super().__init__(network, best)
        self.average_aoip = least
        self.proven_optimal = meets_bound(least, network)
        if least > search.to_beat * (1 + _LEVEL):
            warnings.warn(
                f"the best cycle found may be {least / search.to_beat - 1:.3%} worse than "
                "Max-Weight, whose own cycle is too long for a schedule",
                stacklevel=3,
            )


@dataclass
class _CycleSearch:
    """The searches. Work is counted in nodes times slots, never in seconds."""

    network: Network
    problem: CycleProblem
    effort: float
    rng: np.random.Generator
    to_beat: float = np.inf  # The best average of a policy that did not repeat.

    def __post_init__(self) -> None:
        self._size = len(self.network)
        self._slowest = int(self.problem.periods.max())
        self._work = self.effort * min(2e6 * self._size * self._slowest**0.5, 1.5e9)
        self._tries = 1 if self._size > _MANY_NODES else 4
        self.count = 3 + self._tries + 1  # The paper's policies, even spacings, and the beam.

    def candidates(self) -> Iterator[Ints]:
        """Cycles, cheapest first."""
        yield from self._from_the_paper()
        yield from self._evenly_spaced()
        slots = min(max(300 * self._slowest, 2000), MAX_SLOTS)
        width = int(min(self._work / (slots * (self._size + 30)), _MAX_PATH_CELLS / slots, 2**14))
        if width:
            yield from self._cut(beam_search(self.problem, slots, width, self.rng))

    def _from_the_paper(self) -> Iterator[Ints]:
        # A cut costs up to a third of a period's ages, so a run needs many periods.
        slots = min(max(1_100_000, 3000 * self._slowest), MAX_SLOTS, int(4e9 / self._size))
        for run, repeats in papers_runs(self.network, slots):
            if not repeats:
                average = run_average(run, self.problem) or lower_bound(self.network).value
                self.to_beat = min(self.to_beat, average)
            yield from [run] if repeats else self._cut(run)
            advance_by(1)

    def _evenly_spaced(self) -> Iterator[Ints]:
        problem = self.problem
        swaps = self._work / 100
        longest = min(max(4000, 2 * self._slowest), 40 * self._slowest)
        if self._size > _MANY_NODES:
            # So many periods need a long cycle, and room to be pushed about by each other.
            problem = problem._replace(times=problem.times + int(self._size**0.5 / 4))
            longest = min(300 * self._slowest, MAX_SLOTS)
            swaps = self._work / 15
        for length in promising_lengths(problem, longest, self._tries):
            sweeps = 1 + int(min(self._work / 8 / (length * min(self._size, MAX_PHASES)), 100))
            yield self._anneal(spread(problem, length, sweeps, self.rng), swaps, 10.0)
            advance_by(1)

    def _cut(self, run: Ints) -> Iterator[Ints]:
        cycle = cut_cycle(run, self.problem, self._work / 4)
        yield cycle
        yield self._anneal(cycle, self._work / 40, 1.0)

    def _anneal(self, cycle: Ints, swaps: float, warmth: float) -> Ints:
        return anneal(cycle, self.problem, int(min(swaps, 4000 * len(cycle))), warmth, self.rng)
