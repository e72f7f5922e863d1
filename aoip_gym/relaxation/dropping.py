"""One priced node whose processor drops, in closed form.

It is the fast path for that node, the idle phase of the other two fast paths, and the simpler
model of any node whose chain is too large.

A node's `cost` (g) is its least mean of weighted age plus price, less the constant ``w * D``.
Values are relative to the moment at which a fresh packet starts.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from aoip_gym.jit.compiling import inlined
from aoip_gym.support.arrays import Floats

Price = float | Floats
"""One price, or one for each node, equal for equal nodes."""


Number = TypeVar("Number", float, Floats)


class PricedNode(NamedTuple):
    """One node's problem, and the cost that is taken for its solution. Or arrays of them."""

    time: Any
    weight: Any
    success: Any
    price: Any
    cost: Any


def solve(times: Floats, weights: Floats, success: Floats, price: Price) -> tuple[Floats, Floats]:
    """Each node's cost and mean interval, when it retries from the best threshold on."""
    retries = (1 - success) / success
    variance = retries / success

    def cost(interval: Floats) -> Floats:
        return weights * (interval + 1 + variance / interval) / 2 + price / (success * interval)

    below = np.floor(np.sqrt(variance + 2 * price / (success * weights)) - retries)
    shorter, longer = (np.maximum(below + step, times) + retries for step in (0, 1))
    at_shorter = cost(shorter)
    at_longer = cost(longer)
    return np.minimum(at_shorter, at_longer), np.where(at_shorter < at_longer, shorter, longer)


@inlined
def index_at(weight: Number, success: Number, age: Number) -> Number:
    """The price at which the thresholds `age` and ``age + 1`` cost the same: Whittle's index."""
    return weight * age * (success * (age - 1) + 2) / 2


@inlined
def threshold(node: PricedNode) -> float:
    """The first age at which transmitting to a free processor is no worse than waiting."""
    return np.maximum(node.time, np.ceil(node.cost / node.weight - 1 / node.success))


@inlined
def idle_value(node: PricedNode, age: Number) -> Number:
    """The value of an idle processor whose last packet has this age. It takes arrays too."""
    start = np.maximum(age, threshold(node))
    waiting = (start - age) * (node.weight * (start + age - 1) / 2 - node.cost)
    retries = (1 - node.success) / node.success
    return waiting + (node.weight * (start + retries) - node.cost + node.price) / node.success
