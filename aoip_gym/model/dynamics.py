"""The rules of a slot: the one transition from which all else follows.

Nothing here is random. A slot has three events per node, each with a function for its chance:
the packet arrives, the service turns out to be in its last slot, and a sample is taken. `play`
takes the first as an argument, and the other two are settled after it. `draws` picks them at
random, and `outcomes` lists them.
"""

from aoip_gym.model.blocks import (
    AOIP,
    AOIU,
    BUSY,
    ONE,
    PROGRESS,
    Blocks,
    has_news,
    is_finishing,
    sample_age,
)
from aoip_gym.model.parameters import PREEMPT, QUEUE, Model, Options, next_possible_end
from aoip_gym.support.arrays import Ints, int32
from aoip_gym.support.compiling import inlined


@inlined
def arrival_chance(states: Ints, env: int, node: int, model: Model, row: int) -> float:
    """The chance that a transmission in this slot arrives."""
    present, mean = int32(states[env, model.blocks.chance, node]) / ONE, model.success[row, node]
    return present if model.blocks.chance else mean


@inlined
def may_end(states: Ints, env: int, node: int, options: Options, row: int) -> bool:
    """A quick test that holds wherever `ending_chance` is above 0."""
    progress = int32(states[env, PROGRESS, node] & -states[env, BUSY, node])
    return (progress >= options.shortest[row, node]) & (progress <= options.last_doubt[row, node])


@inlined
def ending_chance(states: Ints, env: int, node: int, options: Options, row: int) -> float:
    """After `play`: the chance that a processor which seems busy is in its last slot."""
    if not may_end(states, env, node, options, row):
        return 0.0
    progress = states[env, PROGRESS, node]
    place = next_possible_end(options, row, node, progress)
    possible = options.possible_times[row, node, place] == progress
    return options.ending_chances[row, node, place] if possible else 0.0


@inlined
def sampling_chance(
    states: Ints, env: int, node: int, blocks: Blocks, options: Options, row: int
) -> int:
    """After `play`: the chance that the node takes a sample, in units of 1 / `ONE`."""
    due = int32(states[env, blocks.next_sample, node]) == options.periods[row, node]
    return options.sampling_chances[row, node] & -int(due)


@inlined
def settle_service(states: Ints, env: int, node: int, ends: bool) -> None:
    """Free the processor if this is its last slot."""
    states[env, BUSY, node] &= int(ends) - 1


@inlined
def settle_sample(states: Ints, env: int, node: int, blocks: Blocks, taken: bool) -> None:
    """Make the sample new if one is taken."""
    states[env, blocks.sample_age, node] &= int(taken) - 1


@inlined
def can_help(
    states: Ints, env: int, node: int, model: Model, options: Options | None, row: int
) -> bool:
    """Whether transmitting can be of any use: the action mask."""
    reaches = model.busy_helps[row] | (states[env, BUSY, node] == 0)
    if options is None:
        return reaches
    return options.probes[row] | (reaches & has_news(states, env, node, model.blocks))


@inlined
def _pass_time_in_options(
    states: Ints, env: int, action: int, arrives: bool, model: Model, options: Options, row: int
) -> None:
    size, blocks = states.shape[2], model.blocks
    for node in range(size if blocks.debt else 0):
        change = options.requirements[row, node] - ONE * is_finishing(states, env, node)
        states[env, blocks.debt, node] = max(states[env, blocks.debt, node] + change, 0)
    for node in range(size if blocks.sample_age else 0):
        wait, period = int32(states[env, blocks.next_sample, node] - 1), options.periods[row, node]
        states[env, blocks.next_sample, node] = wait if wait else period
        states[env, blocks.sample_age, node] += 1
    if blocks.chance:
        if action < size:
            states[env, blocks.chance, action] = ONE * arrives
        for node in range(size):
            mean = model.success[row, node] * ONE
            kept = options.correlations[row, node] * (
                int32(states[env, blocks.chance, node]) - mean
            )
            states[env, blocks.chance, node] = int32(mean + kept + 0.5)


@inlined
def _set_if(wanted: bool, states: Ints, env: int, block: int, node: int, value: int) -> None:
    """Without a branch, which the processor could not foresee."""
    states[env, block, node] += wanted * (value - states[env, block, node])


@inlined
def play(
    states: Ints,
    env: int,
    action: int,
    arrives: bool,
    model: Model,
    options: Options | None,
    row: int,
) -> bool:
    """Play one slot. Return whether a packet was taken on without displacing another."""
    size, blocks = states.shape[2], model.blocks
    met_busy = displaces = False
    if arrives:
        met_busy = states[env, BUSY, action] != 0
        displaces = met_busy
        if model.on_busy == QUEUE:
            displaces = states[env, blocks.waiting, action] != 0
    if options is not None:
        _pass_time_in_options(states, env, action, arrives, model, options, row)

    for node in range(size):
        progress, busy = states[env, PROGRESS, node], states[env, BUSY, node]
        # Each is loaded before it is chosen, or the loop cannot use SIMD.
        finished, aoip = (progress > 0) & (busy == 0), states[env, AOIP, node]
        states[env, AOIU, node] += 1
        states[env, AOIP, node] = (progress if finished else aoip) + 1
        states[env, PROGRESS, node] = (progress + 1) & -busy
        states[env, BUSY, node] = busy & (int32(progress + 1) < model.longest[row, node])

    # With a queue or sampling, a packet is older than its progress.
    for node in range(size if blocks.serving else 0):
        serving, idle = states[env, blocks.serving, node], states[env, PROGRESS, node] == 0
        aoip, older = states[env, AOIP, node], states.dtype.type(serving + 1)
        states[env, AOIP, node] = older if idle & (serving > 0) else aoip
        states[env, blocks.serving, node] = older & (int(idle) - 1)
    for node in range(size if blocks.waiting else 0):
        waiting = states[env, blocks.waiting, node]
        if waiting:
            starts = states[env, PROGRESS, node] == 0
            states[env, blocks.waiting, node] = 0 if starts else waiting + 1
            if starts:
                states[env, blocks.serving, node] = waiting + 1
                states[env, PROGRESS, node] = states[env, BUSY, node] = 1

    if not arrives:
        return False
    age = 1 if options is None else max(sample_age(states, env, action, blocks), 1)
    states[env, AOIU, action] = min(states[env, AOIU, action], age)
    if options is not None and not has_news(states, env, action, blocks):
        return False
    starts = (not met_busy) | (model.on_busy == PREEMPT)
    _set_if(starts, states, env, PROGRESS, action, 1)
    _set_if(starts, states, env, BUSY, action, int(model.longest[row, action] > 1))
    if blocks.serving:
        _set_if(starts, states, env, blocks.serving, action, age)
    if model.on_busy == QUEUE:
        _set_if(met_busy, states, env, blocks.waiting, action, age)
    return not displaces
