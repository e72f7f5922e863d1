"""The best policy of a small network, by value iteration over the product of its nodes' chains."""

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from aoip_gym.model.parameters import form_of
from aoip_gym.network import Network, mean_times
from aoip_gym.relaxation import relax
from aoip_gym.relaxation.chain import Chain, build_chain, caps_for, finder_of, node_alone
from aoip_gym.relaxation.reduction import Finder
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError
from aoip_gym.support.progress import advance_by, working

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_MOVES = 40_000_000  # At the peak, each takes about 40 bytes.
_MAX_NODE_STATES = 200_000
_MAX_NODES = 12
_MAX_VISITS = 10**11
_TOLERANCE = 1e-6  # Of the optimum, for the caps. Value iteration goes ten times closer.
_DAMPING = 0.7  # Without it, the values of a periodic network never settle.


class TooLargeError(InputError):
    """The network has too many states for an exact search."""

    def __str__(self) -> str:
        return f"this network is too large for Optimal: the search {self.args[0]}. {self.args[1]}"


def _too_large(size: str) -> TooLargeError:
    return TooLargeError(size, "Compare Whittle or an agent with the tight bound")


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best action in each state that the network can reach.

    A state's code is the sum over the nodes of `strides` times the number of the node's state in
    its own chain. That is the number from `finder`, less the node's entry in `firsts`.
    """

    average_aoip: float
    finder: Finder
    firsts: Ints
    strides: Ints
    codes: Ints
    actions: Ints


@dataclass(frozen=True, eq=False)
class _Product:
    """The joint states in the order of their codes, and each action's moves, idling last."""

    codes: Ints
    moves: list["csr_array"]


@working("Finding the optimum", unit="searches")
def solve_product(network: Network) -> Optimum:
    """Find the optimum, raising the caps of the nodes that it keeps waiting at theirs."""
    if len(network) > _MAX_NODES:
        raise _too_large(f"would be over {len(network):,} nodes, and the limit is {_MAX_NODES}")
    bursts = np.array([length or 0 for length in network.burst_lengths])
    retries = 1 / np.array(network.success_probabilities)
    reaches = 1.5 * relax(network).thresholds[0] + 3 * retries + 2 * bursts + len(network)
    chains = _chains(network, reaches)
    while True:
        optimum, errors = _solve(network, chains)
        if errors.sum() <= _TOLERANCE:
            return optimum
        advance_by(1)
        caps = np.array([chain.caps.age for chain in chains])
        reaches = np.where(errors > _TOLERANCE / len(network), 1.35 * caps, reaches)
        try:
            chains = _chains(network, reaches)
        except TooLargeError:
            if errors.sum() > 100 * _TOLERANCE:
                message = f"the optimum may be {errors.sum():.2%} too low: ages need a higher cap"
                warnings.warn(f"{message} than fits in the search", stacklevel=3)
            return optimum


def _chains(network: Network, reaches: Floats) -> list[Chain]:
    """The nodes' chains, or an error if their product would be too large."""
    chains = []
    for node, reach in enumerate(reaches):
        alone = node_alone(network, node)
        caps = caps_for(alone, reach, 10 * _TOLERANCE)
        chain = build_chain(alone, form_of(network), caps, node + 1, _MAX_NODE_STATES)
        if chain is None:
            raise _too_large(f"has over {_MAX_NODE_STATES:,} states for one node, the limit")
        chains.append(chain)
    waits = [float(chain.moves.indptr[len(chain)]) for chain in chains]
    actions = 1 + sum(chain.moves.nnz / each - 1 for chain, each in zip(chains, waits, strict=True))
    # Clocks keep in step, which rules out most joint states before the last node is added.
    periods = network.sample_periods[:-1]
    moves = math.prod(waits) * actions * math.lcm(*periods) / math.prod(periods)
    if moves > MAX_MOVES or math.prod(map(len, chains)) >= 2**63:
        raise _too_large(f"has about {moves:.1e} moves, and the limit is {MAX_MOVES:.0e}")
    return chains


