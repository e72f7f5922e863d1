"""A network as the named arrays that kernels take.

Each array has a leading axis of rows: one that a whole batch shares, or one per environment.
"""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.model.blocks import ONE, Blocks, block_names, positions
from aoip_gym.network import (
    ON_BUSY,
    Network,
    correlations,
    has_options,
    has_random_times,
    is_on,
    is_random,
)
from aoip_gym.support.arrays import Bools, Floats, Ints
from aoip_gym.support.compiling import inlined

DROP, QUEUE, PREEMPT = range(len(ON_BUSY))


class Form(NamedTuple):
    """What the networks of one batch must have in common."""

    blocks: tuple[str, ...]
    options: bool
    random_times: bool


class Options(NamedTuple):
    """What the model options add. Those of shape (row, node, k) list a node's possible times."""

    random_times: bool
    shortest: Ints
    last_doubt: Ints  # The longest time but one, or 0. Beyond it, a service's end is certain.
    possible_times: Ints
    ending_chances: Floats  # That a service which has come so far ends there.
    mean_ends: Floats  # The mean time of a service that takes at least so long.
    periods: Ints
    phases: Ints
    sampling_chances: Ints  # In units of 1 / ONE, like the next.
    requirements: Ints
    skips_samples: Bools  # For each row: whether a sample that is due may not be taken.
    correlations: Floats
    probes: Bools  # For each row: whether every transmission tells something of its link.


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
    """Whether a packet that reaches a busy processor can lower AoIP."""
    uneven = is_random(network) or is_on(network, "sample_periods")
    return network.on_busy == "queue" or (network.on_busy == "preempt" and uneven)


def form_of(*networks: Network) -> Form:
    """The form that suits all these networks."""
    options, random_times = (any(map(test, networks)) for test in (has_options, has_random_times))
    return Form(block_names(*networks), options, random_times)


def model_of(network: Network, form: Form | None = None) -> Model:
    """One row of arrays, in the network's own form unless its batch needs another."""
    form = form or form_of(network)
    longest = [each if isinstance(each, int) else each[-1][0] for each in network.processing_times]
    return Model(
        ON_BUSY.index(network.on_busy),
        positions(form.blocks),
        np.array([longest], dtype=np.int32),
        np.array([network.weights]),
        np.array([network.success_probabilities]),
        np.array([busy_sends_can_help(network)]),
        _options_of(network, longest, form.random_times) if form.options else None,
    )


def _options_of(network: Network, longest: list[int], random_times: bool) -> Options:
    random = {n: time for n, time in enumerate(network.processing_times) if isinstance(time, tuple)}
    width = max(map(len, random.values()), default=1)
    times = np.repeat(np.array(longest, dtype=np.int64)[:, None], width, axis=1)
    endings, means = np.ones(times.shape), times.astype(np.float64)
    last_doubt: Any = np.zeros(len(times), np.int32)
    for node, time in random.items():
        last_doubt[node] = time[-2][0]
        slots, chances = np.array(time[::-1]).T
        times[node, : len(time)] = slots[::-1]
        endings[node, : len(time)] = (chances / chances.cumsum())[::-1]
        means[node, : len(time)] = ((slots * chances).cumsum() / chances.cumsum())[::-1]

    def in_units(fractions: tuple[float, ...]) -> Ints:
        return np.rint(np.array([fractions]) * ONE).astype(np.int32)

    return Options(
        random_times,
        times[None, :, 0].astype(np.int32),
        last_doubt[None],
        times[None],
        endings[None],
        means[None],
        np.array([network.sample_periods], dtype=np.int32),
        np.array([network.sample_phases], dtype=np.int64),
        in_units(network.sample_probabilities),
        in_units(network.min_throughputs),
        np.array([is_on(network, "sample_probabilities")]),
        correlations(network)[None],
        np.array([is_on(network, "burst_lengths")]),
    )


@inlined
def next_possible_end(options: Options, row: int, node: int, progress: int) -> int:
    """The place of the first of a node's possible times that is no less than `progress`."""
    low, high = 0, options.possible_times.shape[2] - 1
    while low < high:
        middle = (low + high) >> 1
        # Where a batch has padded the list, it holds zeros.
        if 0 < options.possible_times[row, node, middle] < progress:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def mean_time(model: Model, options: Options | None, row: int, node: int, at_least: int) -> float:
    """The mean length of those services that take `at_least` slots."""
    if options is None:
        return float(model.longest[row, node])
    return options.mean_ends[row, node, next_possible_end(options, row, node, at_least)]
