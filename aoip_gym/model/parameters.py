"""A network as the named arrays that kernels take.

Each array has a leading axis of rows: one that a whole batch shares, or one per environment.
There are two types, and so two of each kernel: a model without `Options`, and one with them.
"""

from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import inlined
from aoip_gym.model.blocks import ONE, Blocks, block_names, positions
from aoip_gym.network import (
    Network,
    correlations,
    has_random_times,
    is_on,
    is_random,
    longest_times,
    shares_processors,
    version_of,
)
from aoip_gym.network.fields import MAX_NODES, ON_BUSY
from aoip_gym.network.penalties import kind_of
from aoip_gym.support.arrays import Bools, Floats, Ints

DROP, QUEUE, PREEMPT = range(len(ON_BUSY))
UNSHARED = 2 * MAX_NODES  # As many processors as never run out.

# `Options.counts`. Beyond LAST_DOUBT, the longest time but one, a service's end is certain.
# SAMPLING and REQUIREMENT are in units of 1 / ONE, and a CAPACITY of 0 is mains power.
SHORTEST, LAST_DOUBT, PERIOD, SAMPLING, REQUIREMENT, AIRTIME, CAPACITY, PENALTY_KIND = range(8)
# `Options.reals`.
CORRELATION, HARVEST, PENALTY_NUMBER = range(3)
# `Options.settings`. With PROBES, every transmission tells something of its link.
RANDOM_TIMES, SKIPS_SAMPLES, PROBES, PROCESSORS, FORESIGHT, PENALISED = range(6)
# `Options.times`: a possible time, the chance that a service which has come so far ends there,
# and the mean time of those that take at least so long.
TIME, ENDING_CHANCE, MEAN_END = range(3)


class Layout(NamedTuple):
    """What the networks of one batch have in common: their blocks, and the model's version.

    Version 3 stands for the later ones too, which have the same kernels and features.
    """

    blocks: tuple[str, ...]
    version: int


@bundle
class Options(NamedTuple):
    """What the model options add. Few arrays make a kernel quick to compile and to call.

    Attributes:
        extended: Whether the model is of version 3, whose steps the others skip.
        counts: Of shape (row, entry, node), like `reals`.
        settings: Of shape (row, entry).
        times: Of shape (row, node, possible time, entry), padded with the longest or with zeros.
        points: Of shape (row, node, point, 2): the ages and values of a penalty.
    """

    extended: bool
    channels: int
    counts: Ints
    reals: Floats
    settings: Ints
    times: Floats
    points: Floats


@bundle
class Model(NamedTuple):
    """A network. Without `options`, kernels are compiled without the code for them."""

    on_busy: int
    blocks: Blocks
    longest: Ints
    weights: Floats
    success: Floats
    busy_helps: Bools  # For each row: whether sending to a busy processor can pay.
    options: Options | None


def busy_sends_can_help(network: Network) -> bool:
    """Whether a packet that reaches a busy processor can lower the cost."""
    uneven = is_random(network) or is_on(network, "sample_periods") or version_of(network) > 2
    return network.on_busy == "queue" or (network.on_busy == "preempt" and uneven)


def layout_of(*networks: Network) -> Layout:
    """The layout that suits all these networks."""
    return Layout(block_names(*networks), min(max(map(version_of, networks)), 3))


def model_of(network: Network, layout: Layout | None = None) -> Model:
    """One row of arrays, in the network's own layout unless its batch needs another."""
    layout = layout or layout_of(network)
    longest = longest_times(network)
    return Model(
        ON_BUSY.index(network.on_busy),
        positions(layout.blocks),
        np.array([longest], dtype=np.int32),
        np.array([network.weights]),
        np.array([network.success_probabilities]),
        np.array([busy_sends_can_help(network)]),
        _options_of(network, longest, layout.version > 2) if layout.version > 1 else None,
    )


def general_model_of(network: Network) -> Model:
    """The model with `Options` even if none is on, for kernels that need only one type."""
    layout = layout_of(network)
    return model_of(network, layout._replace(version=max(layout.version, 2)))


def _options_of(network: Network, longest: list[int], extended: bool) -> Options:
    times, last_doubts = _times_of(network, longest)
    kinds, numbers = zip(*map(kind_of, network.penalties), strict=True)
    mappings = {
        node: each for node, each in enumerate(network.penalties) if isinstance(each, tuple)
    }
    points = np.zeros((len(network), max(map(len, mappings.values()), default=0), 2))
    for node, mapping in mappings.items():
        points[node, : len(mapping)] = mapping
    counts = {
        SHORTEST: times[:, 0, TIME],
        LAST_DOUBT: last_doubts,
        PERIOD: network.sample_periods,
        SAMPLING: np.rint(np.multiply(network.sample_probabilities, ONE)),
        REQUIREMENT: np.rint(np.multiply(network.min_throughputs, ONE)),
        AIRTIME: network.transmission_times,
        CAPACITY: [size or 0 for size in network.battery_sizes],
        PENALTY_KIND: kinds,
    }
    reals = {
        CORRELATION: correlations(network),
        HARVEST: network.harvest_probabilities,
        PENALTY_NUMBER: numbers,
    }
    settings = {
        RANDOM_TIMES: has_random_times(network),
        SKIPS_SAMPLES: is_on(network, "sample_probabilities"),
        PROBES: is_on(network, "burst_lengths"),
        PROCESSORS: network.processors if shares_processors(network) else UNSHARED,
        FORESIGHT: network.foresight,
        PENALISED: is_on(network, "penalties"),
    }
    return Options(
        extended,
        network.channels,
        np.array([list(counts.values())], np.int32),
        np.array([list(reals.values())], np.float64),
        np.array([list(settings.values())], np.int32),
        times[None],
        points[None],
    )


def _times_of(network: Network, longest: list[int]) -> tuple[Floats, Floats]:
    random = {n: time for n, time in enumerate(network.processing_times) if isinstance(time, tuple)}
    times = np.ones((len(network), max(map(len, random.values()), default=1), 3))
    times[:, :, TIME] = times[:, :, MEAN_END] = np.array(longest)[:, None]
    last_doubts = np.zeros(len(network))
    for node, time in random.items():
        slots, chances = np.array(time[::-1]).T
        left = chances.cumsum()
        times[node, : len(time)] = np.c_[slots, chances / left, (slots * chances).cumsum() / left][
            ::-1
        ]
        last_doubts[node] = time[-2][0]
    return times, last_doubts


@inlined
def next_possible_end(options: Options, row: int, node: int, progress: int) -> int:
    """The place of the first of a node's possible times that is no less than `progress`."""
    low, high = 0, options.times.shape[2] - 1
    while low < high:
        middle = (low + high) >> 1
        if 0 < options.times[row, node, middle, TIME] < progress:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def mean_time(model: Model, options: Options | None, row: int, node: int, at_least: int) -> float:
    """The mean length of those services that take `at_least` slots."""
    if options is None:
        return float(model.longest[row, node])
    return options.times[row, node, next_possible_end(options, row, node, at_least), MEAN_END]


@inlined
def is_extended(options: Options | None) -> bool:
    """Whether the model has a field of version 3."""
    if options is None:
        return False
    return options.extended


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
    return options.settings[row, PROCESSORS]
