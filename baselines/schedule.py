"""A fixed list of actions, repeated."""

from collections.abc import Iterable

import numpy as np

from aoip_gym.engine.policy import Constants, Policy
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.arrays import Ints
from aoip_gym.support.checks import InputError, show, whole
from aoip_gym.support.compiling import lean


@lean
def _rule(states: Ints, schedule: Constants, memory: Ints, actions: Ints) -> None:
    cycle, length = schedule.slots, len(schedule.slots)
    for env in range(len(states)):
        position = memory[env, 0] % length
        actions[env], memory[env, 0] = cycle[position], (position + 1) % length


class Schedule(Policy):
    """Repeats `cycle`, a list of actions in which N idles, whatever it observes."""

    _memory_size = 1

    def __init__(self, network: NetworkLike, cycle: Iterable[int]) -> None:
        super().__init__(network)
        if isinstance(cycle, str) or not isinstance(cycle, Iterable):
            raise InputError(f"cycle must be a list of actions, not {show(cycle)}")
        actions = cycle.tolist() if isinstance(cycle, np.ndarray) else list(cycle)
        if not actions:
            raise InputError("cycle is empty")
        for slot, action in enumerate(actions):
            if type(action) is not int or not 0 <= action <= self._size:
                whole(f"cycle: entry {slot}", action, 0, self._size)
        self._rule, self._parameters = _rule, Constants(slots=np.array(actions, dtype=np.int64))
        self._known_period = len(actions)

    @property
    def cycle(self) -> list[int]:
        """The actions to repeat."""
        return self._parameters.slots.tolist()
