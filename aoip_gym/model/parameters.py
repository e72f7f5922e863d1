"""A network as the named arrays that kernels take.

Each array has a leading axis of rows: one that a whole batch shares, or one per environment.

There are three types, and so three of each kernel: a model without `Options`, one with them, and an
extended one. A piece takes ``model.options`` as an argument of its own wherever it asks
``options is None``, because only then does Numba leave the other branch out.
"""

from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import Constant, read_only_bundle
from aoip_gym.jit.compiling import inlined
from aoip_gym.model.blocks import ONE, Blocks, block_names, positions
from aoip_gym.network import (
    Network,
    fading_nodes,
    has_options,
    has_random_times,
    hides_fading,
    is_extended,
    is_on,
    is_random,
    longest_times,
    mean_chances,
    shares_processors,
    shortest_times,
)
from aoip_gym.network.fields import MAX_NODES, ON_BUSY
from aoip_gym.network.links import burst_correlations, link_of
from aoip_gym.network.penalties import kind_of
from aoip_gym.support.arrays import Bools, Floats, Ints

DROP = ON_BUSY.index("drop")
QUEUE = ON_BUSY.index("queue")
PREEMPT = ON_BUSY.index("preempt")

UNSHARED = 2 * MAX_NODES  # As many processors as never run out.


class Layout(NamedTuple):
    """What the networks of one batch have in common.

    Attributes:
        has_options: Whether their model has `Options`.
        extended: Whether one of them `is_extended`.
    """

    blocks: tuple[str, ...]
    has_options: bool
    extended: bool


@read_only_bundle
class Services(NamedTuple):
    """The times that each node's services can take, by rising place and padded with the longest.

    Attributes:
        times: Of shape (row, node, place), like the next two.
        ending_chances: The chance that a service which has come so far ends there.
        mean_ends: The mean time of the services that take at least so long.
        shortest: Of shape (row, node), like the next two.
        last_doubt: The longest time but one. Beyond it, a service's end is certain.
        end_bits: Has bit ``time % 64`` for each time up to that, to rule most slots out quickly.
    """

    times: Ints
    ending_chances: Floats
    mean_ends: Floats
    shortest: Ints
    last_doubt: Ints
    end_bits: Ints


@read_only_bundle
class Links(NamedTuple):
    """How the links change. Chances count in units of 1 / `ONE`.

    Attributes:
        fade: For each row, whether any link fades.
        shown: For each row, whether the scheduler sees the levels.
        drift: For each row, whether any link's ``chance`` is other than a level that is shown.
        correlations: Of shape (row, node): how much of a change in the block ``chance`` outlasts
            a slot.
        redraws: Of the same shape: the chance of a new level in a slot, or 0 if it does not fade.
        levels: Of shape (row, level, node): the chances of arrival, in rising order.
        edges: Of the same shape: the share of the time below each level. 0 pads them.
    """

    fade: Bools
    shown: Bools
    drift: Bools
    correlations: Floats
    redraws: Ints
    levels: Ints
    edges: Ints


@read_only_bundle
class Options(NamedTuple):
    """What the model options add. Chances and requirements count in units of 1 / `ONE`.

    Attributes:
        extended: Whether the network `is_extended`, as a `Constant`. Others skip the general steps.
        processors: How many the nodes share, or `UNSHARED`.
        probes: Whether every transmission tells something of its link.
        penalised: Whether some node's penalty is not its AoIP.
        airtime: The slots that a transmission lasts.
        capacity: What a battery holds, or 0 on mains power.
        points: Of shape (row, node, point, 2): the ages and values of a penalty.
    """

    extended: int
    channels: int
    # One entry for each row.
    processors: Ints
    foresight: Bools
    random_times: Bools
    skips_samples: Bools
    probes: Bools
    penalised: Bools
    # Of shape (row, node).
    period: Ints
    sampling: Ints
    requirement: Ints
    airtime: Ints
    capacity: Ints
    harvest: Floats
    penalty_kind: Ints
    penalty_number: Floats

    points: Floats
    services: Services
    links: Links


@read_only_bundle
class Model(NamedTuple):
    """A network. Without `options`, kernels are compiled without the code for them.

    Attributes:
        longest: Each node's longest processing time, which without options is its only one.
        success: Each link's mean chance of arrival.
        busy_helps: For each row, whether sending to a busy processor can pay.
    """

    on_busy: int
    blocks: Blocks
    longest: Ints
    weights: Floats
    success: Floats
    busy_helps: Bools
    options: Options | None


def busy_sends_can_help(network: Network) -> bool:
    """Whether a packet that reaches a busy processor can lower the cost."""
    uneven = is_random(network) or is_on(network, "sample_periods") or is_extended(network)
    return network.on_busy == "queue" or (network.on_busy == "preempt" and uneven)


def layout_of(*networks: Network) -> Layout:
    """The layout that suits all these networks."""
    return Layout(
        block_names(*networks), any(map(has_options, networks)), any(map(is_extended, networks))
    )


def model_of(network: Network, layout: Layout | None = None) -> Model:
    """One row of arrays, in the network's own layout unless its batch needs another."""
    layout = layout or layout_of(network)
    return Model(
        on_busy=ON_BUSY.index(network.on_busy),
        blocks=positions(layout.blocks),
        longest=np.array([longest_times(network)], dtype=np.int32),
        weights=np.array([network.weights]),
        success=mean_chances(network)[None],
        busy_helps=np.array([busy_sends_can_help(network)]),
        options=_options_of(network, layout.extended) if layout.has_options else None,
    )


