"""The convex programme behind `lower_bound`. `docs/relaxation.md` derives it.

It chooses each node's rate r of processed packets, as if they came evenly spaced, within the node's
own limits and those that all share.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aoip_gym.model.costs import top_penalties
from aoip_gym.model.parameters import general_model_of
from aoip_gym.network import (
    Network,
    best_chances,
    has_options,
    is_on,
    least_intervals,
    limits_of,
    mean_times,
    require_support,
    shortest_times,
)
from aoip_gym.network.fields import EVERY_OPTION
from aoip_gym.support.arrays import Floats, Ints

_ROUNDING_ERROR = 1e-11
# The intervals at which a penalty is looked at. Between two it counts as level, which flatters it.
_GRID = np.unique(np.ceil(1.004 ** np.arange(5200)))


class Programme(NamedTuple):
    """The programme's solution.

    Attributes:
        intervals: ``1 / r``. For a node that is given up, a span within which its penalty rises.
        prices: What one more of each of `limits_of` would be worth.
        slopes: About what one more slot of age costs each node: without penalties, its weight.
    """

    value: float
    rates: Floats
    intervals: Floats
    prices: Floats
    slopes: Floats


def least_of(network: Network) -> Floats:
    """The least mean slots between each node's processed packets."""
    if not has_options(network):
        return mean_times(network)
    return np.maximum.reduce(list(least_intervals(network).values()))


class EvenSpacing:
    """Each node's least cost if its packets came at even intervals."""

    def __init__(self, network: Network) -> None:
        self._weights = np.array(network.weights)
        self._least = least_of(network)
        self._most = 1 / np.maximum(network.min_throughputs, 1e-300)
        preempts = network.on_busy == "preempt"  # It can give up all but the quickest services.
        times = shortest_times(network) if preempts else mean_times(network)
        self._delays = np.add(times, network.transmission_times) - 1
        kinds: dict[object, list[int]] = {}
        if is_on(network, "penalties"):
            for node in range(len(network)):
                if (penalty := network.penalties[node]) is not None:
                    kind = penalty, network.processing_times[node], network.transmission_times[node]
                    kinds.setdefault(kind, []).append(node)
        self._curves = []
        model = general_model_of(network) if kinds else None
        for nodes in kinds.values():
            first = network.transmission_times[nodes[0]] + preempts * times[nodes[0]]
            penalties = top_penalties(model, nodes[0], first + np.r_[0, _GRID])  # type: ignore[arg-type]
            totals = np.r_[0, (penalties[:-1] * np.diff(_GRID, prepend=0)).cumsum()]
            worths = np.maximum.accumulate((_GRID * penalties[1:] - totals[1:]).round(9))
            self._curves.append((np.array(nodes), penalties, totals, worths))

    def intervals(self, prices: Floats) -> Floats:
        """The best intervals at these prices per packet. Of equally good ones, the longest."""
        intervals = np.sqrt(2 * prices / self._weights)
        for nodes, _, _, worths in self._curves:
            places = worths.searchsorted(prices[nodes] / self._weights[nodes], "right")
            intervals[nodes] = np.append(_GRID, 1e30)[places]
        return np.clip(intervals, self._least, self._most)

    def costs(self, intervals: Floats) -> Floats:
        """Each node's mean weighted penalty."""
        means = self._delays + (intervals + 1) / 2
        for nodes, penalties, totals, _ in self._curves:
            spans = intervals[nodes]
            places = _GRID.searchsorted(spans, "right")
            means[nodes] = (
                totals[places] + (spans - _GRID[places - 1]) * penalties[places]
            ) / spans
        return self._weights * means

    def spans_and_slopes(self, intervals: Floats) -> tuple[Floats, Floats]:
        """`Programme.intervals` and `Programme.slopes`."""
        spans = intervals.copy()
        slopes = self._weights.copy()
        for nodes, penalties, _, _ in self._curves:
            level = _GRID[min(penalties.searchsorted(penalties[-1]), len(_GRID) - 1)]
            spans[nodes] = np.minimum(spans[nodes], np.maximum(2 * level, self._least[nodes]))
            rise = np.interp(1.5 * spans[nodes] + 1, _GRID, penalties[1:]) - penalties[0]
            slopes[nodes] *= np.maximum(rise, 1e-3) / (1.5 * spans[nodes] + 1)
        return spans, slopes


