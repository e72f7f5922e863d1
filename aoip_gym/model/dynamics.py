"""The rules of a slot: the one transition from which all else follows. Begin at `play`.

A loop over all nodes loads both values before it chooses one, or it could not use SIMD.
"""

from typing import Any

import numpy as np

from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.jit.streams import next_bits, spread_bits, uniform
from aoip_gym.model.blocks import (
    AOIP,
    AOIU,
    BUSY,
    ONE,
    PROGRESS,
    entry,
    is_finishing,
    newest_age,
    sample_age,
)
from aoip_gym.model.events import ARRIVAL, ENDING, HARVESTING, SAMPLE, Script, happens
from aoip_gym.model.parameters import (
    AIRTIME,
    CAPACITY,
    CORRELATION,
    ENDING_CHANCE,
    FORESIGHT,
    HARVEST,
    LAST_DOUBT,
    PERIOD,
    PREEMPT,
    QUEUE,
    RANDOM_TIMES,
    REQUIREMENT,
    SAMPLING,
    SHORTEST,
    SKIPS_SAMPLES,
    TIME,
    UNSHARED,
    Model,
    Options,
    channel_count,
    next_possible_end,
)
from aoip_gym.support.arrays import Ints, int32

# The rows of a slot's `traffic`, which has a column for each channel. The first two list nodes and
# then N for the rest: those that went on air, and in node order those in their last slot on air.
SENT, LANDED, FATE = range(3)
LOST, ARRIVED, TAKEN_ON = range(3)  # A packet is taken on if it is kept and displaces no other.


def new_traffic(count: int, channels: int) -> Ints:
    """Room for the traffic of so many environments."""
    return np.zeros((count, 3, channels), np.int64)


@inlined
def play(
    states: Ints,
    env: int,
    actions: Ints,
    model: Model,
    options: Options | None,
    row: int,
    processors: int,
    streams: Ints,
    script: Script | None,
    traffic: Ints,
) -> bool:
    """Play one slot of one environment, write its `traffic`, and say whether a packet arrived.

    `actions` has a node, or N, for each channel. `processors` is the model's own count, unless a
    solver asks what would happen with another.
    """
    size, channels = states.shape[2], channel_count(options)
    traffic[env, SENT, 0] = traffic[env, LANDED, 0] = actions[env, 0]
    if options is not None:
        if options.extended:
            _go_on_air(states, env, actions, model, options, row, traffic)
            if not options.settings[row, FORESIGHT]:
                _learn_of_endings(states, env, options, row, streams, script)
        _run_clocks(states, env, model, options, row)
    _grow_older(states, env, model, row)
    free = processors - (in_service(states, env) if processors < UNSHARED else 0)
    any_arrived = False
    for channel in range(channels):
        node, fate = traffic[env, LANDED, channel], LOST
        if node < size:
            chance = arrival_chance(states, env, node, model, row)
            arrives = happens(ARRIVAL, node, chance, streams, env, script)
            age = _leave_the_air(states, env, node, arrives, model, options, row)
            if arrives:
                fate, free = _receive(states, env, node, age, free, model, options, row)
        traffic[env, FATE, channel] = fate
        any_arrived |= fate != LOST
    if model.on_busy == QUEUE:
        _start_waiting(states, env, free, model, row)
    if options is not None:
        if options.settings[row, FORESIGHT]:
            _learn_of_endings(states, env, options, row, streams, script)
        _end_slot(states, env, model, options, row, streams, script)
    return any_arrived


@inlined
def arrival_chance(states: Ints, env: int, node: int, model: Model, row: int) -> float:
    """The chance that a transmission which ends in this slot arrives."""
    present, mean = int32(states[env, model.blocks.chance, node]) / ONE, model.success[row, node]
    return present if model.blocks.chance else mean


@inlined
def in_service(states: Ints, env: int) -> int:
    """How many processors are held."""
    count = 0
    for node in range(states.shape[2]):
        count += states[env, PROGRESS, node] > 0
    return count


