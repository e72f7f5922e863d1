"""The rules of a slot: the one transition from which all else follows. Begin at `play`.

``states[env, block, node]`` is one number of the state. Every network has these four blocks:

- AOIU, the age of the last packet that arrived, and AOIP, that of the last one processed;
- PROGRESS, which slot of its service a packet is in, or 0 if the processor has none;
- BUSY, which is 1 if that service goes on beyond this slot, so that a new packet cannot start.

``blocks.waiting`` and the like say where a further block is, and are 0 if the network lacks it.
A loop over all nodes loads both values before it chooses one, or it could not use SIMD.
"""

from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.model.blocks import (
    AOIP,
    AOIU,
    BUSY,
    ONE,
    PROGRESS,
    count_in,
    entry,
    is_finishing,
    narrow,
    newest_age,
    sample_age,
)
from aoip_gym.model.channels import go_on_air
from aoip_gym.model.events import ARRIVAL, ENDING, Script, happens
from aoip_gym.model.links import change_links, observe_outcome, true_chance
from aoip_gym.model.parameters import (
    PREEMPT,
    QUEUE,
    UNSHARED,
    Model,
    Options,
    channel_count,
    next_possible_end,
    processor_count,
    row_of,
)
from aoip_gym.model.supplies import harvest, take_samples
from aoip_gym.model.world import ARRIVED, LOST, TAKEN_ON, World
from aoip_gym.support.arrays import Ints, int32

_ANY_AGE = 2**62


@inlined
def play(
    world: World, env: int, model: Model, options: Options | None, script: Script | None
) -> bool:
    """Play one environment's actions for a slot, write its traffic, and say if a packet arrived.

    `options` are the model's, or None on the paper's model. Some options make it *extended*, such
    as several channels, long transmissions and batteries, and only then can a node fail to go on
    air. Random events are read from the `script`, or without one are drawn from the stream.
    """
    states, actions, traffic, hidden = world
    row = row_of(model, env)  # Of the model's arrays, since each may have its own network.

    # Transmissions begin. On one channel and in one slot, what is sent also lands.
    traffic.sent[env, 0] = actions[env, 0]
    traffic.landed[env, 0] = actions[env, 0]
    if options is not None:
        if options.extended:
            go_on_air(world, env, model, options, row)  # This writes both lists anew.
            if not options.foresight[row]:
                _learn_of_endings(world, env, options, row, script)
        _run_clocks(states, env, model, options, row)

    # Time passes, and services end.
    _grow_older(states, env, model, row)
    free_processors = processor_count(options, row)
    if free_processors < UNSHARED:  # Or else it is a count so high that it never runs out.
        free_processors -= in_service(states, env)

    # Transmissions end, in node order, and each packet is lost, dropped, queued or started.
    any_arrived = False
    for channel in range(channel_count(options)):
        node = traffic.landed[env, channel]
        fate = LOST
        if node < states.shape[2]:  # N stands for no node.
            chance = true_chance(world, env, node, model, options, row)
            arrives = happens(ARRIVAL, node, chance, hidden.streams, env, script)
            age = _leave_the_air(states, env, node, arrives, model, options, row)
            if arrives:
                any_arrived = True
                fate, free_processors = receive(
                    states, env, node, age, free_processors, model, options, row
                )
        traffic.fates[env, channel] = fate
    if model.on_busy == QUEUE:
        _start_waiting(states, env, free_processors, model, row)

    # What the scheduler will see in the next slot is settled.
    if options is not None:
        if options.foresight[row]:
            _learn_of_endings(world, env, options, row, script)
        change_links(world, env, model, options.links, row, script)
        if model.blocks.sample_age:
            take_samples(world, env, model, options, row, script)
        if model.blocks.battery:
            harvest(world, env, model, options, row, script)
    return any_arrived


@inlined
def in_service(states: Ints, env: int) -> int:
    """How many processors are held."""
    return count_in(states, env, PROGRESS)


@inlined
def _may_end(states: Ints, env: int, node: int, options: Options, row: int) -> bool:
    """A quick test that holds wherever `ending_chance` is above 0."""
    progress = int32(states[env, PROGRESS, node])
    long_enough = progress >= options.services.shortest[row, node]
    in_doubt = progress <= options.services.last_doubt[row, node]
    could_be_a_time = (options.services.end_bits[row, node] >> (progress & 63)) & 1 != 0
    return long_enough & in_doubt & could_be_a_time & (states[env, BUSY, node] != 0)


@subroutine
def ending_chance(states: Ints, env: int, node: int, options: Options, row: int) -> float:
    """The chance that a processor which seems busy is in its last slot, until that is learnt."""
    if not _may_end(states, env, node, options, row):
        return 0.0
    progress = states[env, PROGRESS, node]
    place = next_possible_end(options, row, node, progress)
    if options.services.times[row, node, place] != progress:
        return 0.0
    return options.services.ending_chances[row, node, place]


