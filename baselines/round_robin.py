"""Taking turns."""

from aoip_gym.engine.policy import Constants, Policy
from aoip_gym.model.blocks import BUSY
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.arrays import Ints
from aoip_gym.support.compiling import lean


@lean
def _rule(states: Ints, parameters: Constants, memory: Ints, actions: Ints) -> None:
    size = states.shape[2]
    for env in range(len(states)):
        actions[env], node = size, memory[env, 0] % size
        for _ in range(size):
            following = node + 1 if node + 1 < size else 0
            if not states[env, BUSY, node]:
                actions[env], memory[env, 0] = node, following
                break
            node = following


class RoundRobin(Policy):
    """The nodes in turn, passing over those that are busy."""

    _memory_size = 1

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        self._rule, self._parameters = _rule, Constants()
