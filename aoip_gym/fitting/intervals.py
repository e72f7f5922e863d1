"""95% confidence intervals."""

import math

from aoip_gym.support.arrays import Ints

Interval = tuple[float, float]

_Z = 1.959964


def mean_interval(values: Ints) -> Interval | None:
    """Student's interval for the mean of independent values, of which it takes two."""
    from scipy.special import stdtrit  # Slow to import.

    if values.size < 2:
        return None
    half = stdtrit(values.size - 1, 0.975) * values.std(ddof=1) / math.sqrt(values.size)
    return max(float(values.mean() - half), float(values.min())), float(values.mean() + half)


def share_interval(share: float, trials: float) -> Interval:
    """Wilson's interval for a chance, which also holds at a share of 0 or 1."""
    centre = share + _Z**2 / (2 * trials)
    half = _Z * math.sqrt(share * (1 - share) / trials + (_Z / (2 * trials)) ** 2)
    scale = 1 + _Z**2 / trials
    return max((centre - half) / scale, 0.0), min((centre + half) / scale, 1.0)
