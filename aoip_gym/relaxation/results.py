"""The solutions of all the nodes' problems, as the named arrays that kernels take.

As in `Model`, each array has a leading axis of rows.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import inlined, prefetch, separate, subroutine
from aoip_gym.model.links import arrival_chance
from aoip_gym.model.parameters import Model
from aoip_gym.relaxation.dropping import PricedNode
from aoip_gym.relaxation.reduction import Caps, caps_in, key_of, number_in_table, top_age
from aoip_gym.relaxation.solving import Solver
from aoip_gym.support.arrays import Bools, Floats, Ints, Singles

# The figures of a cell in `Chains.figures`.
ADVANTAGE = 0  # What sending gains over waiting.
WAITING = 1  # The regret of waiting.
STATE_VALUE = 2  # The state's relative value.
LATER = 3  # The mean advantage after waiting one slot. The next figure is that after two.
FIGURE_COUNT = 5
# The figures of a cell at the cap in `Chains.beyond`. Each is per slot of age beyond the cap.
LEAST_SLOPE = 0  # The least that it adds to the penalty.
IF_WAITING = 1  # What it adds to the value of waiting.
IF_SENDING = 2  # And to that of sending.

NOWHERE = -1  # The number of a state that is in no chain.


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
        caps: Of shape (row, node, entry): each node's `Caps`.
        points: Of shape (row, node), like the next five: the points of the link's grid, or 0 for a
            node without a chain.
        first_slot: Where the node's table begins in `slots`. It has ``mask + 1`` of them.
        first_cell: Where its stretch of `figures` begins.
        first_capped: The same of `beyond`.
        first_point: The same of `chances`, which are the grids.
        figures: Of shape (row, cell, figure).
        beyond: Of shape (row, cell at the cap, figure).
    """

    caps: Ints
    points: Ints
    first_slot: Ints
    mask: Ints
    first_cell: Ints
    first_capped: Ints
    first_point: Ints
    slots: Ints
    chances: Floats
    figures: Singles
    beyond: Singles


@bundle
class Relaxation(NamedTuple):
    """Every node's solution at the best prices.

    Attributes:
        bound: For each row, like the next four: the tight bound.
        price: Of a slot on a channel, as `processor_price` is of one on a processor.
        by_hand: Whether a fast path solved it.
        sending_gain: What the nodes with chains gain per slot by sending when they do.
        nodes: Arrays of shape (row, node), like the next three: each node as the closed form takes
            it, whether that is exact or not.
        subsidy: What a processed packet earns.
        threshold: The age from which the node sends.
        least_cost: Its least mean cost.
        tables: Present with model options, and wherever processors do not drop.
        chains: Present with model options.
    """

    bound: Floats
    price: Floats
    processor_price: Floats
    by_hand: Bools
    sending_gain: Floats
    nodes: PricedNode
    subsidy: Floats
    threshold: Floats
    least_cost: Floats
    tables: Tables | None
    chains: Chains | None

    @property
    def value(self) -> float:
        """The first row's lower bound."""
        return float(self.bound[0])

    @property
    def problems(self) -> PricedNode:
        """The first row's nodes as the closed form takes them."""
        return PricedNode._make(each[0] for each in self.nodes)


def as_row(entries: Any) -> Floats:
    """A number, or one for each node, as one row of a `Relaxation`."""
    return np.array([entries], np.float64)


@inlined
def node_problem(relaxation: Relaxation, row: int, node: int) -> PricedNode:
    """One node as the closed form takes it."""
    nodes = relaxation.nodes
    return PricedNode(
        nodes.time[row, node],
        nodes.weight[row, node],
        nodes.success[row, node],
        nodes.price[row, node],
        nodes.cost[row, node],
    )


def thresholds_of(nodes: PricedNode) -> Floats:
    """The closed form's thresholds; of a tie, the lower."""
    return np.maximum(nodes.time, np.ceil(nodes.cost / nodes.weight - 1 / nodes.success - 1e-9))


