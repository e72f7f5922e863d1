"""One node's Markov chain, found by playing the environment's own transition.

The link is left out: each move lists what follows an arrival and what follows a loss, and a
`LinkGrid` weighs the two. States are sorted from the oldest top age to the youngest. Between two
packets that age only rises, so one pass in this order carries values back over a whole cycle.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free
from aoip_gym.model.blocks import AOIP, BUSY, PROGRESS, accepted_ages, entry, is_finishing
from aoip_gym.model.dynamics import ending_chance, play
from aoip_gym.model.events import ARRIVAL, FADING, Script, new_script, next_way
from aoip_gym.model.parameters import Layout, Model, general_model_of, with_processors
from aoip_gym.model.starts import first_state
from aoip_gym.model.world import World, world_around
from aoip_gym.network import Network
from aoip_gym.network.fields import NODE_FIELDS
from aoip_gym.relaxation.reduction import Caps, fill_table, numbered
from aoip_gym.support.arrays import Floats, Ints

# A node's two moves.
WAIT = 0
SEND = 1
# The bits of a state's marks. The first two have one bit for each move.
ON_AIR = 1
LANDS = 4
IN_SERVICE = 16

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
    own: dict[str, Any] = {name: [getattr(network, name)[node]] for name in _FIELDS}
    common = {name: getattr(network, name) for name in ("on_busy", "foresight", "known_fading")}
    return Network(**own | common)


def equal_nodes(network: Network) -> list[list[int]]:
    """The nodes, in groups that differ in nothing but their names."""
    groups: dict[object, list[int]] = {}
    for node, entries in enumerate(zip(*(getattr(network, name) for name in _FIELDS), strict=True)):
        groups.setdefault(entries, []).append(node)
    return list(groups.values())


@bundle
class Search(NamedTuple):
    """Room for a breadth-first search. The states of `world` hold the one that is being played."""

    caps: Ints
    states: Ints
    keys: Ints
    slots: Ints
    world: World
    script: Script


def new_search(firsts: Ints, caps: list[Caps], channels: int, limit: int) -> Search:
    """Room for `limit` states. The world has the first ones, and then plays in its first entry."""
    return Search(
        caps=np.array(caps),
        states=np.empty((limit + 1, *firsts.shape[1:]), np.int32),
        keys=np.empty(limit + 1, np.int64),
        slots=np.zeros(1 << (limit * 3 // 2).bit_length(), np.int32),
        world=world_around(firsts, channels),
        script=new_script(len(caps)),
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
def _explore(model: Model, refusing: Model, search: Search, moves: Moves) -> int:
    """Return the number of states, 0 if there is no room for them, or -1 if none for the edges.

    In `model` the node always gets a processor, and in `refusing` never.
    """
    caps, states, keys, slots, world, script = search
    work = world.states
    options: Any = model.options
    script.given[FADING, 0] = 0
    count = 0
    for first in range(len(work)):
        count += numbered(work[first:], model, caps, states, slots, keys, count) == count
    edge = 0
    source = 0
    while source < count:
        marks = IN_SERVICE if states[source, PROGRESS, 0] else 0
        finishes = 1.0 if is_finishing(states, source, 0) else 0.0
        if not options.foresight[0]:
            finishes += ending_chance(states, source, 0, options, 0)
        was_on_air = entry(states, source, model.blocks.on_air, 0) > 0
        for branch in range(4 * moves.ways):
            move = branch // (2 * moves.ways)
            lost = branch // moves.ways & 1
            refused = branch % moves.ways
            moves.starts[4 * moves.ways * source + branch] = edge
            world.actions[0, 0] = 0 if move == SEND else 1
            script.given[ARRIVAL, 0] = not lost
            played = refusing if refused else model
            more = not lost or (marks & LANDS << move and model.success[0, 0] < 1)
            while more:  # Each way in which the open events can fall.
                for block in range(work.shape[1]):
                    work[0, block, 0] = states[source, block, 0]
                play(world, 0, played, played.options, script)
                target = numbered(work, model, caps, states, slots, keys, count)
                count += target == count
                if count == len(keys):
                    return 0
                if edge == len(moves.targets):
                    return -1
                moves.targets[edge] = target
                moves.chances[edge] = script.chance[0]
                edge += 1
                if was_on_air or world.traffic.sent[0, 0] == 0:
                    marks |= ON_AIR << move
                if world.traffic.landed[0, 0] == 0:
                    marks |= LANDS << move
                more = next_way(script)
        moves.marks[source] = marks
        moves.finishes[source] = finishes
        source += 1
    moves.starts[4 * moves.ways * count] = edge
    return count


@allocation_free
def _renumber(old: Moves, order: Ints, ranks: Ints, new: Moves, keys: Ints, slots: Ints) -> None:
    branches = 4 * old.ways
    edge = 0
    for state in range(len(order)):
        for branch in range(branches):
            new.starts[branches * state + branch] = edge
            at = branches * order[state] + branch
            for each in range(old.starts[at], old.starts[at + 1]):
                new.targets[edge] = ranks[old.targets[each]]
                new.chances[edge] = old.chances[each]
                edge += 1
        new.marks[state] = old.marks[order[state]]
        new.finishes[state] = old.finishes[order[state]]
    new.starts[branches * len(order)] = edge
    fill_table(keys, slots)


def _room_for(states: int, edges: int, ways: int) -> Moves:
    starts = np.empty(4 * ways * states + 1, np.int32)
    targets = np.empty(edges, np.int32)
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
    model = general_model_of(node, layout)
    refusing = with_processors(model, 0)
    count = -1
    edges = limit * _EDGES_PER_STATE
    while count < 0:
        search = new_search(
            _on_the_clock(node, layout.blocks) if rough else first_states(node, layout.blocks),
            [caps],
            1,
            limit,
        )
        moves = _room_for(limit + 1, edges, 1 + shared)
        count = _explore(model, refusing, search, moves)
        edges = 3 * edges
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
