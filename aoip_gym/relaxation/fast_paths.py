"""Networks without model options, solved by hand.

A chain cannot reach their sizes: 100,000 different nodes, or a million slots of processing.
Tests hold `dropping`, `queueing` and `preempting` to the general solver.
"""

import math
from collections.abc import Callable

import numpy as np

from aoip_gym.network import Network, as_arrays
from aoip_gym.relaxation import dropping, preempting, queueing
from aoip_gym.relaxation.dropping import Price, PricedNode
from aoip_gym.relaxation.programme import optimal_intervals, programme_of
from aoip_gym.relaxation.results import Relaxation, Tables, as_row, thresholds_of
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.progress import advance_by, working

MAX_WORK = 20_000_000


class TooMuchWorkError(Exception):
    """The tables of a queue or of preemption would be too large. The closed form never is."""


def solver(network: Network) -> Callable[[Price], Relaxation]:
    """A function from a price to the solutions, which solves equal nodes once."""
    nodes = np.array(as_arrays(network))
    times, weights, success = nodes
    if network.on_busy != "drop":
        _, distinct, kinds = np.unique(nodes, axis=1, return_index=True, return_inverse=True)
        _check_work(network, times, success, distinct)

    def solve(price: Price) -> Relaxation:
        prices = price + np.zeros(len(times))
        tables = None
        costs, _ = dropping.solve(times, weights, success, price)
        if network.on_busy != "drop":
            solve_node = queueing.solve if network.on_busy == "queue" else preempting.solve
            each_kind = map(
                PricedNode._make, np.array([*nodes, prices, costs]).T[distinct].tolist()
            )
            own_costs, entries = zip(*map(solve_node, each_kind), strict=True)
            lengths = np.array([len(each) for each in entries])
            kind = kinds.reshape(1, -1)
            starts = lengths.cumsum() - lengths
            costs = np.array(own_costs)[kind[0]]
            tables = Tables(starts[kind], lengths[kind], np.concatenate(entries)[None])
        advance_by(1)
        value = (math.fsum(costs + weights * times) - prices[0]) / len(times)
        problems = PricedNode(times, weights, success, prices, costs)
        return Relaxation(
            bound=as_row(value),
            price=as_row(prices[0]),
            processor_price=as_row(0),
            by_hand=np.array([True]),
            sending_gain=as_row(0),
            nodes=PricedNode._make(map(as_row, problems)),
            subsidy=as_row(np.zeros(len(times))),
            threshold=as_row(thresholds_of(problems)),
            least_cost=as_row(costs + weights * times),
            tables=tables,
            chains=None,
        )

    return solve


def _check_work(network: Network, times: Floats, success: Floats, distinct: Ints) -> None:
    if network.on_busy == "queue":
        work = times * np.minimum(times, 1 + 32 * (1 - success) / success)
    else:
        reach = optimal_intervals(network) + 1 / success
        work = reach + times * np.minimum(reach, times + 1 / success)
    if work[distinct].sum() > MAX_WORK:
        raise TooMuchWorkError


@working("Finding the tight bound", 66)  # The prices that a search usually tries.
def relax_by_hand(network: Network) -> Relaxation:
    """Solve every node's problem at the lowest price that maximises the bound."""
    solve = solver(network)

    def height(price: float) -> float:
        return math.fsum(solve(price).problems.cost) - price

    # Below the price of the paper's programme, rounding may hide the slope.
    high = max(programme_of(network).prices[0], min(network.weights))
    while height(4 * high) > height(high):
        high *= 4
    return solve(_leftmost_peak(height, 4 * high))


def _leftmost_peak(height: Callable[[float], float], high: float) -> float:
    """Where a concave function on [0, high] first reaches its maximum, by golden sections.

    The fast paths give no slopes, which `best_prices` needs.
    """
    low = 0.0
    section = (math.sqrt(5) - 1) / 2
    noise = 1e-14 * (abs(height(0.0)) + high)
    left = high - section * high
    right = section * high
    at_left = height(left)
    at_right = height(right)
    for _ in range(60):
        if at_left >= at_right - noise:
            high, right, at_right = right, left, at_left
            left = high - section * (high - low)
            at_left = height(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + section * (high - low)
            at_right = height(right)
    return 0.0 if low == 0 else high