@inlined
def on_air(states: Ints, env: int, model: Model) -> int:
    """How many channels are held by transmissions from earlier slots."""
    count = 0
    for node in range(states.shape[2] if model.blocks.on_air else 0):
        count += states[env, model.blocks.on_air, node] > 0
    return count


@inlined
def energy_needed(options: Options, row: int, node: int) -> int:
    """What a transmission takes from the node's battery: 0 on mains power."""
    return min(options.counts[row, AIRTIME, node], options.counts[row, CAPACITY, node])


@inlined
def can_start(states: Ints, env: int, node: int, model: Model, options: Options, row: int) -> bool:
    """Whether the node would go on air if it were given a channel."""
    charged = entry(states, env, model.blocks.battery, node) >= energy_needed(options, row, node)
    return charged & (entry(states, env, model.blocks.on_air, node) == 0)


@subroutine
def _go_on_air(
    states: Ints, env: int, actions: Ints, model: Model, options: Options, row: int, traffic: Ints
) -> None:
    size, blocks, sent = states.shape[2], model.blocks, 0
    free = options.channels - on_air(states, env, model)
    for channel in range(options.channels):
        traffic[env, SENT, channel] = traffic[env, LANDED, channel] = size
    for channel in range(options.channels):
        node, repeated = actions[env, channel], False
        for earlier in range(sent):
            repeated |= traffic[env, SENT, earlier] == node
        if node < size and sent < free and not repeated:  # noqa: SIM102
            if can_start(states, env, node, model, options, row):
                traffic[env, SENT, sent], sent = node, sent + 1
    for node in range(size if blocks.carried else 0):
        states[env, blocks.carried, node] += states[env, blocks.on_air, node] > 0
    landed = 0
    for node in range(size if blocks.on_air and free < options.channels else 0):
        if states[env, blocks.on_air, node]:
            states[env, blocks.on_air, node] += 1
            if states[env, blocks.on_air, node] == options.counts[row, AIRTIME, node]:
                traffic[env, LANDED, landed], landed = node, landed + 1
    for channel in range(sent):
        node = traffic[env, SENT, channel]
        if blocks.battery:
            states[env, blocks.battery, node] -= energy_needed(options, row, node)
        if blocks.on_air:
            states[env, blocks.on_air, node] = 1
        if blocks.carried:
            states[env, blocks.carried, node] = sample_age(states, env, node, blocks) + 1
        if options.counts[row, AIRTIME, node] == 1:
            place, landed = landed, landed + 1
            while place and traffic[env, LANDED, place - 1] > node:
                traffic[env, LANDED, place], place = traffic[env, LANDED, place - 1], place - 1
            traffic[env, LANDED, place] = node


@inlined
def _may_end(states: Ints, env: int, node: int, options: Options, row: int) -> bool:
    """A quick test that holds wherever `ending_chance` is above 0."""
    progress, counts = int32(states[env, PROGRESS, node]), options.counts
    in_doubt = (progress >= counts[row, SHORTEST, node]) & (
        progress <= counts[row, LAST_DOUBT, node]
    )
    return in_doubt & (states[env, BUSY, node] != 0)


@subroutine
def ending_chance(states: Ints, env: int, node: int, options: Options, row: int) -> float:
    """The chance that a processor which seems busy is in its last slot, until that is learnt."""
    if not _may_end(states, env, node, options, row):
        return 0.0
    progress = states[env, PROGRESS, node]
    place = next_possible_end(options, row, node, progress)
    possible = options.times[row, node, place, TIME] == progress
    return options.times[row, node, place, ENDING_CHANCE] if possible else 0.0


