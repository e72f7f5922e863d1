"""One node's Markov chain, found by playing the environment's own transition.

The link is left out: each move lists what follows an arrival and what follows a loss, and a `Link`
weighs the two. States are sorted from the oldest top age to the youngest. Between two packets that
age only rises, so one pass in this order carries values back over a whole cycle.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free
from aoip_gym.model.blocks import AOIP, BUSY, PROGRESS, accepted_ages, entry, is_finishing
from aoip_gym.model.dynamics import LANDED, SENT, ending_chance, new_traffic, play
from aoip_gym.model.events import ARRIVAL, Script, new_script, next_way
from aoip_gym.model.parameters import FORESIGHT, UNSHARED, Layout, Model, model_of
from aoip_gym.model.starts import first_state
from aoip_gym.network import Network
from aoip_gym.network.fields import NODE_FIELDS
from aoip_gym.relaxation.reduction import Caps, fill_table, numbered
from aoip_gym.support.arrays import Floats, Ints

WAIT, SEND = range(2)
# The bits of a state's marks. The first two have one bit for each move.
ON_AIR, LANDS, IN_SERVICE = 1, 4, 16

_FIELDS = [name for name in NODE_FIELDS if name != "names"]
_EDGES_PER_STATE = 8  # At first. A search that needs more starts over.


@bundle
class Moves(NamedTuple):
    """What each move leads to.

    A *branch* is a move, whether its packet is lost, and whether the node is refused a processor.
    Branch b of state s has the edges from ``starts[s * branches + b]`` to the next start.

    Attributes:
        ways: 2 if the node may be refused a processor, else 1. A state has four times so many
            branches.
        finishes: The chance that a service ends in each state.
    """

    ways: int
    starts: Ints
    targets: Ints
    chances: Floats
    marks: Ints
    finishes: Floats


@dataclass(frozen=True, eq=False)
class Chain:
    """A node's states and moves. The first `capped` states are at the cap of the top age.

    Attributes:
        ages: Each state's top age.
        free_ages: The age of the last packet started where the processor is not busy, else 0.
        slots: The table in which `number_in_table` finds a state.
    """

    caps: Caps
    moves: Moves
    ages: Ints
    free_ages: Ints
    slots: Ints
    first: int
    capped: int

    def __len__(self) -> int:
        return len(self.ages)


def node_alone(network: Network, node: int) -> Network:
    """One node as a network of its own."""
    own = {name: [getattr(network, name)[node]] for name in _FIELDS}
    return Network(**own, on_busy=network.on_busy, foresight=network.foresight)  # type: ignore[arg-type]


def equal_nodes(network: Network) -> list[list[int]]:
    """The nodes, in groups that differ in nothing but their names."""
    groups: dict[object, list[int]] = {}
    for node, entries in enumerate(zip(*(getattr(network, name) for name in _FIELDS), strict=True)):
        groups.setdefault(entries, []).append(node)
    return list(groups.values())


@bundle
class Search(NamedTuple):
    """Room for a breadth-first search. `work` holds the state that is being played."""

    caps: Ints
    states: Ints
    keys: Ints
    slots: Ints
    work: Ints
    actions: Ints
    traffic: Ints
    script: Script


def new_search(firsts: Ints, caps: list[Caps], channels: int, limit: int) -> Search:
    """Room for `limit` states. `work` has the first ones, and then plays in its first entry."""
    size = len(caps)
    return Search(
        np.array(caps),
        np.empty((limit + 1, *firsts.shape[1:]), np.int32),
        np.empty(limit + 1, np.int64),
        np.zeros(1 << (limit * 3 // 2).bit_length(), np.int32),
        firsts,
        np.zeros((1, channels), np.int64),
        new_traffic(1, channels),
        new_script(size),
    )


def first_states(network: Network, blocks: tuple[str, ...]) -> Ints:
    """Slot 0, and the same if the last samples that were due were not taken."""
    firsts = np.stack([first_state(network, blocks)] * 2)
    if "sample_age" in blocks:
        missed = np.less(network.sample_probabilities, 1) * network.sample_periods
        firsts[1, blocks.index("sample_age")] += missed
    return firsts


def _on_the_clock(node: Network, blocks: tuple[str, ...]) -> Ints:
    """A start from a processed sample. The first slot's ages would double the states."""
    firsts = first_states(node, blocks)[:1]
    if "sample_age" in blocks:
        period = node.sample_periods[0]
        firsts[0, [AOIP, blocks.index("next_sample")]] = period
        firsts[0, blocks.index("sample_age")] = 0
    return firsts


