"""Tuning a rule's parameters by short seeded runs, so that a network always gets the same ones."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from aoip_gym.access import guesses
from aoip_gym.access.habits import habits_of
from aoip_gym.access.simulation import HabitSimulation
from aoip_gym.network import Network, has_options, mean_chances
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.support.arrays import Floats
from aoip_gym.support.progress import unheard

Parameters = dict[str, Any]
"""Arguments of `habits_of`."""

_TRIAL_WORK = 5_000_000  # In nodes times slots: some hundredths of a second.
_SLOT_OVERHEAD = 12  # A slot takes as long as so many more nodes would.
_LEAST_INTERVALS = 8  # A trial says nothing unless it spans so many of a typical node's.
_SEARCH_TRIALS = 80
_SHORTFALL_PRICE = 20  # A throughput that is 1% short counts as so many per cent of the cost.

# For many equal nodes, threshold ALOHA's best threshold is 2.17 n and its probability 4.43 / n,
# among those that never jam the channel for good (Yavascan and Uysal, arXiv:2007.09197).
_THRESHOLD = 2.17
_PROBABILITY = 4.43


class Trials:
    """Measures parameters on one network. Those that the user has `given` always stand.

    Attributes:
        skipped: Whether trials were needed, but would have been too short to tell anything.
    """

    def __init__(self, network: Network, given: Parameters) -> None:
        self.network = network
        self.given = given
        self._slots = _TRIAL_WORK // (len(network) + _SLOT_OVERHEAD)
        self.skipped = False
        self._feasible = self._slots >= _LEAST_INTERVALS * np.median(optimal_intervals(network))
        self._costs: dict[tuple[bytes, bool], float] = {}
        self._simulation = HabitSimulation(habits_of(network, 0), network, np.random.default_rng(0))

    def cost(self, parameters: Parameters, settling: bool = False) -> float:
        """The cost of one run. It starts with no node held back by a threshold, so a jam shows.

        Args:
            settling: Whether to count the first slots too, so that the quicker of equals wins.
        """
        habits = habits_of(self.network, **parameters | self.given)
        numbers = np.array([habits.chances, habits.thresholds, habits.periods, habits.patience])
        key = numbers.tobytes(), settling
        if key in self._costs:
            return self._costs[key]
        simulation = self._simulation
        simulation.habits = habits
        simulation.rng = np.random.default_rng(0)
        with unheard():
            simulation.restart(0)
            simulation.medium.since_ack[:] += habits.thresholds
            if not settling:
                simulation.run(self._slots // 4)
            simulation.clear()
            simulation.run(self._slots)
        totals = simulation.totals
        sums = simulation.penalty_sums()
        cost = float((totals.aoip[:-1] if sums is None else sums) @ self.network.weights)
        required = np.array(self.network.min_throughputs) * self._slots
        shortfalls = np.maximum(required - totals.taken_on[:-1], 0) / np.maximum(required, 1)
        self._costs[key] = (1 + cost) * (1 + _SHORTFALL_PRICE * shortfalls.sum())
        return self._costs[key]

    def best_of(self, candidates: list[Parameters], settling: bool = False) -> Parameters:
        """The cheapest, or the first if trials are not feasible."""
        if not self._feasible:
            self.skipped = True
            return candidates[0]
        return min(candidates, key=lambda each: self.cost(each, settling))

    def search(self, turned: Callable[[Floats], Parameters], knobs: int) -> Parameters:
        """The best parameters that some knobs give. At 0, those give the first guess."""
        from scipy.optimize import minimize

        start = np.zeros(knobs)
        if not self._feasible:
            self.skipped = True
            return turned(start)
        options = {
            "initial_simplex": np.vstack([start, -0.4 * np.eye(knobs)]),
            "maxfev": _SEARCH_TRIALS,
            "xatol": 0.01,
            "fatol": math.inf,
        }
        found = minimize(
            lambda each: self.cost(turned(each)), start, method="Nelder-Mead", options=options
        )
        return turned(found.x)


def _relative(values: Floats) -> Floats:
    """Values over their geometric mean."""
    return values / np.exp(np.log(values).mean())


def tune_aloha(trials: Trials) -> Parameters:
    """The closed form's best. Where that is not exact, it is scaled and bent by trials."""
    network = trials.network
    guess = guesses.aloha_probabilities(network)
    if not has_options(network) and network.on_busy == "drop":
        return {"probabilities": guess}
    rates = 1 / (guesses.spacings(network, 1 / math.e) * mean_chances(network))

    def turned(knobs: Floats) -> Parameters:
        scale, bend = knobs
        probabilities = guess * math.exp(scale) * _relative(rates / guess) ** -bend
        return {"probabilities": np.minimum(probabilities, 1)}

    return trials.search(turned, 2)


def tune_threshold_aloha(trials: Trials) -> Parameters:
    """Thresholds in step with the nodes' best intervals, and probabilities with their rates."""
    network = trials.network
    intervals = guesses.spacings(network, 1 / math.e) / math.e
    rates = 1 / (intervals * mean_chances(network))
    crowd = len(network) / network.channels
    eagerness = _PROBABILITY * crowd / (crowd + 6)  # A small crowd's best is lower.

    def turned(knobs: Floats) -> Parameters:
        wait, wait_bend, chance, chance_bend = knobs
        thresholds = (
            _THRESHOLD * intervals * math.exp(wait / 2) * _relative(intervals) ** -wait_bend
        )
        probabilities = eagerness * rates * math.exp(chance) * _relative(rates) ** chance_bend
        return {"thresholds": np.ceil(thresholds), "probabilities": np.minimum(probabilities, 1)}

    return trials.search(turned, 4)


def tune_slot_keeping(trials: Trials) -> Parameters:
    """Periods that fit together, and then the patience and probability that suit them."""
    network = trials.network

    def with_periods(periods: Any, patience: int = 4, eagerness: float = 1.0) -> Parameters:
        periods = trials.given.get("periods", periods)
        probabilities = np.minimum(eagerness / periods, 1)
        return {"periods": periods, "patience": patience, "probabilities": probabilities}

    sets = guesses.nested_periods(network, 1.0)[:4]
    for load in (0.9, 0.75, 0.5):  # Where places are often lost, some must be free.
        sets += guesses.nested_periods(network, load)[:1]
    best = trials.best_of([with_periods(each, patience) for each in sets for patience in (4, 12)])
    periods = best["periods"]
    return trials.best_of(
        [
            with_periods(periods, patience, eagerness)
            for patience in (4, 2, 3, 6, 8, 12, 20, 1)
            for eagerness in (1.0, 0.5, 2.0, 4.0)
        ],
        settling=True,
    )
