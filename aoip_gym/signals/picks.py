"""What the features show of shared processors: bookings, and the nodes picked under them.

Trained agents depend on every choice made here, so none may change. That is why the features do
not use the rules' `select`, which plans further ahead and is free to improve.

Each packet that is in service, waiting or on air books a processor for its mean service time. The
best bidders are picked if a processor is spare throughout their service. The first few that find
none reserve the next to come free.
"""

from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import inlined, separate, subroutine
from aoip_gym.model.blocks import entry
from aoip_gym.model.channels import can_start
from aoip_gym.model.masks import can_help, vacancies
from aoip_gym.model.parameters import UNSHARED, Model, Options
from aoip_gym.model.selector import (
    ZERO_BID,
    Calendar,
    book,
    clear,
    entry_at,
    make_heap,
    new_calendar,
    place_of,
    slots_left,
    take_best,
)
from aoip_gym.network import Network, mean_times, shares_processors
from aoip_gym.relaxation.programme import programme_of
from aoip_gym.support.arrays import Floats, Ints

MUCH_SHORTER = 2.5
"""A service counts as much shorter than one that is so many times as long."""

_MOST_RESERVED = 8
_NEVER = 1e9

# Processors are kept back only from services that are _GAP times as long as the shorter ones' mean,
# and only if that leaves them _LEAST_SHARE of what they use in the programme.
_GAP = 5
_LEAST_SHARE = 0.7
_ROUNDED_UP_FROM = 0.6


@bundle
class Bookings(NamedTuple):
    """Room for the bookings, and for picking.

    Attributes:
        begins: For each booking, like the next two, in slots from now.
        firsts: Where each node's present bookings start in those lists, and where the last's stop.
        endings: Only its times count: those at which a booking ends.
        rivals: For each kind of node, its rivals among the first `counted` bookings.
        bids: One for each node, which `pick` uses up.
    """

    begins: Floats
    ends: Floats
    holders: Ints
    firsts: Ints
    processors: Calendar
    endings: Calendar
    rivals: Ints
    counted: Ints
    bids: Ints
    picked: Ints


def new_bookings(size: int) -> Bookings:
    """Room for a network of this many nodes."""
    return Bookings(
        begins=np.zeros(4 * size),
        ends=np.zeros(4 * size),
        holders=np.zeros(4 * size, np.int64),
        firsts=np.zeros(size + 1, np.int64),
        processors=new_calendar(1 + 8 * size, np.float64),
        endings=new_calendar(1 + 4 * size, np.float64),
        rivals=np.zeros(size, np.int64),
        counted=np.zeros(size, np.int64),
        bids=np.zeros(size, np.int64),
        picked=np.zeros(size, np.int64),
    )


def first_alike(network: Network, *fields: str) -> Ints:
    """For each node, the first one that equals it in these fields."""
    firsts: dict[object, int] = {}
    nodes = zip(*(getattr(network, field) for field in fields), strict=True)
    return np.array([firsts.setdefault(values, node) for node, values in enumerate(nodes)])


def most_rivals(network: Network) -> Ints:
    """For each node, the number of `rivals_of` from which it is not picked."""
    if not (network.processors and shares_processors(network)):
        return np.full(len(network), UNSHARED)
    times = mean_times(network)
    order = np.argsort(times)
    loads = (times / programme_of(network).intervals)[order]
    shorter = times[order].searchsorted(times / MUCH_SHORTER, "right")
    short_load = np.r_[0, loads.cumsum()][shorter]
    short_lengths = np.r_[0, (loads * times[order]).cumsum()][shorter]
    quotas = network.processors - np.floor(short_load + _ROUNDED_UP_FROM)
    pays = _GAP * short_lengths <= short_load * times
    pays &= quotas >= _LEAST_SHARE * (loads.sum() - short_load)
    pays &= (quotas > 0) & (quotas < network.processors)
    return np.where(pays, quotas, UNSHARED).astype(np.int64)


@subroutine
def _add(bookings: Bookings, count: int, node: int, begins: float, length: float) -> int:
    ends = begins + length
    bookings.begins[count] = begins
    bookings.ends[count] = ends
    bookings.holders[count] = node
    book(bookings.processors, begins, ends, 1.0)
    entry_at(bookings.endings, ends)
    return count + 1


