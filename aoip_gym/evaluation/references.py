"""What a result is measured against: the optimum where it is known, or else the best bound."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from aoip_gym.catalogue.scenarios import load_network
from aoip_gym.catalogue.suite import TASKS, Kind
from aoip_gym.network import Network
from aoip_gym.relaxation.bound import lower_bound
from aoip_gym.support.checks import InputError


class Reference(NamedTuple):
    """A cost that no policy gets below, and what kind of figure it is."""

    value: float
    kind: Kind


def reference_of(network: Network) -> Reference:
    """The stored reference if this is the network of a task, or else its `best_bound`."""
    for task in TASKS:
        if load_network(task.name) == network:
            return Reference(task.reference, task.kind)
    return best_bound(network)


@functools.lru_cache(maxsize=256)
def best_bound(network: Network) -> Reference:
    """The tight bound, or the paper's where that is refused."""
    try:
        return Reference(lower_bound(network, "tight").value, "tight bound")
    except InputError:
        return Reference(lower_bound(network).value, "lower bound")


def objective(result: Any) -> float:
    """What a policy minimises, from an evaluation or a row. Older rows have only the age."""
    if isinstance(result, Mapping):
        return result.get("average_penalty", result["average_aoip"])
    return result.average_penalty


def times(cost: float, bound: float) -> float:
    """A cost as a multiple of a bound. NaN if that is 0, unless the cost is infinite."""
    return cost / bound if bound else math.inf if math.isinf(cost) else math.nan


def gap(cost: float, reference: float) -> float:
    """The share by which a cost lies above its reference: 0.02 is 2%."""
    return times(cost, reference) - 1
