"""One node's Markov chain, found by playing the environment's own transition.

The top age stops at a cap. A slot that would pass it is charged at once for the least that the
extra age can still cost: one for each slot until the age can be made to fall. That is never too
much, and it is exact if the node hurries at the cap, as it does once the cap is high enough.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from aoip_gym.fields import NODE_FIELDS
from aoip_gym.model.blocks import AOIP, BUSY, ONE, PROGRESS
from aoip_gym.model.outcomes import OUTCOMES, play_outcome
from aoip_gym.model.parameters import Form, Model, model_of
from aoip_gym.model.starts import first_state
from aoip_gym.network import Network
from aoip_gym.relaxation.reduction import Caps, Finder, fill_slots, kept, key_of, slot_of, top_age
from aoip_gym.support.arrays import Bools, Floats, Ints
from aoip_gym.support.compiling import lean

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FIELDS = [name for name in NODE_FIELDS if name != "names"]
_EDGE = np.dtype([("move", "i8"), ("target", "i8"), ("chance", "f8"), ("overflows", "?")])


@dataclass(frozen=True, eq=False)
class Chain:
    """A node's states and moves. Move ``s`` waits in state ``s``, and move ``len + s`` sends.

    Attributes:
        states: The reduced states, of shape (state, block).
        moves: The chance of each next state after each move.
        ages: Each move's cost per unit of weight: the top age, and the charge at the cap.
        delays: For each move at the cap, the least further slots until the top age falls.
    """

    caps: Caps
    keys: Ints
    states: Ints
    moves: "csr_array"
    ages: Floats
    delays: Floats

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def finishing(self) -> Bools:
        """Which states are a service's last slot."""
        return (self.states[:, PROGRESS] > 0) & (self.states[:, BUSY] == 0)

    def cap_error(self, shares: Floats, moves: Ints) -> float:
        """About what the cap hides if these moves are made so often: the cost of not hurrying."""
        least, chosen = self.delays.reshape(2, -1).min(axis=0), self.delays[moves]
        return float(shares @ ((chosen - least[moves % len(self)]) * (1 + chosen)))


def node_alone(network: Network, node: int) -> Network:
    """One node as a network of its own."""
    own: dict[str, Any] = {name: [getattr(network, name)[node]] for name in _FIELDS}
    return Network(**own, on_busy=network.on_busy)


