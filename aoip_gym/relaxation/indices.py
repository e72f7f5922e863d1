"""The nodes' solutions at a ladder of prices, from which Whittle's index follows."""

import functools
from typing import NamedTuple

import numpy as np

from aoip_gym.model.parameters import form_of
from aoip_gym.network import Network, as_arrays
from aoip_gym.relaxation import relax
from aoip_gym.relaxation.chain import finder_of
from aoip_gym.relaxation.dropping import index_at
from aoip_gym.relaxation.fast_paths import solver
from aoip_gym.relaxation.pricing import WORKING, Kind, Pricing
from aoip_gym.relaxation.reduction import Finder
from aoip_gym.relaxation.results import Relaxation, Tables, TooMuchWorkError
from aoip_gym.support.arrays import Floats, with_row
from aoip_gym.support.progress import advance_by, working

_RUNGS_BY_HAND, _RUNGS = 64, 24
_MAX_REACH = 200_000  # The fast paths' tables take up to about 1 kB for each slot of it.
_SUBSIDY_SHARE = 0.8  # Debts can make up for too low a subsidy, but not for too high a one.


class Indices(NamedTuple):
    """The index of each state that `finder` numbers, and what a packet earns at each node."""

    finder: Finder
    values: Floats
    subsidies: Floats


def state_indices(kind: Kind) -> Floats:
    """For each state, the price at which its advantage first falls to zero, per unit of weight."""
    chain, success = kind.solver.chain, kind.node.success_probabilities[0]
    top = 1.5 * index_at(1.0, 1.0, chain.caps.age + 1 / success)
    indices, still = np.zeros(len(chain)), np.ones(len(chain), dtype=np.bool_)
    last_price, last = 0.0, np.zeros(len(chain))
    for price in top * (np.arange(_RUNGS + 1) / _RUNGS) ** 3:
        advantages = kind.solver.solve(price).advantages
        advance_by(1)
        ends = still & (advantages <= 1e-9)
        if price:
            share = last[ends] / (last[ends] - advantages[ends])
            indices[ends] = last_price + (price - last_price) * share
        still, last_price, last = still & ~ends, price, advantages
        if not still.any():
            break
    return np.where(still, top, indices)


@functools.lru_cache(maxsize=8)
@working("Finding Whittle's indices", unit="node problems solved")
def chain_indices(network: Network) -> Indices:
    """The indices of the nodes that have a chain in the working model."""
    kinds = Pricing(network, form_of(network), WORKING).kinds
    values = [kind.node.weights[0] * state_indices(kind) for kind in kinds]
    finder = finder_of(len(network), [kind.entry for kind in kinds])
    subsidies = relax(network).subsidies[0] if any(network.min_throughputs) else 0
    shared = _SUBSIDY_SHARE * subsidies + np.zeros(len(network))
    return Indices(finder, np.concatenate([np.zeros(0), *values]), shared)


@working("Finding Whittle's indices", _RUNGS_BY_HAND)
def ladder_by_hand(network: Network) -> tuple[Relaxation, Tables]:
    """One row for each price, up to one at which no node sends to a busy processor."""
    times, weights, success = as_arrays(network)
    reach = times + 2 / success
    if reach.sum() > _MAX_REACH:
        raise TooMuchWorkError
    highest = 8 * weights * success * reach**2
    prices = np.geomspace(weights * success / 20, highest, _RUNGS_BY_HAND - 1)
    rungs, starts, lengths, entries, used = None, [], [], [], 0
    for row, rung in enumerate(map(solver(network), [0.0, *prices])):
        assert rung.tables is not None
        starts.append(rung.tables.starts[0] + used)  # One row holds all entries, end to end.
        lengths.append(rung.tables.lengths[0])
        entries.append(rung.tables.entries[0])
        used += len(entries[-1])
        rungs = with_row(rungs, row, _RUNGS_BY_HAND, rung._replace(tables=None))
    assert rungs is not None
    return rungs, Tables(np.array(starts), np.array(lengths), np.concatenate(entries)[None])
