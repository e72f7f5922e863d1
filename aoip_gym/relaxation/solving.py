"""The best policy of any node's chain at given prices.

The top age stops at a cap. A slot that would pass it is charged at once for the least that the
extra age can still cost: the penalty's least slope, for each slot until the age can be made to
fall. That is never too much, and it is exact if the node hurries at the cap, as it does once the
cap is high.
"""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.model.costs import top_penalties
from aoip_gym.model.parameters import general_model_of
from aoip_gym.network import Network
from aoip_gym.relaxation.chain import SEND, Chain
from aoip_gym.relaxation.links import LinkGrid
from aoip_gym.relaxation.passes import Charges, add_up, flow, improve, write_moves
from aoip_gym.support.arrays import Floats, dot

_STEP = 0.8  # Of a pass's change. With all of it, the values of a periodic chain never settle.
_BOLD = 4  # So many passes take their whole change.
_CAUTIOUS = 12  # So many keep the mean below the penalty at the cap.
_MOST_PASSES = 150
# A chain that mixes slowly is better off with exact equations, if it is small enough to factorise.
_PATIENCE = 30
_MOST_FACTORISED = 100_000
# A policy may split the chain into parts that never meet. So its equations are solved with this
# slight discount, whose effect further solves then take out.
_DISCOUNT = 1 - 1e-10
_NONE = np.zeros(0)
_NO_EDGES = np.zeros((0, 3))


class Solution(NamedTuple):
    """A node's optimum, in units of its weight.

    Attributes:
        cost: The least mean of penalty, plus prices, less subsidy. It is never above the true one,
            however far the search got.
        uses: The shares of slots on air and in service.
        finishes: Processed packets per slot.
    """

    cost: float
    uses: Floats
    finishes: float


