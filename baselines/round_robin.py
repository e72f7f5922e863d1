"""Taking turns."""

from aoip_gym.engine.policy import Constants, Policy, constants_of
from aoip_gym.fields import options_up_to
from aoip_gym.model.blocks import BUSY
from aoip_gym.model.selector import ZERO_BID, bid, select
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.arrays import Ints, int32
from aoip_gym.support.compiling import allocation_free


@allocation_free
def _rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    size, model, auction = states.shape[2], nodes.model, nodes.auction
    for env in range(len(states)):
        first = memory[env, 0] % size
        for node in range(size):
            turn = int32(first - node + (size if node >= first else 0))
            auction.bids[node] = bid(0.0 if states[env, BUSY, node] else float(turn), node)
        select(states, env, model, model.options, 0, auction, ZERO_BID, actions[env])
        for node in actions[env]:
            if node < size:
                memory[env, 0] = (node + 1) % size


class RoundRobin(Policy):
    """The nodes in turn, passing over those that are busy or cannot be served."""

    _memory_size = 1
    _supports = options_up_to(3)

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        self._rule, self._parameters = _rule, constants_of(self.network)
