"""The blocks of a state, and how to read them.

States are exact integers of shape (environment, block, node), in the observation's order.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import inlined
from aoip_gym.network import Network, fading_nodes, hides_fading, is_on, mean_chances, shows_fading
from aoip_gym.network.fields import MAX_BATTERY, MAX_PROCESSING_TIME, MAX_SPELL
from aoip_gym.network.links import link_of
from aoip_gym.support.arrays import Floats, Ints, Singles, int32

MAX_OBSERVED_AGE = 2**24  # float32 holds every whole number up to here.

_BITS = 30
ONE = 2**_BITS
"""Chances and debts count in units of 1 / `ONE`."""


class Block(NamedTuple):
    """One number for each node.

    Attributes:
        present: Whether a network needs it.
        highest: The most that the observation shows.
        start: Each node's value in slot 0, as the observation shows it.
        unit: What the state holds for 1 in the observation.
        cap: How a solver keeps it finite: a name in `relaxation.reduction.CAPS`.
        levels: For a lone node, by about what factor it multiplies the states of the chain. The
            blocks of ages and services leave this to `relaxation.sizing`.
    """

    present: Callable[[Network], bool] = lambda _: True
    highest: int = MAX_OBSERVED_AGE
    start: Callable[[Network], Any] = lambda _: 0
    unit: int = 1
    cap: str = "finite"
    levels: Callable[[Network], int] = lambda _: 1


def _samples(network: Network) -> bool:
    return is_on(network, "sample_periods") or is_on(network, "sample_probabilities")


def _queues(network: Network) -> bool:
    return network.on_busy == "queue"


def _lasts(network: Network) -> bool:
    return is_on(network, "transmission_times")


def _since_due(network: Network) -> Ints:
    """Sampling clocks have always been running."""
    return -np.array(network.sample_phases) % network.sample_periods


def _first_chances(network: Network) -> Floats:
    """A level that is shown is the link's commonest, until `links.draw_first_levels`."""
    chances = mean_chances(network)
    if shows_fading(network):
        for node in fading_nodes(network):
            link = link_of(network, node)
            chances[node] = link.levels[link.shares.argmax()]
    return chances


BLOCKS = {
    "aoiu": Block(start=lambda _: 1, cap="ignored"),
    "busy": Block(highest=1),
    "progress": Block(highest=MAX_PROCESSING_TIME),
    "aoip": Block(start=lambda _: 1, cap="top age"),
    "serving": Block(lambda network: _queues(network) or _samples(network) or _lasts(network)),
    "waiting": Block(_queues, cap="waiting age"),
    "sample_age": Block(_samples, start=_since_due, cap="sample age"),
    "next_sample": Block(
        _samples, MAX_SPELL, lambda network: network.sample_periods - _since_due(network)
    ),
    "chance": Block(
        lambda network: is_on(network, "burst_lengths") or shows_fading(network),
        highest=1,
        start=_first_chances,
        unit=ONE,
        cap="chance",
    ),
    "debt": Block(lambda network: is_on(network, "min_throughputs"), unit=ONE, cap="ignored"),
    "on_air": Block(_lasts, MAX_SPELL),
    "carried": Block(lambda network: _lasts(network) and _samples(network), cap="carried age"),
    "battery": Block(
        lambda network: is_on(network, "battery_sizes"),
        highest=MAX_BATTERY,
        start=lambda network: [size or 0 for size in network.battery_sizes],
        levels=lambda node: 1 + (node.battery_sizes[0] or 0),
    ),
    "misses": Block(hides_fading, cap="ignored"),
}
"""Every block, in the observation's order. The first four are the paper's, and always present."""

PAPERS_BLOCKS = tuple(BLOCKS)[:4]
AOIU = PAPERS_BLOCKS.index("aoiu")
BUSY = PAPERS_BLOCKS.index("busy")
PROGRESS = PAPERS_BLOCKS.index("progress")
AOIP = PAPERS_BLOCKS.index("aoip")

# For kernels: where each further block is, or 0 if it is absent.
if TYPE_CHECKING:
    Blocks = Any
else:
    _FURTHER_BLOCKS = tuple(BLOCKS)[len(PAPERS_BLOCKS) :]
    Blocks = bundle(NamedTuple("Blocks", [(name, int) for name in _FURTHER_BLOCKS]))


def block_names(*networks: Network) -> tuple[str, ...]:
    """The blocks that these networks need between them."""
    names = [name for name, block in BLOCKS.items() if any(map(block.present, networks))]
    if "on_air" in names and "sample_age" in names:  # Different networks may bring the two.
        return tuple(name for name in BLOCKS if name in (*names, "carried"))
    return tuple(names)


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
def count_in(states: Ints, env: int, block: int) -> int:
    """How many nodes have an entry above 0 in this block."""
    count = int32(0)  # SIMD sums twice as many of these at once.
    for node in range(states.shape[2]):
        count = int32(count + (states[env, block, node] > 0))
    return int(np.int64(count))


@inlined
def narrow(states: Any, value: int) -> int:
    """In the states' own type. Numba would widen it, and halve what SIMD does at once."""
    return states.dtype.type(value)


@inlined
def accepted_age(states: Ints, env: int, node: int, blocks: Blocks) -> int:
    """The age of the last packet that this node's processor started on."""
    in_service = states[env, blocks.serving if blocks.serving else PROGRESS, node]
    aoip = states[env, AOIP, node]
    return narrow(states, in_service + aoip * (in_service == 0))  # An `if` would prevent SIMD.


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
