"""Local search on a cycle: simulated annealing over swaps of two nearby slots."""

import numpy as np

from aoip_gym.baselines.planning.cycles import CycleProblem, gap_cost, gaps_before, without_waste
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.jit.streams import new_stream, uniform
from aoip_gym.support.arrays import Ints
from aoip_gym.support.progress import advance_by, working

# The rows of a table: each slot's action, and its distance from the same action's neighbours.
_ACTION = 0
_BEFORE = 1
_AFTER = 2

_REACH = 12
_STAGES = 40
_SWAPS_PER_CALL = 5_000_000  # Python sees Ctrl-C only between calls of a kernel.


@inlined
def _cost(problem: CycleProblem, node: int, gap: int) -> float:
    """A gap's cost. One shorter than D is allowed on the way, at a fine."""
    time = problem.times[node]
    weight = problem.weights[node]
    return gap_cost(weight, gap) + 2 * weight * time * max(time - gap, 0)


@inlined
def _change(table: Ints, problem: CycleProblem, slot: int, shift: int) -> float:
    """What it costs to move the packet in this slot."""
    node = table[_ACTION, slot]
    before = table[_BEFORE, slot]
    after = table[_AFTER, slot]
    if node == len(problem.times) or before == table.shape[1]:
        return 0.0
    if before + shift < 1 or after - shift < 1:
        return 1e290
    moved = _cost(problem, node, before + shift) + _cost(problem, node, after - shift)
    return moved - _cost(problem, node, before) - _cost(problem, node, after)


@inlined
def _move(table: Ints, size: int, slot: int, shift: int) -> None:
    length = table.shape[1]
    before = table[_BEFORE, slot]
    after = table[_AFTER, slot]
    if table[_ACTION, slot] < size and before < length:
        table[_BEFORE, slot] = table[_AFTER, (slot - before) % length] = before + shift
        table[_AFTER, slot] = table[_BEFORE, (slot + after) % length] = after - shift


@allocation_free
def _swap(table: Ints, problem: CycleProblem, heat: float, swaps: int, stream: Ints) -> None:
    length = table.shape[1]
    size = len(problem.times)
    slot = int(uniform(stream, 0) * length)
    for _ in range(swaps):
        slot = slot + 1 if slot + 1 < length else 0
        shift = 1 + int(uniform(stream, 0) ** 3 * min(_REACH, length - 1))
        other = slot + shift - (length if slot + shift >= length else 0)
        if table[_ACTION, slot] == table[_ACTION, other]:
            continue
        change = _change(table, problem, slot, shift) + _change(table, problem, other, -shift)
        if change <= 0 or (change < 12 * heat and uniform(stream, 0) < np.exp(-change / heat)):
            _move(table, size, slot, shift)
            _move(table, size, other, -shift)
            for row in range(3):
                table[row, slot], table[row, other] = (
                    table[row, other],
                    table[row, slot],
                )


def anneal(
    cycle: Ints, problem: CycleProblem, swaps: int, warmth: float, rng: np.random.Generator
) -> Ints:
    """Try `swaps` swaps while cooling from `warmth` times a typical weight."""
    size = len(problem.times)
    after = gaps_before(cycle[::-1].copy(), size)[::-1]
    table = np.array([cycle, gaps_before(cycle, size), after])
    stream = np.array([new_stream(rng)])
    stages = max(_STAGES, swaps // _SWAPS_PER_CALL)
    with working("Annealing", stages):
        for heat in np.geomspace(warmth, 0.03, stages) * np.median(problem.weights):
            _swap(table, problem, heat, swaps // stages, stream)
            advance_by(1)
    return without_waste(table[_ACTION], problem.times)
