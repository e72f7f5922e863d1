"""The convex programme behind `lower_bound`. `docs/relaxation.md` derives it.

It chooses each node's rate r of processed packets, to minimise ``sum(w / r)`` with
``q <= r <= 1 / least`` and ``sum(r / chance) <= 1``.
"""

import contextlib
import math

import numpy as np

from aoip_gym.network import Network, best_chances, has_options, least_intervals, mean_times
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError

_ROUNDING_ERROR = 1e-11
_DEBT_SHARE = 0.1


def _least(network: Network) -> Floats:
    if not has_options(network):
        return mean_times(network)
    return np.maximum.reduce(list(least_intervals(network).values()))


def delays(network: Network) -> Floats:
    """What processing adds to AoIP at least. Preemption can give up all but the quickest jobs."""
    if network.on_busy != "preempt":
        return mean_times(network)
    times = network.processing_times
    return np.array([each if isinstance(each, int) else each[0][0] for each in times], dtype=float)


def programme_value(network: Network, intervals: Floats) -> float:
    """The least AWSAoIP with these mean intervals between processed packets."""
    ages = delays(network) + (intervals + 1) / 2
    return math.fsum(network.weights * ages) / len(network)


def optimal_intervals(network: Network) -> Floats:
    """``1 / r`` at the optimum. One that is whole but for rounding error is exactly whole."""
    least, chances = _least(network), best_chances(network)
    weights, required = np.array(network.weights), np.array(network.min_throughputs)
    intervals, free = least.copy(), np.ones(len(network), dtype=np.bool_)
    # Holding a node at its requirement only lowers the others' rates, so none is ever released.
    while free.any():
        room = 1 - math.fsum((required / chances)[~free])
        intervals[free] = _water_filling(least[free], weights[free], chances[free], room)
        short = free & (required * intervals > 1 + _ROUNDING_ERROR)
        if not short.any():
            break
        intervals[short], free = snap(1 / required[short]), free & ~short
    return intervals


def programme_price(network: Network) -> float:
    """What one more transmission per slot would be worth, or 0 if the channel has room."""
    intervals, required = optimal_intervals(network), np.array(network.min_throughputs)
    free = (intervals > _least(network)) & (required * intervals < 1 - _ROUNDING_ERROR)
    prices = network.weights * best_chances(network) * intervals**2 / 2
    return float(np.max(prices, where=free, initial=0))


def debt_prices(network: Network) -> Floats:
    """What each packet of a node's debt adds to the worth of an arrival there.

    It is a share of what a typical transmission is worth. More clears a debt sooner, and less
    disturbs the ages less.
    """
    intervals, chances = optimal_intervals(network), np.array(network.success_probabilities)
    worth = np.average(chances * network.weights * intervals**2 / 2, weights=1 / intervals)
    return _DEBT_SHARE * max(worth, programme_price(network)) / chances


def _water_filling(least: Floats, weights: Floats, chances: Floats, room: float) -> Floats:
    """``1 / r`` for ``r = min(1 / least, c * sqrt(w * chance))`` that fills this much channel."""
    slopes = np.sqrt(weights * chances)
    levels = 1 / (least * slopes)  # The c at which each node reaches its own limit.
    order = np.argsort(levels, kind="stable")
    capped_use, free_use = (1 / (least * chances))[order], (slopes / chances)[order]

    def use(capped: int) -> tuple[float, float]:
        return math.fsum(capped_use[:capped]), math.fsum(free_use[capped:])

    if math.fsum(capped_use) <= room:
        return least
    low, high = 0, len(least) - 1  # Find the first node that the channel holds back.
    while low < high:
        middle = (low + high) // 2
        taken, slope = use(middle)
        fits = taken + slope * levels[order[middle]] < room
        low, high = (middle + 1, high) if fits else (low, middle)
    taken, slope = use(low)
    return snap(np.maximum(least, slope / ((room - taken) * slopes)))


def cvxpy_intervals(network: Network) -> Floats:
    """`optimal_intervals` from a general solver."""
    import cvxpy

    least, chances = _least(network), best_chances(network)
    weights, required = np.array(network.weights), np.array(network.min_throughputs)
    # The solver needs variables near 1: each rate above its requirement, in units of a guess.
    room = max(1 - math.fsum(required / chances), _ROUNDING_ERROR)
    spare = np.maximum(1 / least - required, _ROUNDING_ERROR)
    guess = np.minimum(spare, room * np.sqrt(weights * chances) / np.sqrt(weights / chances).sum())
    costs = weights / (required + guess)
    scaled = cvxpy.Variable(len(network), nonneg=True)
    shares = (required + cvxpy.multiply(guess, scaled)) / (required + guess)
    problem = cvxpy.Problem(
        cvxpy.Minimize((costs / costs.mean()) @ cvxpy.inv_pos(shares)),
        [(guess / chances / room) @ scaled <= 1, cvxpy.multiply(guess / spare, scaled) <= 1],
    )
    with contextlib.suppress(cvxpy.SolverError):
        problem.solve(solver=cvxpy.CLARABEL)
    if scaled.value is None:
        raise InputError("CVXPY cannot solve this network's programme; use method='water-filling'")
    return 1 / (required + guess * scaled.value)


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
