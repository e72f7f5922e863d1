"""One pass over a node's chain: backwards for the values, or forwards for the shares of time.

A *cell* is a state of the chain at a point of the link's grid. Arrays of cells have one more entry,
so that a share of 0 may look past the end.
"""

from typing import NamedTuple

from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.relaxation.chain import IN_SERVICE, LANDS, ON_AIR, SEND, WAIT, Moves
from aoip_gym.relaxation.links import ARRIVAL, LOSS, NOTHING, LinkGrid
from aoip_gym.support.arrays import Floats, Ints


class Charges(NamedTuple):
    """What a slot costs a node. It is no bundle, since each pass would have to pack a new one.

    Attributes:
        states: Each state's penalty.
        at_cap: Of shape (cell, move), for the cells at the cap: what passing it is charged.
        channel: The price of a slot on air, as `processor` is of one in service.
        subsidy: What a finished packet earns.
        mean: What is taken off every slot.
    """

    states: Floats
    at_cap: Floats
    channel: float
    processor: float
    subsidy: float
    mean: float


@inlined
def _cost(moves: Moves, charges: Charges, state: int, cell: int, move: int) -> float:
    marks = moves.marks[state]
    cost = charges.states[state] - charges.mean - charges.subsidy * moves.finishes[state]
    holding = charges.processor if marks & IN_SERVICE else 0.0
    sending = charges.channel if marks >> move & ON_AIR else 0.0
    cost += holding + sending
    return cost + (charges.at_cap[cell, move] if cell < len(charges.at_cap) else 0.0)


@inlined
def _outcome(
    link: LinkGrid, marks: int, move: int, lost: int, point: int
) -> tuple[float, int, float]:
    """A branch's chance, and where it leaves the link: at a point, or by a share at the next."""
    if not marks >> move & LANDS:
        return 1.0 - lost, link.lower[NOTHING, point], link.share[NOTHING, point]
    if lost:
        return 1 - link.chances[point], link.lower[LOSS, point], link.share[LOSS, point]
    return link.chances[point], link.lower[ARRIVAL, point], link.share[ARRIVAL, point]


@inlined
def _mean_ahead(
    moves: Moves, link: LinkGrid, branch: int, low: int, share: float, values: Floats
) -> float:
    points = len(link.chances)
    total = 0.0
    edge = moves.starts[branch]
    stop = moves.starts[branch + 1]
    while edge < stop:  # Most have one edge, so a loop made for SIMD would be slower.
        first = moves.targets[edge] * points
        cell = first + low
        value = values[cell] + share * (values[cell + 1] - values[cell])
        if link.redraw:
            redrawn = 0.0
            for point in range(points):
                redrawn += link.shares[point] * values[first + point]
            value += link.redraw * (redrawn - value)
        total += moves.chances[edge] * value
        edge += 1
    return total


@inlined
def _ahead(
    moves: Moves,
    link: LinkGrid,
    state: int,
    point: int,
    move: int,
    values: Floats,
    may_refuse: bool,
) -> tuple[float, int]:
    """The mean next value, and a bit for each outcome after which it is better to refuse."""
    total = 0.0
    refusals = 0
    for lost in range(2):
        chance, low, share = _outcome(link, moves.marks[state], move, lost, point)
        if chance > 0:
            branch = (4 * state + 2 * move + lost) * moves.ways
            value = _mean_ahead(moves, link, branch, low, share, values)
            if may_refuse:
                otherwise = _mean_ahead(moves, link, branch + 1, low, share, values)
                refusals |= (otherwise < value) << lost
                value = min(value, otherwise)
            total += chance * value
    return total, refusals


@allocation_free
def improve(
    moves: Moves,
    link: LinkGrid,
    charges: Charges,
    stop: int,
    repeats: int,
    values: Floats,
    picks: Ints,
) -> None:
    """Apply Bellman's equation in place to the first `stop` states, and note the best moves.

    A pick has the move in its lowest bit, and the refusals above that.
    """
    points = len(link.chances)
    may_refuse = moves.ways > 1
    for _ in range(repeats):
        for state in range(stop):
            for point in range(points):
                cell = state * points + point
                best = 0.0
                pick = 0
                for move in range(2):
                    value, refusals = _ahead(moves, link, state, point, move, values, may_refuse)
                    value += _cost(moves, charges, state, cell, move)
                    if move == WAIT or value < best - 1e-13 * abs(best):
                        best = value
                        pick = refusals << 1 | move
                values[cell] = best
                picks[cell] = pick


