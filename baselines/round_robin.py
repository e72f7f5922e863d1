"""Taking turns."""

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.policy import Constants, Policy, constants_of
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.model.blocks import BUSY, has_news
from aoip_gym.model.channels import can_start
from aoip_gym.model.parameters import UNSHARED, Model, Options, processor_count
from aoip_gym.model.selector import ZERO_BID, bid, select
from aoip_gym.network.fields import EVERY_OPTION
from aoip_gym.support.arrays import Ints, int32


@inlined
def _next_turn(
    states: Ints, env: int, model: Model, options: Options | None, first: int, senders: Ints
) -> int:
    """The node after the last sender. One that only waits for a processor keeps its turn."""
    size = states.shape[2]
    following = first
    for sender in senders:
        following = (sender + 1) % size if sender < size else following
    if options is None:
        return following
    if processor_count(options, 0) < UNSHARED:
        for turn in range((following - first) % size):
            node = (first + turn) % size
            waits = can_start(states, env, node, model, options, 0) and not states[env, BUSY, node]
            for sender in senders:
                waits &= sender != node
            if waits and has_news(states, env, node, model.blocks):
                return node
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
