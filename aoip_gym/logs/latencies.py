"""From measured latencies to a processing time."""

import math
from dataclasses import dataclass

import numpy as np

from aoip_gym.files.text import warn
from aoip_gym.logs.timings import Timings
from aoip_gym.support.arrays import Floats, Ints

MAX_TIMES = 16
"""The most times in a fitted distribution."""

_LONG = 1000  # Slots, beyond which the exact solvers seldom cope with a random time.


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
    interval: tuple[float, float] | None


def _merged(times: Ints, counts: Ints) -> dict[int, float]:
    """At most `MAX_TIMES` times with their counts, and the same mean.

    Neighbours are joined where that loses least variance. Each group's count is then shared
    between the two times, of those that remain, on either side of its mean.
    """
    groups = np.arange(times.size)
    if times.size > MAX_TIMES * 16:  # Start from groups that are 1.6% wide.
        groups = np.unique(np.floor(np.log(times) * 64), return_inverse=True)[1]
    sizes = np.bincount(groups, counts)
    sums = np.bincount(groups, counts * times)
    while sizes.size > MAX_TIMES:
        spread = np.diff(sums / sizes) ** 2 * sizes[1:] * sizes[:-1] / (sizes[1:] + sizes[:-1])
        starts = np.delete(np.arange(sizes.size), spread.argmin() + 1)
        sizes = np.add.reduceat(sizes, starts)
        sums = np.add.reduceat(sums, starts)
    means = sums / sizes
    kept = np.unique([np.floor(means[0]), *np.rint(means[1:-1]), np.ceil(means[-1])])
    shared = (sizes @ np.interp(means, kept, kept == time) for time in kept)
    return {int(time): float(count) for time, count in zip(kept, shared, strict=True) if count}


def _chances(name: str, whole: Ints) -> dict[int, float]:
    times, counts = np.unique(whole, return_counts=True)
    chances = {time: count / whole.size for time, count in _merged(times, counts).items()}
    if len(chances) < times.size:
        spread = math.sqrt(sum((time - whole.mean()) ** 2 * p for time, p in chances.items()))
        warn(
            f"{name}: merged {times.size:,} times into {len(chances)} for the solvers, which keeps "
            f"the mean, and takes the standard deviation from {whole.std():.4g} to {spread:.4g} "
            f"slots and the longest time from {times[-1]:,} to {max(chances):,}"
        )
    if len(chances) > 1 and max(chances) > _LONG:
        warn(
            f"{name}: times of up to {max(chances):,} slots are slow to solve; "
            "try a longer slot, or --max-latency"
        )
    return chances


def _mean_interval(values: Ints) -> tuple[float, float] | None:
    """Student's interval for the mean of independent values, of which it takes two."""
    from scipy.special import stdtrit  # Slow to import.

    if values.size < 2:
        return None
    half = stdtrit(values.size - 1, 0.975) * values.std(ddof=1) / math.sqrt(values.size)
    return max(float(values.mean() - half), float(values.min())), float(values.mean() + half)


def fit_latencies(timings: Timings) -> LatencyFit:
    """Count how often each whole number of slots occurs."""
    whole = timings.slots
    chances = _chances(timings.source, whole)
    mean = float(whole.mean())
    return LatencyFit(timings.column, timings.measured, chances, mean, _mean_interval(whole))