class Solver:
    """Solves one chain at many prices, each time starting from the last solution.

    Attributes:
        values: Each cell's relative value.
        slope: The least that a slot of age beyond the cap adds to the penalty.
        delays: For each cell at the cap and each move, the least further slots spent there.
    """

    def __init__(self, node: Network, chain: Chain, link: LinkGrid, tolerance: float) -> None:
        self.chain = chain
        self.link = link
        self.tolerance = tolerance
        self.cells = len(chain) * len(link.chances)
        self._model = general_model_of(node)
        self._picks = np.zeros(self.cells + 1, np.int8)
        self._repeats = int(np.clip(len(chain) // (4 * max(chain.capped, 1)), 0, 200))
        cap = chain.caps.age
        penalties = top_penalties(self._model, 0, np.arange(1, cap + 1))

        rises = np.diff(top_penalties(self._model, 0, cap + np.arange(3)))
        self.slope = _least_slope(node, rises, cap)
        self.delays = self._least_delays()
        typical = float(penalties[cap // 6])
        self.charges = Charges(
            penalties[chain.ages - 1], self.slope * self.delays, 0.0, 0.0, 0.0, typical
        )
        self._floor = max(float(penalties[-1] - penalties[0]) / cap, 1e-12)
        self.values = np.zeros(self.cells + 1)
        self._mass = np.zeros(self.cells + 1, np.float32)
        self.values[: len(self.delays)] = penalties.sum()  # From above they settle sooner.
        self._mass[chain.first * len(link.chances)] = 1
        self._visits: Any = _NONE
        self._is_slow = False
        self._highest = float(penalties[-1])

    def _least_delays(self) -> Floats:
        """By value iteration. It rises to its limit, so it never overcharges."""
        moves = self.chain.moves
        capped = self.chain.capped
        delays = np.zeros((capped * len(self.link.chances), 2))
        each_slot = Charges(np.ones(capped), delays[:0], 0.0, 0.0, 0.0, 0.0)
        slots = np.zeros(self.cells + 1)
        for turn in range(13):
            before = slots[: len(delays)].copy()
            improve(moves, self.link, each_slot, capped, 4 << turn, slots, self._picks)
            if (slots[: len(delays)] - before).max(initial=0) < self.tolerance:
                break
        write_moves(moves, self.link, each_slot, False, slots, delays)
        self._picks[:] = 0
        return delays - 1

    def solve(self, channel: float, processor: float = 0.0, subsidy: float = 0.0) -> Solution:
        """The optimum at these prices, where a processed packet earns `subsidy`."""
        moves = self.chain.moves
        link = self.link
        states = len(self.chain)
        values = self.values
        self.charges = self.charges._replace(
            channel=float(channel), processor=float(processor), subsidy=float(subsidy)
        )
        self.charges = self.charges._replace(mean=min(self.charges.mean, self._highest))
        mass = self._mass.astype(np.float64)
        exact = False
        bound = -np.inf
        for turn in range(_MOST_PASSES):
            charges = self.charges
            repeats = 0 if exact else self._repeats
            improve(moves, link, charges, self.chain.capped, repeats, values, self._picks)
            before = values.copy()
            improve(moves, link, charges, states, 1, values, self._picks)
            changes = values - before
            # Whatever the values, no policy's mean is below the least step of Bellman's equation.
            bound = max(bound, charges.mean + min(float(changes.min()), 0))
            noise = self.tolerance * (abs(charges.mean) + self._floor + subsidy / states)
            settled = bound >= charges.mean - noise and changes.max() <= 100 * noise
            self._is_slow |= turn == _PATIENCE and self.cells <= _MOST_FACTORISED
            if self._is_slow:
                if settled and exact:
                    break
                mean = self._solve_equations()
                exact = True
            else:
                step = 1.0 if turn < _BOLD else _STEP
                mean, moved = self._follow(mass, step)
                if settled and moved < 100 * self.tolerance and mean - bound <= 2 * noise:
                    break
                values -= (1 - step) * changes
                values[:-1] -= dot(values, mass)
                # A mean above the cap's penalty makes staying there look free.
                if turn < _CAUTIOUS:
                    mean = min(mean, (charges.mean + self._highest) / 2)
            self.charges = charges._replace(mean=mean)
        self._mass[:] = mass
        slots, _, on_air, held, finishes = add_up(
            moves, self.charges, self._picks, self._visits, _NONE
        )
        self._visits = (self._visits / slots).astype(np.float32)
        return Solution(bound, np.array([on_air, held]) / slots, finishes / slots)

    def _flow(self, stop: int, repeats: int, mass: Floats, visits: Floats, listed: Floats) -> int:
        moves = self.chain.moves
        least = self.tolerance * 1e-6
        return flow(moves, self.link, self._picks, least, stop, repeats, mass, visits, listed)

    def _follow(self, mass: Floats, step: float) -> tuple[float, float]:
        """Move the mass on by a pass. Return the picks' mean cost, and the mass's change."""
        moves = self.chain.moves
        after = mass.copy()
        visits = np.zeros(self.cells + 1)
        self._flow(len(self.chain), 1, after, visits, _NO_EDGES)
        self._flow(self.chain.capped, self._repeats, after, visits, _NO_EDGES)
        slots, total, *_ = add_up(moves, self.charges, self._picks, visits, _NONE)
        after -= mass
        mass += step * after
        self._visits = visits
        return self.charges.mean + (total + dot(after, self.values)) / slots, np.abs(after).sum()

    def _solve_equations(self) -> float:
        """Set the picks' exact values and shares, and return their mean cost."""
        from scipy.sparse import csc_array, eye_array
        from scipy.sparse.linalg import splu

        moves = self.chain.moves
        cells = self.cells
        per_edge = 2 + len(self.link.shares)
        listed = np.empty((per_edge * len(moves.targets) * len(self.link.chances), 3))
        unused = np.zeros(cells + 1)
        costs = np.zeros(cells)
        count = self._flow(len(self.chain), 1, unused, unused, listed)
        sources, targets, chances = listed[:count].T
        steps = csc_array((chances, (sources.astype(int), targets.astype(int))), (cells, cells))
        equations = (eye_array(cells) - _DISCOUNT * steps).tocsc()
        factors = splu(equations, diag_pivot_thresh=0, relax=1, panel_size=1)
        add_up(moves, self.charges._replace(mean=0.0), self._picks, unused, costs)
        first = self.chain.first * len(self.link.chances)
        mean = 0.0
        values = np.zeros(cells)
        residual = costs
        for _ in range(3):
            step = factors.solve(residual)
            mean = mean + step[first] * (1 - _DISCOUNT)
            values = values + (step - step[first])
            residual = costs + steps @ values - values - mean
        self.values[:cells] = values
        self._visits = np.append(factors.solve(np.eye(1, cells, first)[0], "T"), 0)
        return float(mean)

    @property
    def shares(self) -> Floats:
        """The share of slots that the last solution spends in each cell."""
        return self._visits[:-1]

    def move_values(self, values: Floats | None = None) -> Floats:
        """Each cell's value of each move if it is given a processor, or the mean next `values`."""
        out = np.empty((self.cells, 2))
        charges = self.charges
        if values is not None:
            charges = Charges(np.zeros(len(self.chain)), self.delays[:0], 0.0, 0.0, 0.0, 0.0)
        ahead = self.values if values is None else np.append(values, 0)
        write_moves(self.chain.moves, self.link, charges, False, ahead, out)
        return out

    def cap_error(self) -> float:
        """About how much of the last solution's cost the cap hides."""
        cells = np.arange(len(self.delays))
        chosen = self.delays[cells, self._picks[cells] & SEND]
        return self.hidden_by_cap(self.shares[cells], chosen - self.delays.min(axis=1), chosen)

    def hidden_by_cap(self, shares: Floats, dawdling: Floats, delays: Floats) -> float:
        """The cost of losing so many slots at the cap, and of the penalty's curve beyond it."""
        cap = self.chain.caps.age
        further = 1 + np.minimum(delays, 1e6)
        usual = dot(further, shares) / max(float(shares.sum()), 1e-300)
        at_cap, later = top_penalties(self._model, 0, np.array([cap, cap + 2 * usual]))
        curve = max(later - at_cap - 2 * usual * self.slope, 0) * shares.sum()
        return float(self.slope * dot(shares, dawdling * further) + curve)


def _least_slope(node: Network, rises: Floats, cap: int) -> float:
    """No more than any rise of the penalty beyond the cap, of which `rises` are the first two."""
    penalty = node.penalties[0]
    if isinstance(penalty, tuple):
        ages, values = np.array(penalty).T
        slopes = (np.diff(values) / np.diff(ages))[
            min(np.searchsorted(ages[1:], cap), len(ages) - 2) :
        ]
        return float(slopes.min()) * (cap >= ages[0])
    if penalty is None:
        return 1.0
    return float(rises[0]) * (not penalty.startswith(("log", "deadline")) and rises[1] >= rises[0])