@inlined
def _learn_of_endings(
    states: Ints, env: int, options: Options, row: int, streams: Ints, script: Script | None
) -> None:
    """Find the services that are in their last slot. With foresight this precedes the action."""
    size = states.shape[2]
    first, stop = int32(size), int32(0)
    for node in range(size if options.settings[row, RANDOM_TIMES] else 0):  # Where to look.
        doubt = _may_end(states, env, node, options, row)
        first = min(first, int32(node if doubt else size))
        stop = max(stop, int32(node + 1 if doubt else 0))
    for node in range(first, stop):
        chance = ending_chance(states, env, node, options, row)
        if chance > 0 and happens(ENDING, node, chance, streams, env, script):
            states[env, BUSY, node] = 0


@inlined
def _run_clocks(states: Ints, env: int, model: Model, options: Options, row: int) -> None:
    size, blocks = states.shape[2], model.blocks
    for node in range(size if blocks.debt else 0):
        change = options.counts[row, REQUIREMENT, node] - ONE * is_finishing(states, env, node)
        states[env, blocks.debt, node] = max(states[env, blocks.debt, node] + change, 0)
    for node in range(size if blocks.sample_age else 0):
        wait = int32(states[env, blocks.next_sample, node] - 1)
        period = options.counts[row, PERIOD, node]
        states[env, blocks.next_sample, node] = wait if wait else period
        states[env, blocks.sample_age, node] += 1


@inlined
def _grow_older(states: Ints, env: int, model: Model, row: int) -> None:
    """Every age rises by one, and services in their last slot end."""
    size, blocks = states.shape[2], model.blocks
    for node in range(size):
        progress, aoip = states[env, PROGRESS, node], states[env, AOIP, node]
        busy = states[env, BUSY, node] != 0
        states[env, AOIU, node] += 1
        states[env, AOIP, node] = (progress if (progress > 0) & (not busy) else aoip) + 1
        states[env, PROGRESS, node] = _narrow(states, progress + 1) if busy else _narrow(states, 0)
        states[env, BUSY, node] = busy & (int32(progress + 1) < model.longest[row, node])
    for node in range(size if blocks.serving else 0):  # Such a packet is older than its progress.
        serving, idle = states[env, blocks.serving, node], states[env, PROGRESS, node] == 0
        aoip, older = states[env, AOIP, node], _narrow(states, serving + 1)
        states[env, AOIP, node] = older if idle & (serving > 0) else aoip
        states[env, blocks.serving, node] = _narrow(states, 0) if idle else older
    for node in range(size if blocks.waiting else 0):
        states[env, blocks.waiting, node] += states[env, blocks.waiting, node] > 0


@inlined
def _narrow(states: Any, value: int) -> int:
    """In the states' own type. Numba would widen it, and halve what SIMD does at once."""
    return states.dtype.type(value)


@inlined
def _leave_the_air(
    states: Ints,
    env: int,
    node: int,
    arrives: bool,
    model: Model,
    options: Options | None,
    row: int,
) -> int:
    """End a transmission, which shows the state of its link. Return its packet's age."""
    if options is None:
        return 1
    blocks = model.blocks
    age = max(sample_age(states, env, node, blocks), options.counts[row, AIRTIME, node])
    if blocks.chance:
        states[env, blocks.chance, node] = ONE * arrives
    if blocks.on_air:
        states[env, blocks.on_air, node] = 0
    if blocks.carried:
        age, states[env, blocks.carried, node] = states[env, blocks.carried, node], 0
    return age


@inlined
def _start(states: Ints, env: int, node: int, age: int, model: Model, row: int) -> None:
    states[env, PROGRESS, node], states[env, BUSY, node] = 1, model.longest[row, node] > 1
    if model.blocks.serving:
        states[env, model.blocks.serving, node] = age
    if model.blocks.waiting:
        states[env, model.blocks.waiting, node] = 0


