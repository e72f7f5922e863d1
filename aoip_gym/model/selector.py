"""The selector: every node's score in, a set of senders that can all be served out.

A rule only scores the nodes, as `bid`s, and makes none for a node whose packet would be useless.
`select` takes the best, one for each free channel. Where processors are shared, that is not enough:
short transmissions would take each processor as it came free, or long ones would hold the channel,
and the others would starve.

So the selector plans ahead, anew in each slot. It enters in a `Calendar` what is under way. Then
each bidder in turn, best first, books the earliest transmission for which a channel is free and
whose packet will find a processor. Those whose booking begins now are sent. A lower bidder can thus
fill a gap, but not delay a higher one's booking. A node that waits only for itself, be it for its
battery, a sample or its own service, books nothing.

All times count in slots from now. A transmission of L slots that starts at 0 lands at L - 1, and
its service holds a processor from then on. A random service is booked for its mean.
"""

import math
from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import inlined, separate, subroutine
from aoip_gym.model.blocks import BUSY, PROGRESS, entry, has_news
from aoip_gym.model.channels import can_start
from aoip_gym.model.links import arrival_chance
from aoip_gym.model.masks import can_help, vacancies
from aoip_gym.model.parameters import QUEUE, UNSHARED, Model, Options, mean_time
from aoip_gym.network.fields import MAX_NODES
from aoip_gym.support.arrays import Bools, Floats, Ints

_NODE_BITS = 2 ** MAX_NODES.bit_length() - 1
NO_BID = -(2**63)
ZERO_BID = _NODE_BITS
"""No score of 0 bids more than this."""

_ROUNDING_ERROR = 1e-3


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
class Calendar(NamedTuple):
    """How many channels, or processors, are expected to be free in each coming slot.

    Attributes:
        times: The slots at which that number changes, in rising order from 0.
        free: What it is from each of those times to the next.
        filled: One number: how many entries of those two are in use.
    """

    times: Ints
    free: Floats
    filled: Ints


def new_calendar(entries: int, time_type: type) -> Calendar:
    """Room for so many entries."""
    return Calendar(np.zeros(entries, time_type), np.zeros(entries), np.zeros(1, np.int64))


@bundle
class Quota(NamedTuple):
    """The nodes with long services, and the most processors that they may hold between them."""

    is_long: Bools
    processors: int


@bundle
class Auction(NamedTuple):
    """What the selector works with.

    Attributes:
        bids: One for each node, which the rule writes.
        long_processors: What is left of the quota.
    """

    bids: Ints
    heap: Ints
    quota: Quota
    channels: Calendar
    processors: Calendar
    long_processors: Calendar


def new_auction(size: int, extended: bool = True, quota: Quota | None = None) -> Auction:
    """Room for a network of this many nodes. Only an extended one needs calendars."""
    # A node has up to three bookings: a service, a waiting packet, and a transmission.
    entries = 1 + 6 * size if extended else 0
    quota = quota or Quota(np.zeros(size, np.bool_), UNSHARED)
    bids = np.zeros(size, np.int64)
    calendars = [new_calendar(entries, np.int64) for _ in range(3)]
    return Auction(bids, bids.copy(), quota, *calendars)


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
    best = NO_BID
    for node in range(len(auction.bids)):
        best = max(best, auction.bids[node])
    if options is not None and options.extended:
        for channel in range(len(senders)):
            senders[channel] = len(auction.bids)
        if best > least:
            _share_out(states, env, model, options, row, auction, least, senders)
    else:
        senders[0] = winner(best, least, len(auction.bids))


