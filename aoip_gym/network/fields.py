"""The fields of a network, each declared once.

Files, flags, the generator and the environments' arguments all follow from `FIELDS`.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from aoip_gym.network.penalties import checked_penalty
from aoip_gym.support.checks import InputError, choice, real, show, truth, whole
from aoip_gym.support.pairs import pairs_in, pairs_text

MAX_NODES = 100_000
MAX_CHANNELS = 1024
MAX_PROCESSING_TIME = 1_000_000
MAX_TIMES_PER_NODE = 1000
MIN_PROBABILITY = 1e-4
MAX_SPELL = 100_000  # Of a burst, a level, a sampling period or a transmission.
MAX_LEVELS = 32
MAX_BATTERY = 1_000_000

ON_BUSY = ("drop", "queue", "preempt")

Distribution = tuple[tuple[int, float], ...]
"""Pairs of slots and their chance, by increasing slots."""

Levels = tuple[tuple[float, float], ...]
"""Pairs of a link's chance of arrival and its share of the time, by increasing chance."""

Kind = Literal["number", "count", "slots", "truth", "penalty", "levels", "choice", "text"]


def _text(field: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{field} must be text that is not blank, not {show(value)}")
    return str(value)


def _possible(field: str, noun: str, table: dict[Any, float]) -> tuple[tuple[Any, float], ...]:
    """The pairs whose value is above 0, in order, of a table whose values must sum to 1."""
    if abs((total := math.fsum(table.values())) - 1) > 1e-6:
        raise InputError(f"{field} has {noun} that sum to {total:.7g}; they must sum to 1")
    return tuple(sorted(pair for pair in table.items() if pair[1] > 0))


def _processing_time(field: str, value: Any) -> int | Distribution:
    if not isinstance(value, Iterable) or (isinstance(value, str) and ":" not in value):
        return whole(field, value, 1, MAX_PROCESSING_TIME)
    chances: dict[int, float] = {}
    wanted = "a number of slots, or slots with their chances"
    for slots, chance in pairs_in(field, value, wanted, {2: 0.9, 16: 0.1}):
        time = whole(f"{field}: a time", slots, 1, MAX_PROCESSING_TIME)
        if time in chances:
            raise InputError(f"{field} lists {time} slots twice")
        chances[time] = real(f"{field}: the chance of {time} slots", chance, 0, 1)
    possible = _possible(field, "chances", chances)
    if len(chances) > MAX_TIMES_PER_NODE:
        raise InputError(f"{field} has {len(chances):,} times; the limit is {MAX_TIMES_PER_NODE:,}")
    return possible if len(possible) > 1 else possible[0][0]


def _fading(field: str, value: Any) -> Levels | None:
    if value is None:
        return None
    shares: dict[float, float] = {}
    wanted = "chances of arrival with their shares of the time"
    for level, share in pairs_in(field, value, wanted, {0.2: 0.5, 0.9: 0.5}):  # type: ignore[dict-item]
        chance = real(f"{field}: a chance of arrival", level, 0, 1)
        if chance in shares:
            raise InputError(f"{field} lists the chance {chance:g} twice")
        shares[chance] = real(f"{field}: the share of the chance {chance:g}", share, 0, 1)
    levels = _possible(field, "shares", shares)
    if len(shares) > MAX_LEVELS:
        raise InputError(f"{field} has {len(shares):,} levels; the limit is {MAX_LEVELS}")
    mean = math.fsum(chance * share for chance, share in shares.items())
    if mean < MIN_PROBABILITY:
        raise InputError(
            f"{field} is a link that never delivers, or hardly: its mean chance of arrival is "
            f"{mean:g}, and the least is {MIN_PROBABILITY:g}"
        )
    return levels


def time_text(time: int | Distribution) -> str:
    """A processing time as a table's cell: ``3``, or ``2:0.9 16:0.1``."""
    return str(time) if isinstance(time, int) else pairs_text(time)


@dataclass(frozen=True)
class Field:
    """One field of `Network`.

    Attributes:
        column: Its header in a table.
        check: Takes a place for messages and one node's entry, and returns the clean entry.
        help: One line for the command line.
        default: Every node's entry unless the user gives one.
        shared: Whether one value may stand for all nodes.
        version: The version of the file formats that first had it.
        kind: What a table's cell holds for it. A count is whole, and slots take no unit of time.
        needs: A field without which it means nothing.
    """

    column: str
    check: Callable[[str, Any], Any]
    help: str
    default: Any = None
    shared: bool = True
    version: int = 1
    kind: Kind = "number"
    needs: str | None = None

    @property
    def option(self) -> bool:
        """Whether it is off by default, as every field is that came after the first ones."""
        return self.version > 1


NODE_FIELDS: Mapping[str, Field] = {
    "processing_times": Field(
        "processing_time",
        _processing_time,
        "Each node's D, in place of --network. A random one is written '2:0.9 16:0.1'.",
        shared=False,
        kind="slots",
    ),
    "weights": Field(
        "weight",
        lambda field, value: real(field, value, 1e-100, 1e100),
        "Each node's weight.",
        default=1.0,
        shared=False,
    ),
    "success_probabilities": Field(
        "success_probability",
        lambda field, value: real(field, value, MIN_PROBABILITY, 1),
        "The chance that a transmission arrives.",
        default=1.0,
    ),
    "burst_lengths": Field(
        "burst_length",
        lambda field, value: None if value is None else real(field, value, 1, MAX_SPELL),
        "The mean slots of a link's bad spell, or 'none' for independent losses.",
        version=2,
        kind="slots",
    ),
    "sample_periods": Field(
        "sample_period",
        lambda field, value: whole(field, value, 1, MAX_SPELL),
        "The slots between a sensor's samples.",
        default=1,
        version=2,
        kind="slots",
    ),
    "sample_phases": Field(
        "sample_phase",
        lambda field, value: whole(field, value, 0, MAX_SPELL),
        "The first slot, from 0, in which a sensor samples.",
        default=0,
        version=2,
        kind="slots",
    ),
    "sample_probabilities": Field(
        "sample_probability",
        lambda field, value: real(field, value, MIN_PROBABILITY, 1),
        "The chance that a sample which is due is taken.",
        default=1.0,
        version=2,
    ),
    "min_throughputs": Field(
        "min_throughput",
        lambda field, value: real(field, value, 0, 1),
        "The packets per slot that a node must have processed.",
        default=0.0,
        version=2,
    ),
    "transmission_times": Field(
        "transmission_time",
        lambda field, value: whole(field, value, 1, MAX_SPELL),
        "The slots for which a transmission holds a channel.",
        default=1,
        version=3,
        kind="slots",
    ),
    "penalties": Field(
        "penalty",
        checked_penalty,
        "What an AoIP costs: 'power 2', 'exp 1.1', 'log', 'deadline 30', '10:0 20:5' or 'none'.",
        version=3,
        kind="penalty",
    ),
    "battery_sizes": Field(
        "battery_size",
        lambda field, value: None if value is None else whole(field, value, 1, MAX_BATTERY),
        "The units that a battery holds, or 'none' for mains power. A slot on air takes one.",
        version=3,
        kind="count",
        needs="harvest_probabilities",
    ),
    "harvest_probabilities": Field(
        "harvest_probability",
        lambda field, value: real(field, value, 0, 1),
        "The chance that a battery gains a unit in a slot.",
        default=0.0,
        version=3,
        needs="battery_sizes",
    ),
    "fading": Field(
        "fading",
        _fading,
        "A link's chances of arrival with their shares of the time, as '0.2:0.5 0.9:0.5'.",
        version=4,
        kind="levels",
    ),
    "coherence_times": Field(
        "coherence_time",
        lambda field, value: real(field, value, 1, MAX_SPELL),
        "The mean slots after which a fading link draws its level anew.",
        default=1.0,
        version=4,
        kind="slots",
        needs="fading",
    ),
    "names": Field("name", _text, "What to call the nodes.", shared=False, kind="text"),
}
"""The fields with one entry per node."""

NETWORK_FIELDS: Mapping[str, Field] = {
    "on_busy": Field(
        "on_busy",
        lambda field, value: choice(field, value, ON_BUSY),
        "What becomes of a packet that reaches a busy processor.",
        default="drop",
        kind="choice",
    ),
    "channels": Field(
        "channels",
        lambda field, value: whole(field, value, 1, MAX_CHANNELS),
        "How many transmissions can be on air at once.",
        default=1,
        version=3,
        kind="count",
    ),
    "processors": Field(
        "processors",
        lambda field, value: None if value is None else whole(field, value, 1, MAX_NODES),
        "How many processors the nodes share, or 'none' for one each.",
        version=3,
        kind="count",
    ),
    "foresight": Field(
        "foresight",
        truth,
        "Whether the scheduler knows that a service is in its last slot.",
        default=True,
        version=3,
        kind="truth",
    ),
    "known_fading": Field(
        "known_fading",
        truth,
        "Whether the scheduler sees each fading link's level before it chooses.",
        default=True,
        version=4,
        kind="truth",
        needs="fading",
    ),
}
"""The fields with one value for the whole network."""

FIELDS = {**NODE_FIELDS, **NETWORK_FIELDS}

# Groups of options, for a solver or a policy to say what it takes.
EXTENDING_OPTIONS = frozenset(
    {
        "channels",
        "transmission_times",
        "processors",
        "penalties",
        "battery_sizes",
        "harvest_probabilities",
        "foresight",
    }
)
"""With one of these, a slot is more than one packet on its way to its own processor, at the cost of
its AoIP. `network.is_extended` says what follows."""

BASIC_OPTIONS = frozenset(
    {
        "burst_lengths",
        "sample_periods",
        "sample_phases",
        "sample_probabilities",
        "min_throughputs",
        "fading",
        "coherence_times",
        "known_fading",
    }
)
"""These change only when a packet is new, arrives or is owed."""

EVERY_OPTION = BASIC_OPTIONS | EXTENDING_OPTIONS
"""A new field is refused by name until it is put in one of the two groups."""


def is_sequence(values: object) -> bool:
    """Whether these are entries in an order, and not one value."""
    if isinstance(values, np.ndarray):
        return values.ndim > 0
    return isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping | Set)
