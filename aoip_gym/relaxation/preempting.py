"""One priced node whose processor can be preempted.

Values here include the costs since the generation of the last packet that was finished. The table
has one pair per age: the value above which transmitting at that age pays, and the value of being
idle at the next age. Past its end nobody preempts, and both have closed forms.
"""

import numpy as np

from aoip_gym.jit.compiling import inlined, kernel
from aoip_gym.relaxation.dropping import PricedNode, idle_value
from aoip_gym.support.arrays import Floats


@inlined
def _accrued(node: PricedNode, age: int) -> float:
    """The value of a packet that is sent at this age and left to finish."""
    return age * (node.weight * (age + 1) / 2 - node.cost)


@inlined
def _break_even(node: PricedNode, table: Floats, at: int, ages: int, age: int) -> float:
    return table[at + 2 * age] if age < ages else _accrued(node, age) + node.price / node.success


@inlined
def _idle_next(node: PricedNode, table: Floats, at: int, ages: int, age: int) -> float:
    if age < ages:
        return table[at + 2 * age + 1]
    return _accrued(node, age) + idle_value(node, age + 1.0)


@inlined
def _in_service(
    node: PricedNode, table: Floats, at: int, ages: int, sent: int, progress: int
) -> float:
    """The value of a packet sent at age `sent`, with the option to preempt it after `progress`."""
    value = _accrued(node, sent)
    if value > node.price / node.success + _accrued(node, ages - 1):  # Else nothing is better.
        for later in range(min(int(node.time) - 1, 2 * (ages - sent)), progress, -1):
            excess = value - _break_even(node, table, at, ages, sent + later)
            value -= node.success * max(excess, 0.0)
    return value


@inlined
def advantage(
    node: PricedNode, table: Floats, at: int, ages: int, progress: int, aoip: int
) -> float:
    """What transmitting gains over waiting."""
    if 0 < progress < node.time:
        age = aoip
        value = _in_service(node, table, at, ages, max(aoip - progress, 0), progress)
    else:
        age = progress if progress > 0 else aoip
        value = _idle_next(node, table, at, ages, age)
    return node.success * (value - _break_even(node, table, at, ages, age))


@kernel
def _backward_pass(node: PricedNode) -> tuple[float, Floats]:
    """The value of one cycle at the node's cost, which is 0 at the true cost, and the table."""
    ages = int(node.cost / node.weight) + 1  # `_accrued` is least at the last of these.
    table = np.empty(2 * ages)
    idle = _accrued(node, ages - 1) + idle_value(node, float(ages))
    for age in range(ages - 1, -1, -1):
        table[2 * age] = _in_service(node, table, 0, ages, age, 0) + node.price / node.success
        table[2 * age + 1] = idle
        idle -= node.success * max(idle - table[2 * age], 0.0)
    idle = _idle_next(node, table, 0, ages, int(node.time))
    excess = idle - _break_even(node, table, 0, ages, int(node.time))
    return idle - node.success * max(excess, 0.0), table


@kernel
def solve(node: PricedNode) -> tuple[float, Floats]:
    """Return the cost and the table, by secants from the cost of a dropping processor."""
    time, weight, success, price, cost = node
    slope = cost / weight + time
    value, table = _backward_pass(node)
    for _ in range(200):
        step = value / slope
        if abs(step) <= 1e-13 * cost:
            return cost, table
        cost += step
        before = value
        value, table = _backward_pass(PricedNode(time, weight, success, price, cost))
        slope = max((before - value) / step, time)
    raise RuntimeError("the search for the cost of a node with preemption did not converge")
