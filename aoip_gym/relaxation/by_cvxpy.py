"""The programme from a general solver, as the paper solves it."""

import contextlib
import math

import numpy as np

from aoip_gym.network import Network, limits_of, require_support
from aoip_gym.network.fields import EVERY_OPTION
from aoip_gym.relaxation.programme import EvenSpacing, least_of
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import InputError

_TINY = 1e-11


def solve_by_cvxpy(network: Network) -> tuple[float, Floats]:
    """The programme's value and rates."""
    import cvxpy

    require_support(network, "method='cvxpy'", EVERY_OPTION - {"penalties"}, "use the default")
    weights = np.array(network.weights)
    required = np.array(network.min_throughputs)
    # The solver needs variables near 1: each rate above its requirement, in units of a guess.
    guess = spare = np.maximum(1 / least_of(network) - required, _TINY)
    shares = []
    for _, capacity, uses, _ in limits_of(network):
        shares.append(uses / max(capacity - math.fsum(required * uses), _TINY))
        guess = np.minimum(
            guess, np.sqrt(weights / shares[-1]) / np.sqrt(weights * shares[-1]).sum()
        )
    costs = weights / (required + guess)
    scaled = cvxpy.Variable(len(network), nonneg=True)
    rates = (required + cvxpy.multiply(guess, scaled)) / (required + guess)
    problem = cvxpy.Problem(
        cvxpy.Minimize((costs / costs.mean()) @ cvxpy.inv_pos(rates)),
        [(guess * np.array(shares)) @ scaled <= 1, cvxpy.multiply(guess / spare, scaled) <= 1],
    )
    with contextlib.suppress(cvxpy.SolverError):
        problem.solve(solver=cvxpy.CLARABEL)
    if scaled.value is None:
        raise InputError("CVXPY cannot solve this network's programme; use method='water-filling'")
    found = required + guess * scaled.value
    return math.fsum(EvenSpacing(network).costs(1 / found)) / len(network), found
