"""Which transmissions can be of any use: the action mask."""

from typing import NamedTuple

import numpy as np

from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.model.blocks import BUSY, PROGRESS, count_in, has_news, narrow
from aoip_gym.model.channels import can_start, on_air
from aoip_gym.model.parameters import (
    QUEUE,
    UNSHARED,
    Model,
    Options,
    next_possible_end,
    processor_count,
)
from aoip_gym.model.world import Traffic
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
    if not states[env, BUSY, node]:
        return 0
    progress = states[env, PROGRESS, node]
    if progress > options.services.last_doubt[row, node]:
        return model.longest[row, node] - progress
    earliest = progress + 1 if options.foresight[row] else progress
    place = next_possible_end(options, row, node, earliest)
    return options.services.times[row, node, place] - progress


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
    channels = options.channels - on_air(states, env, model)
    if options.processors[row] == UNSHARED or model.on_busy == QUEUE:
        return Vacancies(channels, 0)
    held = int32(0)
    soonest = int32(_NEVER)
    for node in range(states.shape[2]):
        progress = int32(states[env, PROGRESS, node])
        left = int32(model.longest[row, node] - progress)
        held = int32(held + (progress > 0))
        soonest = min(soonest, left if progress else soonest)
    if held < options.processors[row]:
        return Vacancies(channels, 0)
    wait = int(np.int64(soonest))
    if wait and options.random_times[row]:  # A service may end before its longest time.
        for node in range(states.shape[2]):
            if states[env, PROGRESS, node]:
                wait = min(wait, least_wait(states, env, node, model, options, row))
    return Vacancies(channels, wait)


@inlined
def free_processors(states: Ints, env: int, options: Options | None, row: int) -> int:
    """How many processors a packet that lands in this slot is sure to find."""
    return min(processor_count(options, row), states.shape[2]) - count_in(states, env, BUSY)


@inlined
def _helps_in_one_slot(
    states: Ints, env: int, node: int, model: Model, options: Options | None, row: int
) -> bool:
    """`can_help` in a model that is not extended. It has no branch, so its loop uses SIMD."""
    reaches = states[env, BUSY, node] <= narrow(states, model.busy_helps[row])
    if options is None:
        return reaches
    return options.probes[row] | (reaches & has_news(states, env, node, model.blocks))


@inlined
def _finds_a_processor(
    states: Ints, env: int, node: int, model: Model, flight: int, row: int, wait: int, own_wait: int
) -> bool:
    """Whether news that lands in `flight` slots finds the node's own processor, or a shared one."""
    own = model.busy_helps[row] | (own_wait <= flight)
    serving = states[env, PROGRESS, node] > 0
    reaches = (serving & own) | ((not serving) & (wait <= flight))
    return reaches & has_news(states, env, node, model.blocks)


@subroutine
def can_be_taken(
    states: Ints, env: int, node: int, model: Model, options: Options, row: int, free: Vacancies
) -> bool:
    """Whether a packet that is sent now has any chance of being processed."""
    flight = options.airtime[row, node] - 1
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
            return options.probes[row] or can_be_taken(states, env, node, model, options, row, free)
    return _helps_in_one_slot(states, env, node, model, options, row)


@subroutine
def _write_shared_mask(
    states: Ints, env: int, model: Model, options: Options, row: int, mask: Masks
) -> int:
    free = vacancies(states, env, model, options, row)
    if options.random_times[row] or options.probes[row]:
        for node in range(states.shape[2]):
            mask[node] = can_help(states, env, node, model, options, row, free)
        return free.channels
    wait = int32(free.processor_wait)
    for node in range(states.shape[2]):  # The same without a branch, so that it uses SIMD.
        flight = int32(options.airtime[row, node] - 1)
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
    states: Ints,
    env: int,
    actions: Ints,
    traffic: Traffic,
    model: Model,
    options: Options,
    row: int,
) -> bool:
    size = states.shape[2]
    free = vacancies(states, env, model, options, row)
    named = 0
    useless = False
    for channel in range(options.channels):
        node = actions[env, channel]
        if node < size and not traffic.named[env, node]:
            traffic.named[env, node] = True
            named += 1
            useless = useless or not can_help(states, env, node, model, options, row, free)
    for channel in range(options.channels):
        traffic.named[env, min(actions[env, channel], size - 1)] = False
    return useless or named > free.channels


@inlined
def is_wasteful(
    states: Ints,
    env: int,
    actions: Ints,
    traffic: Traffic,
    model: Model,
    options: Options | None,
    row: int,
) -> bool:
    """Whether the action names a node that the mask forbids, or more than channels are free."""
    if options is not None and options.extended:
        return _names_a_useless_node(states, env, actions, traffic, model, options, row)
    size = states.shape[2]
    node = actions[env, 0]
    helps = _helps_in_one_slot(states, env, min(node, size - 1), model, options, row)
    return (node < size) & (not helps)
