"""The nodes' solutions at a ladder of prices, from which Whittle's index follows."""

import functools

import numpy as np

from aoip_gym.jit.threads import map_on_two_threads
from aoip_gym.network import Network, as_arrays, is_on, shares_processors
from aoip_gym.relaxation import solved
from aoip_gym.relaxation.dropping import index_at
from aoip_gym.relaxation.fast_paths import TooMuchWorkError, solver
from aoip_gym.relaxation.keeping import kept_on_disk
from aoip_gym.relaxation.results import Chains, Relaxation, Tables, chains_of
from aoip_gym.relaxation.solving import Solver
from aoip_gym.support.arrays import Floats, with_row
from aoip_gym.support.progress import working

_RUNGS_BY_HAND = 64
_MAX_REACH = 200_000  # The fast paths' tables take up to about 1 kB for each slot of it.

_MOST_CELLS = 200_000  # Of all chains.
_CELL_RUNGS = 6_000_000  # The most cells times rungs.
_MOST_RUNGS = 200
_TOLERANCE = 1e-4
_LINK_CELLS = 6000
_FINE_TOLERANCE = 1e-6  # The index of a very old sample needs this.
_FEW_STATES = 20_000  # Only so many can afford it.


def state_indices(solver: Solver, rungs: int) -> Floats:
    """For each cell, the channel's price at which its advantage first falls to zero."""
    penalties = solver.charges.states
    cap = solver.chain.caps.age
    slope = max(float(penalties.max() - penalties.min()) / cap, 1e-12)
    top = 4 * slope * index_at(1.0, 1.0, cap + 1 / solver.link.chances.mean())
    ladder = np.r_[0, (np.linspace((slope / 20) ** 0.1, top**0.1, rungs)) ** 10]
    indices = np.zeros(solver.cells)
    still = np.ones(solver.cells, dtype=np.bool_)
    last_price = 0.0
    last = np.zeros(solver.cells)
    for price in ladder:
        solver.solve(price)
        advantages = np.subtract(*solver.move_values().T)
        ends = still & (advantages <= 1e-9 * slope)
        if price:
            share = last[ends] / (last[ends] - advantages[ends])
            indices[ends] = last_price + (price - last_price) * share
        still = still & ~ends
        last_price = price
        last = advantages
        if not still.any():
            break
    return np.where(still, top + last, indices)


@functools.lru_cache(maxsize=8)
@kept_on_disk
def chain_indices(network: Network) -> Chains | None:
    """Each cell's index as its one figure, or None if the chains are too large for a ladder.

    With shared processors there are two prices, and no one index.
    """
    found = solved(network)
    # At high prices a node waits longer, so the caps must be higher than in the bound.
    plans = [
        plan._replace(reach=1.5 * plan.caps.age, tolerance=_TOLERANCE, room=_LINK_CELLS)
        for _, plan in found.plans
    ]
    finer = [plan._replace(tolerance=_FINE_TOLERANCE) for plan in plans]
    if is_on(network, "sample_probabilities") and sum(each.states for each in finer) <= _FEW_STATES:
        plans = finer
    if shares_processors(network) or sum(plan.states for plan in plans) > _MOST_CELLS / 2:
        return None
    built = [
        (members, plan.solver(), plan.node.weights[0])
        for (members, _), plan in zip(found.plans, plans, strict=True)
    ]
    kinds = [(members, each, weight) for members, each, weight in built if each]
    cells = sum(each.cells for _, each, _ in kinds)
    if cells > _MOST_CELLS:
        return None
    chains = chains_of(len(network), kinds, 1)
    rungs = min(_CELL_RUNGS // (cells + 1), _MOST_RUNGS)

    def tabulate(kind: tuple[list[int], Solver, float]) -> None:
        members, each, weight = kind
        first = chains.first_cell[0, members[0]]
        indices = state_indices(each, rungs)
        chains.figures[0, first : first + each.cells, 0] = weight * indices

    with working("Finding Whittle's indices", len(kinds), "nodes"):
        map_on_two_threads(tabulate, kinds, cells > 20_000)
    return chains


@kept_on_disk
@working("Finding Whittle's indices", _RUNGS_BY_HAND)
def ladder_by_hand(network: Network) -> tuple[Relaxation, Tables]:
    """One row for each price, up to one at which no node sends to a busy processor."""
    times, weights, success = as_arrays(network)
    reach = times + 2 / success
    if reach.sum() > _MAX_REACH:
        raise TooMuchWorkError
    highest = 8 * weights * success * reach**2
    prices = np.geomspace(weights * success / 20, highest, _RUNGS_BY_HAND - 1)
    rungs = None
    starts = []
    lengths = []
    entries = []
    used = 0
    for row, rung in enumerate(map(solver(network), [0.0, *prices])):
        assert rung.tables is not None
        starts.append(rung.tables.starts[0] + used)  # One row holds all entries, end to end.
        lengths.append(rung.tables.lengths[0])
        entries.append(rung.tables.entries[0])
        used += len(entries[-1])
        rungs = with_row(rungs, row, _RUNGS_BY_HAND, rung._replace(tables=None))
    assert rungs is not None
    return rungs, Tables(np.array(starts), np.array(lengths), np.concatenate(entries)[None])
