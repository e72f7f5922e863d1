"""The blocks of the features that show what the nodes share, in an extended model."""

import math

from aoip_gym.jit.compiling import inlined, separate
from aoip_gym.model.blocks import entry
from aoip_gym.model.channels import can_start
from aoip_gym.model.dynamics import ending_chance
from aoip_gym.model.masks import can_be_taken, can_help, vacancies
from aoip_gym.model.parameters import Model, Options, processor_count
from aoip_gym.model.selector import bid
from aoip_gym.relaxation.results import Relaxation, node_problem
from aoip_gym.signals.picks import (
    Bookings,
    next_vacancy,
    pick,
    present_bookings,
    rivals_of,
    spare_processors,
)
from aoip_gym.signals.scales import FEATURE_LIMIT, Scales, squash
from aoip_gym.signals.shortlist import node_at
from aoip_gym.support.arrays import Floats, Ints, Singles

# The blocks, counted from the first of these.
ALLOWED = 0  # 1 where the mask allows the node.
_FITS = 1
_SPARE_PROCESSORS = 2
PICKED = 3  # 1 where `pick` picks it.
_LEFT_FOR_SHORTER = 4
_NEXT_VACANCY = 5
_FREE_CHANNELS = 6
_NEXT_CHANNEL = 7
_AIRTIME = 8
_PROCESSOR_PRICE = 9
_GAIN_FOR_PRICE = 10
_BATTERY = 11
_ENDING_CHANCE = 12
_ON_AIR = 13
SHARING_FEATURES = 14

_RANK_STEP = 2 * FEATURE_LIMIT


@inlined
def _holding_price(
    model: Model, options: Options, relaxation: Relaxation, row: int, node: int
) -> float:
    """What an attempt is expected to take of the processors, at their price."""
    service = options.services.mean_ends[row, node, 0]
    return relaxation.processor_price[row] * service * model.success[row, node]


@inlined
def _attempt_price(
    model: Model, options: Options, relaxation: Relaxation, row: int, node: int
) -> float:
    """The price of all that an attempt takes."""
    airtime = relaxation.price[row] * options.airtime[row, node]
    return airtime + _holding_price(model, options, relaxation, row, node)


@inlined
def _weight(relaxation: Relaxation, row: int, node: int) -> float:
    """What a slot of age costs. It is added to a price that serves as a unit, which may be 0."""
    return max(node_problem(relaxation, row, node).weight, 1e-12)


@separate
def rank_nodes(
    states: Ints,
    env: int,
    model: Model,
    options: Options,
    relaxation: Relaxation,
    scales: Scales,
    row: int,
    gains: Floats,
    bookings: Bookings,
    ranks: Floats,
) -> None:
    """What a shortlist goes by.

    First come the nodes that `pick` picks by an index, then the others that could be served
    now, then the rest. Within each group the order is by advantage over price.
    """
    free = vacancies(states, env, model, options, row)
    size = len(ranks)
    prices = relaxation.price[row] + relaxation.processor_price[row]
    for node in range(size):
        ready = can_start(states, env, node, model, options, row)
        ready = ready and can_be_taken(states, env, node, model, options, row, free)
        price = _attempt_price(model, options, relaxation, row, node)
        weight = _weight(relaxation, row, node)
        ranks[node] = squash(2 * gains[node], price + weight) + _RANK_STEP * ready
        use = price / prices if prices > 0 else options.airtime[row, node] + 0.0
        index = prices + gains[node] / max(use, 1e-9)
        bookings.bids[node] = bid(index if index > 1e-9 * weight else 0.0, node)
    count = pick(states, env, model, options, row, scales.quota[row], scales.kind[row], bookings)
    for place in range(count):
        ranks[bookings.picked[place]] += 2 * _RANK_STEP


@separate
def write_sharing_features(
    states: Ints,
    env: int,
    model: Model,
    options: Options,
    relaxation: Relaxation,
    scales: Scales,
    row: int,
    gains: Floats,
    ranks: Floats,
    bookings: Bookings,
    listed: Ints | None,
    out: Singles,
) -> None:
    """Write these blocks to `out`. `docs/features.md` lists them."""
    free = vacancies(states, env, model, options, row)
    blocks = model.blocks
    count = present_bookings(states, env, model, options, row, bookings)
    processors = processor_count(options, row)
    next_channel = 1e9
    if blocks.on_air:
        for node in range(states.shape[2]):
            flown = states[env, blocks.on_air, node]
            if flown:
                next_channel = min(next_channel, float(options.airtime[row, node] - flown))
    for place in range(out.shape[1]):
        node = node_at(listed, env, place)
        airtime = options.airtime[row, node]
        service = options.services.mean_ends[row, node, 0]
        allowed = can_help(states, env, node, model, options, row, free)
        is_ready = ranks[node] > _RANK_STEP / 2
        spare = spare_processors(options, row, node, bookings) if is_ready else 0
        price = _attempt_price(model, options, relaxation, row, node)
        price += _weight(relaxation, row, node)
        rivals = rivals_of(options, row, node, scales.kind[row], bookings, count)
        wait = next_vacancy(bookings, airtime - 1.0) - (airtime - 1)
        capacity = options.capacity[row, node]
        out[ALLOWED, place] = allowed
        out[_FITS, place] = allowed and spare > 0
        out[_SPARE_PROCESSORS, place] = min(spare, 4) / 2
        out[PICKED, place] = ranks[node] > 1.5 * _RANK_STEP
        out[_LEFT_FOR_SHORTER, place] = squash(
            processors - rivals - 1 - scales.shorter_load[row, node], 1.0
        )
        out[_NEXT_VACANCY, place] = 2 * service / (service + 4 * wait)
        out[_FREE_CHANNELS, place] = min(free.channels, 4) / 2
        out[_NEXT_CHANNEL, place] = 2 * airtime / (airtime + next_channel)
        out[_AIRTIME, place] = min(math.log(airtime) / 2, 2.0)
        out[_PROCESSOR_PRICE, place] = (
            2 * _holding_price(model, options, relaxation, row, node) / price
        )
        out[_GAIN_FOR_PRICE, place] = squash(2 * gains[node], price)
        out[_BATTERY, place] = (
            2 * entry(states, env, blocks.battery, node) / capacity if capacity else 2.0
        )
        out[_ENDING_CHANCE, place] = (
            0.0 if options.foresight[row] else 2 * ending_chance(states, env, node, options, row)
        )
        out[_ON_AIR, place] = entry(states, env, blocks.on_air, node) > 0