def chains_of(size: int, solved: Iterable[tuple[list[int], Solver, float]], figures: int) -> Chains:
    """Room for so many figures of each cell. Each solver comes with its nodes and their weight."""
    caps = np.zeros((1, size, len(Caps._fields)), np.int64)
    points, first_slot, mask, first_cell, first_capped, first_point = np.zeros(
        (6, 1, size), np.int64
    )
    tables = [np.zeros(0, np.int64)]
    grids = [np.zeros(0)]
    beyond = []
    used = Counter[str]()
    for nodes, solver, weight in solved:
        table = solver.chain.slots
        grid = solver.link.chances
        caps[0, nodes] = solver.chain.caps
        points[0, nodes] = len(grid)
        mask[0, nodes] = len(table) - 1
        first_slot[0, nodes] = used["slots"]
        first_cell[0, nodes] = used["cells"]
        first_capped[0, nodes] = used["capped"]
        first_point[0, nodes] = used["points"]
        used.update(
            slots=len(table), cells=solver.cells, capped=len(solver.delays), points=len(grid)
        )
        tables.append(table)
        grids.append(grid)
        beyond.append(weight * solver.slope * np.c_[np.ones(len(solver.delays)), solver.delays])
    # One more cell each, so that a share of 0 may look past the end.
    return Chains(
        caps,
        points,
        first_slot,
        mask,
        first_cell,
        first_capped,
        first_point,
        slots=np.concatenate(tables)[None],
        chances=np.concatenate(grids)[None],
        figures=np.zeros((1, used["cells"] + 1, figures), np.float32),
        beyond=np.concatenate([*beyond, np.zeros((1, 3))], dtype=np.float32)[None],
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


@inlined
def _key(states: Ints, env: int, node: int, model: Model, row: int, chains: Chains) -> int:
    return key_of(states, env, node, model, row, caps_in(chains.caps[row], node), 1)


@inlined
def _number(key: int, node: int, row: int, chains: Chains) -> int:
    first_slot = chains.first_slot[row, node]
    return number_in_table(key, chains.slots[row], first_slot, chains.mask[row, node])


@subroutine
def find(states: Ints, env: int, node: int, model: Model, row: int, chains: Chains) -> Found:
    """Look a node's state up."""
    number = NOWHERE
    if chains.points[row, node]:
        number = _number(_key(states, env, node, model, row, chains), node, row, chains)
    return found_at(number, states, env, node, model, row, chains)


@separate
def number_states(
    states: Ints, env: int, model: Model, row: int, chains: Chains, numbers: Ints
) -> None:
    """Write the number of each node's state for `found_at`, unless its entry is `NOWHERE`.

    With large chains, `find` mostly waits for memory. Here all the nodes wait at once.
    """
    size = states.shape[2]
    for node in range(size):
        if numbers[node] == NOWHERE or not chains.points[row, node]:
            numbers[node] = NOWHERE
            continue
        key = _key(states, env, node, model, row, chains)
        numbers[node] = key  # Until the next loop.
        prefetch(chains.slots[row], chains.first_slot[row, node] + (key & chains.mask[row, node]))
    for node in range(size):
        if numbers[node] != NOWHERE:
            numbers[node] = _number(numbers[node], node, row, chains)
            cell = chains.first_cell[row, node] + numbers[node] * chains.points[row, node]
            prefetch(chains.figures[row], cell * chains.figures.shape[2])
            prefetch(chains.figures[row], (cell + 2) * chains.figures.shape[2] - 1)


@subroutine
def found_at(
    number: int, states: Ints, env: int, node: int, model: Model, row: int, chains: Chains
) -> Found:
    """Where the node is, given its state's number."""
    if number == NOWHERE:
        return Found(-1, 0.0, 0, 0)
    points = chains.points[row, node]
    low = 0
    share = 0.0
    if points > 1:  # Find the two points of the link's grid that its chance lies between.
        chance = arrival_chance(states, env, node, model, row)
        first = chains.first_point[row, node]
        high = points - 1
        while high - low > 1:
            middle = (low + high) >> 1
            if chains.chances[row, first + middle] <= chance:
                low = middle
            else:
                high = middle
        below = chains.chances[row, first + low]
        above = chains.chances[row, first + high]
        share = min(max((chance - below) / (above - below), 0.0), 1.0)
    cell = number * points + low
    excess = max(top_age(states, env, node, model) - caps_in(chains.caps[row], node).age, 0)
    capped = chains.first_capped[row, node] + cell
    return Found(chains.first_cell[row, node] + cell, share, excess, capped)


@inlined
def figure_at(figures: Singles, row: int, cell: int, share: float, figure: int) -> float:
    """A figure between two cells."""
    low = float(figures[row, cell, figure])
    return low + share * (figures[row, cell + 1, figure] - low)
