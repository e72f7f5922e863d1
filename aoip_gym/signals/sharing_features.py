"""The blocks of the features that show what the nodes share, in a model of version 3."""

import math

from aoip_gym.model.blocks import entry
from aoip_gym.model.dynamics import can_start, ending_chance
from aoip_gym.model.masks import can_be_taken, can_help, vacancies
from aoip_gym.model.parameters import (
    AIRTIME,
    CAPACITY,
    FORESIGHT,
    MEAN_END,
    Model,
    Options,
    processor_count,
)
from aoip_gym.model.selector import (
    ENDS,
    Auction,
    next_vacancy,
    present_bookings,
    rivals_of,
    spare_processors,
)
from aoip_gym.relaxation.results import PRICE, PROCESSOR_PRICE, Relaxation, node_problem
from aoip_gym.signals.scales import SHORTER_LOAD, Scales, squash
from aoip_gym.signals.shortlist import node_at
from aoip_gym.support.arrays import Floats, Ints, Singles
from aoip_gym.support.compiling import inlined

SHARING_FEATURES = 14
ALLOWED, FITS = 0, 1
"""The blocks that are 1 where the mask allows a node, and where a processor can be booked for it."""


@inlined
def _holding_price(
    model: Model, options: Options, relaxation: Relaxation, row: int, node: int
) -> float:
    """What an attempt is expected to take of the processors, at their price."""
    service = options.times[row, node, 0, MEAN_END]
    return relaxation.totals[row, PROCESSOR_PRICE] * service * model.success[row, node]


@inlined
def _attempt_price(
    model: Model, options: Options, relaxation: Relaxation, row: int, node: int
) -> float:
    """The price of all that an attempt takes. A slot of age is added, so that it is never 0."""
    airtime = relaxation.totals[row, PRICE] * options.counts[row, AIRTIME, node]
    holding = _holding_price(model, options, relaxation, row, node)
    return holding + airtime + max(node_problem(relaxation, row, node).weight, 1e-12)


@inlined
def rank_nodes(
    states: Ints,
    env: int,
    model: Model,
    options: Options,
    relaxation: Relaxation,
    scales: Scales,
    row: int,
    gains: Floats,
    auction: Auction,
    ranks: Floats,
) -> None:
    """What a shortlist goes by: advantage over price, and nodes that cannot be served now last."""
    free = vacancies(states, env, model, options, row)
    for node in range(len(ranks)):
        ready = can_start(states, env, node, model, options, row)
        ready = ready and can_be_taken(states, env, node, model, options, row, free)
        price = _attempt_price(model, options, relaxation, row, node)
        ranks[node] = squash(2 * gains[node], price) + 4 * ready


@inlined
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
    bookings: Floats,
    listed: Ints | None,
    out: Singles,
) -> None:
    """Write these blocks to `out`. `docs/environment.md` lists them."""
    free, blocks = vacancies(states, env, model, options, row), model.blocks
    count, processors = (
        present_bookings(states, env, model, options, row, bookings),
        processor_count(options, row),
    )
    next_channel = 1e9
    for node in range(states.shape[2] if blocks.on_air else 0):
        flown = states[env, blocks.on_air, node]
        if flown:
            next_channel = min(next_channel, float(options.counts[row, AIRTIME, node] - flown))
    for place in range(out.shape[1]):
        node = node_at(listed, env, place)
        airtime, service = options.counts[row, AIRTIME, node], options.times[row, node, 0, MEAN_END]
        allowed = can_help(states, env, node, model, options, row, free)
        spare = spare_processors(options, row, node, bookings, count) if ranks[node] > 2 else 0
        price = _attempt_price(model, options, relaxation, row, node)
        lasting = 0  # The bookings that outlast this node's service.
        for each in range(count):
            lasting += bookings[each, ENDS] > airtime - 1 + service
        rivals = rivals_of(options, row, node, bookings, count)
        wait = next_vacancy(options, row, bookings, count, airtime - 1.0) - (airtime - 1)
        capacity = options.counts[row, CAPACITY, node]
        out[ALLOWED, place], out[FITS, place] = allowed, allowed and spare > 0
        out[2, place] = min(max(spare, 0), 4) / 2
        out[3, place] = 2 * min(lasting / processors, 1.0)
        out[4, place] = squash(processors - rivals - 1 - scales.nodes[row, SHORTER_LOAD, node], 1.0)
        out[5, place] = 2 * service / (service + 4 * wait)
        out[6, place] = min(free.channels, 4) / 2
        out[7, place] = 2 * airtime / (airtime + next_channel)
        out[8, place] = min(math.log(airtime) / 2, 2.0)
        out[9, place] = 2 * _holding_price(model, options, relaxation, row, node) / price
        out[10, place] = squash(2 * gains[node], price)
        out[11, place] = (
            2 * entry(states, env, blocks.battery, node) / capacity if capacity else 2.0
        )
        out[12, place] = (
            0.0
            if options.settings[row, FORESIGHT]
            else 2 * ending_chance(states, env, node, options, row)
        )
        out[13, place] = entry(states, env, blocks.on_air, node) > 0
