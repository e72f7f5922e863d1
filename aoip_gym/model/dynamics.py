"""The state of a batch of networks, and the one transition that everything else calls.

States are exact integers of shape (batch, block, node), in the observation's order of blocks.
Parameters have shape (network, node): one row that the whole batch shares, or one row each.
"""

import numpy as np

from aoip_gym.network import ON_BUSY, Network
from aoip_gym.support.arrays import Floats, Ints, Singles, aligned_zeros
from aoip_gym.support.compiling import inlined

AOIU, BUSY, PROGRESS, AOIP = range(4)
# With a queue only: the ages of the packet in service and of the waiting one, or 0 for none.
SERVING, WAITING = 4, 5

DROP, QUEUE, PREEMPT = range(len(ON_BUSY))

MAX_OBSERVED_AGE = 2**24  # float32 holds every whole number up to here.


def block_count(network: Network) -> int:
    """How many blocks this network's state has."""
    return 6 if network.on_busy == "queue" else 4


def initial_states(network: Network, count: int = 1, dtype: type = np.int64) -> Ints:
    """The paper's first slot: every age is 1 and every processor idle."""
    states = aligned_zeros(count, block_count(network), len(network), dtype=dtype)
    states[:, [AOIU, AOIP]] = 1
    return states


def new_stream(rng: np.random.Generator) -> int:
    """The start of a stream of random numbers for `uniform`."""
    return int(rng.bit_generator.random_raw()) >> 1


@inlined
def uniform(streams: Ints, index: int) -> float:
    """The next number in [0, 1) of one stream (SplitMix64), whose state is a plain integer."""
    bits = np.uint64(streams[index]) + np.uint64(0x9E3779B97F4A7C15)
    streams[index] = np.int64(bits)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inlined
def advance(
    states: Ints,
    env: int,
    action: int,
    times: Ints,
    success: Floats,
    network: int,
    on_busy: int,
    streams: Ints,
) -> tuple[bool, bool]:
    """Play one slot. Return whether the packet met a busy processor, and whether it arrived."""
    size = states.shape[2]
    met_busy = delivered = False
    if action < size:
        met_busy = states[env, BUSY, action] != 0
        chance = success[network, action]
        delivered = chance == 1.0 or uniform(streams, env) < chance

    for node in range(size):
        time = times[network, node]
        progress = states[env, PROGRESS, node]
        aoip = states[env, AOIP, node]
        states[env, AOIU, node] += 1
        states[env, AOIP, node] = (time if progress == time else aoip) + 1
        progress = progress + 1 if (progress > 0) & (progress < time) else 0
        states[env, PROGRESS, node] = progress
        states[env, BUSY, node] = (progress > 0) & (progress < time)

    if on_busy == QUEUE:
        for node in range(size):
            serving, waiting = states[env, SERVING, node], states[env, WAITING, node]
            if serving > 0 and states[env, PROGRESS, node] == 0:  # Just finished.
                states[env, AOIP, node] = serving + 1
                serving, waiting = waiting, 0
                states[env, PROGRESS, node] = states[env, BUSY, node] = serving > 0
            states[env, SERVING, node] = serving + (serving > 0)
            states[env, WAITING, node] = waiting + (waiting > 0)

    if delivered:
        states[env, AOIU, action] = 1
        if not met_busy or on_busy == PREEMPT:
            states[env, PROGRESS, action] = 1
            states[env, BUSY, action] = times[network, action] > 1
        if on_busy == QUEUE:
            states[env, WAITING if met_busy else SERVING, action] = 1
    return met_busy, delivered


@inlined
def observe(cells: Ints, observations: Singles) -> None:
    """Write the default observations of some environments. Both arrays are flat."""
    for cell in range(len(cells)):
        observations[cell] = np.int32(min(cells[cell], MAX_OBSERVED_AGE))


@inlined
def accepted_age(states: Ints, env: int, node: int) -> int:
    """The age of the last packet that this node's processor started on."""
    if states[env, PROGRESS, node] == 0:
        return states[env, AOIP, node]
    return states[env, SERVING if states.shape[1] > SERVING else PROGRESS, node]
