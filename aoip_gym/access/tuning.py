"""Tuning a rule's parameters by short seeded runs, so that a network always gets the same ones."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from aoip_gym.access import guesses
from aoip_gym.access.habits import Habits, habits_of
from aoip_gym.access.runs import HabitSimulation
from aoip_gym.network import Network, has_options, is_extended, mean_chances
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.support.arrays import Floats
from aoip_gym.support.progress import unheard

Parameters = dict[str, Any]
"""Arguments of `habits_of`."""

_TRIAL_WORK = 4_000_000  # In nodes times slots: some hundredths of a second.
_SLOT_OVERHEAD = 12  # A slot takes as long as so many more nodes would.
_SEARCH_TRIALS = 80
_TIE = 1.001  # Costs within this factor are equal.
_SHORTFALL_PRICE = 20  # A throughput that is 1% short counts as so many per cent of the cost.

# Lengths in a typical node's intervals.
_LEAST_TRIAL = 8  # A shorter trial says nothing.
_CLEARING_A_JAM = 60  # A shorter one mistakes a jam that clears slowly for one that lasts.
_LEAST_RUN = 400  # A longer one is split into runs, since a rota depends on how it began.
_MOST_RUNS = 8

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
        self.skipped = False
        slots = _TRIAL_WORK // (len(network) + _SLOT_OVERHEAD)
        if is_extended(network):  # Its slots take about twice as long.
            slots //= 2
        self._intervals = slots / np.median(optimal_intervals(network))
        self._runs = int(np.clip(self._intervals // _LEAST_RUN, 1, _MOST_RUNS))
        self._run_slots = slots // self._runs
        self._costs: dict[bytes, float] = {}
        self._simulation = HabitSimulation(
            habits_of(network, 0), network, "ack", np.random.default_rng(0)
        )

    def cost(self, parameters: Parameters) -> float:
        """The cost of some runs. Each starts with no node under its threshold, so a jam shows."""
        habits = habits_of(self.network, **parameters | self.given)
        numbers = np.array([habits.chances, habits.thresholds, habits.periods, habits.patience])
        key = numbers.tobytes()
        if key not in self._costs:
            self._costs[key] = self._measure(habits)
        return self._costs[key]

    def _measure(self, habits: Habits) -> float:
        simulation = self._simulation
        simulation.habits = habits
        simulation.rng = np.random.default_rng(0)
        simulation.clear()
        with unheard():
            for _ in range(self._runs):
                simulation.restart(0)
                simulation.medium.since_ack[:] += habits.thresholds
                simulation.counting = False
                simulation.run(self._run_slots // 2)
                simulation.counting = True
                simulation.run(self._run_slots)
        cost = float(simulation.cost_sums() @ self.network.weights)
        required = np.array(self.network.min_throughputs) * self._runs * self._run_slots
        processed = simulation.totals.taken_on[:-1]
        shortfalls = np.maximum(required - processed, 0) / np.maximum(required, 1)
        return (1 + cost) * (1 + _SHORTFALL_PRICE * shortfalls.sum())

    def best_of(self, candidates: list[Any], made: Callable[[Any], Parameters]) -> Any:
        """The first whose parameters are about as cheap as any. Without trials, the first."""
        if self._intervals < _LEAST_TRIAL:
            self.skipped = True
            return candidates[0]
        costs = np.array([self.cost(made(each)) for each in candidates])
        return candidates[np.argmax(costs <= _TIE * costs.min())]

    def search(self, turned: Callable[[Floats], Parameters], knobs: int) -> Parameters:
        """The best parameters that some knobs give. At 0, those give the first guess."""
        from scipy.optimize import minimize

        start = np.zeros(knobs)
        if self._intervals < _CLEARING_A_JAM:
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
    """Periods that fit together, and the patience and probability that suit them, by turns."""
    network = trials.network
    if "periods" in trials.given:
        sets = [trials.given["periods"]]
    else:  # The fewer places are free, the longer the last nodes take to find one.
        sets = guesses.nested_periods(network, 0.8)[:1]
        sets += guesses.nested_periods(network, 1.0)[:4]
        for load in (0.9, 0.65, 0.5):
            sets += guesses.nested_periods(network, load)[:2]
    # The misses in a row that losses alone cause once in a hundred, on each link.
    losses = np.clip(1 - mean_chances(network), 0.01, 0.99)
    unlucky = math.log(0.01) / np.log(losses)

    def made(choice: dict[str, Any]) -> Parameters:
        return {
            "periods": choice["periods"],
            "patience": np.ceil(choice["patience"] * unlucky - 1e-9),
            "probabilities": np.minimum(choice["eagerness"] / choice["periods"], 1),
        }

    # Patience is in multiples of `unlucky`, and eagerness in tries a period while contending.
    options: dict[str, Any] = {
        "periods": sets,
        "patience": (3, 2, 1, 5, 10),
        "eagerness": (2, 1, 4, 8, 0.5),
    }
    best = {name: values[0] for name, values in options.items()}
    for _ in range(2):  # One choice may change what is best for an earlier one.
        for name, values in options.items():
            best = trials.best_of([best | {name: value} for value in values], made)
    return made(best)
