"""Lower bounds on the average weighted AoIP, or on its penalty."""

from dataclasses import dataclass

from aoip_gym.catalogue.scenarios import NetworkLike, load_network
from aoip_gym.network import changed, has_options, hides_fading, is_lossy, papers_model
from aoip_gym.relaxation import solved
from aoip_gym.relaxation.by_cvxpy import solve_by_cvxpy
from aoip_gym.relaxation.programme import programme_of
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import InputError, choice


@dataclass(frozen=True, eq=False)
class Bound:
    """The paper's bound: its `value`, and the `rates` of processed packets that give it."""

    value: float
    rates: Floats


@dataclass(frozen=True, eq=False)
class TightBound(Bound):
    """The tighter bound. `rates` are the paper's still.

    Attributes:
        price: The price of a slot on a channel at which the bound is largest.
        thresholds: The age from which each node, alone at these prices, transmits.
        processor_price: The price of a slot on a processor. It is 0 unless they are shared.
        weakened: The nodes that are too large to solve exactly, as pairs of what they were given
            and their numbers. That only flatters them, so the value is still a bound.
    """

    price: float
    thresholds: Floats
    processor_price: float = 0.0
    weakened: tuple[tuple[str, tuple[int, ...]], ...] = ()


def lower_bound(network: NetworkLike, method: str = "water-filling") -> Bound:
    """Return a value below which no policy's AWSAoIP, or mean penalty, can lie.

    Args:
        network: A network, a scenario's name or a file's path.
        method: ``"water-filling"`` solves the paper's programme exactly, at any size, with limits
            that keep it true under every option. ``"cvxpy"`` solves the same numerically.
            ``"tight"`` solves each node's own problem, and is never lower; it raises ValueError
            if that shows that no policy meets the `min_throughputs`.

    Returns:
        The bound's ``value``, and the ``rates`` of processed packets that give it. With
        `min_throughputs`, it binds the policies that meet them.
    """
    network = load_network(network)
    choice("method", method, ("water-filling", "cvxpy", "tight"))
    if method == "cvxpy":
        return Bound(*solve_by_cvxpy(network))
    value, rates, *_ = programme_of(network)
    if method != "tight":
        return Bound(value, rates.copy())
    if hides_fading(network):  # No scheduler does better than one that is shown the levels.
        network = changed(network, known_fading=True)
    # A node that is alone on a reliable channel has no use for a queue or for preemption.
    found = solved(network if is_lossy(network) or has_options(network) else papers_model(network))
    if not found.feasible:
        raise InputError(
            "min_throughputs cannot be met: even with the channels to themselves, the nodes get "
            "too few packets processed, or together need more than the network has"
        )
    return TightBound(
        max(found.relaxation.value, value),  # Equal bounds may differ by rounding.
        rates.copy(),
        float(found.relaxation.price[0]),
        found.relaxation.threshold[0].copy(),
        float(found.relaxation.processor_price[0]),
        tuple((kindness, tuple(members)) for kindness, members in found.weakened.items()),
    )
