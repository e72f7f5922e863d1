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
from aoip_gym.model.selector import NO_BID, ZERO_BID, slots_left, winner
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
        bids: One for each node, which `pick` uses up.
    """

    begins: Floats
    ends: Floats
    holders: Ints
    bids: Ints
    picked: Ints


def new_bookings(size: int) -> Bookings:
    """Room for a network of this many nodes."""
    return Bookings(
        begins=np.zeros(4 * size),
        ends=np.zeros(4 * size),
        holders=np.zeros(4 * size, np.int64),
        bids=np.zeros(size, np.int64),
        picked=np.zeros(size, np.int64),
    )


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


@inlined
def _add(bookings: Bookings, count: int, node: int, begins: float, length: float) -> int:
    bookings.begins[count] = begins
    bookings.ends[count] = begins + length
    bookings.holders[count] = node
    return count + 1


@subroutine
def present_bookings(
    states: Ints, env: int, model: Model, options: Options, row: int, bookings: Bookings
) -> int:
    """List the services that are running, waiting or on their way. Return how many they are."""
    count = 0
    if options.processors[row] < UNSHARED:
        for node in range(states.shape[2]):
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
    return count


@subroutine
def _booked_at(bookings: Bookings, count: int, time: float, passed_over: int) -> int:
    """How many processors the other nodes are expected to hold so many slots from now."""
    held = 0
    for each in range(count):
        covers = (bookings.begins[each] <= time) & (time < bookings.ends[each])
        held += covers & (bookings.holders[each] != passed_over)
    return held


@subroutine
def spare_processors(options: Options, row: int, node: int, bookings: Bookings, count: int) -> int:
    """The fewest processors that are free during the service of a packet which is sent now."""
    begins = options.airtime[row, node] - 1.0
    ends = begins + options.services.mean_ends[row, node, 0]
    held = _booked_at(bookings, count, begins, node)
    for each in range(count):
        if begins < bookings.begins[each] < ends:
            held = max(held, _booked_at(bookings, count, bookings.begins[each], node))
    return options.processors[row] - held


@subroutine
def next_vacancy(options: Options, row: int, bookings: Bookings, count: int, after: float) -> float:
    """The first time after this at which a booking ends and leaves a processor free."""
    soonest = _NEVER
    for ends in bookings.ends[:count]:
        if after < ends < soonest:  # noqa: SIM102
            if _booked_at(bookings, count, ends, -1) < options.processors[row]:
                soonest = ends
    return soonest


@subroutine
def rivals_of(options: Options, row: int, node: int, bookings: Bookings, count: int) -> int:
    """How many services that are not much shorter than the node's would run as its packet lands."""
    landing = options.airtime[row, node] - 1.0
    services = options.services.mean_ends
    rivals = 0
    for each in range(count):
        holder = bookings.holders[each]
        long = MUCH_SHORTER * services[row, holder, 0] > services[row, node, 0]
        rivals += long & (bookings.ends[each] > landing) & (holder != node)
    return rivals


@separate
def pick(
    states: Ints,
    env: int,
    model: Model,
    options: Options,
    row: int,
    quotas: Floats,
    bookings: Bookings,
) -> int:
    """List the picked nodes, and return how many they are. `quotas` are `most_rivals`."""
    bids = bookings.bids
    size = states.shape[2]
    free = vacancies(states, env, model, options, row)
    if free.channels == 0:
        return 0
    count = present_bookings(states, env, model, options, row, bookings)
    least = 2**63 - 1  # Just under the lowest bid that could be served now.
    for node in range(size):
        if ZERO_BID < bids[node] <= least:  # noqa: SIM102
            if spare_processors(options, row, node, bookings, count) > 0:
                least = bids[node] - 1

    chosen = 0
    reserved = 0
    while chosen < free.channels:
        best = NO_BID
        for node in range(size):
            best = max(best, bids[node])
        node = winner(best, least, size)
        if node == size:
            break
        bids[node] = NO_BID
        if not can_start(states, env, node, model, options, row):
            continue
        if quotas[node] <= count and rivals_of(options, row, node, bookings, count) >= quotas[node]:
            continue
        begins = options.airtime[row, node] - 1.0
        if spare_processors(options, row, node, bookings, count) <= 0:
            if reserved == _MOST_RESERVED:
                continue
            begins = next_vacancy(options, row, bookings, count, begins)
            reserved += 1
        elif can_help(states, env, node, model, options, row, free):
            bookings.picked[chosen] = node
            chosen += 1
        else:
            continue
        count = _add(bookings, count, node, begins, options.services.mean_ends[row, node, 0])
    return chosen
