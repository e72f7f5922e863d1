"""Taking turns."""

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.policy import Constants, Policy, constants_of
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.model.blocks import BUSY
from aoip_gym.model.parameters import UNSHARED, Model, Options
from aoip_gym.model.selector import ZERO_BID, bid, is_ready, select
from aoip_gym.network.fields import EVERY_OPTION
from aoip_gym.support.arrays import Ints, int32


@inlined
def _next_turn(
    states: Ints, env: int, model: Model, options: Options | None, first: int, senders: Ints
) -> int:
    """The node after the last sender. One that only waits for a processor keeps its turn."""
    size = states.shape[2]
    following = first
    for sender in senders:  # They are in the order of their turns.
        if sender == size:
            break
        if options is not None and options.processors[0] < UNSHARED:
            while following != sender:
                ready = is_ready(states, env, following, model, options, 0)
                if ready and not states[env, BUSY, following]:
                    return following
                following = (following + 1) % size
        following = (sender + 1) % size
    return following


@allocation_free
def _rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    size = states.shape[2]
    model = nodes.model
    auction = nodes.auction
    for env in range(len(states)):
        first = memory[env, 0] % size
        for node in range(size):
            turn = int32(first - node + (size if node >= first else 0))
            auction.bids[node] = bid(0.0 if states[env, BUSY, node] else float(turn), node)
        select(states, env, model, model.options, 0, auction, ZERO_BID, actions[env])
        memory[env, 0] = _next_turn(states, env, model, model.options, first, actions[env])


class RoundRobin(Policy):
    """The nodes in turn, passing over those that are busy or cannot be served."""

    _memory_size = 1
    _supports = EVERY_OPTION

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        self._rule = _rule
        self._parameters = constants_of(self.network)
