"""The solutions of all the nodes' problems, as the named arrays that kernels take.

As in `Model`, each array has a leading axis of rows.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.model.dynamics import arrival_chance
from aoip_gym.model.parameters import Model
from aoip_gym.relaxation.dropping import Node
from aoip_gym.relaxation.reduction import Caps, caps_in, key_of, number_in_table, top_age
from aoip_gym.relaxation.solving import Solver
from aoip_gym.support.arrays import Floats, Ints, Singles

# `Relaxation.totals`: the bound, the two prices, whether a fast path solved it, and what the nodes
# with chains gain per slot by sending when they do.
VALUE, PRICE, PROCESSOR_PRICE, BY_HAND, STAKES = range(5)
# `Relaxation.nodes`: a `dropping.Node`, exact or not, and then what a processed packet earns, the
# age from which the node sends, and its least mean cost.
SUBSIDY, THRESHOLD, LEAST_COST = range(len(Node._fields), len(Node._fields) + 3)
# `Chains.places`, after the node's `Caps`. A node without a chain has no points.
FIRST_SLOT, MASK, FIRST_CELL, FIRST_CAPPED, FIRST_POINT, POINTS = range(
    len(Caps._fields), len(Caps._fields) + 6
)
# `Chains.figures`: what sending gains over waiting, the regret of waiting, the state's relative
# value, and the mean advantage after waiting one slot, and two.
ADVANTAGE, WAITING, STATE_VALUE, LATER, MUCH_LATER = range(5)


@bundle
class Tables(NamedTuple):
    """The solutions of `queueing` or `preempting`: each node has a stretch of `entries`."""

    starts: Ints
    lengths: Ints
    entries: Floats


NO_TABLES = Tables(np.zeros((1, 1), np.int64), np.zeros((1, 1), np.int64), np.zeros((1, 1)))


@bundle
class Chains(NamedTuple):
    """Figures for the cells of the nodes' chains, end to end.

    Attributes:
        places: Of shape (row, node, entry): where each node's are.
        figures: Of shape (row, cell, figure).
        beyond: Of shape (row, cell at the cap, 3): the penalty's least slope, and what each slot of
            age beyond the cap adds to the value of waiting and of sending.
    """

    places: Ints
    slots: Ints
    chances: Floats
    figures: Singles
    beyond: Singles


@bundle
class Relaxation(NamedTuple):
    """Every node's solution at the best prices.

    Attributes:
        totals: Of shape (row, entry).
        nodes: Of shape (row, entry, node).
        tables: Present with model options, and wherever processors do not drop.
        chains: Present with model options.
    """

    totals: Floats
    nodes: Floats
    tables: Tables | None
    chains: Chains | None

    @property
    def value(self) -> float:
        """The first row's lower bound."""
        return float(self.totals[0, VALUE])

    @property
    def problems(self) -> Node:
        """The first row's nodes as the closed form takes them."""
        return Node(*self.nodes[0, :SUBSIDY])


@inlined
def node_problem(relaxation: Relaxation, row: int, node: int) -> Node:
    """One node as the closed form takes it."""
    nodes = relaxation.nodes
    time, weight, success = nodes[row, 0, node], nodes[row, 1, node], nodes[row, 2, node]
    return Node(time, weight, success, nodes[row, 3, node], nodes[row, 4, node])


def thresholds_of(nodes: Node) -> Floats:
    """The closed form's thresholds; of a tie, the lower."""
    return np.maximum(nodes.time, np.ceil(nodes.cost / nodes.weight - 1 / nodes.success - 1e-9))


def chains_of(size: int, solved: Iterable[tuple[list[int], Solver, float]], figures: int) -> Chains:
    """Room for so many figures of each cell. Each solver comes with its nodes and their weight."""
    places, used = np.zeros((1, size, POINTS + 1), np.int64), np.zeros(4, np.int64)
    slots, chances, beyond = [np.zeros(0, np.int64)], [np.zeros(0)], [np.zeros((0, 3))]
    for members, solver, weight in solved:
        table, points = solver.chain.slots, len(solver.link.chances)
        places[0, members] = *solver.chain.caps, used[0], len(table) - 1, *used[1:], points
        used += len(table), solver.cells, len(solver.delays), points
        slots.append(table)
        chances.append(solver.link.chances)
        beyond.append(weight * solver.slope * np.c_[np.ones(len(solver.delays)), solver.delays])
    return Chains(
        places,
        np.concatenate(slots)[None],
        np.concatenate(chances)[None],
        np.zeros((1, used[1] + 1, figures), np.float32),
        np.concatenate([*beyond, np.zeros((1, 3))], dtype=np.float32)[None],
    )


class Found(NamedTuple):
    """Where a node's state is: between `cell` and the next by `share`, or nowhere if that is -1.

    Attributes:
        excess: Its top age beyond the cap. If that is not 0, `capped` is its place in `beyond`.
    """

    cell: int
    share: float
    excess: int
    capped: int


@subroutine
def find(states: Ints, env: int, node: int, model: Model, row: int, chains: Chains) -> Found:
    """Look a node's state up."""
    places, number = chains.places[row], -1
    if places[node, POINTS]:
        key = key_of(states, env, node, model, row, caps_in(places, node), 1)
        number = number_in_table(
            key, chains.slots[row], places[node, FIRST_SLOT], places[node, MASK]
        )
    if number < 0:
        return Found(-1, 0.0, 0, 0)
    low, high, share = 0, places[node, POINTS] - 1, 0.0
    if high:
        chance, first = arrival_chance(states, env, node, model, row), places[node, FIRST_POINT]
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (
                (middle, high) if chains.chances[row, first + middle] <= chance else (low, middle)
            )
        below, above = chains.chances[row, first + low], chains.chances[row, first + high]
        share = min(max((chance - below) / (above - below), 0.0), 1.0)
    cell = number * places[node, POINTS] + low
    excess = max(top_age(states, env, node, model) - places[node, 0], 0)
    return Found(places[node, FIRST_CELL] + cell, share, excess, places[node, FIRST_CAPPED] + cell)


@inlined
def figure_at(figures: Singles, row: int, cell: int, share: float, figure: int) -> float:
    """A figure between two cells."""
    low = float(figures[row, cell, figure])
    return low + share * (figures[row, cell + 1, figure] - low)
