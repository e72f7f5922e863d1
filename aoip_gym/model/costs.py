"""What a node costs in a slot. The reward, `evaluate`, the bounds and `Optimal` all ask here."""

import math

import numpy as np

from aoip_gym.jit.compiling import allocation_free, inlined, subroutine
from aoip_gym.model.blocks import AOIP
from aoip_gym.model.parameters import PREEMPT, Model, Options, general_model_of
from aoip_gym.network import Network
from aoip_gym.network.penalties import DEADLINE, EXP, LINEAR, LOG, MAX_PENALTY, POWER
from aoip_gym.support.arrays import Floats, Ints


@inlined
def penalty(options: Options, row: int, node: int, age: float) -> float:
    """A node's penalty at this AoIP, before its weight."""
    kind = options.penalty_kind[row, node]
    number = options.penalty_number[row, node]
    if kind == LINEAR:
        return age
    if kind == DEADLINE:
        return 1.0 if age > number else 0.0
    if kind == LOG:
        return math.log(age)
    if kind == POWER:
        return min(age * age if number == 2 else age**number, MAX_PENALTY)
    if kind == EXP:
        return min(number**age, MAX_PENALTY)
    points = options.points[row, node]
    after = 1
    while after < number - 1 and points[after, 0] < age:
        after += 1
    start = points[after - 1, 0]
    base = points[after - 1, 1]
    slope = (points[after, 1] - base) / (points[after, 0] - start)
    return min(base + slope * max(age - start, 0.0), MAX_PENALTY)


@inlined
def penalty_at(options: Options | None, row: int, node: int, age: float) -> float:
    """`penalty` in any model."""
    if options is None:
        return age
    return penalty(options, row, node, age)


@inlined
def mean_aoip(states: Ints, env: int, model: Model, row: int) -> float:
    """The mean over the nodes of weight times AoIP."""
    total = 0.0
    for node in range(states.shape[2]):
        total += model.weights[row, node] * states[env, AOIP, node]
    return total / states.shape[2]


@subroutine
def mean_penalty(states: Ints, env: int, model: Model, options: Options, row: int) -> float:
    """The mean over the nodes of weight times penalty. Without penalties it is `mean_aoip`."""
    total = 0.0
    for node in range(states.shape[2]):
        age = float(states[env, AOIP, node])
        total += model.weights[row, node] * penalty(options, row, node, age)
    return total / states.shape[2]


@subroutine
def top_penalty(model: Model, options: Options, row: int, node: int, age: float) -> float:
    """The penalty that a solver charges at this *top age*.

    Under preemption the top age is AoIP. Otherwise it is the age of the last packet started, which
    saves a dimension. A service's length is drawn after its start, so the mean of
    ``penalty(top age + D)`` over D has the same long-run mean as the penalty of AoIP.
    """
    if model.on_busy == PREEMPT:
        return penalty(options, row, node, age)
    services = options.services
    total = 0.0
    left = 1.0  # The chance that a service is as long as this one, or longer.
    for place in range(services.times.shape[2]):
        chance = left * services.ending_chances[row, node, place]
        total += chance * penalty(options, row, node, age + services.times[row, node, place])
        left -= chance
    return total


@allocation_free
def _write_top_penalties(model: Model, node: int, ages: Floats, out: Floats) -> None:
    for place in range(len(ages)):
        out[place] = top_penalty(model, model.options, 0, node, ages[place])  # type: ignore[arg-type]


def top_penalties(network: Network | Model, node: int, ages: Floats | Ints) -> Floats:
    """`top_penalty` of one node at each of these ages."""
    model = general_model_of(network) if isinstance(network, Network) else network
    out = np.empty(len(ages))
    _write_top_penalties(model, node, np.array(ages, dtype=np.float64), out)
    return out
