"""The Whittle index: the highest price at which a node, alone, would transmit now."""

import contextlib

import numpy as np

from aoip_gym.engine.policy import Policy, bid, winner
from aoip_gym.model.dynamics import BUSY, accepted_age
from aoip_gym.network import ON_BUSY, Network, as_arrays, is_lossy
from aoip_gym.relaxation import TooMuchWorkError, solver
from aoip_gym.relaxation.advantages import advantages
from aoip_gym.relaxation.pricing import PRICE, SUCCESS, TABLE_START, WEIGHT
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.compiling import inlined, kernel, lean

_PRICES = 64
_MAX_REACH = 200_000  # The tables take up to about 1 kB for each slot of it.


@inlined
def _dropping_index(weight: float, success: float, age: float) -> float:
    return weight * age * (success * (age - 1) + 2) / 2


@lean
def _closed_form_rule(states: Ints, parameters: Floats, memory: Ints, actions: Ints) -> None:
    size = states.shape[2]
    for env in range(len(states)):
        best = 0
        for node in range(size):
            age = 0 if states[env, BUSY, node] else accepted_age(states, env, node)
            best = max(
                best, bid(_dropping_index(parameters[0, node], parameters[1, node], age), node)
            )
        actions[env] = winner(best, size)


@kernel
def _tabulated_rule(
    states: Ints, parameters: tuple[Floats, Floats, int], memory: Ints, actions: Ints
) -> None:
    """Find where each node's advantage falls to zero, between solutions at a ladder of prices."""
    nodes, table, on_busy = parameters
    size, gain = states.shape[2], np.empty(1)
    for env in range(len(states)):
        best = 0
        for node in range(size):
            low, high, at_low, at_high = -1, len(nodes), 0.0, 0.0
            while high - low > 1:
                rung = 0 if low < 0 else (low + high) // 2
                advantages(states, env, nodes[rung], table, on_busy, node, gain)
                if gain[0] > 1e-9 * nodes[0, WEIGHT, node]:
                    low, at_low = rung, gain[0]
                else:
                    high, at_high = rung, gain[0]
            if low < 0:
                index = 0.0
            elif high == len(nodes):  # At such prices no node sends to a busy processor.
                age = accepted_age(states, env, node)
                index = _dropping_index(nodes[0, WEIGHT, node], nodes[0, SUCCESS, node], age)
            else:
                below, above = nodes[low, PRICE, node], nodes[high, PRICE, node]
                index = below + (above - below) * at_low / (at_low - at_high)
            best = max(best, bid(index, node))
        actions[env] = winner(best, size)


class Whittle(Policy):
    """The largest ``w * a * (p * (a - 1) + 2) / 2`` among nodes that are not busy.

    Without losses that is ``w * a * (a + 1) / 2``, where a is the age of the last packet
    accepted. With losses and a queue or preemption, every state's index is found numerically,
    unless the network is too large for that.
    """

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        _, weights, success = as_arrays(self.network)
        self._rule, self._parameters = _closed_form_rule, np.array([weights, success])
        if self.network.on_busy != "drop" and is_lossy(self.network):
            with contextlib.suppress(TooMuchWorkError):
                self._parameters, self._rule = _ladder(self.network), _tabulated_rule


def _ladder(network: Network) -> tuple[Floats, Floats, int]:
    """Each node's solutions at prices up to one at which it never sends to a busy processor."""
    times, weights, success = as_arrays(network)
    reach = times + 2 / success
    if reach.sum() > _MAX_REACH:
        raise TooMuchWorkError
    prices = np.geomspace(weights * success / 20, 8 * weights * success * reach**2, _PRICES - 1)
    rungs, start = list(map(solver(network), [0.0, *prices])), 0
    for rung in rungs:  # One table holds them all, end to end.
        rung.nodes[TABLE_START] += start
        start += len(rung.table)
    table = np.concatenate([rung.table for rung in rungs])
    return np.stack([rung.nodes for rung in rungs]), table, ON_BUSY.index(network.on_busy)
