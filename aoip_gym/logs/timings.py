"""Reading a node's latencies from its log."""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from aoip_gym.files.text import warn
from aoip_gym.logs.cells import suffix_of
from aoip_gym.logs.devices import check_latencies_are_of_one
from aoip_gym.logs.failures import failed_rows
from aoip_gym.logs.latency_columns import latency_columns
from aoip_gym.logs.log import Column, Log
from aoip_gym.logs.timestamps import elapsed, unit_of
from aoip_gym.logs.units import SECONDS, UNITS, unit_spelt, words_of
from aoip_gym.network.fields import MAX_PROCESSING_TIME
from aoip_gym.support.arrays import Bools, Floats, Ints
from aoip_gym.support.checks import InputError, show

_MAX_OUTLIERS = 10  # Or one latency in 1,000, if that is more.
_OUTLIER_GAP = 3


@dataclass(frozen=True)
class Timings:
    """A node's latencies, in their logged order.

    Attributes:
        source: The log, for messages.
        column: What the column that was read is called.
        measured: Each latency in slots, before it is rounded up.
    """

    source: str
    column: str
    measured: Floats

    @property
    def slots(self) -> Ints:
        """Each latency in whole slots."""
        return np.maximum(np.ceil(self.measured), 1).astype(np.int64)


def _row_units(log: Log, column: Column) -> list[str]:
    """Each row's own unit, from its cell or from a column of units, if the log has those."""
    if column.has_suffixes:
        return [*map(functools.cache(suffix_of), column.texts())]
    headed = [each for each in log.columns if words_of(each.title) == ["unit"]]
    for each in log.columns[column.position :][:1] + headed:
        if any(map(unit_spelt, {*each.head()})):
            return each.texts()
    return []


def _measured(log: Log, column: Column, given: str | None) -> tuple[Floats, str]:
    """The latencies, all in one unit, and that unit."""
    usual = unit_of(column, given)
    values = log.values(column)
    if not (texts := _row_units(log, column)):
        if usual is None:
            raise InputError(f"{log.name}: {column} names no unit of time; give --unit as {UNITS}")
        return values, usual
    units = {text: unit_spelt(text) if text.strip() else usual for text in dict.fromkeys(texts)}
    unit = next(filter(None, units.values()), "s")
    scales = {text: float(SECONDS[each] / SECONDS[unit]) for text, each in units.items() if each}
    scaled = values * [scales.get(text, math.nan) for text in texts]
    if (unitless := np.isnan(scaled) & ~np.isnan(values)).any():
        row = int(unitless.argmax())
        raise InputError(
            f"{log.place(row)}: {values[row]:g} needs a unit ({UNITS}), not {show(texts[row])}"
        )
    return scaled, unit


def _kept_rows(log: Log, rows: Ints, slots: Floats, failed: Bools, skip: int, limit: float) -> Ints:
    """The rows that have a latency, and that the user has not left out."""
    count = rows.size
    rows = rows[skip:]
    rows = rows[~failed[rows]]
    name = log.name
    empty = np.isnan(slots[rows])
    above = slots[rows] > limit
    if (empty | above).all():
        raise InputError(f"{name}: none of its {count:,} rows is left to give a latency")
    log.warn_of(rows[empty], "has no latency, and is left out")
    if above.any():
        warn(f"{name}: left out {above.sum():,} of {rows.size:,} latencies as above the maximum")
    return rows[~empty & ~above]


def _outliers(slots: Floats) -> Ints:
    """The few values that stand far above all others, or a first one that is far above most."""
    most = max(min(_MAX_OUTLIERS, slots.size // 20), slots.size // 1000, 1)
    if slots.size < 4:
        return np.arange(0)
    top = np.argpartition(-slots, most)[: most + 1]
    top = top[np.argsort(-slots[top])]
    values = np.maximum(slots[top], 1)
    gaps = np.flatnonzero(values[:-1] >= _OUTLIER_GAP * values[1:])
    if gaps.size:
        return np.sort(top[: gaps[-1] + 1])
    usual, high = np.maximum(np.quantile(slots[1:], (0.5, 0.99)), 1)
    return np.flatnonzero(slots[:1] > max(high, 2 * _OUTLIER_GAP * usual))


def _name_outliers(
    log: Log, rows: Ints, values: Floats, slots: Floats, unit: str, skip: int
) -> None:
    found = _outliers(slots)
    if not found.size:
        return
    rest = np.delete(values, found)
    first = found[0]
    more = f" and {found.size - 1} more stand" if found.size > 1 else " stands"
    finding = f"{values[first]:g} {unit}{more} far above the median of {np.median(values):g} {unit}"
    remedy = f"--max-latency {rest.max():.12g}{unit}"
    if found[-1] == found.size - 1:
        finding += ", like a warm-up"
        remedy = f"--skip {skip + found.size if log.labelled else rows[found[-1]] + 1}"
    warn(f"{log.place(rows[first])}: {finding}. It is kept; to leave it out, give {remedy}")


def read_timings(
    log: Log,
    slot: Fraction,
    *,
    column: str | int | None = None,
    unit: str | None = None,
    skip: int = 0,
    max_latency: Fraction | None = None,
) -> Timings:
    """The latencies in a log, less those that the user leaves out."""
    columns = latency_columns(log, column)
    if len(columns) == 1:
        values, unit = _measured(log, columns[0], unit)
    else:
        values, unit = elapsed(log, columns[0], columns[1], unit)
    check_latencies_are_of_one(log, columns, values)
    with np.errstate(over="ignore"):
        # Nine decimals are more than clocks have, and fewer than floats spoil.
        slots = np.round(values * float(SECONDS[unit] / slot), 9)
    limit = math.inf if max_latency is None else round(float(max_latency / slot), 9)
    rows = np.flatnonzero(~np.isnan(slots)) if log.labelled else np.arange(slots.size)
    rows = _kept_rows(log, rows, slots, failed_rows(log, columns, values), skip, limit)
    values = values[rows]
    slots = slots[rows]
    if (impossible := (slots < 0) | (slots > MAX_PROCESSING_TIME)).any():
        row = int(impossible.argmax())
        fault = "is negative" if slots[row] < 0 else f"is over {MAX_PROCESSING_TIME:,} slots"
        raise InputError(f"{log.place(rows[row])}: a latency of {values[row]:g} {unit} {fault}")
    if zeros := np.count_nonzero(values == 0):
        warn(f"{log.name}: a latency of 0 counts as 1 slot ({zeros:,} in all)")
    _name_outliers(log, rows, values, slots, unit, skip)
    return Timings(log.name, " - ".join(map(str, columns)), slots)