@separate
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
    free = vacancies(states, env, model, options, row)
    if free.channels == 0:
        return
    plans_ahead = options.processors[row] < UNSHARED
    if plans_ahead:
        _book_what_is_under_way(states, env, model, options, row, auction)

    size = states.shape[2]
    heap = auction.heap
    bidders = make_heap(auction.bids, least, heap)
    chosen = 0
    hopeful = 0  # No bidder with a lower number can still be sent now, since bookings only grow.
    while chosen < free.channels and bidders > 0:
        while plans_ahead:
            is_left = least < auction.bids[hopeful] <= heap[0]
            helps = is_left and can_help(states, env, hopeful, model, options, row, free)
            if helps and _fits_now(states, env, hopeful, model, options, row, auction):
                break
            hopeful += 1
            if hopeful == size:  # The rest of the plan is no matter.
                return
        node = take_best(heap, bidders)
        bidders -= 1

        helps_now = can_help(states, env, node, model, options, row, free)
        start = 0
        if plans_ahead and (helps_now or is_ready(states, env, node, model, options, row)):
            start = _earliest_start(states, env, node, model, options, row, auction)
            if helps_now or start > 0:  # A ready node that cannot help yet books a later start.
                _book_transmission(states, env, node, model, options, row, auction, start)
        if helps_now and start == 0:
            senders[chosen] = node
            chosen += 1


# Planning.


@inlined
def is_ready(states: Ints, env: int, node: int, model: Model, options: Options, row: int) -> bool:
    """Whether the node has a new sample, and could go on air with it."""
    starts = can_start(states, env, node, model, options, row)
    return starts & has_news(states, env, node, model.blocks)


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
def _whole(slots: float) -> int:
    return math.ceil(slots - _ROUNDING_ERROR)


@subroutine
def _service_span(
    states: Ints, env: int, node: int, model: Model, options: Options, row: int, landing: int
) -> tuple[int, int]:
    """From when, and for how long, a packet that lands then needs a processor booked.

    Until its present service ends, the node has one already.
    """
    length = _whole(options.services.mean_ends[row, node, 0])
    own_end = _whole(slots_left(states, env, node, model, options, row))
    if landing > own_end:
        return landing, length
    if model.on_busy != QUEUE:  # Only what outlasts its present service, which may be 0 or less.
        return own_end, landing + length - own_end
    if states[env, model.blocks.waiting, node]:  # It takes over that packet's booking.
        return own_end, 0
    return own_end, length


@subroutine
def _book_what_is_under_way(
    states: Ints, env: int, model: Model, options: Options, row: int, auction: Auction
) -> None:
    """Begin the calendars with the services that run, and the packets that wait or are on air."""
    clear(auction.channels, options.channels)
    clear(auction.processors, options.processors[row])
    clear(auction.long_processors, auction.quota.processors)
    for node in range(states.shape[2]):
        if states[env, BUSY, node]:
            own_end = _whole(slots_left(states, env, node, model, options, row))
            _book_processor(auction, node, 0, own_end, 1.0)
    if model.blocks.waiting:
        for node in range(states.shape[2]):
            if states[env, model.blocks.waiting, node]:
                own_end = _whole(slots_left(states, env, node, model, options, row))
                begins = _first_opening(auction.processors, own_end, 1)
                length = _whole(options.services.mean_ends[row, node, 0])
                _book_processor(auction, node, begins, length, 1.0)
    for node in range(states.shape[2]):
        flown = entry(states, env, model.blocks.on_air, node)
        if flown:
            _book_transmission(states, env, node, model, options, row, auction, -flown)


@subroutine
def _book_transmission(
    states: Ints,
    env: int,
    node: int,
    model: Model,
    options: Options,
    row: int,
    auction: Auction,
    start: int,
) -> None:
    """Book a channel from `start`, which may be past, and a processor for the packet."""
    landing = start + options.airtime[row, node] - 1
    book(auction.channels, max(start, 0), landing + 1, 1.0)

    begins, length = _service_span(states, env, node, model, options, row, landing)
    if model.on_busy == QUEUE and start < 0:  # It may have to wait for one.
        begins = _first_opening(auction.processors, begins, 1)
    # A packet that is sent counts by its chance. Or a large server would idle for each lost one.
    amount = arrival_chance(states, env, node, model, row) if start <= 0 else 1.0
    _book_processor(auction, node, begins, length, amount)


@inlined
def _book_processor(auction: Auction, node: int, begins: int, length: int, amount: float) -> None:
    book(auction.processors, begins, begins + length, amount)
    if auction.quota.is_long[node]:
        book(auction.long_processors, begins, begins + length, amount)


