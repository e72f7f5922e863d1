"""The blocks of a state, and how to read them.

States are exact integers of shape (environment, block, node), in the observation's order.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from aoip_gym.network import Network, is_on
from aoip_gym.support.arrays import Ints, Singles, int32
from aoip_gym.support.compiling import inlined

PAPERS_BLOCKS = ("aoiu", "busy", "progress", "aoip")
AOIU, BUSY, PROGRESS, AOIP = range(len(PAPERS_BLOCKS))

MAX_OBSERVED_AGE = 2**24  # float32 holds every whole number up to here.

FRACTIONS = ("chance", "debt")
_BITS = 30
ONE = 2**_BITS
"""The blocks in `FRACTIONS` count in units of 1 / `ONE`."""


class Blocks(NamedTuple):
    """Where each further block is, or 0 if it is absent. They come in this order."""

    serving: int
    waiting: int
    sample_age: int
    next_sample: int
    chance: int
    debt: int


ALL_BLOCKS = (*PAPERS_BLOCKS, *Blocks._fields)


def block_names(*networks: Network) -> tuple[str, ...]:
    """The blocks that these networks need between them."""
    needed = set(PAPERS_BLOCKS)
    for network in networks:
        if network.on_busy == "queue":
            needed |= {"serving", "waiting"}
        if is_on(network, "sample_periods") or is_on(network, "sample_probabilities"):
            needed |= {"serving", "sample_age", "next_sample"}
        if is_on(network, "burst_lengths"):
            needed.add("chance")
        if is_on(network, "min_throughputs"):
            needed.add("debt")
    return tuple(name for name in ALL_BLOCKS if name in needed)


def positions(names: Iterable[str]) -> Blocks:
    """Where the further blocks are among these."""
    places = {name: place for place, name in enumerate(names)}
    return Blocks(*(places.get(name, 0) for name in Blocks._fields))


@inlined
def entry(states: Any, env: int, block: int, node: int) -> int:
    """A node's entry in a further block, or 0 if that is absent."""
    value = states[env, block, node]  # Loaded in either case, which allows SIMD.
    return value if block else states.dtype.type(0)


@inlined
def accepted_age(states: Ints, env: int, node: int, blocks: Blocks) -> int:
    """The age of the last packet that this node's processor started on."""
    in_service = states[env, blocks.serving if blocks.serving else PROGRESS, node]
    aoip = states[env, AOIP, node]
    return in_service if in_service else aoip


def accepted_ages(state: Ints, names: tuple[str, ...]) -> Ints:
    """`accepted_age` for each column of a state of shape (block, column)."""
    in_service = state[positions(names).serving or PROGRESS]
    return np.where(in_service > 0, in_service, state[AOIP])


@inlined
def newest_age(states: Ints, env: int, node: int, blocks: Blocks) -> int:
    """The age of the last packet that this node's processor started on or queued."""
    waiting = entry(states, env, blocks.waiting, node)
    accepted = accepted_age(states, env, node, blocks)
    return waiting if waiting else accepted


@inlined
def sample_age(states: Ints, env: int, node: int, blocks: Blocks) -> int:
    """The age of the sample that a transmission would carry."""
    return entry(states, env, blocks.sample_age, node)


@inlined
def has_news(states: Ints, env: int, node: int, blocks: Blocks) -> bool:
    """Whether the node's sample is newer than all that its processor has taken."""
    return sample_age(states, env, node, blocks) < newest_age(states, env, node, blocks)


@inlined
def is_finishing(states: Ints, env: int, node: int) -> bool:
    """Whether this is the last slot of a service."""
    return (states[env, PROGRESS, node] > 0) & (states[env, BUSY, node] == 0)


@inlined
def debt_of(states: Ints, env: int, node: int, blocks: Blocks) -> float:
    """The packets by which the node is behind its requirement."""
    debt = int(entry(states, env, blocks.debt, node))
    return int32(debt >> _BITS) + int32(debt & (ONE - 1)) / ONE


@inlined
def observe(cells: Ints, observations: Singles) -> None:
    """Write the default observations as if all blocks counted slots. Both arrays are flat."""
    for cell in range(len(cells)):
        observations[cell] = np.int32(min(cells[cell], MAX_OBSERVED_AGE))