def general_model_of(network: Network, layout: Layout | None = None) -> Model:
    """The model with `Options` even if none is on, for kernels that always take those."""
    layout = layout or layout_of(network)
    return model_of(network, layout._replace(has_options=True))


def with_processors(model: Model, count: int) -> Model:
    """The same model with so many processors. With `UNSHARED`, no packet ever lacks one."""
    assert model.options is not None
    counts = np.full_like(model.options.processors, count)
    return model._replace(options=model.options._replace(processors=counts))


def _whole(entries: object) -> Ints:
    return np.array([entries], np.int32)


def _in_units(chances: object) -> Ints:
    return _whole(np.rint(np.array(chances) * ONE))


def _options_of(network: Network, extended: bool) -> Options:
    kinds, numbers = zip(*map(kind_of, network.penalties), strict=True)
    return Options(
        extended=Constant(extended),
        channels=network.channels,
        processors=_whole(network.processors if shares_processors(network) else UNSHARED),
        foresight=np.array([network.foresight]),
        random_times=np.array([has_random_times(network)]),
        skips_samples=np.array([is_on(network, "sample_probabilities")]),
        probes=np.array([is_on(network, "burst_lengths") or hides_fading(network)]),
        penalised=np.array([is_on(network, "penalties")]),
        period=_whole(network.sample_periods),
        sampling=_in_units(network.sample_probabilities),
        requirement=_in_units(network.min_throughputs),
        airtime=_whole(network.transmission_times),
        capacity=_whole([size or 0 for size in network.battery_sizes]),
        harvest=np.array([network.harvest_probabilities], np.float64),
        penalty_kind=_whole(kinds),
        penalty_number=np.array([numbers], np.float64),
        points=_points_of(network)[None],
        services=_services_of(network),
        links=_links_of(network),
    )


def _points_of(network: Network) -> Floats:
    listed = {node: each for node, each in enumerate(network.penalties) if isinstance(each, tuple)}
    points = np.zeros((len(network), max(map(len, listed.values()), default=0), 2))
    for node, pairs in listed.items():
        points[node, : len(pairs)] = pairs
    return points


def _services_of(network: Network) -> Services:
    random = {n: time for n, time in enumerate(network.processing_times) if isinstance(time, tuple)}
    places = max(map(len, random.values()), default=1)
    times = np.repeat(np.array(longest_times(network))[:, None], places, axis=1)
    ending_chances = np.ones(times.shape)
    mean_ends = times.astype(np.float64)
    last_doubts = np.zeros(len(network))
    end_bits = np.zeros(len(network), np.int64)
    for node, time in random.items():
        slots, chances = np.array(time[::-1]).T  # From the longest down, to sum what is left.
        left = chances.cumsum()
        times[node, : len(time)] = slots[::-1]
        ending_chances[node, : len(time)] = (chances / left)[::-1]
        mean_ends[node, : len(time)] = ((slots * chances).cumsum() / left)[::-1]
        last_doubts[node] = time[-2][0]
        end_bits[node] = np.bitwise_or.reduce(1 << times[node, : len(time) - 1] % 64)
    return Services(
        times=_whole(times),
        ending_chances=ending_chances[None],
        mean_ends=mean_ends[None],
        shortest=_whole(shortest_times(network)),
        last_doubt=_whole(last_doubts),
        end_bits=end_bits[None],
    )


def _links_of(network: Network) -> Links:
    fading = {node: link_of(network, node) for node in fading_nodes(network)}
    most_levels = max((len(link.levels) for link in fading.values()), default=0)
    correlations = burst_correlations(network)
    redraws = np.zeros(len(network))
    levels, edges = np.zeros((2, most_levels, len(network)))
    for node, link in fading.items():
        count = len(link.levels)
        correlations[node] = 1.0 if network.known_fading else 0.0  # A shown level does not drift.
        redraws[node] = 1 - link.correlation
        levels[:count, node] = link.levels
        edges[1:count, node] = np.maximum(link.shares.cumsum()[:-1], 1 / ONE)
    return Links(
        fade=np.array([bool(fading)]),
        shown=np.array([network.known_fading]),
        drift=np.array([len(fading) < len(network) or not network.known_fading]),
        correlations=correlations[None],
        redraws=_in_units(redraws),
        levels=_in_units(levels),
        edges=_in_units(edges),
    )


@inlined
def row_of(model: Model, env: int) -> int:
    """The row of the model that this environment plays."""
    return int(np.int64(env)) if len(model.weights) > 1 else 0


@inlined
def next_possible_end(options: Options, row: int, node: int, progress: int) -> int:
    """The place of the first of a node's possible times that is no less than `progress`."""
    times = options.services.times
    low = 0
    candidates = times.shape[2]
    while candidates > 1:  # Bisection without a branch, which would often be mispredicted.
        half = candidates >> 1
        time = times[row, node, low + half - 1]
        low += half * ((time > 0) & (time < progress))  # A batch pads short rows with zeros.
        candidates -= half
    return low


@inlined
def mean_time(model: Model, options: Options | None, row: int, node: int, at_least: int) -> float:
    """The mean length of those services that take `at_least` slots."""
    if options is None:
        return float(model.longest[row, node])
    return options.services.mean_ends[row, node, next_possible_end(options, row, node, at_least)]


@inlined
def extends(options: Options | None) -> bool:
    """`Options.extended` in any model."""
    if options is None:
        return False
    return options.extended > 0


@inlined
def channel_count(options: Options | None) -> int:
    """How many transmissions can be on air at once."""
    if options is None:
        return 1
    return options.channels


@inlined
def processor_count(options: Options | None, row: int) -> int:
    """How many processors the nodes share, or `UNSHARED`."""
    if options is None:
        return UNSHARED
    return options.processors[row]