@allocation_free
def write_moves(
    moves: Moves, link: LinkGrid, charges: Charges, may_refuse: bool, values: Floats, out: Floats
) -> None:
    """Write the value of each move in the first cells to `out`, of shape (cell, move)."""
    points = len(link.chances)
    for state in range(len(out) // points):
        for point in range(points):
            for move in range(2):
                cell = state * points + point
                ahead, _ = _ahead(moves, link, state, point, move, values, may_refuse)
                out[cell, move] = ahead + _cost(moves, charges, state, cell, move)


@inlined
def _give(mass: Floats, listed: Floats, count: int, cell: int, target: int, part: float) -> int:
    """Add to a cell's mass, or list that edge if `listed` has room. Return how many are listed."""
    mass[target] += part
    if len(listed) == 0 or part == 0:
        return count
    listed[count, 0] = cell
    listed[count, 1] = target
    listed[count, 2] = part
    return count + 1


@allocation_free
def flow(
    moves: Moves,
    link: LinkGrid,
    picks: Ints,
    least: float,
    stop: int,
    repeats: int,
    mass: Floats,
    visits: Floats,
    listed: Floats,
) -> int:
    """Move the mass along the picks, from the youngest of the first `stop` states to the oldest.

    What reaches a state that has had its turn stays there, as does a mass below `least`. Each
    cell's mass is added to `visits`. If `listed` has room, list every cell's edges there instead,
    and return how many they are.
    """
    points = len(link.chances)
    count = 0
    for _ in range(repeats):
        for state in range(stop - 1, -1, -1):
            for point in range(points):
                cell = state * points + point
                amount = 1.0 if len(listed) else mass[cell]
                if amount < least:
                    continue
                mass[cell] = 0.0
                visits[cell] += amount
                move = int(picks[cell]) & SEND
                for lost in range(2):
                    chance, low, share = _outcome(link, moves.marks[state], move, lost, point)
                    refused = int(picks[cell]) >> 1 + lost & 1
                    branch = (4 * state + 2 * move + lost) * moves.ways + refused
                    edge = moves.starts[branch]
                    last = moves.starts[branch + 1]
                    while edge < last:
                        first = moves.targets[edge] * points
                        part = amount * chance * moves.chances[edge]
                        moved = part * (1 - link.redraw)
                        count = _give(mass, listed, count, cell, first + low, moved * (1 - share))
                        count = _give(mass, listed, count, cell, first + low + 1, moved * share)
                        for other in range(len(link.shares)):
                            redrawn = part * link.redraw * link.shares[other]
                            count = _give(mass, listed, count, cell, first + other, redrawn)
                        edge += 1
    return count


@allocation_free
def add_up(
    moves: Moves, charges: Charges, picks: Ints, visits: Floats, costs: Floats
) -> tuple[float, float, float, float, float]:
    """Over these visits: the slots, their cost, those on air and in service, and the finishes.

    If `costs` has room, each cell's cost is written there.
    """
    points = (len(picks) - 1) // len(moves.marks)
    slots = total = on_air = held = finishes = 0.0
    for state in range(len(moves.marks)):
        for point in range(points):
            cell = state * points + point
            if visits[cell] > 0 or len(costs):
                move = int(picks[cell]) & SEND
                amount = visits[cell]
                marks = moves.marks[state]
                cost = _cost(moves, charges, state, cell, move)
                slots = slots + amount
                total = total + amount * cost
                on_air += amount * (marks >> move & ON_AIR)
                held += amount * (marks & IN_SERVICE > 0)
                finishes += amount * moves.finishes[state]
                if len(costs):
                    costs[cell] = cost
    return slots, total, on_air, held, finishes
