"""Which transmissions can be of any use: the action mask."""

from typing import NamedTuple

from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.model.blocks import BUSY, PROGRESS, has_news
from aoip_gym.model.dynamics import can_start, on_air
from aoip_gym.model.parameters import (
    AIRTIME,
    FORESIGHT,
    LAST_DOUBT,
    PROBES,
    PROCESSORS,
    QUEUE,
    RANDOM_TIMES,
    TIME,
    UNSHARED,
    Model,
    Options,
    next_possible_end,
    processor_count,
)
from aoip_gym.support.arrays import Ints, Masks, int32

_NEVER = 2**30


class Vacancies(NamedTuple):
    """What the nodes share, as it stands at the start of a slot.

    Attributes:
        channels: How many are free.
        processor_wait: The fewest slots until an arriving packet could find a processor.
    """

    channels: int
    processor_wait: int


@subroutine
def least_wait(states: Ints, env: int, node: int, model: Model, options: Options, row: int) -> int:
    """The fewest slots until the node's service is in its last one, or 0 if it has none."""
    progress, end = states[env, PROGRESS, node], int(model.longest[row, node])
    if not states[env, BUSY, node]:
        return 0
    if progress <= options.counts[row, LAST_DOUBT, node]:
        place = next_possible_end(options, row, node, progress + options.settings[row, FORESIGHT])
        end = int(options.times[row, node, place, TIME])
    return end - progress


@inlined
def vacancies(states: Ints, env: int, model: Model, options: Options | None, row: int) -> Vacancies:
    """What is free now."""
    if options is None:
        return Vacancies(1, 0)
    if not options.extended:
        return Vacancies(1, 0)
    return _count_vacancies(states, env, model, options, row)


@subroutine
def _count_vacancies(states: Ints, env: int, model: Model, options: Options, row: int) -> Vacancies:
    size, wait = states.shape[2], 0
    if options.settings[row, PROCESSORS] < UNSHARED and model.on_busy != QUEUE:
        held, soonest = int32(0), int32(_NEVER)
        for node in range(size):
            progress = int32(states[env, PROGRESS, node])
            left = int32(model.longest[row, node] - progress)
            held = int32(held + (progress > 0))
            soonest = min(soonest, left if progress else soonest)
        wait = int(soonest) if held >= options.settings[row, PROCESSORS] else 0
        for node in range(size if wait and options.settings[row, RANDOM_TIMES] else 0):
            if states[env, PROGRESS, node]:
                wait = min(wait, least_wait(states, env, node, model, options, row))
    return Vacancies(options.channels - on_air(states, env, model), wait)


@inlined
def free_processors(states: Ints, env: int, options: Options | None, row: int) -> int:
    """How many processors a packet that lands in this slot is sure to find."""
    busy = 0
    for node in range(states.shape[2]):
        busy += states[env, BUSY, node]
    return min(processor_count(options, row), states.shape[2]) - busy


@inlined
def _helps_in_one_slot(
    states: Ints, env: int, node: int, model: Model, options: Options | None, row: int
) -> bool:
    """`can_help` without the fields of version 3. It has no branch, so its loop uses SIMD."""
    reaches = states[env, BUSY, node] <= states.dtype.type(model.busy_helps[row])
    if options is None:
        return reaches
    return (options.settings[row, PROBES] != 0) | (
        reaches & has_news(states, env, node, model.blocks)
    )


@inlined
def _finds_a_processor(
    states: Ints, env: int, node: int, model: Model, flight: int, row: int, wait: int, own_wait: int
) -> bool:
    own = model.busy_helps[row] | (own_wait <= flight)
    reaches = own if states[env, PROGRESS, node] else wait <= flight
    return reaches & has_news(states, env, node, model.blocks)


@subroutine
def can_be_taken(
    states: Ints, env: int, node: int, model: Model, options: Options, row: int, free: Vacancies
) -> bool:
    """Whether a packet that is sent now has any chance of being processed."""
    flight = options.counts[row, AIRTIME, node] - 1
    own_wait = least_wait(states, env, node, model, options, row)
    return _finds_a_processor(states, env, node, model, flight, row, free.processor_wait, own_wait)


@inlined
def can_help(
    states: Ints,
    env: int,
    node: int,
    model: Model,
    options: Options | None,
    row: int,
    free: Vacancies,
) -> bool:
    """Whether the mask allows this node."""
    if options is not None:  # noqa: SIM102
        if options.extended:
            if not (free.channels and can_start(states, env, node, model, options, row)):
                return False
            probes = options.settings[row, PROBES] != 0
            return probes or can_be_taken(states, env, node, model, options, row, free)
    return _helps_in_one_slot(states, env, node, model, options, row)


@subroutine
def _write_shared_mask(
    states: Ints, env: int, model: Model, options: Options, row: int, mask: Masks
) -> int:
    size, free = states.shape[2], vacancies(states, env, model, options, row)
    uneven = options.settings[row, RANDOM_TIMES] | options.settings[row, PROBES]
    for node in range(size if uneven else 0):
        mask[node] = can_help(states, env, node, model, options, row, free)
    for node in range(0 if uneven else size):  # The same without a branch, for SIMD.
        flight, wait = int32(options.counts[row, AIRTIME, node] - 1), free.processor_wait
        left = int32(model.longest[row, node] - states[env, PROGRESS, node])
        finds = _finds_a_processor(states, env, node, model, flight, row, wait, left)
        starts = can_start(states, env, node, model, options, row)
        mask[node] = finds & starts & (free.channels > 0)
    return free.channels


@inlined
def write_mask(
    states: Ints, env: int, model: Model, options: Options | None, row: int, mask: Masks
) -> int:
    """Write each node's `can_help`, and then 1 for idling. Return the free channels."""
    mask[states.shape[2]] = 1
    if options is not None and options.extended:
        return _write_shared_mask(states, env, model, options, row, mask)
    for node in range(states.shape[2]):
        mask[node] = _helps_in_one_slot(states, env, node, model, options, row)
    return 1


@subroutine
def _names_a_useless_node(
    states: Ints, env: int, actions: Ints, model: Model, options: Options, row: int
) -> bool:
    size, free, named = states.shape[2], vacancies(states, env, model, options, row), 0
    for channel in range(options.channels):
        node, is_new = actions[env, channel], actions[env, channel] < size
        for earlier in range(channel):
            is_new &= actions[env, earlier] != node
        if is_new and not can_help(states, env, node, model, options, row, free):
            return True
        named += is_new
    return named > free.channels


@inlined
def is_wasteful(
    states: Ints, env: int, actions: Ints, model: Model, options: Options | None, row: int
) -> bool:
    """Whether the action names a node that the mask forbids, or more than channels are free."""
    if options is not None and options.extended:
        return _names_a_useless_node(states, env, actions, model, options, row)
    size, node = states.shape[2], actions[env, 0]
    helps = _helps_in_one_slot(states, env, min(node, size - 1), model, options, row)
    return (node < size) & (not helps)
