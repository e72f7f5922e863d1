"""One priced node whose processor has a queue of one place.

Its table has two halves of D entries. The first holds the value of starting on a packet that has
waited so many slots. The second holds, for so many slots left until the processor is free, the
value above which one more transmission pays.
"""

import numpy as np

from aoip_gym.jit.compiling import inlined, kernel
from aoip_gym.relaxation.dropping import PricedNode, idle_value, threshold
from aoip_gym.support.arrays import Floats


@inlined
def _with_attempts(node: PricedNode, table: Floats, at: int, slots: int, fallback: float) -> float:
    """The value of `fallback` with the option to transmit in the last `slots` slots before it."""
    for left in range(slots):
        excess = fallback - table[at + int(node.time) + left]
        if excess <= 1e-14 * abs(fallback):  # Attempts that are earlier still pay even less.
            break
        fallback -= node.success * excess
    return fallback


@inlined
def advantage(
    node: PricedNode, table: Floats, at: int, progress: int, age: int, waiting: int
) -> float:
    """What transmitting gains over waiting. `age` is that of the last packet started."""
    left = max(int(node.time) - progress, 0) if progress > 0 else 0
    if waiting > 0:
        fallback = table[at + min(waiting + left, int(node.time) - 1)]
    else:
        fallback = idle_value(node, age + left + 1.0)
    value = _with_attempts(node, table, at, left, fallback)
    return node.success * (value - table[at + int(node.time) + left])


@kernel
def solve(node: PricedNode) -> tuple[float, Floats]:
    """Return the cost and the table, by value iteration from the cost of a dropping processor."""
    _, weight, success, price, cost = node
    time = int(node.time)
    table = np.zeros(2 * time)
    for wait in range(time):
        table[wait] = weight * time * wait
    for _ in range(10_000):
        node = PricedNode(node.time, weight, success, price, cost)
        for left in range(time):
            arrived = _with_attempts(node, table, 0, left, table[left])
            table[time + left] = arrived + price / success
        fresh = change = 0.0
        for wait in range(time):
            value = time * (weight * (wait + (time + 1) / 2) - cost)
            value += _with_attempts(node, table, 0, time, idle_value(node, time + wait + 1.0))
            if wait == 0:
                fresh = value
            change = max(change, abs(value - table[wait]))
            table[wait] = value - fresh
        interval = threshold(node) + 1 / success  # No less than the mean time between starts.
        cost += fresh / interval
        if change <= 1e-12 * cost * interval:
            return cost, table
    raise RuntimeError("the value iteration for a node with a queue did not converge")