@inlined
def _receive(
    states: Ints,
    env: int,
    node: int,
    age: int,
    free: int,
    model: Model,
    options: Options | None,
    row: int,
) -> tuple[int, int]:
    """Deal with a packet that has arrived. Return its fate, and the processors still free."""
    states[env, AOIU, node] = min(states[env, AOIU, node], age)
    if options is not None and age >= newest_age(states, env, node, model.blocks):
        return ARRIVED, free
    serving = states[env, PROGRESS, node] > 0
    queued = entry(states, env, model.blocks.waiting, node)
    if (model.on_busy == PREEMPT) if serving else (free > 0):
        _start(states, env, node, age, model, row)
        return ARRIVED if serving or queued else TAKEN_ON, free - (not serving)
    if model.on_busy == QUEUE:
        states[env, model.blocks.waiting, node] = age
        return ARRIVED if queued else TAKEN_ON, free
    return ARRIVED, free


@subroutine
def _start_waiting(states: Ints, env: int, free: int, model: Model, row: int) -> None:
    """Waiting packets take the processors that are left, the youngest first."""
    size, waiting = states.shape[2], model.blocks.waiting
    for _ in range(free):
        youngest, least = size, 0
        for node in range(size):
            age = states[env, waiting, node]
            if age and not states[env, PROGRESS, node]:
                if free >= size:  # There is one for each.
                    _start(states, env, node, age, model, row)
                elif youngest == size or age < least:
                    youngest, least = node, age
        if youngest == size:
            return
        _start(states, env, youngest, least, model, row)


@inlined
def drifted(chance: float, mean: float, correlation: float) -> float:
    """The chance that a link is good one slot later, if nothing is seen of it."""
    return mean + correlation * (chance - mean)


@inlined
def _end_slot(
    states: Ints,
    env: int,
    model: Model,
    options: Options,
    row: int,
    streams: Ints,
    script: Script | None,
) -> None:
    """Links drift, samples are taken, and batteries harvest."""
    size, blocks = states.shape[2], model.blocks
    for node in range(size if blocks.chance else 0):
        chance, mean = int32(states[env, blocks.chance, node]), model.success[row, node] * ONE
        later = drifted(chance + 0.0, mean, options.reals[row, CORRELATION, node])
        states[env, blocks.chance, node] = int32(later + 0.5)
    if blocks.sample_age:
        _take_samples(states, env, model, options, row, streams, script)
    for node in range(size if blocks.battery else 0):
        chance, capacity = options.reals[row, HARVEST, node], options.counts[row, CAPACITY, node]
        if script is None:  # A draw even when it is full, so that no policy shifts later draws.
            gains = capacity > 0 and uniform(streams, env) < chance
        else:
            room = states[env, blocks.battery, node] < capacity
            gains = room and happens(HARVESTING, node, chance, streams, env, script)
        states[env, blocks.battery, node] = min(states[env, blocks.battery, node] + gains, capacity)


@inlined
def _sampling_limit(states: Ints, env: int, node: int, model: Model, counts: Ints, row: int) -> int:
    """The chance that the node takes a sample, in units of 1 / `ONE`."""
    due = int32(states[env, model.blocks.next_sample, node]) == counts[row, PERIOD, node]
    limit = counts[row, SAMPLING, node]
    return limit if due else int32(0)


@inlined
def _take_samples(
    states: Ints,
    env: int,
    model: Model,
    options: Options,
    row: int,
    streams: Ints,
    script: Script | None,
) -> None:
    size, ages, zero = states.shape[2], model.blocks.sample_age, _narrow(states, 0)
    if script is not None:
        for node in range(size):
            chance = _sampling_limit(states, env, node, model, options.counts, row) / ONE
            if happens(SAMPLE, node, chance, streams, env, script):
                states[env, ages, node] = 0
        return
    key, skips = next_bits(streams, env), options.settings[row, SKIPS_SAMPLES]
    for node in range(size if skips else 0):  # One draw serves all nodes.
        age = states[env, ages, node]
        limit = _sampling_limit(states, env, node, model, options.counts, row)
        states[env, ages, node] = zero if spread_bits(key, node) < limit else age
    for node in range(0 if skips else size):
        age = states[env, ages, node]
        limit = _sampling_limit(states, env, node, model, options.counts, row)
        states[env, ages, node] = zero if limit else age
