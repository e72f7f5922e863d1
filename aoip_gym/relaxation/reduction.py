"""What of a node's state can matter to its future cost, and finding that state in a table.

A node's cost is its *top age*: AoIP under preemption, and otherwise the age of the last packet
started, whose mean is that of AoIP less the mean processing time. Each simplification here only
flatters the node, so a bound stays a bound.
"""

from typing import NamedTuple

import numpy as np

from aoip_gym.model.blocks import AOIP, AOIU, ONE, accepted_age, has_news
from aoip_gym.model.parameters import PREEMPT, Model
from aoip_gym.support.arrays import Ints
from aoip_gym.support.compiling import inlined, lean, subroutine

_STALE = 2**28  # The age of any sample that the processor would discard.


class Caps(NamedTuple):
    """Where a node's states end."""

    age: int
    sample_age: int
    margin: int  # A chance this near to its mean is rounded up. In units of 1 / ONE.


class Finder(NamedTuple):
    """A hash table from a node's state to its number among the states of some chains."""

    kinds: Ints  # (row, node): which chain is the node's, from 1, or 0 for none.
    caps: Ints  # (row, node, field of Caps)
    masks: Ints  # (row,): the number of slots less 1.
    slots: Ints  # (row, slot): a state's number plus 1, or 0.
    keys: Ints  # (row, state)


@inlined
def top_age(states: Ints, env: int, node: int, model: Model) -> int:
    """The age that a node pays for."""
    if model.on_busy == PREEMPT:
        return states[env, AOIP, node]
    return accepted_age(states, env, node, model.blocks)


@inlined
def _as_observed(chance: int) -> int:
    return int(np.float32(chance))


@inlined
def kept(states: Ints, env: int, block: int, node: int, model: Model, row: int, caps: Caps) -> int:
    """One block of the reduced state. A block that is not named here is kept as it is."""
    value, blocks = states[env, block, node], model.blocks
    if block == AOIU or block == blocks.debt:
        return 0
    if block == AOIP:
        return min(top_age(states, env, node, model), caps.age)
    if block == blocks.sample_age:
        return min(value, caps.sample_age) if has_news(states, env, node, blocks) else _STALE
    if block == blocks.chance:
        mean = int(model.success[row, node] * ONE)
        if abs(_as_observed(value) - mean) <= caps.margin:
            return min(mean + caps.margin, ONE)
    return value


@inlined
def _mixed(key: int, value: int) -> int:
    bits = (np.uint64(np.int64(key)) + np.uint64(value)) * np.uint64(0x9E3779B97F4A7C15)
    return int(np.int64(bits ^ (bits >> np.uint64(32))))


@subroutine
def key_of(states: Ints, env: int, node: int, model: Model, row: int, caps: Caps, kind: int) -> int:
    """64 bits that stand for the reduced state. The observation gives the same ones."""
    key = _mixed(1, kind)
    for block in range(1, states.shape[1]):
        value = kept(states, env, block, node, model, row, caps)
        key = _mixed(key, _as_observed(value) if block == model.blocks.chance else value)
    return key


@inlined
def slot_of(key: int, slots: Ints, keys: Ints, mask: int) -> int:
    """The slot that holds this key, or the empty one where it belongs."""
    slot = key & mask
    while slots[slot] and keys[slots[slot] - 1] != key:
        slot = (slot + 1) & mask
    return slot


@lean
def fill_slots(keys: Ints, slots: Ints) -> None:
    """Enter each key in an empty table whose length is a power of two."""
    for number in range(len(keys)):
        slots[slot_of(keys[number], slots, keys, len(slots) - 1)] = number + 1


@inlined
def find(
    states: Ints, env: int, node: int, model: Model, row: int, finder: Finder
) -> tuple[int, int]:
    """The number of a node's state, or -1 if it has none, and its top age beyond the cap."""
    if finder.kinds[row, node] == 0:
        return -1, 0
    caps = Caps(finder.caps[row, node, 0], finder.caps[row, node, 1], finder.caps[row, node, 2])
    key = key_of(states, env, node, model, row, caps, finder.kinds[row, node])
    slot = slot_of(key, finder.slots[row], finder.keys[row], finder.masks[row])
    return finder.slots[row, slot] - 1, max(top_age(states, env, node, model) - caps.age, 0)
