"""From measured latencies to a processing time."""

import math
import warnings
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from aoip_gym.fields import MAX_PROCESSING_TIME
from aoip_gym.files.logs import SAMPLE, Log
from aoip_gym.fitting.columns import latency_column
from aoip_gym.fitting.intervals import Interval, mean_interval
from aoip_gym.fitting.units import SECONDS, UNITS, unit_in, unit_spelt, words_of
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError, show

MAX_TIMES = 16
"""The most times in a fitted distribution."""

_LONG = 1000  # Slots, beyond which the exact solvers seldom cope with a random time.
_MAX_OUTLIERS = 10  # Or one latency in 1,000, if that is more.
_OUTLIER_GAP = 3


@dataclass(frozen=True)
class LatencyFit:
    """A node's processing time, and what it rests on.

    Attributes:
        column: What the column of latencies is called.
        measured: Each latency in slots, before it is rounded up.
        chances: The fitted chance of each whole number of slots.
        mean: The mean of the rounded latencies.
        interval: Its 95% interval, unless there is only one latency.
    """

    column: str
    measured: Floats
    chances: dict[int, float]
    mean: float
    interval: Interval | None


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _row_units(log: Log, column: int) -> list[str]:
    """Each row's own unit, from its cell or from a column of units, if the log has those."""
    if suffixes := log.suffixes(column):
        return suffixes
    headed = [each for each, title in enumerate(log.titles) if words_of(title) == ["unit"]]
    for each in (column + 1, *headed):
        if any(unit_spelt(cell) for row in log.cells[:SAMPLE] for cell in row[each : each + 1]):
            return log.texts(each)
    return []


def _measured(log: Log, column: int, given: str | None) -> tuple[Floats, str]:
    """The latencies, all in one unit, and that unit."""
    own, where = unit_in(log.titles[column]), f"{log.sheet.name}: {log.label(column)}"
    if own and given and own != given:
        raise InputError(f"{where} is in {own}, but the unit is given as {given}")
    values, usual = log.values(column), own or given
    if not (texts := _row_units(log, column)):
        if usual is None:
            raise InputError(f"{where} names no unit of time; give --unit as {UNITS}")
        return values, usual
    units = {text: unit_spelt(text) if text.strip() else usual for text in dict.fromkeys(texts)}
    unit = next(filter(None, units.values()))
    scales = {text: float(SECONDS[each] / SECONDS[unit]) for text, each in units.items() if each}
    scaled = values * [scales.get(text, math.nan) for text in texts]
    for row in np.flatnonzero(np.isnan(scaled) & ~np.isnan(values))[:1]:
        raise InputError(
            f"{log.place(row)}: {values[row]:g} needs a unit ({UNITS}), not {show(texts[row])}"
        )
    return scaled, unit


def _in_slots(values: Floats, unit: str, slot: Fraction) -> Floats:
    """Latencies in slots. Nine decimals are more than clocks have, and fewer than floats spoil."""
    with np.errstate(over="ignore"):
        return np.round(values * float(SECONDS[unit] / slot), 9)


def _kept_rows(log: Log, slots: Floats, skip: int, limit: float) -> Ints:
    """The rows that have a latency, and that the user has not left out."""
    rows, name = np.arange(min(skip, slots.size), slots.size), log.sheet.name
    empty, above = np.isnan(slots[rows]), slots[rows] > limit
    if (empty | above).all():
        raise InputError(f"{name}: none of its {slots.size:,} rows is left to give a latency")
    if empty.any():
        _warn(
            f"{log.place(rows[empty][0])} has no latency, and is left out ({empty.sum():,} in all)"
        )
    if above.any():
        _warn(f"{name}: left out {above.sum():,} of {rows.size:,} latencies as above the maximum")
    return rows[~empty & ~above]


