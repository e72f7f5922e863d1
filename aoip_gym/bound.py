"""Lower bounds on the average weighted AoIP."""

from dataclasses import dataclass

from aoip_gym.relaxation import relax_exactly
from aoip_gym.relaxation.rates import cvxpy_intervals, optimal_intervals, programme_value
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
        method: ``"water-filling"`` solves the paper's programme exactly, at any size, with limits
            that keep it true under every option. ``"cvxpy"`` solves the same numerically.
            ``"tight"`` solves each node's own problem, and is never lower; it raises ValueError
            if the nodes have too many states.

    Returns:
        The bound's ``value``, and the ``rates`` of processed packets that give it. With
        `min_throughputs`, it binds the policies that meet them.
    """
    network = load_network(network)
    choice("method", method, ("water-filling", "cvxpy", "tight"))
    intervals = (cvxpy_intervals if method == "cvxpy" else optimal_intervals)(network)
    value = programme_value(network, intervals)
    if method != "tight":
        return Bound(value, 1 / intervals)
    found = relax_exactly(network)
    tight = max(float(found.value[0]), value)  # Equal bounds may differ by rounding.
    return TightBound(tight, 1 / intervals, float(found.price[0]), found.thresholds[0].copy())
