"""One pass over a node's chain: backwards for the values, or forwards for the shares of time.

A *cell* is a state of the chain at a point of the link's grid. Arrays of cells have one more entry,
so that a share of 0 may look past the end.
"""

from typing import NamedTuple

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.relaxation.chain import IN_SERVICE, LANDS, ON_AIR, SEND, WAIT, Moves
from aoip_gym.relaxation.links import Link
from aoip_gym.support.arrays import Floats, Ints


@bundle
class Charges(NamedTuple):
    """What a slot costs a node.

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
    cost += charges.processor * (marks & IN_SERVICE > 0) + charges.channel * (
        marks >> move & ON_AIR
    )
    return cost + (charges.at_cap[cell, move] if cell < len(charges.at_cap) else 0.0)


@inlined
def _outcome(link: Link, marks: int, move: int, lost: int, point: int) -> tuple[float, int, float]:
    """A branch's chance, and where it leaves the link: at a point, or by a share at the next."""
    if not marks >> move & LANDS:
        return 1.0 - lost, link.lower[point], link.share[point]
    if lost:
        return 1 - link.chances[point], 0, 0.0
    return link.chances[point], len(link.chances) - 1, 0.0


@inlined
def _mean_ahead(
    moves: Moves, branch: int, points: int, low: int, share: float, values: Floats
) -> float:
    total, edge, stop = 0.0, moves.starts[branch], moves.starts[branch + 1]
    while edge < stop:  # Most have one edge, so a loop made for SIMD would be slower.
        cell = moves.targets[edge] * points + low
        value = values[cell] + share * (values[cell + 1] - values[cell])
        total, edge = total + moves.chances[edge] * value, edge + 1
    return total


@inlined
def _ahead(
    moves: Moves, link: Link, state: int, point: int, move: int, values: Floats, may_refuse: bool
) -> tuple[float, int]:
    """The mean next value, and a bit for each outcome after which it is better to refuse."""
    total, refusals, points = 0.0, 0, len(link.chances)
    for lost in range(2):
        chance, low, share = _outcome(link, moves.marks[state], move, lost, point)
        if chance > 0:
            branch = (4 * state + 2 * move + lost) * moves.ways
            value = _mean_ahead(moves, branch, points, low, share, values)
            if may_refuse:
                otherwise = _mean_ahead(moves, branch + 1, points, low, share, values)
                refusals, value = refusals | (otherwise < value) << lost, min(value, otherwise)
            total += chance * value
    return total, refusals


@allocation_free
def improve(
    moves: Moves, link: Link, charges: Charges, stop: int, repeats: int, values: Floats, picks: Ints
) -> None:
    """Apply Bellman's equation in place to the first `stop` states, and note the best moves.

    A pick has the move in its lowest bit, and the refusals above that.
    """
    points, may_refuse = len(link.chances), moves.ways > 1
    for _ in range(repeats):
        for state in range(stop):
            for point in range(points):
                cell, best, pick = state * points + point, 0.0, 0
                for move in range(2):
                    value, refusals = _ahead(moves, link, state, point, move, values, may_refuse)
                    value += _cost(moves, charges, state, cell, move)
                    if move == WAIT or value < best - 1e-13 * abs(best):
                        best, pick = value, refusals << 1 | move
                values[cell], picks[cell] = best, pick


@allocation_free
def write_moves(
    moves: Moves, link: Link, charges: Charges, may_refuse: bool, values: Floats, out: Floats
) -> None:
    """Write the value of each move in the first cells to `out`, of shape (cell, move)."""
    points = len(link.chances)
    for state in range(len(out) // points):
        for point in range(points):
            for move in range(2):
                cell = state * points + point
                ahead, _ = _ahead(moves, link, state, point, move, values, may_refuse)
                out[cell, move] = ahead + _cost(moves, charges, state, cell, move)


@allocation_free
def flow(
    moves: Moves,
    link: Link,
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
    points, count, listing = len(link.chances), 0, len(listed) > 0
    for _ in range(repeats):
        for state in range(stop - 1, -1, -1):
            for point in range(points):
                cell = state * points + point
                amount = 1.0 if listing else mass[cell]
                if amount < least:
                    continue
                mass[cell], visits[cell], move = 0.0, visits[cell] + amount, int(picks[cell]) & SEND
                for lost in range(2):
                    chance, low, share = _outcome(link, moves.marks[state], move, lost, point)
                    refused = int(picks[cell]) >> 1 + lost & 1
                    branch = (4 * state + 2 * move + lost) * moves.ways + refused
                    edge, last = moves.starts[branch], moves.starts[branch + 1]
                    while edge < last:
                        target = moves.targets[edge] * points + low
                        part, edge = amount * chance * moves.chances[edge], edge + 1
                        mass[target] += part * (1 - share)
                        mass[target + 1] += part * share
                        for side in range(listing * (1 + (share > 0))):
                            listed[count, 0], listed[count, 1] = cell, target + side
                            listed[count, 2] = part * (share if side else 1 - share)
                            count += 1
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
                move, amount, marks = int(picks[cell]) & SEND, visits[cell], moves.marks[state]
                cost = _cost(moves, charges, state, cell, move)
                slots, total = slots + amount, total + amount * cost
                on_air += amount * (marks >> move & ON_AIR)
                held += amount * (marks & IN_SERVICE > 0)
                finishes += amount * moves.finishes[state]
                if len(costs):
                    costs[cell] = cost
    return slots, total, on_air, held, finishes
