"""One search for all the prices: those of the shared limits, and a subsidy for each requirement.

Each solution of a node's problem is a plane that lies above its least cost at every price. A linear
programme finds the prices at which the planes so far promise most, and the nodes are solved there
(Kelley's method). Any prices give a true bound, so stopping early only weakens it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from aoip_gym.support.arrays import Floats
from aoip_gym.support.progress import advance_by

_MOST_ROUNDS = 60
_GROWTH = 3  # A span that holds a price back grows by this factor.
_TILT = 1e-6  # Of equally good prices, this favours the lowest.
_HOPELESS = 1e7
_COARSE = 1e-4


class Plane(NamedTuple):
    """A group's least cost at some prices, with its use of each limit and its shortfall there."""

    cost: float
    uses: Floats
    shortfall: float = 0.0


class Prices(NamedTuple):
    """The price of each limit, each group's subsidy, and the least total cost that they prove."""

    limits: Floats
    subsidies: Floats
    total: float


class UnboundedError(Exception):
    """The bound rises for ever, so no policy meets the requirements."""


def best_prices(
    quick: Callable[[Floats], Plane],
    slow: Callable[[Floats, Floats], Sequence[Plane]],
    capacities: Floats,
    start: Prices,
    spans: Prices,
    tolerance: float,
) -> Prices:
    """Maximise the groups' costs less the worth of the capacities. It ends at the answer.

    Args:
        quick: Solves the nodes that have a formula, as one group without a subsidy.
        slow: Solves the other groups, each at its own subsidy.
        spans: How far each price may move at first. A subsidy's is 0 without a requirement.
    """
    count = len(capacities)
    groups = 1 + len(start.subsidies)
    at, span = (np.r_[each.limits, 0, each.subsidies] for each in (start, spans))
    master = _Master(capacities, groups, at, span)
    promised = np.inf
    tried = list[Floats]()
    for _ in range(_MOST_ROUNDS):
        planes = [quick(at[:count]), *slow(at[:count], at[count + 1 :])]
        advance_by(1)
        tried.append(at)
        total = sum(each.cost for each in planes) - float(capacities @ at[:count])
        found = Prices(at[:count], at[count + 1 :], total)
        for group, plane in enumerate(planes):
            master.add(group, at, plane)
        slack = tolerance * (abs(total) + 1e-3 * master.scale)
        if promised - total <= slack:
            break
        for _ in range(_MOST_ROUNDS):  # These cost little, so they are settled first.
            at, promised, first = master.solve()
            plane = quick(at[:count])
            if first - plane.cost <= slack / 10:
                break
            master.add(0, at, plane)
        # Where the bound is level, a fine search goes on to the lowest of the best prices.
        if promised - total <= slack and (len(tried) > 1 or tolerance > _COARSE):
            break
        if master.widen(at):
            promised = np.inf
        elif np.allclose(at, tried[-1], rtol=1e-9, atol=0):
            break
    return found


class _Master:
    """The planes so far. Its variables are the prices, the subsidies, and each group's cost."""

    def __init__(self, capacities: Floats, groups: int, centre: Floats, span: Floats) -> None:
        self._capacities = capacities
        self._groups = groups
        self._centre = centre
        self._span = span.copy()
        self._limit = _HOPELESS * (centre + span)
        self._planes: list[tuple[int, Floats, float, float]] = []
        self.scale = float((centre + span)[: len(capacities)].max())

    def add(self, group: int, at: Floats, plane: Plane) -> None:
        count = len(self._capacities)
        base = plane.cost - plane.uses @ at[:count] - plane.shortfall * at[count + group]
        self._planes.append((group, plane.uses, plane.shortfall, base))

    def widen(self, at: Floats) -> bool:
        """Widen each span that holds these prices back, and say whether there was one."""
        touched = (abs(at - self._centre) >= self._span * (1 - 1e-9)) & (self._span > 0) & (at > 0)
        self._span[touched] *= _GROWTH
        if (self._span > self._limit).any():
            raise UnboundedError
        return bool(touched.any())

    def solve(self) -> tuple[Floats, float, float]:
        """The best prices, the total that they promise, and the first group's part of it."""
        from scipy.optimize import linprog
        from scipy.sparse import csr_array, hstack

        groups, uses, shortfalls, bases = map(np.array, zip(*self._planes, strict=True))
        count = len(self._capacities)
        places = (np.arange(len(groups)), groups)
        own = [
            csr_array((each, places), (len(groups), self._groups))
            for each in (-shortfalls, groups * 0 + 1.0)
        ]
        gains = np.r_[-self._capacities, np.zeros(self._groups), np.ones(self._groups)]
        tilt = _TILT * (np.arange(len(gains)) < count + self._groups)
        unit = self.scale / 100
        box = np.c_[self._centre - self._span, self._centre + self._span].clip(0) / unit
        limits = [*box.tolist(), *[(None, None)] * self._groups]
        result = linprog(
            tilt - gains, hstack([csr_array(-uses), *own]), bases / unit, bounds=limits
        )
        if result.x is None:
            raise UnboundedError
        best = result.x * unit
        return (
            np.maximum(best[: count + self._groups], 0),
            float(gains @ best),
            best[count + self._groups],
        )
