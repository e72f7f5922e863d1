"""The states in which episodes begin."""

from collections.abc import Sequence

import numpy as np

from aoip_gym.model.blocks import AOIP, AOIU, BUSY, ONE, PAPERS_BLOCKS, PROGRESS
from aoip_gym.model.draws import advance
from aoip_gym.model.dynamics import can_help
from aoip_gym.model.parameters import Model
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.compiling import lean
from aoip_gym.support.streams import new_stream, uniform

_MAX_HISTORY = 10**8  # Slots times nodes.


def first_state(model: Model, row: int = 0, rng: np.random.Generator | None = None) -> Ints:
    """Slot 0, of shape (block, node): every age is 1 and every processor idle.

    Sampling clocks have always been running. Without `rng`, the last sample due was taken.
    """
    blocks, options = model.blocks, model.options
    count = len(PAPERS_BLOCKS) + sum(map(bool, blocks))
    state = np.zeros((count, model.weights.shape[1]), dtype=np.int64)
    state[[AOIU, AOIP]] = 1
    if blocks.chance:
        state[blocks.chance] = np.rint(model.success[row] * ONE)
    if blocks.sample_age and options is not None:
        periods = options.periods[row]
        since_due = -options.phases[row] % periods
        chances = options.sampling_chances[row] / ONE
        # Certain samples take no draw, so that a batch uses `rng` as a single environment does.
        missed = 0 if rng is None or chances.min() == 1 else rng.geometric(chances) - 1
        state[blocks.sample_age] = np.minimum(since_due + missed * periods, ONE)
        state[blocks.next_sample] = periods - since_due
    return state


def random_states(
    model: Model, rows: Ints, intervals: Floats, rngs: Sequence[np.random.Generator]
) -> Ints:
    """Reachable states with ages on the scale of the optimal `intervals`, and some overdue.

    Each has its own entry of `rows` and `rngs`, and its own row of `intervals`.
    """
    if model.options is not None:
        draws = zip(rows.tolist(), intervals, rngs, strict=True)
        return np.array([_with_options(model, *each) for each in draws])
    states = np.repeat(first_state(model)[None], len(rows), axis=0)
    uniforms = np.array([rng.random(1 + 2 * intervals.shape[1]) for rng in rngs])
    _after_two_packets(states, model.longest[rows], intervals, uniforms)
    return states


def _with_options(model: Model, row: int, intervals: Floats, rng: np.random.Generator) -> Ints:
    states = first_state(model, row, rng)[None]
    spans = intervals * rng.uniform(1, 1.5)
    slots = min(rng.uniform(2, 3) * spans.max() + rng.uniform(0, 64), _MAX_HISTORY / len(spans))
    due, streams = rng.random(len(spans)) * spans, np.array([new_stream(rng)])
    _after_a_history(states, model, row, spans, due, int(slots), streams)
    return states[0]


@lean
def _after_a_history(
    states: Ints, model: Model, row: int, spans: Floats, due: Floats, slots: int, streams: Ints
) -> None:
    """Play slots in which the node that has been due the longest is sent."""
    size = states.shape[2]
    for slot in range(slots):
        action, earliest = size, slot + 1.0
        for node in range(size):
            if due[node] < earliest and can_help(states, 0, node, model, model.options, row):
                action, earliest = node, due[node]
        arrives, _ = advance(states, 0, action, model, model.options, row, streams)
        if action < size:  # After a loss it is due again soon, but behind the others.
            gap = spans[action] * (0.6 + 0.6 * uniform(streams, 0))
            due[action] = slot + (gap if arrives else 1.0)


def _distinct(wanted: Ints) -> Ints:
    """In each row, the least distinct whole numbers that are no smaller, in the same order."""
    places = np.arange(len(wanted))[:, None], np.argsort(wanted, kind="stable")
    result, ranks = np.empty_like(wanted), np.arange(wanted.shape[1])
    result[places] = np.maximum.accumulate(wanted[places] - ranks, axis=1) + ranks
    return result


def _counts_below(ordered: Ints, limits: Ints) -> Ints:
    return np.array(list(map(np.ndarray.searchsorted, ordered, limits)))


def _after_two_packets(states: Ints, times: Ints, intervals: Floats, draws: Floats) -> None:
    """Overwrite `states` with the outcomes of random histories of two packets per node.

    No two packets share a slot and none meets a busy processor, so every `on_busy` can reach it.
    """
    size = states.shape[2]
    spans = intervals * (1 + 0.5 * draws[:, :1])
    last = _distinct(1 + (draws[:, 1 : size + 1] * spans).astype(np.int64))
    gaps = np.rint(intervals + (spans - intervals) * draws[:, size + 1 :]).astype(np.int64)
    wanted = last + np.maximum(times, gaps)
    # Number the slots that the last packets left free, and place the earlier packets in those.
    taken = np.sort(last)
    free = _distinct(wanted - _counts_below(taken, wanted))
    earlier = free + _counts_below(taken - np.arange(size), free + 1)

    states[:, AOIU] = last
    states[:, BUSY] = last < times
    states[:, PROGRESS] = np.where(last <= times, last, 0)
    states[:, AOIP + 1 : AOIP + 2] = states[:, PROGRESS, None]
    states[:, AOIP] = np.where(last <= times, earlier, last)
