"""One priced node whose processor drops. Its idle phase serves the other two kinds as well.

A node's `cost` (g) is its least mean of weighted age plus price, less the constant ``w * D``.
Values are relative to the moment at which a fresh packet starts.
"""

from typing import NamedTuple

import numpy as np

from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.compiling import inlined

Price = float | Floats
"""One price, or one for each node, equal for equal nodes."""


class Node(NamedTuple):
    """One node's problem, and the cost that is taken for its solution."""

    time: int
    weight: float
    success: float
    price: float
    cost: float


def costs(times: Ints, weights: Floats, success: Floats, price: Price) -> Floats:
    """Each node's cost when it retries from the best threshold until a packet arrives."""
    retries = (1 - success) / success
    variance = retries / success

    def cost(threshold: Floats) -> Floats:
        interval = np.maximum(threshold, times) + retries
        return weights * (interval + 1 + variance / interval) / 2 + price / (success * interval)

    below = np.floor(np.sqrt(variance + 2 * price / (success * weights)) - retries)
    return np.minimum(cost(below), cost(below + 1))


@inlined
def threshold(node: Node) -> float:
    """The first age at which transmitting to a free processor is no worse than waiting."""
    return max(float(node.time), np.ceil(node.cost / node.weight - 1 / node.success))


@inlined
def idle_value(node: Node, age: float) -> float:
    """The value of an idle processor whose last packet has this age."""
    start = max(age, threshold(node))
    waiting = (start - age) * (node.weight * (start + age - 1) / 2 - node.cost)
    retries = (1 - node.success) / node.success
    return waiting + (node.weight * (start + retries) - node.cost + node.price) / node.success
