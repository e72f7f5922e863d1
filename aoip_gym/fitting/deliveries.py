"""From a trace of packets to a link's chance of success and its bursts."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from aoip_gym.fields import MAX_SPELL, MIN_PROBABILITY
from aoip_gym.files.logs import Log
from aoip_gym.fitting.columns import delivery_columns, marks_losses
from aoip_gym.fitting.counters import unwrapped
from aoip_gym.fitting.intervals import Interval, share_interval
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError

# Bursts are fitted where all three are reached.
_LEAST_EVIDENCE = 9.55  # Of the G statistic, which one independent link in 1,000 passes this way.
_LEAST_CORRELATION = 0.05
_LEAST_LOSSES = 5


@dataclass(frozen=True)
class DeliveryFit:
    """A node's link, and what it rests on. Intervals are at 95%.

    Attributes:
        column: What the column that was read is called.
        loss_runs: The packets in each run of losses.
        burst_length: In slots, or None if the trace does not show bursts.
    """

    column: str
    sent: int
    arrived: int
    loss_runs: Ints
    interval: Interval
    burst_length: float | None = None
    burst_interval: Interval | None = None

    @property
    def success_probability(self) -> float:
        """The share of the packets that arrived."""
        return self.arrived / self.sent


def _checked(log: Log, column: int, binary: bool) -> Floats:
    values = log.values(column)
    good = np.isin(values, (0, 1)) if binary else (np.abs(values) < 2**53) & (values % 1 == 0)
    for row in np.flatnonzero(~good)[:1]:
        value = "empty" if np.isnan(values[row]) else f"{values[row]:g}"
        wanted = "0 or 1" if binary else "a whole sequence number"
        raise InputError(f"{log.place(row)}: {log.label(column)} is {value}, and must be {wanted}")
    return values


def _positions(log: Log, column: int) -> Ints:
    """Each row's packet, counted from the earliest."""
    numbers = _checked(log, column, binary=False).astype(np.int64)
    positions, restarts = unwrapped(numbers)
    steps = np.diff(positions)
    if 4 * restarts.size > max(steps.size, 4):
        raise InputError(f"{log.sheet.name}: {log.label(column)} does not count up")
    notes = [
        f"{log.place(row)}: the counter starts anew ({restarts.size:,} in all); no loss is assumed"
        for row in restarts[:1]
    ]
    if np.ptp(numbers) < 256 <= np.ptp(positions) and np.abs(steps).max() >= 128:
        notes.append(f"{log.sheet.name}: the gaps are too long for 8 bits, so losses may be missed")
    if steps.size >= 20 and (stride := np.gcd.reduce(steps)) > 1:
        notes.append(f"{log.sheet.name}: the counter is taken to rise by {stride} with each packet")
        positions, steps = positions // stride, steps // stride
    if steps.size >= 20 and 2 * steps.max() > np.ptp(positions):
        place, lost = log.place(int(steps.argmax()) + 1), steps.max() - 1
        notes.append(
            f"{place}: one jump of the counter counts as {lost:,} losses, most of the trace"
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return positions - int(positions.min())


def _evidence(pairs: Floats) -> float:
    """The G statistic of a table of consecutive outcomes, against their being independent."""
    expected = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / pairs.sum()
    seen = pairs > 0
    return float(2 * (pairs[seen] * np.log(pairs[seen] / expected[seen])).sum())


def _burst_length(success: float, ending: float, spacing: float) -> float:
    """The mean slots of a bad spell, given the chance that one is over by the next packet."""
    correlation = max(1 - ending / success, 0) ** (1 / spacing)
    return 1 / max(success * (1 - correlation), 1 / MAX_SPELL)


def _estimate(column: str, arrivals: Ints, sent: int, spacing: float) -> DeliveryFit:
    runs = np.diff(arrivals, prepend=-1, append=sent) - 1
    begun, ended, lost = np.count_nonzero(runs[1:]), np.count_nonzero(runs[:-1]), runs.sum()
    stayed = np.count_nonzero(runs[1:-1] == 0)
    runs, success = runs[runs > 0], arrivals.size / sent
    ending = runs.size / lost if lost else 1.0
    correlation = max(1 - ending / success, 0)
    interval = share_interval(success, sent * (1 - correlation) / (1 + correlation))
    pairs = np.array([[stayed, begun], [ended, lost - runs.size]], dtype=np.float64)
    shown = lost >= _LEAST_LOSSES and correlation >= _LEAST_CORRELATION
    if not shown or _evidence(pairs) < _LEAST_EVIDENCE:
        return DeliveryFit(column, sent, arrivals.size, runs, interval)
    low, high = share_interval(ending, lost)
    length, shortest, longest = (
        float(_burst_length(success, each, spacing)) for each in (ending, high, low)
    )
    return DeliveryFit(column, sent, arrivals.size, runs, interval, length, (shortest, longest))


def fit_deliveries(log: Log, *, column: str | int | None, spacing: float) -> DeliveryFit:
    """Estimate a link from a trace whose packets are `spacing` slots apart."""
    counter, marks = delivery_columns(log, column)
    positions = np.arange(len(log.lines)) if counter is None else _positions(log, counter)
    sent = int(positions.max()) + 1
    if marks is not None:
        positions = positions[_checked(log, marks, binary=True) != marks_losses(log, marks)]
    arrivals = np.unique(positions)
    if arrivals.size < max(math.ceil(MIN_PROBABILITY * sent), 1):
        raise InputError(
            f"{log.sheet.name}: {arrivals.size:,} of {sent:,} packets arrived, and a link must "
            f"deliver at least {MIN_PROBABILITY:g} of them"
        )
    read = " and ".join(log.label(each) for each in (counter, marks) if each is not None)
    return _estimate(read, arrivals, sent, spacing)