@allocation_free
def _explore(model: Model, search: Search, moves: Moves) -> int:
    """Return the number of states, 0 if there is no room for them, or -1 if none for the edges."""
    caps, states, keys, slots, work, actions, traffic, script = search
    options: Any = model.options
    count, edge, source = 0, 0, 0
    for first in range(len(work)):
        count += numbered(work[first:], model, caps, states, slots, keys, count) == count
    while source < count:
        marks = IN_SERVICE * (states[source, PROGRESS, 0] > 0)
        finishes = 1.0 * is_finishing(states, source, 0)
        if not options.settings[0, FORESIGHT]:
            finishes += ending_chance(states, source, 0, options, 0)
        for branch in range(4 * moves.ways):
            move = branch // (2 * moves.ways)
            lost = branch // moves.ways & 1
            refused = branch % moves.ways
            moves.starts[4 * moves.ways * source + branch] = edge
            actions[0, 0], script.given[ARRIVAL, 0] = 1 - move, 1 - lost
            more = not lost or (marks & LANDS << move and model.success[0, 0] < 1)
            while more:
                for block in range(work.shape[1]):
                    work[0, block, 0] = states[source, block, 0]
                processors = 0 if refused else UNSHARED
                play(work, 0, actions, model, options, 0, processors, keys, script, traffic)
                target = numbered(work, model, caps, states, slots, keys, count)
                count += target == count
                if count == len(keys) or edge == len(moves.targets):
                    return 0 if count == len(keys) else -1
                moves.targets[edge], moves.chances[edge] = target, script.chance[0]
                edge, more = edge + 1, next_way(script)
                holds = (
                    traffic[0, SENT, 0] == 0 or entry(states, source, model.blocks.on_air, 0) > 0
                )
                marks |= (ON_AIR * holds + LANDS * (traffic[0, LANDED, 0] == 0)) << move
        moves.marks[source], moves.finishes[source], source = marks, finishes, source + 1
    moves.starts[4 * moves.ways * count] = edge
    return count


@allocation_free
def _renumber(old: Moves, order: Ints, ranks: Ints, new: Moves, keys: Ints, slots: Ints) -> None:
    branches, edge = 4 * old.ways, 0
    for state in range(len(order)):
        for branch in range(branches):
            new.starts[branches * state + branch], at = edge, branches * order[state] + branch
            for each in range(old.starts[at], old.starts[at + 1]):
                new.targets[edge], new.chances[edge] = ranks[old.targets[each]], old.chances[each]
                edge += 1
        new.marks[state], new.finishes[state] = old.marks[order[state]], old.finishes[order[state]]
    new.starts[branches * len(order)] = edge
    fill_table(keys, slots)


def _room_for(states: int, edges: int, ways: int) -> Moves:
    starts, targets = np.empty(4 * ways * states + 1, np.int32), np.empty(edges, np.int32)
    return Moves(
        ways,
        starts,
        targets,
        np.empty(edges),
        np.empty(states, np.int8),
        np.empty(states, np.float32),
    )


def build_chain(
    node: Network, layout: Layout, caps: Caps, shared: bool, rough: bool, limit: int
) -> Chain | None:
    """The states that a lone node can reach from its start, or None if they exceed `limit`.

    A `rough` chain may lack the states before the first packet is processed.
    """
    model = model_of(node, layout._replace(version=max(layout.version, 2)))
    count, edges = -1, limit * _EDGES_PER_STATE
    while count < 0:
        search = new_search(
            _on_the_clock(node, layout.blocks) if rough else first_states(node, layout.blocks),
            [caps],
            1,
            limit,
        )
        moves = _room_for(limit + 1, edges, 1 + shared)
        count, edges = _explore(model, search, moves), 3 * edges
    if not count:
        return None
    states = search.states[:count, :, 0].T
    # At the cap the age stands still, so there the other counters give the order.
    later = states[PROGRESS] * 2**17 - states[model.blocks.next_sample].astype(np.int64)
    order = np.argsort(-(states[AOIP].astype(np.int64) << 38) - later - states[model.blocks.on_air])
    ranks = np.empty(count, np.int64)
    ranks[order] = np.arange(count)
    tidy = _room_for(count, moves.starts[4 * moves.ways * count], moves.ways)
    slots = np.zeros(1 << int(count * 5 // 4).bit_length(), np.int64)
    _renumber(moves, order, ranks, tidy, search.keys[order], slots)
    ages = states[AOIP, order]
    free_ages = accepted_ages(states, layout.blocks) * (states[BUSY] == 0)
    return Chain(caps, tidy, ages, free_ages[order], slots, ranks[0], int((ages == caps.age).sum()))
