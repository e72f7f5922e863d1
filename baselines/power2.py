"""The paper's distributed policy."""

import heapq

import numpy as np

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.policy import Constants, Policy, constants_of
from aoip_gym.jit.compiling import allocation_free
from aoip_gym.network import as_arrays, without_options
from aoip_gym.network.fields import BASIC_OPTIONS
from aoip_gym.relaxation.programme import optimal_intervals, snap, whole_periods
from aoip_gym.support.arrays import Ints


@allocation_free
def _rule(states: Ints, timetable: Constants, memory: Ints, actions: Ints) -> None:
    size = states.shape[2]
    for env in range(len(states)):
        slot = memory[env, 0]
        chosen = size
        longest = 1
        for node in range(size):
            period = timetable.counts[0, node]
            due = slot & (period - 1) == timetable.counts[1, node] - 1
            chosen = min(chosen, node if due else size)
            longest = max(longest, period)
        actions[env, 0] = chosen
        memory[env, 0] = (slot + 1) & (longest - 1)


def _basic_times(periods: list[int], order: list[int]) -> list[int]:
    """The paper's Algorithm 1, on a heap of the free residue classes in place of every slot."""
    times = [0] * len(periods)
    free = [(1, 1)]
    for node in order:
        first, step = heapq.heappop(free)
        times[node] = first
        while step < periods[node]:
            heapq.heappush(free, (first + step, 2 * step))
            step *= 2
    return times


class Power2(Policy):
    """Each node transmits with a fixed period, a power of two, and needs no scheduler.

    It is blind to model options, and takes a random processing time for its mean.

    Attributes:
        periods: ``2**ceil(log2(1 / r))``. With losses, r counts attempts and is at most 1 / D.
        basic_times: Each node's first slot, counting from 1.
    """

    _memory_size = 1
    _supports = BASIC_OPTIONS

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        seen = without_options(self.network)
        times, _, success = as_arrays(seen)
        intervals = np.maximum(times, snap(optimal_intervals(seen) * success))
        periods = [1 << (period - 1).bit_length() for period in whole_periods(intervals).tolist()]
        order = np.argsort(intervals, kind="stable").tolist()
        self.periods = tuple(periods)
        self.basic_times = tuple(_basic_times(periods, order))
        self._rule = _rule
        self._parameters = constants_of(self.network, counts=[periods, self.basic_times])
        self._known_period = max(periods)
