"""What of a node's state can matter to its future cost, and finding that state in a table.

A node pays for its *top age*, which `model.costs.top_penalty` explains. Each simplification here
only flatters the node, so a bound stays a bound.
"""

import math
from typing import NamedTuple

import numpy as np

from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.model.blocks import AOIP, BLOCKS, ONE, accepted_age, newest_age
from aoip_gym.model.parameters import PREEMPT, Model
from aoip_gym.network import Network, longest_times, mean_chances, mean_times
from aoip_gym.support.arrays import Ints

CAPS = ("finite", "ignored", "top age", "waiting age", "sample age", "carried age", "chance")
_FINITE = CAPS.index("finite")
_TOP_AGE = CAPS.index("top age")
_WAITING_AGE = CAPS.index("waiting age")
_SAMPLE_AGE = CAPS.index("sample age")
_CARRIED_AGE = CAPS.index("carried age")
_CHANCE = CAPS.index("chance")
_RULE_BITS = 3

_STALE = 2**28  # The age of any sample that the processor would discard.
_NUMBER_BITS = 2**32 - 1


class Caps(NamedTuple):
    """Where a node's states end.

    Attributes:
        waiting_age: A waiting packet that is older is made younger by whole steps of
            `waiting_step`.
        margin: A chance this near to its mean, in units of 1 / ONE, is rounded up. With ONE, the
            chance is no part of the state.
        rules: Each block's place in `CAPS`, in three bits.
    """

    age: int
    waiting_age: int
    waiting_step: int
    sample_age: int
    margin: int
    rules: int


def caps_for(
    node: Network,
    blocks: tuple[str, ...],
    reach: float,
    tolerance: float,
    shared: bool,
    rough: bool,
) -> Caps:
    """Caps that hold a node which waits up to age `reach`, and miss only about `tolerance`."""
    period = node.sample_periods[0]
    chance = node.sample_probabilities[0]
    periods = 1 if chance == 1 else math.ceil(math.log(tolerance) / math.log(1 - chance))
    on_arrival = periods * period + node.transmission_times[0] - 1
    longest = longest_times(node)[0]
    waiting = on_arrival + longest if node.on_busy == "queue" else on_arrival
    step = 1
    if rough:  # A packet that has waited for long is hardly ever processed.
        outage = 2 * (node.burst_lengths[0] or 4 / mean_chances(node)[0])
        step = periods * period
        waiting = min(waiting, on_arrival + max(step, math.ceil(outage)))
    in_service = waiting + longest
    waited = reach + period
    if node.on_busy == "preempt":
        waited += mean_times(node)[0]
    age = max(in_service + 2, math.ceil(waited))
    rules = sum(CAPS.index(BLOCKS[name].cap) << _RULE_BITS * at for at, name in enumerate(blocks))
    if shared:  # A packet may wait for a processor for any time.
        waiting = age - longest - 1
        step = 1
    return Caps(age, waiting, step, periods * period, ONE, rules)


@inlined
def caps_in(table: Ints, node: int) -> Caps:
    """The caps at the start of this node's row of a table."""
    return Caps(
        table[node, 0],
        table[node, 1],
        table[node, 2],
        table[node, 3],
        table[node, 4],
        table[node, 5],
    )


@inlined
def top_age(states: Ints, env: int, node: int, model: Model) -> int:
    """The age that a node pays for."""
    if model.on_busy == PREEMPT:
        return states[env, AOIP, node]
    return accepted_age(states, env, node, model.blocks)


@inlined
def kept(states: Ints, env: int, block: int, node: int, model: Model, row: int, caps: Caps) -> int:
    """One block of the reduced state."""
    value = int(states[env, block, node])
    rule = caps.rules >> _RULE_BITS * block & 7
    if rule == _FINITE:
        return value
    if rule == _TOP_AGE:
        return min(top_age(states, env, node, model), caps.age)
    if rule == _WAITING_AGE:
        return value + min((caps.waiting_age - value) // caps.waiting_step, 0) * caps.waiting_step
    if _SAMPLE_AGE <= rule <= _CARRIED_AGE:
        in_flight = states[env, model.blocks.on_air, node] if rule == _CARRIED_AGE else 0
        is_news = value < newest_age(states, env, node, model.blocks)
        return min(value, caps.sample_age + in_flight) if is_news else _STALE
    if rule == _CHANCE and caps.margin < ONE:
        mean = int(model.success[row, node] * ONE)
        observed = int(np.float32(value))
        return min(mean + caps.margin, ONE) if abs(observed - mean) <= caps.margin else value
    return 0


@subroutine
def key_of(states: Ints, env: int, node: int, model: Model, row: int, caps: Caps, key: int) -> int:
    """Mix a node's reduced state into 64 bits. The observation gives the same ones."""
    for block in range(1, states.shape[1]):
        value = kept(states, env, block, node, model, row, caps)
        value = int(np.float32(value)) if block == model.blocks.chance else value
        bits = (np.uint64(np.int64(key)) + np.uint64(value)) * np.uint64(0x9E3779B97F4A7C15)
        key = int(np.int64(bits ^ (bits >> np.uint64(32))))
    return key


@inlined
def number_in_table(key: int, slots: Ints, first: int, mask: int) -> int:
    """The number of the state with this key, or -1.

    A table is ``mask + 1`` slots from `first` on. A slot holds the high half of a key, and in the
    low half a state's number plus 1.
    """
    slot = key & mask
    while slots[first + slot] and (slots[first + slot] ^ key) >> 32:
        slot = (slot + 1) & mask
    return (slots[first + slot] & _NUMBER_BITS) - 1


@subroutine
def numbered(
    work: Ints, model: Model, caps: Ints, states: Ints, slots: Ints, keys: Ints, count: int
) -> int:
    """The number of the state in `work` among the first `count`. A new one is entered as the next.

    A slot here holds just a state's number plus 1. There must be room for one more state.
    """
    key = 1
    mask = len(slots) - 1
    for node in range(work.shape[2]):
        key = key_of(work, 0, node, model, 0, caps_in(caps, node), key)
    slot = key & mask
    while slots[slot] and keys[slots[slot] - 1] != key:
        slot = (slot + 1) & mask
    if not slots[slot]:
        keys[count] = key
        slots[slot] = count + 1
        for node in range(work.shape[2]):
            for block in range(work.shape[1]):
                states[count, block, node] = kept(
                    work, 0, block, node, model, 0, caps_in(caps, node)
                )
    return slots[slot] - 1


@inlined
def fill_table(keys: Ints, slots: Ints) -> None:
    """Enter the keys in an empty table for `number_in_table`, whose length is a power of two."""
    for number in range(len(keys)):
        slot = keys[number] & (len(slots) - 1)
        while slots[slot]:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = keys[number] & ~_NUMBER_BITS | number + 1
