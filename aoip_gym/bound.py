"""Lower bounds on the average weighted AoIP."""

import math
from dataclasses import dataclass

import numpy as np

from aoip_gym.network import Network, as_arrays, is_lossy, papers_model
from aoip_gym.relaxation import relax
from aoip_gym.relaxation.rates import optimal_intervals
from aoip_gym.scenarios import NetworkLike, load_network
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import choice


@dataclass(frozen=True, eq=False)
class Bound:
    """The paper's bound: its `value`, and the `rates` of processed packets that give it."""

    value: float
    rates: Floats


@dataclass(frozen=True, eq=False)
class TightBound(Bound):
    """The tighter bound. `rates` are the paper's still.

    Attributes:
        price: The price of a slot at which the bound is largest.
        thresholds: The age from which each node, alone at that price, transmits.
    """

    price: float
    thresholds: Floats


def lower_bound(network: NetworkLike, method: str = "water-filling") -> Bound:
    """Return a value below which no policy's AWSAoIP can lie.

    Args:
        network: A network, a scenario's name or a file's path.
        method: ``"water-filling"`` solves the paper's programme exactly, and ``"cvxpy"`` solves
            it numerically as the paper does. ``"tight"`` also accounts for whole-numbered
            intervals and the randomness of losses, and is never below the paper's.
    """
    network = load_network(network)
    choice("method", method, ("water-filling", "cvxpy", "tight"))
    times, weights, _ = as_arrays(network)
    intervals = 1 / _cvxpy_rates(network) if method == "cvxpy" else optimal_intervals(network)
    value = math.fsum(weights * (times + (intervals + 1) / 2)) / len(network)
    if method != "tight":
        return Bound(value, 1 / intervals)
    # A node that is alone on a reliable channel has no use for a queue or for preemption.
    relaxation = relax(network if is_lossy(network) else papers_model(network))
    tight = max(relaxation.value, value)  # Equal bounds may differ by rounding.
    return TightBound(tight, 1 / intervals, relaxation.price, relaxation.thresholds)


def _cvxpy_rates(network: Network) -> Floats:
    import cvxpy

    times, weights, success = as_arrays(network)
    # The solver needs variables near 1, so rates are in units of a rough guess.
    guess = np.minimum(1 / times, np.sqrt(weights * success) / np.sqrt(weights / success).sum())
    costs = weights / guess
    scaled = cvxpy.Variable(len(network))
    problem = cvxpy.Problem(
        cvxpy.Minimize((costs / costs.mean()) @ cvxpy.inv_pos(scaled)),
        [(guess / success) @ scaled <= 1, cvxpy.multiply(guess * times, scaled) <= 1],
    )
    problem.solve(solver=cvxpy.CLARABEL)
    if scaled.value is None:
        raise RuntimeError(f"CVXPY ended as {problem.status}; use method='water-filling'")
    return guess * scaled.value
