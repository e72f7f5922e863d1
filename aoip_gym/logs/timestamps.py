"""Latencies as the time between two columns of timestamps."""

import functools
import math
import re
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal

import numpy as np

from aoip_gym.logs.cells import MOMENT, bare, is_missing, is_moment, suffix_of
from aoip_gym.logs.log import Column, Log
from aoip_gym.logs.units import SECONDS, UNITS, unit_in, unit_spelt
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import InputError, show
from aoip_gym.support.progress import working

_DAY = 86_400
_BATCH = 2**15  # Rows.


@functools.lru_cache(maxsize=64)
def _midnight(date: str | None, zone: str | None) -> int:
    """The second at which a day began. A date without its year first is in doubt, and left out."""
    zone = "Z" if zone in (None, "UTC") else zone
    day = re.sub(r"[./]", "-", date or "")
    known = re.fullmatch(r"\d{4}-\d\d-\d\d", day)
    start = datetime.fromisoformat(f"{day if known else '1970-01-01'}T00:00{zone}").timestamp()
    return int(start)


def _seconds(text: str) -> Decimal:
    if not (found := MOMENT.fullmatch(text.strip())):
        raise ValueError(text)
    date, hours, minutes, seconds, zone = found.groups()
    whole = _midnight(date, zone) + 3600 * int(hours) + 60 * int(minutes)
    return whole + Decimal(seconds.replace(",", "."))


def unit_of(column: Column, given: str | None, cell: str = "") -> str | None:
    """The unit in a column's title or a `cell`, or else the `given` one. They must agree."""
    own = unit_in(column.title) or unit_spelt(suffix_of(cell))
    if own and given and own != given:
        raise InputError(f"{column.source}: {column} is in {own}, but the unit is given as {given}")
    return own or given


def _first_unit(column: Column, given: str | None) -> str | None:
    return unit_of(column, given, "".join(column.head(1)))


def _exact_number(marks: set[str], usual: str, unit: str, text: str) -> Decimal:
    """A count of `usual` units, or of its own, in `unit`."""
    suffix = suffix_of(text)
    scale = SECONDS[(suffix and unit_spelt(suffix)) or usual] / SECONDS[unit]
    thousands = "." if marks == {","} else ","
    digits = bare(text).replace(" ", "").replace(thousands, "").replace(",", ".")
    return Decimal(digits) * scale.numerator / scale.denominator


def elapsed(log: Log, end: Column, start: Column, given: str | None) -> tuple[Floats, str]:
    """Each row's time from start to end, and its unit. Decimals keep what floats would round."""
    both = f"{log.name}: {end} and {start}"
    clocks = any(map(is_moment, end.head(9)))
    if clocks != any(map(is_moment, start.head(9))):
        raise InputError(f"{both} must both be numbers, or both be times such as 10:00:01.250")
    unit = "s" if clocks else _first_unit(end, given) or _first_unit(start, given)
    if not unit:
        raise InputError(f"{both} name no unit of time; give --unit as {UNITS}")

    def reader(column: Column) -> Callable[[str], Decimal]:
        if clocks:
            return _seconds
        usual = _first_unit(column, given) or unit
        if usual == unit and column.marks == {"."} and not re.search(r"[^\d.\n]", column.text):
            return Decimal
        return functools.partial(_exact_number, column.marks, usual, unit)

    later = reader(end)
    earlier = reader(start)
    undated = clocks and not re.match(r"\d{4}\D", end.head(1)[0])
    values = np.full(log.lines.size, math.nan)
    with working("Subtracting timestamps", values.size) as task:
        for row, (last, first) in enumerate(zip(end.texts(), start.texts(), strict=True)):
            try:
                span = later(last) - earlier(first)
                values[row] = span + _DAY if undated and span < -_DAY / 2 else span
            except (ValueError, ArithmeticError):
                if not (is_missing(last) or is_missing(first)):
                    raise InputError(
                        f"{log.place(row)}: cannot take {show(first)} from {show(last)}; a "
                        "timestamp is a number, or a time such as 2024-05-03 10:00:01.250"
                    ) from None
            if not row % _BATCH:
                task.advance_by(_BATCH)
    return values, unit
