"""The rates that solve the paper's convex programme."""

import math

import numpy as np

from aoip_gym.network import Network, as_arrays
from aoip_gym.support.arrays import Floats, Ints

_ROUNDING_ERROR = 1e-11


def optimal_intervals(network: Network) -> Floats:
    """``1 / r`` by water-filling: ``r = min(1 / D, c * sqrt(w * p))`` with ``sum(r / p) <= 1``.

    An interval that is whole but for rounding error is returned exactly whole.
    """
    times, weights, success = as_arrays(network)
    slopes = np.sqrt(weights * success)
    levels = 1 / (times * slopes)  # The c at which each node reaches its processor's limit.
    order = np.argsort(levels, kind="stable")
    capped_use, free_use = (1 / (times * success))[order], (slopes / success)[order]

    def use(capped: int) -> tuple[float, float]:
        return math.fsum(capped_use[:capped]), math.fsum(free_use[capped:])

    if math.fsum(capped_use) <= 1:
        return times.astype(np.float64)
    low, high = 0, len(network) - 1  # Find the first node that the channel holds back.
    while low < high:
        middle = (low + high) // 2
        taken, slope = use(middle)
        fits = taken + slope * levels[order[middle]] < 1
        low, high = (middle + 1, high) if fits else (low, middle)
    taken, slope = use(low)
    return snap(np.maximum(times, slope / ((1 - taken) * slopes)))


def snap(values: Floats) -> Floats:
    """Make whole the values that are so but for rounding error."""
    nearest = np.rint(values)
    return np.where(np.abs(values - nearest) <= _ROUNDING_ERROR * values, nearest, values)


def whole_periods(intervals: Floats) -> Ints:
    """``ceil(intervals)``, such that the periods together still fit in the channel."""
    periods = np.ceil(intervals).astype(np.int64)
    if math.fsum([-1.0, *(1 / periods).tolist()]) > 2e-16:
        # A node's share is below the rounding error, so `snap` gave it away to the others.
        periods += periods == intervals
    return periods
