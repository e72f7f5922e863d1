"""Policies that transmit the node with the largest weighted AoIU."""

import numpy as np

from aoip_gym.engine.policy import Policy, bid, winner
from aoip_gym.model.dynamics import AOIU, BUSY, PROGRESS, WAITING
from aoip_gym.network import as_arrays
from aoip_gym.relaxation.rates import optimal_intervals
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.compiling import lean

_FACTOR, _TIME, _SUCCESS = range(3)  # The last two rows are there only with queues.


@lean
def _rule(states: Ints, parameters: Floats, memory: Ints, actions: Ints) -> None:
    size = states.shape[2]
    for env in range(len(states)):
        best = 0
        for node in range(size):
            age = states[env, AOIU, node] & (states[env, BUSY, node] - 1)  # 0 if busy.
            best = max(best, bid(parameters[_FACTOR, node] * age, node))
        for node in range(size if len(parameters) > 1 else 0):
            success = parameters[_SUCCESS, node]
            left = parameters[_TIME, node] - states[env, PROGRESS, node]
            # A queued packet must be processed, so it pays only if its wait is short
            # beside the time that a fresh one would take to arrive.
            if states[env, BUSY, node] and (states[env, WAITING, node] or 2 * left * success <= 1):
                needed = (1 - success) ** left  # The chance that no later attempt replaces it.
                score = parameters[_FACTOR, node] * states[env, AOIU, node] * needed
                best = max(best, bid(score, node))
        actions[env] = winner(best, size)


class MaxWeight(Policy):
    """The paper's best policy: the largest ``p * (w / r) * AoIU`` among nodes that are not busy.

    With losses and queues, a busy node competes too when its processor is nearly free.
    """

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        times, weights, success = as_arrays(self.network)
        rows = [success * weights * optimal_intervals(self.network), times, success]
        self._rule = _rule
        self._parameters = np.array(rows if self.network.on_busy == "queue" else rows[:1])


class MaxAgeFirst(Policy):
    """The largest AoIU among nodes that are not busy, whatever its weight."""

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        self._rule, self._parameters = _rule, np.ones((1, len(self.network)))