def distinct_nodes(network: Network) -> Iterator[tuple[Network, list[int]]]:
    """Each different node as a network of its own, with the nodes that are like it."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for node, entries in enumerate(zip(*(getattr(network, name) for name in _FIELDS), strict=True)):
        groups.setdefault(entries, []).append(node)
    for nodes in groups.values():
        yield node_alone(network, nodes[0]), nodes


def caps_for(node: Network, reach: float, tolerance: float) -> Caps:
    """Caps that hold a node which waits up to age `reach`, and miss only about `tolerance`."""
    period, chance = node.sample_periods[0], node.sample_probabilities[0]
    periods = 1 if chance == 1 else math.ceil(math.log(tolerance) / math.log(1 - chance))
    oldest_sample = periods * period
    longest = int(model_of(node).longest[0, 0])
    in_service = oldest_sample + longest * (2 if node.on_busy == "queue" else 1)
    waited = math.ceil(reach) + period + longest * (node.on_busy == "preempt")
    margin = max(int(tolerance * ONE), 128) if node.burst_lengths[0] else 0
    return Caps(max(in_service + 1, waited), oldest_sample, margin)


@lean
def _explore(
    model: Model,
    caps: Caps,
    kind: int,
    starts: Ints,
    states: Ints,
    keys: Ints,
    slots: Ints,
    edges: Any,
    work: Ints,
) -> tuple[int, int]:
    """Search breadth first. Return the counts of states and edges, or zeros if room ran out."""
    count = edge_count = 0
    source = -len(starts)
    while source < count:
        for choice in range(2 * OUTCOMES if source >= 0 else 1):
            sends, chance = choice >= OUTCOMES, 1.0
            for block in range(work.shape[1]):
                work[0, block, 0] = states[source, block] if source >= 0 else starts[source, block]
            if source >= 0:
                chance = play_outcome(work, sends, choice % OUTCOMES, model, model.options)
            if chance == 0:
                continue
            key = key_of(work, 0, 0, model, 0, caps, kind)
            slot = slot_of(key, slots, keys, len(slots) - 1)
            if slots[slot] == 0:
                if count == len(keys):
                    return 0, 0
                for block in range(work.shape[1]):
                    states[count, block] = kept(work, 0, block, 0, model, 0, caps)
                keys[count], count = key, count + 1
                slots[slot] = count
            if source >= 0:
                edge, edge_count = edges[edge_count], edge_count + 1
                edge["move"], edge["target"] = 2 * source + sends, slots[slot] - 1
                edge["chance"], edge["overflows"] = chance, top_age(work, 0, 0, model) > caps.age
        source += 1
    return count, edge_count


def build_chain(node: Network, form: Form, caps: Caps, kind: int, limit: int) -> Chain | None:
    """The states that a lone node can reach from its start, or None if they exceed `limit`."""
    from scipy.sparse import csr_array

    if caps.age > limit:
        return None
    model = model_of(node, form)
    starts = np.stack([first_state(model)[:, 0]] * 2)
    if model.blocks.sample_age and node.sample_probabilities[0] < 1:
        starts[1, model.blocks.sample_age] += 1  # The last sample due was not taken.
    states, keys = np.empty((limit, starts.shape[1]), np.int64), np.empty(limit, np.int64)
    slots = np.zeros(2 << limit.bit_length(), np.int64)
    edges = np.empty(limit * OUTCOMES * 3 // 2, _EDGE)
    work = np.empty((1, starts.shape[1], 1), np.int64)
    count, edge_count = _explore(model, caps, kind, starts, states, keys, slots, edges, work)
    if not count:
        return None
    edges, states = edges[:edge_count], states[:count].copy()
    rows = edges["move"] // 2 + count * (edges["move"] % 2)

    def matrix(chances: Floats) -> "csr_array":
        result = csr_array((chances, (rows, edges["target"])), shape=(2 * count, count))
        result.eliminate_zeros()
        return result

    delays = _least_delays(matrix(edges["chance"] * edges["overflows"]))
    ages = np.tile(states[:, AOIP], 2) + delays
    return Chain(caps, keys[:count].copy(), states, matrix(edges["chance"]), ages, delays)


def _least_delays(overflows: "csr_array") -> Floats:
    """`Chain.delays`, by value iteration. It rises to its limit, so it never overcharges."""
    count = overflows.shape[1]
    capped = np.flatnonzero(np.diff(overflows.indptr[: count + 1]))
    moves = np.concatenate([capped, capped + count])
    inside, always = overflows[moves][:, capped], overflows[moves].sum(axis=1)
    delays = np.zeros(len(moves))
    for _ in range(20_000):
        before, delays = delays, always + inside @ delays.reshape(2, -1).min(axis=0)
        if (delays - before).max(initial=0) < 1e-11:
            break
    result = np.zeros(2 * count)
    result[moves] = delays
    return result


def finder_of(size: int, chains: Sequence[tuple[int, list[int], Caps, Ints]]) -> Finder:
    """A table of the states of several chains: for each, its kind, nodes, caps and keys."""
    kinds, caps = np.zeros((1, size), np.int64), np.zeros((1, size, len(Caps._fields)), np.int64)
    for kind, nodes, own_caps, _ in chains:
        kinds[0, nodes], caps[0, nodes] = kind, own_caps
    keys = np.concatenate([np.zeros(0, np.int64), *(each[-1] for each in chains)])
    slots = np.zeros(2 << len(keys).bit_length(), np.int64)
    if chains:
        fill_slots(keys, slots)
    return Finder(kinds, caps, np.array([len(slots) - 1]), slots[None], keys[None])