def _outliers(slots: Floats) -> Ints:
    """The few values that stand far above all others, or a first one that is far above most."""
    most = max(min(_MAX_OUTLIERS, slots.size // 20), slots.size // 1000, 1)
    top = np.argsort(-slots, kind="stable")[: most + 1]
    values = np.maximum(slots[top], 1)
    gaps = np.flatnonzero(values[:-1] >= _OUTLIER_GAP * values[1:])
    if slots.size < 4:
        return top[:0]
    if gaps.size:
        return np.sort(top[: gaps[-1] + 1])
    usual, high = np.maximum(np.quantile(slots[1:], (0.5, 0.99)), 1)
    return np.flatnonzero(slots[:1] > max(high, 2 * _OUTLIER_GAP * usual))


def _name_outliers(log: Log, rows: Ints, values: Floats, slots: Floats, unit: str) -> None:
    found = _outliers(slots)
    if not found.size:
        return
    rest, first = np.delete(values, found), found[0]
    warm_up = found[-1] == found.size - 1
    remedy = (
        f"--skip {rows[found[-1]] + 1}" if warm_up else f"--max-latency {rest.max():.12g}{unit}"
    )
    more = f" and {found.size - 1} more stand" if found.size > 1 else " stands"
    _warn(
        f"{log.place(rows[first])}: {values[first]:g} {unit}{more} far above the median of "
        f"{np.median(values):g} {unit}{', like a warm-up' * bool(warm_up)}. It is kept; to leave "
        f"it out, give {remedy}"
    )


def _merged(times: Ints, counts: Ints) -> dict[int, float]:
    """At most `MAX_TIMES` times with their counts, and the same mean.

    Neighbours are joined where that loses least variance. Each group's count is then shared
    between the two times, of those that remain, on either side of its mean.
    """
    groups = np.arange(times.size)
    if times.size > MAX_TIMES * 16:  # Start from groups that are 1.6% wide.
        groups = np.unique(np.floor(np.log(times) * 64), return_inverse=True)[1]
    sizes, sums = np.bincount(groups, counts), np.bincount(groups, counts * times)
    while sizes.size > MAX_TIMES:
        spread = np.diff(sums / sizes) ** 2 * sizes[1:] * sizes[:-1] / (sizes[1:] + sizes[:-1])
        starts = np.delete(np.arange(sizes.size), spread.argmin() + 1)
        sizes, sums = np.add.reduceat(sizes, starts), np.add.reduceat(sums, starts)
    means = sums / sizes
    kept = np.unique([np.floor(means[0]), *np.rint(means[1:-1]), np.ceil(means[-1])])
    shared = (sizes @ np.interp(means, kept, kept == time) for time in kept)
    return {int(time): float(count) for time, count in zip(kept, shared, strict=True) if count}


def _chances(name: str, whole: Ints) -> dict[int, float]:
    times, counts = np.unique(whole, return_counts=True)
    chances = {time: count / whole.size for time, count in _merged(times, counts).items()}
    if len(chances) < times.size:
        spread = math.sqrt(sum((time - whole.mean()) ** 2 * p for time, p in chances.items()))
        _warn(
            f"{name}: merged {times.size:,} times into {len(chances)} for the solvers, which keeps "
            f"the mean, and takes the standard deviation from {whole.std():.4g} to {spread:.4g} "
            f"slots and the longest time from {times[-1]:,} to {max(chances):,}"
        )
    if len(chances) > 1 and max(chances) > _LONG:
        _warn(
            f"{name}: times of up to {max(chances):,} slots are slow to solve; "
            "try a longer slot, or --max-latency"
        )
    return chances


def fit_latencies(
    log: Log,
    slot: Fraction,
    *,
    column: str | int | None,
    unit: str | None,
    skip: int,
    max_latency: Fraction | None,
) -> LatencyFit:
    """Round each latency up to whole slots, and count how often each number occurs."""
    index = latency_column(log, column)
    values, unit = _measured(log, index, unit)
    slots = _in_slots(values, unit, slot)
    limit = math.inf if max_latency is None else round(float(max_latency / slot), 9)
    rows = _kept_rows(log, slots, skip, limit)
    values, slots = values[rows], slots[rows]
    for row in np.flatnonzero((slots < 0) | (slots > MAX_PROCESSING_TIME))[:1]:
        fault = "is negative" if slots[row] < 0 else f"is over {MAX_PROCESSING_TIME:,} slots"
        raise InputError(f"{log.place(rows[row])}: a latency of {values[row]:g} {unit} {fault}")
    if zeros := np.count_nonzero(values == 0):
        _warn(f"{log.sheet.name}: a latency of 0 counts as 1 slot ({zeros:,} in all)")
    _name_outliers(log, rows, values, slots, unit)
    whole = np.maximum(np.ceil(slots), 1).astype(np.int64)
    chances = _chances(log.sheet.name, whole)
    return LatencyFit(log.label(index), slots, chances, float(whole.mean()), mean_interval(whole))
