"""The fields of a network that have one entry per node, each declared once.

Files, flags, the generator and the environments' arguments all follow from `NODE_FIELDS`.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoip_gym.support.checks import InputError, real, show, whole

MAX_PROCESSING_TIME = 1_000_000
MAX_TIMES_PER_NODE = 1000
MIN_PROBABILITY = 1e-4
MAX_SPELL = 100_000  # Of a burst or a sampling period.

Distribution = tuple[tuple[int, float], ...]
"""Pairs of slots and their chance, by increasing slots."""


def _text(field: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{field} must be text that is not blank, not {show(value)}")
    return str(value)


def number_in(text: str) -> float | str:
    """The number that a text spells, or else the text, for a check to refuse."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _pairs(field: str, value: Any) -> list[tuple[Any, Any]]:
    """Slots and chances from a mapping, from pairs, or from a text such as ``2:0.9 16:0.1``."""
    if isinstance(value, str):
        pairs: Any = [list(map(number_in, each.split(":"))) for each in value.split()]
    else:
        pairs = value.items() if hasattr(value, "items") else value
    try:
        return [(number_in(key) if isinstance(key, str) else key, chance) for key, chance in pairs]
    except (TypeError, ValueError):
        raise InputError(
            f"{field} must be a number of slots, or slots with their chances such as "
            f"{'2:0.9 16:0.1' if isinstance(value, str) else {2: 0.9, 16: 0.1}}, not {show(value)}"
        ) from None


def _processing_time(field: str, value: Any) -> int | Distribution:
    if not isinstance(value, Iterable) or (isinstance(value, str) and ":" not in value):
        return whole(field, value, 1, MAX_PROCESSING_TIME)
    chances: dict[int, float] = {}
    for slots, chance in _pairs(field, value):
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
    return str(time) if isinstance(time, int) else " ".join(f"{d}:{chance}" for d, chance in time)


@dataclass(frozen=True)
class NodeField:
    """One per-node field of `Network`.

    Attributes:
        column: Its header in a table.
        check: Takes a place for messages and one node's entry, and returns the clean entry.
        help: One line for the command line.
        default: Every node's entry unless the user gives one.
        shared: Whether one value may stand for all nodes.
        option: Whether it came after format version 1. It is then left out of files while it
            has its default.
    """

    column: str
    check: Callable[[str, Any], Any]
    help: str
    default: Any = None
    shared: bool = True
    option: bool = True


NODE_FIELDS: Mapping[str, NodeField] = {
    "processing_times": NodeField(
        "processing_time",
        _processing_time,
        "Each node's D, in place of --network. A random one is written '2:0.9 16:0.1'.",
        shared=False,
        option=False,
    ),
    "weights": NodeField(
        "weight",
        lambda field, value: real(field, value, 1e-100, 1e100),
        "Each node's weight.",
        default=1.0,
        shared=False,
        option=False,
    ),
    "success_probabilities": NodeField(
        "success_probability",
        lambda field, value: real(field, value, MIN_PROBABILITY, 1),
        "The chance that a transmission arrives.",
        default=1.0,
        option=False,
    ),
    "burst_lengths": NodeField(
        "burst_length",
        lambda field, value: None if value is None else real(field, value, 1, MAX_SPELL),
        "The mean slots of a link's bad spell, or 'none' for independent losses.",
    ),
    "sample_periods": NodeField(
        "sample_period",
        lambda field, value: whole(field, value, 1, MAX_SPELL),
        "The slots between a sensor's samples.",
        default=1,
    ),
    "sample_phases": NodeField(
        "sample_phase",
        lambda field, value: whole(field, value, 0, MAX_SPELL),
        "The first slot, from 0, in which a sensor samples.",
        default=0,
    ),
    "sample_probabilities": NodeField(
        "sample_probability",
        lambda field, value: real(field, value, MIN_PROBABILITY, 1),
        "The chance that a sample which is due is taken.",
        default=1.0,
    ),
    "min_throughputs": NodeField(
        "min_throughput",
        lambda field, value: real(field, value, 0, 1),
        "The packets per slot that a node must have processed.",
        default=0.0,
    ),
    "names": NodeField("name", _text, "What to call the nodes.", shared=False, option=False),
}


def is_sequence(values: object) -> bool:
    """Whether these are entries in an order, and not one value."""
    if isinstance(values, np.ndarray):
        return values.ndim > 0
    return isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping | Set)