@functools.lru_cache(maxsize=8)
def programme_of(network: Network) -> Programme:
    """Solve the programme. An interval that is whole but for rounding error is exactly whole."""
    require_support(network, "the lower bound", EVERY_OPTION, "it has no limit for that")
    limits = limits_of(network)
    nodes = EvenSpacing(network)
    uses = np.array([each.uses for each in limits])
    capacities = np.array([each.capacity for each in limits])
    if len(limits) == 1 and not is_on(network, "penalties"):
        intervals, prices = _with_one_limit(network)
        total = math.fsum(nodes.costs(intervals))
    else:

        def excess(prices: list[float]) -> Floats:
            return uses @ (1 / nodes.intervals(prices @ uses)) - capacities

        prices = np.array(_clearing(excess, len(limits), max(network.weights)))
        intervals = nodes.intervals(prices @ uses)
        total = math.fsum(nodes.costs(intervals)) + float(prices @ excess(list(prices)))
    spans, slopes = nodes.spans_and_slopes(intervals)
    rates = np.where(intervals < 1e30, 1 / intervals, 0)
    return Programme(max(total, 0) / len(network), rates, spans, prices, slopes)


def optimal_intervals(network: Network) -> Floats:
    """`Programme.intervals`."""
    return programme_of(network).intervals.copy()


def _clearing(excess: Callable[[list[float]], Floats], count: int, guess: float) -> list[float]:
    """The least prices at which none of the first `count` limits is exceeded, by bisections."""
    if not count:
        return []

    def with_last(price: float) -> list[float]:
        return [*_clearing(lambda first: excess([*first, price]), count - 1, guess), price]

    def fits(price: float) -> bool:
        return bool(excess(with_last(price))[count - 1] <= _ROUNDING_ERROR)

    low = 0.0
    high = 0.0 if fits(0.0) else guess
    while high and high < 1e200 and not fits(high):
        low = high
        high = 16 * high
    while high - low > 1e-7 * high > 1e-30 * guess:
        middle = (low + high) / 2 if low else high / 16
        low, high = (low, middle) if fits(middle) else (middle, high)
    return with_last(high)


def _with_one_limit(network: Network) -> tuple[Floats, Floats]:
    """The exact intervals and the channel's price, where nothing else is shared."""
    least = least_of(network)
    chances = best_chances(network) / network.transmission_times
    weights = np.array(network.weights)
    required = np.array(network.min_throughputs)
    intervals = least.copy()
    free = np.ones(len(network), dtype=np.bool_)
    # Holding a node at its requirement only lowers the others' rates, so none is ever released.
    while free.any():
        room = network.channels - math.fsum((required / chances)[~free])
        intervals[free] = _water_filling(least[free], weights[free], chances[free], room)
        short = free & (required * intervals > 1 + _ROUNDING_ERROR)
        if not short.any():
            break
        intervals[short] = snap(1 / required[short])
        free = free & ~short
    priced = (intervals > least) & (required * intervals < 1 - _ROUNDING_ERROR)
    return intervals, np.array(
        [np.max(weights * chances * intervals**2 / 2, where=priced, initial=0)]
    )


def _water_filling(least: Floats, weights: Floats, chances: Floats, room: float) -> Floats:
    """``1 / r`` for ``r = min(1 / least, c * sqrt(w * chance))`` that fills this much channel."""
    slopes = np.sqrt(weights * chances)
    levels = 1 / (least * slopes)  # The c at which each node reaches its own limit.
    order = np.argsort(levels, kind="stable")
    capped_use = (1 / (least * chances))[order]
    free_use = (slopes / chances)[order]

    def use(capped: int) -> tuple[float, float]:
        return math.fsum(capped_use[:capped]), math.fsum(free_use[capped:])

    if math.fsum(capped_use) <= room:
        return least
    # Find the first node that the channel holds back.
    low = 0
    high = len(least) - 1
    while low < high:
        middle = (low + high) // 2
        taken, slope = use(middle)
        fits = taken + slope * levels[order[middle]] < room
        low, high = (middle + 1, high) if fits else (low, middle)
    taken, slope = use(low)
    return snap(np.maximum(least, slope / ((room - taken) * slopes)))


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
