"""The selector: every node's score in, a set of senders that can all be served out.

A rule only scores the nodes, as `bid`s. The selector takes the best that can help, for as many
channels as are free. Where processors are shared it also *books* one for each packet on its way,
and passes over a node that would find none or would take a booked one. Such a node books the next
one to come free. Otherwise short transmissions would take each processor as it came free, or long
ones would book it ahead, and the others would starve.
"""

from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.model.blocks import BUSY, PROGRESS, entry
from aoip_gym.model.channels import can_start
from aoip_gym.model.masks import can_help, vacancies
from aoip_gym.model.parameters import UNSHARED, Model, Options, mean_time, processor_count
from aoip_gym.network.fields import MAX_NODES
from aoip_gym.support.arrays import Floats, Ints

_NODE_BITS = 2 ** MAX_NODES.bit_length() - 1
NO_BID = -(2**63)
ZERO_BID = _NODE_BITS
"""No score of 0 bids more than this."""

BEGINS, ENDS, HOLDER = range(3)
MUCH_SHORTER = 2.5
"""A service counts as much shorter than one that is so many times as long."""

_MOST_RESERVED = 8
_NEVER = 1e9


@inlined
def bid(score: float, node: int) -> int:
    """A number whose maximum over the nodes names the best score, ties going to the lowest node.

    Positive floats sort as their bits do. The last bits make way for the node, which also makes
    a tie of scores that differ only by rounding error. A maximum of integers always uses SIMD.
    """
    return ((int(np.float64(score).view(np.int64)) + _NODE_BITS // 2) | _NODE_BITS) - node


@inlined
def signed_bid(score: float, node: int) -> int:
    """`bid` for a score of either sign."""
    bits = int(np.float64(score).view(np.int64))
    size = (bits & 0x7FFFFFFFFFFFFFFF) + _NODE_BITS // 2 & ~_NODE_BITS
    return ((size if bits >= 0 else -size) | _NODE_BITS) - node


@inlined
def winner(best_bid: int, least: int, idle: int) -> int:
    """The node that made this bid, or `idle` if it is not above `least`."""
    return _NODE_BITS - (best_bid & _NODE_BITS) if best_bid > least else idle


@bundle
class Auction(NamedTuple):
    """Room for the selector.

    Attributes:
        bids: One for each node, which the rule writes and `select` uses up.
        bookings: For each, the slots from now at which it `BEGINS` and `ENDS`, and its `HOLDER`.
        quotas: For each node, the most processors that it and its `rivals_of` may hold.
    """

    bids: Ints
    bookings: Floats
    quotas: Ints


def new_auction(size: int, extended: bool = True) -> Auction:
    """Room for a network of this many nodes."""
    return Auction(
        np.zeros(size, np.int64), np.zeros((4 * size * extended, 3)), np.full(size, UNSHARED)
    )


@inlined
def slots_left(
    states: Ints, env: int, node: int, model: Model, options: Options, row: int
) -> float:
    """The mean slots until the node's service is in its last one."""
    progress = states[env, PROGRESS, node]
    if not states[env, BUSY, node]:
        return 0.0
    return mean_time(model, options, row, node, progress + options.foresight[row]) - progress


@inlined
def book(options: Options, row: int, node: int, wait: float, booking: Floats) -> None:
    """Write the booking of a service that begins after this wait."""
    booking[BEGINS], booking[HOLDER] = wait, node
    booking[ENDS] = wait + options.services.mean_ends[row, node, 0]


@subroutine
def present_bookings(
    states: Ints, env: int, model: Model, options: Options, row: int, bookings: Floats
) -> int:
    """List the services that are running, waiting or on their way. Return how many they are."""
    count = 0
    if processor_count(options, row) < UNSHARED:
        for node in range(states.shape[2]):
            left = slots_left(states, env, node, model, options, row)
            if left:
                book(options, row, node, 0.0, bookings[count])
                bookings[count, ENDS] = left
                count += 1
            if entry(states, env, model.blocks.waiting, node):
                book(options, row, node, left, bookings[count])
                count += 1
            flown = entry(states, env, model.blocks.on_air, node)
            if flown:
                wait = options.airtime[row, node] - flown - 1.0
                book(options, row, node, wait, bookings[count])
                count += 1
    return count


@subroutine
def booked_at(bookings: Floats, count: int, time: float, passed_over: int) -> int:
    """How many processors the other nodes are expected to hold so many slots from now."""
    held = 0
    for each in range(count):
        covers = (bookings[each, BEGINS] <= time) & (time < bookings[each, ENDS])
        held += covers & (bookings[each, HOLDER] != passed_over)
    return held


@subroutine
def spare_processors(options: Options, row: int, node: int, bookings: Floats, count: int) -> int:
    """The fewest processors that are free during the service of a packet which is sent now."""
    begins = options.airtime[row, node] - 1.0
    ends = begins + options.services.mean_ends[row, node, 0]
    held = booked_at(bookings, count, begins, node)
    for each in range(count):
        if begins < bookings[each, BEGINS] < ends:
            held = max(held, booked_at(bookings, count, bookings[each, BEGINS], node))
    return processor_count(options, row) - held


@subroutine
def next_vacancy(options: Options, row: int, bookings: Floats, count: int, after: float) -> float:
    """The first time after this at which a booking ends and leaves a processor free."""
    soonest = _NEVER
    for each in range(count):
        ends = bookings[each, ENDS]
        if after < ends < soonest:  # noqa: SIM102
            if booked_at(bookings, count, ends, -1) < processor_count(options, row):
                soonest = ends
    return soonest


@subroutine
def rivals_of(options: Options, row: int, node: int, bookings: Floats, count: int) -> int:
    """How many services that are not much shorter than the node's would run as its packet lands."""
    begins = options.airtime[row, node] - 1.0
    rivals = 0
    for each in range(count):
        holder = int(bookings[each, HOLDER])
        long = (
            MUCH_SHORTER * options.services.mean_ends[row, holder, 0]
            > options.services.mean_ends[row, node, 0]
        )
        rivals += long & (bookings[each, ENDS] > begins) & (holder != node)
    return rivals


@inlined
def _is_over_quota(options: Options, row: int, node: int, auction: Auction, count: int) -> bool:
    quota = auction.quotas[node]
    return quota <= count and rivals_of(options, row, node, auction.bookings, count) >= quota


@inlined
def _lowest_that_fits(options: Options, row: int, auction: Auction, count: int, least: int) -> int:
    """Just under the lowest bid that could be served now. Often there is none."""
    lowest = 2**63 - 1
    for node in range(len(auction.bids)):
        if least < auction.bids[node] <= lowest:  # noqa: SIM102
            if spare_processors(options, row, node, auction.bookings, count) > 0:
                lowest = auction.bids[node] - 1
    return lowest


@inlined
def _best(bids: Ints, least: int) -> int:
    best = NO_BID
    for node in range(len(bids)):
        best = max(best, bids[node])
    return winner(best, least, len(bids))


@subroutine
def _share_out(
    states: Ints,
    env: int,
    model: Model,
    options: Options,
    row: int,
    auction: Auction,
    least: int,
    senders: Ints,
) -> None:
    size = states.shape[2]
    bids = auction.bids
    bookings = auction.bookings
    nobody = senders[0] == size
    for channel in range(len(senders)):
        senders[channel] = size
    if nobody:
        return
    free = vacancies(states, env, model, options, row)
    chosen = 0
    count = present_bookings(states, env, model, options, row, bookings) if free.channels else 0
    lowest = least
    reserved = 0
    if count + free.channels > 1 and processor_count(options, row) < UNSHARED:
        lowest = _lowest_that_fits(options, row, auction, count, least)
    while chosen < free.channels:
        node = _best(bids, lowest)
        if node == size:
            return
        bids[node] = NO_BID
        wait = options.airtime[row, node] - 1.0
        if not can_start(states, env, node, model, options, row):
            continue
        if _is_over_quota(options, row, node, auction, count):
            continue
        if spare_processors(options, row, node, bookings, count) <= 0:
            if reserved == _MOST_RESERVED:
                continue
            wait = next_vacancy(options, row, bookings, count, wait)
            reserved = reserved + 1
        elif can_help(states, env, node, model, options, row, free):
            senders[chosen] = node
            chosen = chosen + 1
        else:
            continue
        book(options, row, node, wait, bookings[count])
        count += 1


@inlined
def select(
    states: Ints,
    env: int,
    model: Model,
    options: Options | None,
    row: int,
    auction: Auction,
    least: int,
    senders: Ints,
) -> None:
    """Fill `senders` with the nodes to start, best first and then N. Each bid more than `least`."""
    senders[0] = _best(auction.bids, least)
    if options is not None and options.extended:
        _share_out(states, env, model, options, row, auction, least, senders)