@inlined
def _learn_of_endings(
    world: World, env: int, options: Options, row: int, script: Script | None
) -> None:
    """Find the services of random length that are in their last slot, and so no longer busy.

    With foresight the scheduler learns that before it acts, and without it afterwards.
    """
    if not options.random_times[row]:
        return
    states = world.states
    size = states.shape[2]
    first = int32(size)
    stop = int32(0)
    for node in range(size):  # Few can end, and this quick loop finds where to look.
        may_end = _may_end(states, env, node, options, row)
        first = min(first, int32(node if may_end else size))
        stop = max(stop, int32(node + 1 if may_end else 0))
    for node in range(first, stop):
        chance = ending_chance(states, env, node, options, row)
        if chance > 0 and happens(ENDING, node, chance, world.hidden.streams, env, script):
            states[env, BUSY, node] = 0


@inlined
def _run_clocks(states: Ints, env: int, model: Model, options: Options, row: int) -> None:
    """Debts grow by the requirements, less the packets that finish, and samples grow older."""
    size = states.shape[2]
    blocks = model.blocks
    if blocks.debt:
        for node in range(size):
            change = options.requirement[row, node] - ONE * is_finishing(states, env, node)
            states[env, blocks.debt, node] = max(states[env, blocks.debt, node] + change, 0)
    if blocks.sample_age:
        for node in range(size):
            wait = int32(states[env, blocks.next_sample, node] - 1)
            period = options.period[row, node]
            states[env, blocks.next_sample, node] = wait if wait else period
            states[env, blocks.sample_age, node] += 1


@inlined
def _grow_older(states: Ints, env: int, model: Model, row: int) -> None:
    """Every age rises by one. A service in its last slot ends, and its packet's age is the AoIP."""
    size = states.shape[2]
    blocks = model.blocks
    zero = narrow(states, 0)
    for node in range(size):
        progress = states[env, PROGRESS, node]
        aoip = states[env, AOIP, node]
        busy = states[env, BUSY, node] != 0
        finishes = (progress > 0) & (not busy)
        states[env, AOIU, node] += 1
        states[env, AOIP, node] = (progress if finishes else aoip) + 1
        states[env, PROGRESS, node] = narrow(states, progress + 1) if busy else zero
        states[env, BUSY, node] = busy & (int32(progress + 1) < model.longest[row, node])
    if blocks.serving:  # A packet can be older than its progress, so this block has its age.
        for node in range(size):
            serving = states[env, blocks.serving, node]
            aoip = states[env, AOIP, node]
            idle = states[env, PROGRESS, node] == 0
            older = narrow(states, serving + 1)
            states[env, AOIP, node] = older if idle & (serving > 0) else aoip
            states[env, blocks.serving, node] = zero if idle else older
    if blocks.waiting:
        for node in range(size):
            states[env, blocks.waiting, node] += states[env, blocks.waiting, node] > 0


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
    """End a transmission, and return its packet's age."""
    if options is None:
        return 1
    blocks = model.blocks
    observe_outcome(states, env, node, arrives, model, options.links, row)
    age = max(sample_age(states, env, node, blocks), options.airtime[row, node])
    if blocks.on_air:
        states[env, blocks.on_air, node] = 0
    if blocks.carried:  # The node may have sampled again since this packet left.
        age = states[env, blocks.carried, node]
        states[env, blocks.carried, node] = 0
    return age


@inlined
def _start(states: Ints, env: int, node: int, age: int, model: Model, row: int) -> None:
    """The node's processor starts on a packet of this age."""
    states[env, PROGRESS, node] = 1
    states[env, BUSY, node] = model.longest[row, node] > 1
    if model.blocks.serving:
        states[env, model.blocks.serving, node] = age
    if model.blocks.waiting:
        states[env, model.blocks.waiting, node] = 0


@inlined
def receive(
    states: Ints,
    env: int,
    node: int,
    age: int,
    free: int,
    model: Model,
    options: Options | None,
    row: int,
) -> tuple[int, int]:
    """Deal with a packet that has arrived. Return its fate, and the processors still free.

    It is TAKEN_ON if it adds one to the packets that will be processed, and otherwise just ARRIVED.
    """
    states[env, AOIU, node] = min(states[env, AOIU, node], age)
    if options is not None and age >= newest_age(states, env, node, model.blocks):
        return ARRIVED, free  # The processor has had this sample already.
    serving = states[env, PROGRESS, node] > 0
    displaces = entry(states, env, model.blocks.waiting, node) > 0
    if serving and model.on_busy == PREEMPT:
        _start(states, env, node, age, model, row)
        return ARRIVED, free
    if not serving and free > 0:
        _start(states, env, node, age, model, row)
        return ARRIVED if displaces else TAKEN_ON, free - 1
    if model.on_busy == QUEUE:
        states[env, model.blocks.waiting, node] = age
        return ARRIVED if displaces else TAKEN_ON, free
    return ARRIVED, free


@subroutine
def _start_waiting(states: Ints, env: int, free: int, model: Model, row: int) -> None:
    """Waiting packets take the processors that are left: the youngest first, then by node."""
    size = states.shape[2]
    waiting = model.blocks.waiting
    enough_for_all = free >= size
    age_limit = _ANY_AGE if enough_for_all else 0  # Each pass raises it to the youngest left.
    while free > 0:
        youngest_left = 0
        for node in range(size):
            age = states[env, waiting, node]
            if age == 0 or states[env, PROGRESS, node]:
                continue
            if age <= age_limit and free > 0:
                _start(states, env, node, age, model, row)
                free -= 1
            elif youngest_left == 0 or age < youngest_left:
                youngest_left = age
        if youngest_left == 0:
            return
        age_limit = youngest_left
