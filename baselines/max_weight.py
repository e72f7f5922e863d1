"""Policies that transmit the node with the largest weighted age."""

from typing import Any

import numpy as np

from aoip_gym.baselines.savings import (
    FACT_COUNT,
    INTERVAL,
    USE,
    WEIGHT,
    debt_pressure,
    node_facts,
    saving,
    saving_if_free,
)
from aoip_gym.engine.policy import Constants, Policy, constants_of
from aoip_gym.fields import options_up_to
from aoip_gym.model.blocks import AOIU, BUSY, PROGRESS, entry, has_news
from aoip_gym.model.dynamics import arrival_chance
from aoip_gym.model.parameters import DROP, Model
from aoip_gym.model.selector import ZERO_BID, bid, select, winner
from aoip_gym.network import Network, as_arrays, has_options, papers_model
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.arrays import Floats, Ints, int32
from aoip_gym.support.compiling import allocation_free, inlined

_FACTOR = FACT_COUNT


@inlined
def _weighted_aoiu(states: Ints, env: int, node: int, factors: Floats) -> float:
    """0 if the node is busy."""
    age = int32(min(states[env, AOIU, node], 2**31 - 1))
    return factors[0, node] * (int32(0) if states[env, BUSY, node] else age)


@allocation_free
def _papers_rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    """The fast path, without options. If `counts` has the times, a busy node with a queue competes."""
    size, model = states.shape[2], nodes.model
    for env in range(len(states)):
        best = 0
        for node in range(size):
            best = max(best, bid(_weighted_aoiu(states, env, node, nodes.reals), node))
        for node in range(nodes.counts.shape[1]):  # On the terms of `saving`.
            success, left = (
                model.success[0, node],
                nodes.counts[0, node] - states[env, PROGRESS, node],
            )
            wanted = states[env, model.blocks.waiting, node] or 2 * left * success <= 1
            if states[env, BUSY, node] and wanted:
                needed = (1 - success) ** float(left)
                best = max(best, bid(nodes.reals[0, node] * states[env, AOIU, node] * needed, node))
        actions[env, 0] = winner(best, ZERO_BID, size)


@inlined
def _score(states: Ints, env: int, node: int, model: Model, facts: Floats, saved: float) -> float:
    pressure = 2 * debt_pressure(states, env, node, model, facts) * (saved > 0)
    # A sample counts for the part of its period that is left: near the end, waiting is better.
    left = max(int32(entry(states, env, model.blocks.next_sample, node)), int32(1))
    return arrival_chance(states, env, node, model, 0) * (
        facts[_FACTOR, node] * left * saved + pressure
    )


@inlined
def choose_by_weight(states: Ints, env: int, nodes: Constants, senders: Ints) -> None:
    """Max-Weight under any options, with the constants from `weights_of`."""
    size, model, facts, bids = states.shape[2], nodes.model, nodes.reals, nodes.auction.bids
    options: Any = model.options
    for node in range(size):  # Free processors first, in a loop that uses SIMD.
        saved = float(saving_if_free(states, env, node, model))
        bids[node] = bid(_score(states, env, node, model, facts, saved), node)
    every = options.extended or (model.blocks.waiting and model.blocks.debt)
    for node in range(size if every or model.on_busy != DROP else 0):
        if every or states[env, BUSY, node]:
            saved = saving(states, env, node, model, options, facts)
            bids[node] = bid(_score(states, env, node, model, facts, saved), node)
    select(states, env, model, options, 0, nodes.auction, ZERO_BID, senders)


def weights_of(network: Network) -> Constants:
    """What `choose_by_weight` knows of a network with options."""
    facts = node_facts(network)
    factors = facts[WEIGHT] * facts[INTERVAL] / network.sample_periods / facts[USE]
    return constants_of(network, [*facts, factors])


@allocation_free
def _rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    for env in range(len(states)):
        choose_by_weight(states, env, nodes, actions[env])


class MaxWeight(Policy):
    """The paper's best policy: the largest ``p * (w / r) * AoIU`` among nodes that are not busy.

    With losses and queues, a busy node competes too when its processor is nearly free. With model
    options, p is the present chance of arrival, the age is what a packet would really save, debts
    add to the score, and a service that is stuck may be preempted. The score is divided by what the
    packet takes of the channels and of shared processors, which are booked ahead.
    """

    _supports = options_up_to(3)

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        network = self.network
        if has_options(network):
            self._rule, self._parameters, self._sees_debts = _rule, weights_of(network), True
            return
        times, weights, success = as_arrays(network)
        factors = success * weights * optimal_intervals(network)
        queues = [times if network.on_busy == "queue" else ()]
        self._rule, self._parameters = _papers_rule, constants_of(network, [factors], queues)


@allocation_free
def _blind_rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    model, auction = nodes.model, nodes.auction
    for env in range(len(states)):
        for node in range(states.shape[2]):
            score = _weighted_aoiu(states, env, node, nodes.reals)
            auction.bids[node] = bid(score * has_news(states, env, node, model.blocks), node)
        select(states, env, model, model.options, 0, auction, ZERO_BID, actions[env])


class _ByAoiu(Policy):
    _supports = options_up_to(3)

    def _weigh(self, factors: Floats) -> None:
        self._rule = _blind_rule if has_options(self.network) else _papers_rule
        self._parameters = constants_of(self.network, [factors])


class PapersMaxWeight(_ByAoiu):
    """Max-Weight as the paper has it, blind to losses and options. A random time is its mean.

    Like any scheduler, it passes over a node that has no new sample to send.
    """

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        seen = papers_model(self.network)
        self._weigh(seen.weights * optimal_intervals(seen))


class MaxAgeFirst(_ByAoiu):
    """The largest AoIU among nodes that are not busy and have a new sample, whatever its weight."""

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        self._weigh(np.ones(self._size))