@subroutine
def _earliest_start(
    states: Ints, env: int, node: int, model: Model, options: Options, row: int, auction: Auction
) -> int:
    """The first slot from which the node has a channel, and its packet then has a processor."""
    airtime = options.airtime[row, node]
    start = 0
    while True:
        start = _first_opening(auction.channels, start, airtime)
        begins, length = _service_span(states, env, node, model, options, row, start + airtime - 1)
        opening = _first_opening(auction.processors, begins, length)
        if auction.quota.is_long[node]:
            opening = _first_opening(auction.long_processors, opening, length)
        if opening == begins:
            return start
        start = opening - airtime + 1


@inlined
def _fits_now(
    states: Ints, env: int, node: int, model: Model, options: Options, row: int, auction: Auction
) -> bool:
    """Whether `_earliest_start` is 0, without the search for a later one."""
    airtime = options.airtime[row, node]
    begins, length = _service_span(states, env, node, model, options, row, airtime - 1)
    if auction.quota.is_long[node] and not _stays_free(auction.long_processors, begins, length):
        return False
    has_processor = _stays_free(auction.processors, begins, length)
    return has_processor and _stays_free(auction.channels, 0, airtime)


# A calendar. Bookings that begin or end together share an entry, so it stays short at any size.


@inlined
def clear(calendar: Calendar, capacity: int) -> None:
    """Leave so many free at all times."""
    calendar.times[0] = 0
    calendar.free[0] = capacity
    calendar.filled[0] = 1


@inlined
def place_of(calendar: Calendar, time: float) -> int:
    """The entry that covers this time."""
    place = 0
    count = calendar.filled[0]
    while count > 1:
        half = count >> 1
        place += half if calendar.times[place + half] <= time else 0
        count -= half
    return place


@subroutine
def entry_at(calendar: Calendar, time: float) -> int:
    """The entry that begins at this time, which is made if there is none."""
    times, free, filled = calendar
    place = place_of(calendar, time)
    if times[place] == time:
        return place
    for later in range(filled[0], place, -1):
        times[later] = times[later - 1]
        free[later] = free[later - 1]
    times[place + 1] = time
    filled[0] += 1
    return place + 1


@inlined
def book(calendar: Calendar, begins: float, ends: float, amount: float) -> None:
    """Take this amount off what is free between two times."""
    if begins < ends:
        first = entry_at(calendar, begins)
        covered = calendar.free[first : entry_at(calendar, ends)]
        for place in range(len(covered)):
            covered[place] -= amount


@subroutine
def _first_opening(calendar: Calendar, begins: int, length: int) -> int:
    """The first time from `begins` on at which a whole one is free for so many slots."""
    if length <= 0:
        return begins
    for place in range(place_of(calendar, begins), calendar.filled[0] - 1):
        if calendar.times[place] >= begins + length:
            break
        if calendar.free[place] < 1 - _ROUNDING_ERROR:
            begins = calendar.times[place + 1]
    return begins


@inlined
def _stays_free(calendar: Calendar, begins: int, length: int) -> bool:
    """Whether `_first_opening` is at `begins`."""
    for place in range(place_of(calendar, begins), calendar.filled[0] - 1):
        if calendar.times[place] >= begins + length:
            break
        if calendar.free[place] < 1 - _ROUNDING_ERROR:
            return length <= 0
    return True


# A binary heap, which gives the few best of many bids without sorting them all.


@inlined
def make_heap(bids: Ints, least: int, heap: Ints) -> int:
    """Gather the bids above `least` in `heap`, which may be `bids`. Return how many they are."""
    count = 0
    for node in range(len(bids)):
        if bids[node] > least:
            heap[count] = bids[node]
            count += 1
    for place in range(count // 2 - 1, -1, -1):
        _sink(heap, count, place, heap[place])
    return count


@inlined
def take_best(heap: Ints, count: int) -> int:
    """Remove the best of these bids, and return its node."""
    node = winner(heap[0], NO_BID, 0)
    _sink(heap, count - 1, 0, heap[count - 1])
    return node


@subroutine
def _sink(heap: Ints, count: int, place: int, offer: int) -> None:
    """Put this bid at `place`, or as far below it as higher ones push it."""
    child = 2 * place + 1
    while child < count:
        if child + 1 < count and heap[child + 1] > heap[child]:
            child += 1
        if heap[child] <= offer:
            break
        heap[place] = heap[child]
        place = child
        child = 2 * place + 1
    heap[place] = offer
