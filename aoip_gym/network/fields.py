"""The fields of a network, each declared once.

Files, flags, the generator and the environments' arguments all follow from `FIELDS`.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from aoip_gym.network.penalties import checked_penalty
from aoip_gym.support.checks import InputError, choice, real, show, whole
from aoip_gym.support.pairs import pairs_in, pairs_text

MAX_NODES = 100_000
MAX_CHANNELS = 1024
MAX_PROCESSING_TIME = 1_000_000
MAX_TIMES_PER_NODE = 1000
MIN_PROBABILITY = 1e-4
MAX_SPELL = 100_000  # Of a burst, a sampling period or a transmission.
MAX_BATTERY = 1_000_000

ON_BUSY = ("drop", "queue", "preempt")

Distribution = tuple[tuple[int, float], ...]
"""Pairs of slots and their chance, by increasing slots."""


def _text(field: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{field} must be text that is not blank, not {show(value)}")
    return str(value)


def _truth(field: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{field} must be True or False, not {show(value)}")
    return bool(value)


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
    if abs((total := math.fsum(chances.values())) - 1) > 1e-6:
        raise InputError(f"{field} has chances that sum to {total:.7g}; they must sum to 1")
    if len(chances) > MAX_TIMES_PER_NODE:
        raise InputError(f"{field} has {len(chances):,} times; the limit is {MAX_TIMES_PER_NODE:,}")
    possible = tuple(sorted(pair for pair in chances.items() if pair[1] > 0))
    return possible if len(possible) > 1 else possible[0][0]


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
        version: The format version that first had it. After version 1 a field is an *option*,
            which is left out of files while it has its default.
        kind: What a table's cell holds for it. A count is whole, and slots take no unit of time.
        needs: A field without which it means nothing.
    """

    column: str
    check: Callable[[str, Any], Any]
    help: str
    default: Any = None
    shared: bool = True
    version: int = 1
    kind: Literal["number", "count", "slots", "truth", "penalty", "choice", "text"] = "number"
    needs: str | None = None

    @property
    def option(self) -> bool:
        """Whether it is off by default."""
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
        _truth,
        "Whether the scheduler knows that a service is in its last slot.",
        default=True,
        version=3,
        kind="truth",
    ),
}
"""The fields with one value for the whole network."""

FIELDS = {**NODE_FIELDS, **NETWORK_FIELDS}


def options_up_to(version: int) -> frozenset[str]:
    """The options of this version of the model, for a solver or a policy to say what it takes."""
    return frozenset(name for name, field in FIELDS.items() if 1 < field.version <= version)


def is_sequence(values: object) -> bool:
    """Whether these are entries in an order, and not one value."""
    if isinstance(values, np.ndarray):
        return values.ndim > 0
    return isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping | Set)
