"""A fixed list of actions, repeated."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.policy import Constants, Policy, constants_of
from aoip_gym.jit.compiling import allocation_free
from aoip_gym.network.fields import EVERY_OPTION
from aoip_gym.stored import upgrading
from aoip_gym.stored.recipes import State
from aoip_gym.support.arrays import Ints
from aoip_gym.support.checks import InputError, show, whole


@allocation_free
def _rule(states: Ints, schedule: Constants, memory: Ints, actions: Ints) -> None:
    cycle = schedule.counts
    length = len(schedule.counts)
    for env in range(len(states)):
        position = memory[env, 0] % length
        memory[env, 0] = (position + 1) % length
        for channel in range(actions.shape[1]):
            actions[env, channel] = cycle[position, channel]


class Schedule(Policy):
    """Repeats `cycle`, a list of actions in which N idles, whatever it observes.

    With several channels, an action is a list with an entry for each.
    """

    _memory_size = 1
    _supports = EVERY_OPTION

    def __init__(self, network: NetworkLike, cycle: Iterable[Any]) -> None:
        super().__init__(network)
        if isinstance(cycle, str) or not isinstance(cycle, Iterable):
            raise InputError(f"cycle must be a list of actions, not {show(cycle)}")
        actions = cycle.tolist() if isinstance(cycle, np.ndarray) else list(cycle)
        if not actions:
            raise InputError("cycle is empty")
        channels = self.network.channels
        for slot, action in enumerate(actions):
            if channels > 1 and np.shape(action) != (channels,):
                raise InputError(
                    f"cycle: entry {slot} must list {channels} nodes, one for each channel, "
                    f"not {show(action)}"
                )
            if type(action) is not int or not 0 <= action <= self._size:
                for each in action if channels > 1 else [action]:
                    whole(f"cycle: entry {slot}", each, 0, self._size)
        self._rule = _rule
        self._parameters = constants_of(self.network, counts=np.reshape(actions, (-1, channels)))
        self._known_period = len(actions)

    @property
    def cycle(self) -> list[Any]:
        """The actions to repeat."""
        cycle = self._parameters.counts
        return (cycle if self.network.channels > 1 else cycle[:, 0]).tolist()

    def _recipe_arguments(self) -> State:
        """A cycle that was searched for is kept, and not searched for again."""
        cycle = self._parameters.counts
        return {"network": self.network, "cycle": cycle if cycle.shape[1] > 1 else cycle[:, 0]}

    def _follow_recipe(self, arguments: State) -> None:
        Schedule.__init__(self, **arguments)

    def _upgrade_pickle(self, attributes: State) -> tuple[State, State]:
        arguments, state = upgrading.policy(attributes)
        return arguments | {"cycle": upgrading.cycle(attributes)}, state
