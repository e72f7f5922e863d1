"""Sequence numbers, which wrap round, repeat, swap places and restart."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aoip_gym.support.arrays import Floats, Ints

_LATE_WITHIN = 8  # Rows, after which a counter that went back has caught up or has restarted.
_LEAST_OUTAGE = 64  # Packets, of which the loss across a wrap is always believed.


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


def unwrapped(numbers: Ints) -> tuple[Ints, Ints]:
    """Each packet's position from the first, and the rows at which the counter restarts.

    How many packets a restart lost is unknown, so it counts as none.
    """
    modulus = _modulus(numbers)
    raw = np.diff(numbers)
    steps = _shortest(raw, modulus)
    reached = np.concatenate([[0], steps.cumsum()])
    if (raw >= 0).all() and (steps >= 0).all():
        return reached, reached[:0]
    beyond = np.pad(reached[2:], (0, _LATE_WITHIN + 1), constant_values=reached.min())
    ahead = sliding_window_view(beyond, _LATE_WITHIN)[: raw.size].max(axis=1)
    at_the_end = (np.arange(raw.size) >= raw.size - _LATE_WITHIN) & (steps >= -_LATE_WITHIN)
    late = (steps < 0) & ((ahead >= reached[:-1]) | at_the_end)
    steps = np.where(late, steps, raw % modulus)
    falls = (raw < 0) & ~late
    longest = steps[~falls].max(initial=0)
    restarts = falls & (steps > max(_LEAST_OUTAGE, 2 * longest))
    if modulus == 2**8 and (falls & ~restarts).any():  # It does wrap, and so soon.
        restarts[:] = False
    steps[restarts] = 1
    return np.concatenate([[0], steps.cumsum()]), np.flatnonzero(restarts) + 1