def _with_node(product: _Product, chain: Chain) -> _Product:
    """Add a node, and keep the joint states that can be reached from the first."""
    from scipy.sparse import kron

    waits, sends = chain.moves[: len(chain)], chain.moves[len(chain) :]
    *others, idle = product.moves
    pairs = [*((each, waits) for each in others), (idle, sends), (idle, waits)]
    moves = [kron(left, right, format="csr") for left, right in pairs]
    reached, fresh = np.zeros(moves[0].shape[0], dtype=np.bool_), np.zeros(1, dtype=np.int64)
    while len(fresh):
        reached[fresh] = True
        advance_by(0)
        targets = np.concatenate([each[fresh].indices for each in moves])
        fresh = np.unique(targets[~reached[targets]])
    kept = np.flatnonzero(reached)
    for action in range(len(moves)):
        moves[action] = moves[action][kept][:, kept]
    return _Product(product.codes[kept // len(chain)] * len(chain) + kept % len(chain), moves)


def _solve(network: Network, chains: list[Chain]) -> tuple[Optimum, Floats]:
    """The optimum under these caps, and about what share of it each cap hides."""
    from scipy.sparse import csr_array

    product = _Product(np.zeros(1, dtype=np.int64), [csr_array([[1.0]])])
    with working("Joining states", len(chains), "nodes"):
        for chain in chains:
            product = _with_node(product, chain)
            advance_by(1)
    sizes, weights = list(map(len, chains)), np.array(network.weights) / len(network)
    numbers = np.unravel_index(product.codes, sizes)
    parts = list(zip(chains, weights, numbers, strict=True))
    costs = np.tile(sum(w * chain.ages[own] for chain, w, own in parts), (len(chains) + 1, 1))
    for node, (chain, weight, own) in enumerate(parts):
        costs[node] += weight * (chain.ages[own + len(chain)] - chain.ages[own])
    mean, actions = _iterate(product.moves, costs)
    average = mean + (network.on_busy != "preempt") * float(weights @ mean_times(network))

    shares = _shares(product.moves, actions)
    errors = [
        weight * chain.cap_error(shares, own + len(chain) * (actions == node))
        for node, (chain, weight, own) in enumerate(parts)
    ]
    entries = [(node + 1, [node], chain.caps, chain.keys) for node, chain in enumerate(chains)]
    firsts = np.cumsum([0, *sizes[:-1]])
    strides = np.array([math.prod(sizes[node + 1 :]) for node in range(len(sizes))])
    finder = finder_of(len(network), entries)
    optimum = Optimum(average, finder, firsts, strides, product.codes, actions)
    return optimum, np.array(errors) / average


def _iterate(moves: list["csr_array"], costs: Floats) -> tuple[float, Ints]:
    """The least mean cost and the best actions. Each round's changes enclose that mean."""
    values, figures = np.zeros(costs.shape[1]), np.empty_like(costs)
    rounds = min(_MAX_VISITS // sum(each.nnz for each in moves), 10**6)
    digits = -math.log10(_TOLERANCE / 10)
    with working("Solving", digits) as task:
        for _ in range(rounds):
            for action, each in enumerate(moves):
                np.add(each @ values, costs[action], out=figures[action])
            best = figures.min(axis=0)
            changes = best - values
            low, high = changes.min(), changes.max()
            if high - low <= _TOLERANCE / 10 * low:
                # Of actions that are as good, idling comes first, and then the lowest node.
                level = figures <= best + 1e-12 * high
                return float(low + high) / 2, np.where(level[-1], len(moves) - 1, level.argmax(0))
            values += _DAMPING * (changes - changes[0])
            advance_by(max(-math.log10((high - low) / high) - task.done, 0))
    raise _too_large(f"did not settle in {rounds:,} rounds")


@working("Checking the caps on ages", unit="rounds")
def _shares(moves: list["csr_array"], actions: Ints) -> Floats:
    """About what share of the slots these actions spend in each state."""
    chosen: Any = sum(each * (actions == action)[:, None] for action, each in enumerate(moves))
    backwards, shares = chosen.T.tocsr(), np.eye(1, len(actions))[0]
    for _ in range(5000):
        change = backwards @ shares - shares
        shares += _DAMPING * change
        advance_by(1)
        if np.abs(change).sum() < 1e-5:
            break
    return shares