@subroutine
def present_bookings(
    states: Ints, env: int, model: Model, options: Options, row: int, bookings: Bookings
) -> int:
    """List the services that are running, waiting or on their way. Return how many they are."""
    clear(bookings.processors, options.processors[row])
    clear(bookings.endings, 0)
    count = 0
    for node in range(states.shape[2]):
        if options.processors[row] < UNSHARED:
            service = options.services.mean_ends[row, node, 0]
            left = slots_left(states, env, node, model, options, row)
            if left:
                count = _add(bookings, count, node, 0.0, left)
            if entry(states, env, model.blocks.waiting, node):
                count = _add(bookings, count, node, left, service)
            flown = entry(states, env, model.blocks.on_air, node)
            if flown:
                landing = options.airtime[row, node] - flown - 1.0
                count = _add(bookings, count, node, landing, service)
        bookings.firsts[node + 1] = count
        bookings.rivals[node] = 0
        bookings.counted[node] = 0
    return count


@subroutine
def spare_processors(options: Options, row: int, node: int, bookings: Bookings) -> int:
    """The fewest processors that others leave during the service of a packet which is sent now."""
    calendar = bookings.processors
    begins = options.airtime[row, node] - 1.0
    ends = begins + options.services.mean_ends[row, node, 0]
    fewest = options.processors[row]
    for place in range(place_of(calendar, begins), calendar.filled[0]):
        time = calendar.times[place]
        if time >= ends:
            break
        free = int(calendar.free[place])
        for own in range(bookings.firsts[node], bookings.firsts[node + 1]):
            free += bookings.begins[own] <= time < bookings.ends[own]
        if free <= 0:
            return 0
        fewest = min(fewest, free)
    return fewest


@subroutine
def next_vacancy(bookings: Bookings, after: float) -> float:
    """The first time after this at which a booking ends and leaves a processor free."""
    endings = bookings.endings
    for ends in endings.times[place_of(endings, after) + 1 : endings.filled[0]]:
        if bookings.processors.free[place_of(bookings.processors, ends)] > 0:
            return min(ends, _NEVER)
    return _NEVER


@inlined
def _count_rivals(
    options: Options, row: int, node: int, bookings: Bookings, first: int, stop: int
) -> int:
    landing = options.airtime[row, node] - 1.0
    services = options.services.mean_ends
    rivals = 0
    for each in range(first, stop):
        long = MUCH_SHORTER * services[row, bookings.holders[each], 0] > services[row, node, 0]
        rivals += long & (bookings.ends[each] > landing)
    return rivals


@subroutine
def rivals_of(
    options: Options, row: int, node: int, kinds: Floats, bookings: Bookings, count: int
) -> int:
    """How many services that are not much shorter than the node's would run as its packet lands."""
    kind = int(kinds[node])
    counted = bookings.counted[kind]
    bookings.rivals[kind] += _count_rivals(options, row, node, bookings, counted, count)
    bookings.counted[kind] = count
    firsts = bookings.firsts
    own = _count_rivals(options, row, node, bookings, firsts[node], firsts[node + 1])
    return bookings.rivals[kind] - own


@separate
def pick(
    states: Ints,
    env: int,
    model: Model,
    options: Options,
    row: int,
    quotas: Floats,
    kinds: Floats,
    bookings: Bookings,
) -> int:
    """List the picked nodes, and return how many they are. `Scales` has `quotas` and `kinds`."""
    bids = bookings.bids
    size = states.shape[2]
    free = vacancies(states, env, model, options, row)
    if free.channels == 0:
        return 0
    count = present_bookings(states, env, model, options, row, bookings)
    least = 2**63 - 1  # Just under the lowest bid that could be served now.
    for node in range(size):
        if ZERO_BID < bids[node] <= least:  # noqa: SIM102
            if spare_processors(options, row, node, bookings) > 0:
                least = bids[node] - 1

    chosen = 0
    reserved = 0
    bidders = make_heap(bids, least, bids)
    while chosen < free.channels and bidders > 0:
        node = take_best(bids, bidders)
        bidders -= 1
        if not can_start(states, env, node, model, options, row):
            continue
        quota = quotas[node]
        if quota <= count and rivals_of(options, row, node, kinds, bookings, count) >= quota:
            continue
        begins = options.airtime[row, node] - 1.0
        if spare_processors(options, row, node, bookings) <= 0:
            if reserved == _MOST_RESERVED:
                continue
            begins = next_vacancy(bookings, begins)
            reserved += 1
        elif can_help(states, env, node, model, options, row, free):
            bookings.picked[chosen] = node
            chosen += 1
        else:
            continue
        count = _add(bookings, count, node, begins, options.services.mean_ends[row, node, 0])
    return chosen
