"""Sequence numbers, which wrap round, repeat, swap places and restart."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aoip_gym.files.text import warn
from aoip_gym.logs.columns import DELIVERY_FLAG, beginning
from aoip_gym.logs.devices import column_of_counters
from aoip_gym.logs.log import Column, Log
from aoip_gym.support.arrays import Bools, Floats, Ints
from aoip_gym.support.checks import InputError

_LATE_WITHIN = 8  # Rows, after which a counter that went back has caught up or has restarted.
_USUAL_GAP = 8  # Packets, of which the loss across a wrap needs no remark.
_STRAY_BEYOND = 32  # Packets. A number that is nearer to its neighbours may be early or late.
_LONG_OUTAGE = 64  # Packets, beyond which a restart is likelier than their loss across a wrap.


def _modulus(numbers: Ints) -> int:
    span = int(numbers.max() - min(numbers.min(), 0))  # A signed counter goes below 0.
    return next((2**bits for bits in (8, 12, 16, 32) if span < 2**bits), 2**55)


def _shortest(steps: Ints, modulus: int) -> Ints:
    """Each step as the shorter way round, forwards or backwards."""
    return (steps + modulus // 2) % modulus - modulus // 2


def counts_up(values: Floats) -> bool:
    """Whether these look like sequence numbers: whole, and nearly always rising."""
    if values.size < 2 or (values % 1).any() or np.abs(values).max() >= 2**53:
        return False
    numbers = values.astype(np.int64)
    steps = np.diff(numbers)
    rising = (steps > 0) | (_shortest(steps, _modulus(numbers)) > 0)
    return bool(rising.sum() > 2 * (~rising & (steps != 0)).sum())


def _are_late(numbers: Ints, steps: Ints) -> Bools:
    """Which steps go back to a packet that is late or repeated, since the count soon catches up."""
    reached = np.concatenate([[0], steps.cumsum()])
    beyond = np.pad(reached[2:], (0, _LATE_WITHIN + 1), constant_values=reached.min())
    ahead = sliding_window_view(beyond, _LATE_WITHIN)[: steps.size].max(axis=1)
    at_the_end = (np.arange(steps.size) >= steps.size - _LATE_WITHIN) & (steps >= -_LATE_WITHIN)
    late = (steps < 0) & ((ahead >= reached[:-1]) | at_the_end)
    # A short run catches up too, but it begins at 0 or 1 and goes on from there.
    before, first, second = numbers[:-2], numbers[1:-1], numbers[2:]
    begins = np.isin(first, (0, 1)) & (steps[:-1] < -1)
    goes_on = (first < second) & (second <= before)
    late[:-1] &= ~(begins & goes_on)
    return late


def _unwrapped(numbers: Ints) -> tuple[Ints, Ints, Ints]:
    """The packets from each row to the next, and which of those steps restart or wrap in doubt.

    How many packets a restart lost is unknown, so it counts as none.
    """
    modulus = _modulus(numbers)
    raw = np.diff(numbers)
    steps = _shortest(raw, modulus)
    if (raw >= 0).all() and (steps >= 0).all():
        return steps, steps[:0], steps[:0]
    late = _are_late(numbers, steps)
    steps = np.where(late, steps, raw % modulus)
    falls = (raw < 0) & ~late
    # A fall is a wrap, unless that means far more losses than any other gap has.
    longest = steps[~falls].max(initial=1)
    unusual = falls & (steps > max(_USUAL_GAP, 2 * longest))
    reached = numbers[1:]
    to_the_start = np.isin(reached, (0, 1))
    if (falls & ~unusual).any() and modulus == 2**8:  # It does wrap, and so soon.
        restarts = unusual & to_the_start
        doubtful = np.zeros_like(falls)
    else:
        near_the_start = (reached >= 0) & (reached <= longest)
        restarts = unusual & (near_the_start | (steps > _LONG_OUTAGE))
        doubtful = unusual
    # The longest gap of all seldom ends just where a counter begins.
    doubtful |= falls & to_the_start & (steps > max(_USUAL_GAP // 2, longest))
    steps[restarts] = 1
    return steps, np.flatnonzero(restarts), np.flatnonzero(doubtful & ~restarts)


def _without_strays(log: Log, rows: Ints, numbers: Ints) -> Ints:
    """A lone 0 or -1 amid a count that goes on is no packet. It then repeats the row before."""
    before, here, after = numbers[:-2], numbers[1:-1], numbers[2:]
    goes_on = (after > before) & (after - before <= _USUAL_GAP)
    is_far = abs(_shortest(here - before, _modulus(numbers))) > _STRAY_BEYOND
    strays = np.flatnonzero(((here == 0) | (here == -1)) & goes_on & is_far) + 1
    log.warn_of(rows[strays], "has a counter that fits neither neighbour, and is left out")
    mended = numbers.copy()
    mended[strays] = numbers[strays - 1]
    return mended


def positions_of(log: Log, column: Column, rows: Ints, numbers: Ints) -> Ints:
    """Each row's packet, counted from the earliest."""
    numbers = _without_strays(log, rows, numbers)
    steps, restarts, doubtful = _unwrapped(numbers)
    positions = np.concatenate([[0], steps.cumsum()])
    if 4 * restarts.size > max(steps.size, 4):
        raise InputError(
            f"{log.name}: {column} {beginning(column)} does not count up; "
            f"name the counter with {DELIVERY_FLAG}" + column_of_counters(log)
        )
    log.warn_of(rows[restarts + 1], "has a counter that starts anew, which counts as no loss")
    log.warn_of(
        rows[doubtful + 1],
        "has a counter that may have started anew, but is taken to wrap round "
        f"with {(steps[doubtful] - 1).sum():,} losses",
    )
    if np.ptp(numbers) < 256 <= np.ptp(positions) and np.abs(steps).max() >= 128:
        warn(f"{log.name}: the gaps are too long for 8 bits, so losses may be missed")
    if steps.size >= 20 and (stride := np.gcd.reduce(steps)) > 1:
        warn(f"{log.name}: the counter is taken to rise by {stride} with each packet")
        positions = positions // stride
        steps = steps // stride
    if steps.size >= 20 and 2 * steps.max() > np.ptp(positions):
        place = log.place(rows[steps.argmax() + 1])
        lost = steps.max() - 1
        warn(f"{place}: one jump of the counter counts as {lost:,} losses, most of the trace")
    return positions - int(positions.min())
