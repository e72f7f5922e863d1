"""What the nodes get at the end of a slot: new samples, and energy for their batteries."""

from aoip_gym.jit.compiling import inlined
from aoip_gym.jit.streams import next_bits, spread_bits, uniform
from aoip_gym.model.blocks import ONE, narrow
from aoip_gym.model.events import HARVESTING, SAMPLE, Script, happens
from aoip_gym.model.parameters import Model, Options
from aoip_gym.model.world import World
from aoip_gym.support.arrays import Ints, int32


@inlined
def _sampling_chance(
    states: Ints, env: int, node: int, model: Model, options: Options, row: int
) -> int:
    """The chance that the node takes a sample, in units of 1 / `ONE`."""
    due = int32(states[env, model.blocks.next_sample, node]) == options.period[row, node]
    chance = options.sampling[row, node]
    return chance if due else int32(0)


@inlined
def take_samples(
    world: World, env: int, model: Model, options: Options, row: int, script: Script | None
) -> None:
    """A node whose clock has come round takes a sample, unless it misses this one."""
    states = world.states
    streams = world.hidden.streams
    size = states.shape[2]
    block = model.blocks.sample_age
    if script is not None:
        for node in range(size):
            chance = _sampling_chance(states, env, node, model, options, row)
            if happens(SAMPLE, node, chance / ONE, streams, env, script):
                states[env, block, node] = 0
        return
    key = next_bits(streams, env)  # One draw serves all nodes, so that the loop uses SIMD.
    if options.skips_samples[row]:
        for node in range(size):
            age = states[env, block, node]
            chance = _sampling_chance(states, env, node, model, options, row)
            states[env, block, node] = narrow(states, 0) if spread_bits(key, node) < chance else age
    else:  # The same without the random numbers, which are most of its time.
        for node in range(size):
            age = states[env, block, node]
            chance = _sampling_chance(states, env, node, model, options, row)
            states[env, block, node] = narrow(states, 0) if chance else age


@inlined
def harvest(
    world: World, env: int, model: Model, options: Options, row: int, script: Script | None
) -> None:
    """Each battery may gain a unit."""
    states = world.states
    streams = world.hidden.streams
    block = model.blocks.battery
    for node in range(states.shape[2]):
        chance = options.harvest[row, node]
        capacity = options.capacity[row, node]
        if script is None:  # A draw even when it is full, so that no policy shifts later draws.
            gains = capacity > 0 and uniform(streams, env) < chance
        else:
            has_room = states[env, block, node] < capacity
            gains = has_room and happens(HARVESTING, node, chance, streams, env, script)
        states[env, block, node] = min(states[env, block, node] + gains, capacity)
