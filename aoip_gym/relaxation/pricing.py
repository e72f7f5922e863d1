"""Every node's solution at one price, and the price that gives the best bound."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoip_gym.network import Network, as_arrays
from aoip_gym.relaxation import dropping, preempting, queueing
from aoip_gym.relaxation.dropping import Node, Price
from aoip_gym.relaxation.rates import optimal_intervals
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import InputError

# The rows of `Relaxation.nodes`. The last two locate a node's part of `Relaxation.table`.
TIME, WEIGHT, SUCCESS, PRICE, COST, TABLE_START, TABLE_LENGTH = range(7)

MAX_WORK = 20_000_000


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The solutions of all the nodes' problems, as arrays for the kernels."""

    nodes: Floats
    table: Floats

    @property
    def price(self) -> float:
        """The price of a slot."""
        return float(self.nodes[PRICE, 0])

    @property
    def thresholds(self) -> Floats:
        """The age from which each node transmits to its free processor; of a tie, the lower."""
        ages = self.nodes[COST] / self.nodes[WEIGHT] - 1 / self.nodes[SUCCESS]
        return np.maximum(self.nodes[TIME], np.ceil(ages - 1e-9))

    @property
    def value(self) -> float:
        """The lower bound on AWSAoIP that this price gives."""
        costs = self.nodes[COST] + self.nodes[WEIGHT] * self.nodes[TIME]
        return (math.fsum(costs) - self.price) / len(costs)


class TooMuchWorkError(InputError):
    """The nodes' problems are too large. Those of dropping processors never are."""


def solver(network: Network) -> Callable[[Price], Relaxation]:
    """A function from a price to the solutions, which solves equal nodes once."""
    times, weights, success = as_arrays(network)
    blank = np.zeros((7, len(network)))
    blank[[TIME, WEIGHT, SUCCESS]] = times, weights, success

    def solve_dropping(price: Price) -> Relaxation:
        nodes = blank.copy()
        nodes[PRICE], nodes[COST] = price, dropping.costs(times, weights, success, price)
        return Relaxation(nodes, np.zeros(1))

    if network.on_busy == "drop":
        return solve_dropping
    solve_node = queueing.solve if network.on_busy == "queue" else preempting.solve
    _, distinct, kinds = np.unique(blank, axis=1, return_index=True, return_inverse=True)
    reach = optimal_intervals(network) + 1 / success
    work: Any
    if network.on_busy == "queue":
        work = times * np.minimum(times, 1 + 32 * (1 - success) / success)
    else:
        work = reach + times * np.minimum(reach, times + 1 / success)
    if work[distinct].sum() > MAX_WORK:
        raise TooMuchWorkError(
            f"this network is too large for the per-node problems of on_busy={network.on_busy!r}, "
            "on which the tight bound, the regret reward and the features rest: "
            f"they take {work[distinct].sum():.1e} steps and the limit is {MAX_WORK:.0e}"
        )

    def solve(price: Price) -> Relaxation:
        nodes = solve_dropping(price).nodes
        problems = (Node(int(time), *rest) for time, *rest in nodes[:5, distinct].T.tolist())
        costs, tables = zip(*map(solve_node, problems), strict=True)
        lengths = np.array([len(table) for table in tables])
        nodes[COST:] = np.array([costs, lengths.cumsum() - lengths, lengths])[:, kinds.ravel()]
        return Relaxation(nodes, np.concatenate(tables))

    return solve


@functools.lru_cache(maxsize=8)
def relax(network: Network) -> Relaxation:
    """Solve every node's problem at the lowest price that maximises the bound."""
    solve = solver(network)

    def height(price: float) -> float:
        return math.fsum(solve(price).nodes[COST]) - price

    # Start from the price of the paper's programme, below which rounding may hide the slope.
    times, weights, success = as_arrays(network)
    intervals = optimal_intervals(network)
    high = float(np.max(weights * success * intervals**2 / 2, where=intervals > times, initial=0))
    high = max(high, min(network.weights))
    while height(4 * high) > height(high):
        high *= 4
    return solve(_leftmost_peak(height, 4 * high))


def _leftmost_peak(height: Callable[[float], float], high: float) -> float:
    """Where a concave function on [0, high] first reaches its maximum, by golden sections."""
    low, section = 0.0, (math.sqrt(5) - 1) / 2
    noise = 1e-14 * (abs(height(0.0)) + high)
    left, right = high - section * high, section * high
    at_left, at_right = height(left), height(right)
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
