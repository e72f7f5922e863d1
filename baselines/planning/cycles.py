"""Measuring cycles, and cutting them out of long runs."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoip_gym.engine.policy import Policy
from aoip_gym.engine.simulation import CompiledSimulation, shortest_period
from aoip_gym.jit.compiling import inlined, kernel
from aoip_gym.network import Network, as_arrays, has_options, is_lossy, options_of, papers_model
from aoip_gym.relaxation import relax
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError
from aoip_gym.support.progress import advance_by, working


class CycleProblem(NamedTuple):
    """A reliable network, with what its relaxation says of each node."""

    times: Ints
    weights: Floats
    periods: Ints
    delay_costs: Floats  # What sending one slot after the period adds, with the price.
    costs: Floats
    price: float


def problem_of(network: Network) -> CycleProblem:
    """Describe a network for the searches, or refuse one that has losses or options."""
    if has_options(network):
        others = " or ".join(options_of(network)) or "random processing_times"
        raise InputError(
            f"the planner takes no model options, such as {others}: its cycles "
            "assume fixed times and fresh samples; "
            "use Optimal on a small network, or evaluate Whittle against the tight bound"
        )
    if is_lossy(network):
        raise InputError(
            "a cyclic schedule needs a reliable channel, since it cannot retry a lost packet; "
            "with losses, evaluate the Whittle policy or an agent against the tight bound"
        )
    times, weights, _ = as_arrays(network)
    relaxation = relax(papers_model(network))
    periods = relaxation.threshold[0]
    costs = relaxation.problems.cost
    delay_costs = np.maximum(weights * (periods + 1) - costs, weights / 2)
    price = float(relaxation.price[0])
    return CycleProblem(times, weights, periods.astype(np.int64), delay_costs, costs, price)


@inlined
def gap_cost(weight: float, gap: int) -> float:
    """A node's weighted age, summed from one packet to the next."""
    return weight * gap * (gap + 1) / 2


@kernel
def gaps_before(cycle: Ints, size: int) -> Ints:
    """For each slot, how long ago the same action last came round."""
    last = np.zeros(size + 1, dtype=np.int64)
    gaps = np.empty_like(cycle)
    for slot in range(len(cycle)):
        last[cycle[slot]] = slot - len(cycle)
    for slot in range(len(cycle)):
        gaps[slot] = slot - last[cycle[slot]]
        last[cycle[slot]] = slot
    return gaps


def _average_over(senders: Ints, gaps: Ints, spans: ArrayLike, problem: CycleProblem) -> float:
    """The AWSAoIP of packets that follow these gaps, which fill `spans` slots for each node."""
    ages = np.bincount(senders, gaps * (gaps + 1.0) / 2) / np.asarray(spans)
    return math.fsum(problem.weights * (ages + problem.times)) / len(problem.times)


def average_aoip(cycle: Ints, problem: CycleProblem) -> float:
    """The exact AWSAoIP. Infinite if the cycle leaves a node out or meets a busy processor."""
    size = len(problem.times)
    senders = cycle[cycle < size]
    gaps = gaps_before(cycle, size)[cycle < size]
    if (gaps < problem.times[senders]).any() or not np.bincount(senders, minlength=size).all():
        return math.inf
    return _average_over(senders, gaps, len(cycle), problem)


def run_average(run: Ints, problem: CycleProblem) -> float | None:
    """A run's AWSAoIP over whole gaps in its second half, or None if some node has no gap there."""
    size = len(problem.times)
    half = run[len(run) // 2 :]
    gaps = gaps_before(half, size)
    inside = (gaps <= np.arange(len(half))) & (half < size)
    senders = half[inside]
    gaps = gaps[inside]
    spans = np.bincount(senders, gaps, size)
    return _average_over(senders, gaps, spans, problem) if spans.all() else None


def meets_bound(average: float, network: Network) -> bool:
    """Whether this AWSAoIP is the tight bound but for rounding error, and so is optimal."""
    return average <= relax(papers_model(network)).value * (1 + 1e-12)


@kernel
def without_waste(cycle: Ints, times: Ints) -> Ints:
    """The cycle with idle slots in place of the packets that would meet a busy processor."""
    size = len(times)
    mended = cycle.copy()
    last = np.full(size, -(2**40))
    for slot in range(2 * len(cycle)):
        node = mended[slot % len(cycle)]
        if node < size and slot - last[node] < times[node]:
            mended[slot % len(cycle)] = size
        elif node < size:
            last[node] = slot
    return mended


def shortest_form(cycle: Ints) -> Ints:
    """One copy of a cycle that repeats itself."""
    return cycle[: shortest_period(np.tile(cycle, 2))]


@kernel
def _best_end(run: Ints, times: Ints, weights: Floats, ends: int) -> tuple[float, int]:
    """The least mean cost of repeating ``run[:end]``, and that end, among the last `ends`."""
    size = len(times)
    first = np.full(size + 1, len(run))
    second = np.full(size + 1, len(run))
    for slot in range(len(run) - 1, -1, -1):
        first[run[slot]], second[run[slot]] = slot, first[run[slot]]
    last = first.copy()
    inside = 0.0
    best = 1e300
    best_end = 0
    complete = max(first[:size].max(), len(run) - ends)
    for end in range(1, len(run) + 1):
        sender = run[end - 1]
        if sender < size:
            inside += gap_cost(weights[sender], end - 1 - last[sender])
            last[sender] = end - 1
        if end <= complete:
            continue
        cost = inside
        for node in range(size):
            gap = end - last[node] + first[node]
            following = second[node] - first[node]
            # Too soon after the seam, the first packet goes and its two gaps become one.
            merged = weights[node] * gap * following if second[node] < end else 1e290
            cost += gap_cost(weights[node], gap) + (merged if gap < times[node] else 0.0)
        if cost / end < best * (1 - 1e-12):
            best = cost / end
            best_end = end
    return best, best_end


def cut_cycle(run: Ints, problem: CycleProblem, work: float) -> Ints:
    """The stretch of a run that does best when repeated. It tries ``work / N`` pairs of ends."""
    pairs = 1 + int(work / len(problem.times))
    starts = np.linspace(len(run) // 16, len(run) // 2, min(1 + pairs // len(run), 64)).astype(int)
    cuts = []
    with working("Cutting a cycle", len(starts)):
        for start in starts:
            cuts.append((_best_end(run[start:], problem.times, problem.weights, pairs), start))
            advance_by(1)
    (_, end), start = min(cuts)
    return without_waste(run[start : start + end] if end else run, problem.times)


def play(policy: Policy, slots: int, on_the_clock: bool = False) -> tuple[Ints, bool]:
    """A policy's cycle and True if it repeats within `slots`, else its actions and False.

    With `on_the_clock`, the cycle is turned so that it fits the sampling clocks from slot 0.
    """
    simulation = CompiledSimulation(policy, policy.network, np.random.default_rng(0), slots)
    with working(f"Playing {type(policy).__name__}", slots):
        simulation.run(slots)
    actions = simulation.recent_actions(simulation.period or slots)
    return np.roll(actions, simulation.slot * on_the_clock), simulation.period > 0
