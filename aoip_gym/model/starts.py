"""The states in which episodes begin."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aoip_gym.jit.compiling import allocation_free
from aoip_gym.jit.streams import new_stream, uniform
from aoip_gym.model.blocks import AOIP, AOIU, BLOCKS, BUSY, ONE, PROGRESS, block_names
from aoip_gym.model.dynamics import play
from aoip_gym.model.links import draw_first_levels
from aoip_gym.model.masks import can_help, vacancies
from aoip_gym.model.parameters import Model, channel_count
from aoip_gym.model.world import LOST, World, world_around
from aoip_gym.network import Network
from aoip_gym.support.arrays import Floats, Ints

_MAX_HISTORY = 10**8  # Slots times nodes.


def first_state(network: Network, blocks: tuple[str, ...] = ()) -> Ints:
    """Slot 0, of shape (block, node), if each node took the last sample that was due."""
    blocks = blocks or block_names(network)
    state = np.zeros((len(blocks), len(network)), dtype=np.int64)
    for place, name in enumerate(blocks):
        state[place] = np.rint(np.multiply(BLOCKS[name].start(network), BLOCKS[name].unit))
    return state


def with_missed_samples(first: Ints, model: Model, row: int, rng: np.random.Generator) -> Ints:
    """A copy of the `first_state`, with the samples that were missed before it drawn."""
    state = first.copy()
    ages = model.blocks.sample_age
    options = model.options
    # Certain samples take no draw, so that a batch uses `rng` as a single environment does.
    if ages and options is not None and options.sampling[row].min() < ONE:
        missed = rng.geometric(options.sampling[row] / ONE) - 1
        state[ages] = np.minimum(state[ages] + missed * options.period[row], ONE)
    return state


def random_states(
    model: Model, rows: Ints, firsts: Ints, intervals: Floats, rngs: Sequence[np.random.Generator]
) -> Ints:
    """Reachable states with ages on the scale of the optimal `intervals`, and some overdue.

    Each has its own entry of the last four arguments. `firsts` are the first states.
    """
    if model.options is not None:
        draws = zip(rows.tolist(), firsts, intervals, rngs, strict=True)
        return np.array([_with_options(model, *each) for each in draws])
    states = firsts.copy()
    uniforms = np.array([rng.random(1 + 2 * intervals.shape[1]) for rng in rngs])
    _after_two_packets(states, model.longest[rows], intervals, uniforms)
    return states


def _one_row(stack: Any, row: int) -> Any:
    """A batch's model as that of a single network."""
    if isinstance(stack, tuple):
        return stack._make(_one_row(member, row) for member in stack)  # type: ignore[attr-defined]
    return stack[row : row + 1] if isinstance(stack, np.ndarray) else stack


def _with_options(
    model: Model, row: int, first: Ints, intervals: Floats, rng: np.random.Generator
) -> Ints:
    states = with_missed_samples(first, model, row, rng)[None]
    spans = intervals * rng.uniform(1, 1.5)
    slots = min(rng.uniform(2, 3) * spans.max() + rng.uniform(0, 64), _MAX_HISTORY / len(spans))
    due = rng.random(len(spans)) * spans
    alone = _one_row(model, row)
    world = world_around(states, channel_count(model.options))
    world.hidden.streams[0] = new_stream(rng)
    draw_first_levels(world, [0], alone)
    _after_a_history(world, alone, spans, due, int(slots))
    return states[0]


@allocation_free
def _after_a_history(world: World, model: Model, spans: Floats, due: Floats, slots: int) -> None:
    """Play slots in which the nodes that have been due the longest are sent."""
    states, actions, traffic, hidden = world
    size = states.shape[2]
    options = model.options
    for slot in range(slots):
        free = vacancies(states, 0, model, options, 0)
        for channel in range(actions.shape[1]):
            action = size
            earliest = slot + 1.0
            if channel < free.channels:
                for node in range(size):
                    if due[node] < earliest and can_help(states, 0, node, model, options, 0, free):
                        action = node
                        earliest = due[node]
            actions[0, channel] = action
            if action < size:  # If it is lost, it is due again soon, but behind the others.
                due[action] = slot + 1.0
        play(world, 0, model, options, None)
        for channel in range(actions.shape[1]):
            node = traffic.landed[0, channel]
            if node < size:
                gap = spans[node] * (0.6 + 0.6 * uniform(hidden.streams, 0))
                due[node] = slot + (1.0 if traffic.fates[0, channel] == LOST else gap)


def _distinct(wanted: Ints) -> Ints:
    """In each row, the least distinct whole numbers that are no smaller, in the same order."""
    places = np.arange(len(wanted))[:, None], np.argsort(wanted, kind="stable")
    result = np.empty_like(wanted)
    ranks = np.arange(wanted.shape[1])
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
