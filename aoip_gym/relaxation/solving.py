"""The best policy of any node's chain at a price, by policy iteration."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aoip_gym.model.blocks import AOIP, BUSY
from aoip_gym.relaxation.chain import Chain
from aoip_gym.relaxation.results import TooMuchWorkError
from aoip_gym.support.arrays import Bools, Floats

# A policy may split the chain into parts that never meet. So its equations are solved with this
# slight discount, whose effect a second solve then takes out.
_DISCOUNT = 1 - 1e-10
_FLAT = 1e-7
# Along a long run of certain moves, each turn of policy iteration corrects only one more state.
# So once it proves slow, cheap sweeps carry the correction further.
_SLOW_TURNS, _SWEEPS = range(8, 100), 100


class Solution(NamedTuple):
    """A node's optimum, in units of its weight.

    Attributes:
        cost: The least mean of top age, plus price, less subsidy; never above the true one.
        sends: Transmissions per slot.
        finishes: Processed packets per slot.
        advantages: What sending gains over waiting in each state, net of the price.
        shares: The share of slots spent in each state.
    """

    cost: float
    sends: float
    finishes: float
    advantages: Floats
    shares: Floats


class Solver:
    """Solves one chain at many prices, each time starting from the last policy.

    It gives up once the policies that it has tried have `budget` states in all.
    """

    def __init__(self, chain: Chain, threshold: float, budget: float = math.inf) -> None:
        from scipy.sparse import eye_array, vstack

        self.chain, self._budget = chain, budget
        identity = eye_array(len(chain))
        self._equations = (vstack([identity, identity]) - _DISCOUNT * chain.moves).tocsr()
        self._finishing = chain.finishing
        old = chain.states[:, AOIP] >= min(threshold, chain.caps.age)
        self._adopt(old & (chain.states[:, BUSY] == 0))

    def _adopt(self, sends: Bools) -> None:
        from scipy.sparse.linalg import splu

        self._budget -= len(sends)
        if self._budget < 0:
            raise TooMuchWorkError(
                "this network is too large for the tight bound: the search for the best policy "
                f"of a node with {len(sends):,} states does not settle"
            )
        self._sends, self._moves = sends, np.arange(len(sends)) + len(sends) * sends
        self._factors = splu(
            self._equations[self._moves].tocsc(), diag_pivot_thresh=0, relax=1, panel_size=1
        )

    def _values(self, costs: Floats) -> tuple[float, Floats]:
        """The present policy's mean cost and relative values."""
        mean, values, residual = 0.0, np.zeros(len(self.chain)), costs[self._moves]
        for _ in range(3):
            step = self._factors.solve(residual)
            mean, values = mean + step[0] * (1 - _DISCOUNT), values + (step - step[0])
            residual = (costs + self.chain.moves @ values)[self._moves] - values - mean
        return mean, values

    def _looking_ahead(self, costs: Floats, values: Floats, sends: Bools, noise: float) -> Bools:
        """The best moves after some value iteration. `sends` settles ties."""
        for _ in range(_SWEEPS):
            waiting, sending = (costs + self.chain.moves @ values).reshape(2, -1)
            values = np.minimum(waiting, sending)
        clear = np.abs(waiting - sending) > noise + 1e-12 * np.abs(values)
        return np.where(clear, waiting > sending, sends)

    def solve(self, price: float, subsidy: float = 0.0) -> Solution:
        """The optimum when a transmission costs `price` and a processed packet earns `subsidy`."""
        count = len(self.chain)
        costs = self.chain.ages - subsidy * np.tile(self._finishing, 2)
        costs[count:] += price
        for turn in range(500):
            mean, values = self._values(costs)
            waiting, sending = (costs + self.chain.moves @ values).reshape(2, count)
            advantages = waiting - sending
            clear = np.abs(advantages) > 1e-10 * (abs(mean) + subsidy) + 1e-12 * np.abs(values)
            better = np.where(clear, advantages > 0, self._sends)
            if (better == self._sends).all():
                break
            if turn in _SLOW_TURNS:
                better = self._looking_ahead(costs, values, better, 1e-10 * (abs(mean) + subsidy))
            self._adopt(better)
        shares = self._factors.solve(np.eye(1, count)[0], "T")
        shares /= shares.sum()
        # Whatever the values, no policy's mean is below the least step of Bellman's equation.
        cost = float((np.minimum(waiting, sending) - values).min())
        return Solution(cost, shares @ self._sends, shares @ self._finishing, advantages, shares)

    def cap_error(self, solution: Solution) -> float:
        """About how much the cap hides: what the policy loses by not hurrying there."""
        return self.chain.cap_error(solution.shares, self._moves)


class Tangent(NamedTuple):
    """A concave function at one point, with a figure that goes with that slope."""

    at: float
    value: float
    slope: float
    figure: float = 0.0


class NoPeakError(Exception):
    """The function rises for ever."""


def peak(tangent: Callable[[float], Tangent], guess: float, tolerance: float) -> Tangent:
    """Where a concave, piecewise linear function on [0, inf) first reaches its maximum.

    It tries where the tangents on both sides meet. The last call of `tangent` is at the answer,
    whose `figure` mixes both sides' in the shares that make the slope zero.
    """
    low = high = tangent(guess)
    for at in (guess / 2, guess / 8, 0.0):
        if low.slope > _FLAT:
            break
        high, low = low, tangent(at)
    if low.slope <= _FLAT:
        return low
    while high.slope > _FLAT:
        if high.at > 1e7 * guess:
            raise NoPeakError
        low, high = high, tangent(high.at * max(2, high.at / guess))
    for _ in range(100):
        gap = low.slope - high.slope
        at = low.at + (high.value - low.value - high.slope * (high.at - low.at)) / gap
        middle = tangent(min(max(at, low.at), high.at))
        ceiling = low.value + low.slope * (middle.at - low.at)
        if middle.value >= ceiling - tolerance * abs(ceiling):
            break
        low, high = (middle, high) if middle.slope > _FLAT else (low, middle)
    figure = (low.slope * high.figure - high.slope * low.figure) / gap
    return Tangent(middle.at, middle.value, 0.0, figure)
