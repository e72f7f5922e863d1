"""The rule that looks the best action up in the table of an `Optimum`."""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.baselines.planning.product import Optimum
from aoip_gym.baselines.savings import NodeFacts, node_facts, saving, simple_index
from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.model.parameters import Model, general_model_of
from aoip_gym.model.selector import ZERO_BID, Auction, bid, new_auction, select
from aoip_gym.network import Network
from aoip_gym.relaxation.reduction import caps_in, fill_table, key_of, number_in_table, top_age
from aoip_gym.support.arrays import Ints


@bundle
class ActionTable(NamedTuple):
    """`Optimum`'s arrays, and the network."""

    model: Model
    facts: NodeFacts
    auction: Auction
    caps: Ints
    slots: Ints
    senders: Ints


@allocation_free
def _fill(keys: Ints, slots: Ints) -> None:
    fill_table(keys, slots)


def table_of(network: Network, optimum: Optimum) -> ActionTable:
    """What `table_rule` takes."""
    slots = np.zeros(2 << len(optimum.keys).bit_length(), np.int64)
    _fill(optimum.keys, slots)
    facts = node_facts(network)
    auction = new_auction(len(network))
    return ActionTable(
        general_model_of(network), facts, auction, optimum.caps, slots, optimum.senders
    )


@inlined
def _look_up(states: Ints, env: int, table: ActionTable) -> int:
    """The state's number, or -1 if the table lacks it or an age is far beyond its cap."""
    key = 1
    for node in range(states.shape[2]):
        if top_age(states, env, node, table.model) > table.caps[node, -1]:
            return -1
        key = key_of(states, env, node, table.model, 0, caps_in(table.caps, node), key)
    return number_in_table(key, table.slots, 0, len(table.slots) - 1)


@allocation_free
def table_rule(states: Ints, table: ActionTable, memory: Ints, actions: Ints) -> None:
    """Follow the table, and the closed form's Whittle index wherever the table ends."""
    size = states.shape[2]
    model = table.model
    options: Any = model.options
    for env in range(len(states)):
        number = _look_up(states, env, table)
        if number < 0:
            for node in range(size):
                saved = saving(states, env, node, model, options, table.facts)
                table.auction.bids[node] = bid(
                    simple_index(states, env, node, model, table.facts, saved), node
                )
            select(states, env, model, options, 0, table.auction, ZERO_BID, actions[env])
            continue
        node = -1
        for channel in range(actions.shape[1]):
            node += 1
            while node < size and not table.senders[number] >> node & 1:
                node += 1
            actions[env, channel] = min(node, size)
