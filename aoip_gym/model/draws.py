"""A slot with its events drawn at random.

Neither a service's length nor a link's state is kept. Each event is drawn with its chance given
all that the scheduler has seen, which is the same process, so the state hides nothing.
"""

from aoip_gym.model.dynamics import (
    arrival_chance,
    ending_chance,
    may_end,
    play,
    sampling_chance,
    settle_sample,
    settle_service,
)
from aoip_gym.model.parameters import Model, Options
from aoip_gym.support.arrays import Ints, int32
from aoip_gym.support.compiling import inlined
from aoip_gym.support.streams import next_bits, spread_bits, uniform


@inlined
def advance(
    states: Ints,
    env: int,
    action: int,
    model: Model,
    options: Options | None,
    row: int,
    streams: Ints,
) -> tuple[bool, bool]:
    """Play one slot. Return whether the packet arrived, and what `play` returns."""
    size, arrives = states.shape[2], False
    if action < size:
        chance = arrival_chance(states, env, action, model, row)
        arrives = chance == 1.0 or uniform(streams, env) < chance
    added = play(states, env, action, arrives, model, options, row)
    if options is not None:
        first, stop = int32(size), int32(0)
        for node in range(size if options.random_times else 0):  # With SIMD, find where to look.
            doubt = may_end(states, env, node, options, row)
            first = min(first, int32(node if doubt else size))
            stop = max(stop, int32(node + 1 if doubt else 0))
        for node in range(first, stop):
            chance = ending_chance(states, env, node, options, row)
            if chance > 0:
                settle_service(states, env, node, uniform(streams, env) < chance)
        if model.blocks.sample_age:
            key = next_bits(streams, env)
            for node in range(size if options.skips_samples[row] else 0):
                limit = sampling_chance(states, env, node, model.blocks, options, row)
                settle_sample(states, env, node, model.blocks, spread_bits(key, node) < limit)
            for node in range(0 if options.skips_samples[row] else size):
                limit = sampling_chance(states, env, node, model.blocks, options, row)
                settle_sample(states, env, node, model.blocks, limit > 0)
    return arrives, added
