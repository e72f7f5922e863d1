"""Policies that transmit the node with the largest weighted age."""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.baselines.savings import (
    DEBT_PRICE,
    FACT_COUNT,
    INTERVAL,
    USE,
    WEIGHT,
    node_facts,
    saving,
)
from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.policy import Constants, Policy, constants_of
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.model.blocks import (
    AOIU,
    BUSY,
    PROGRESS,
    Blocks,
    debt_of,
    entry,
    has_news,
    newest_age,
    sample_age,
)
from aoip_gym.model.links import arrival_chance
from aoip_gym.model.parameters import DROP
from aoip_gym.model.selector import ZERO_BID, bid, select, winner
from aoip_gym.network import as_arrays, has_options, papers_model
from aoip_gym.network.fields import EVERY_OPTION
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.support.arrays import Floats, Ints, int32

_FACTOR = FACT_COUNT


@inlined
def _weighted_aoiu(states: Ints, env: int, node: int, factors: Floats) -> float:
    """0 if the node is busy."""
    age = int32(min(states[env, AOIU, node], 2**31 - 1))
    return factors[0, node] * (int32(0) if states[env, BUSY, node] else age)


@allocation_free
def _papers_rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    """The fast path, without options. If `counts` has the times, busy nodes compete to queue."""
    size = states.shape[2]
    model = nodes.model
    for env in range(len(states)):
        best = 0
        for node in range(size):
            best = max(best, bid(_weighted_aoiu(states, env, node, nodes.reals), node))
        for node in range(nodes.counts.shape[1]):  # On the terms of `saving`.
            success = model.success[0, node]
            left = nodes.counts[0, node] - states[env, PROGRESS, node]
            wanted = states[env, model.blocks.waiting, node] or 2 * left * success <= 1
            if states[env, BUSY, node] and wanted:
                needed = (1 - success) ** float(left)
                best = max(best, bid(nodes.reals[0, node] * states[env, AOIU, node] * needed, node))
        actions[env, 0] = winner(best, ZERO_BID, size)


class _Read(NamedTuple):
    """The `Blocks` that a bid reads. A constant 0 makes the compiler leave out that one's work."""

    serving: int
    waiting: int
    sample_age: int
    next_sample: int
    debt: int


@inlined
def _bid(states: Ints, env: int, node: int, nodes: Constants, blocks: Blocks, saved: float) -> int:
    facts = nodes.reals
    pressure = 2 * facts[DEBT_PRICE, node] * debt_of(states, env, node, blocks) * (saved > 0)
    # A sample counts for the part of its period that is left: near the end, waiting is better.
    left = max(int32(entry(states, env, blocks.next_sample, node)), int32(1))
    chance = arrival_chance(states, env, node, nodes.model, 0)
    return bid(chance * (facts[_FACTOR, node] * left * saved + pressure), node)


@inlined
def _bid_if_free(states: Ints, env: int, nodes: Constants, blocks: Blocks) -> None:
    """Bid with what `saving` gives for a free processor, in a loop that uses SIMD."""
    for node in range(states.shape[2]):
        saved = newest_age(states, env, node, blocks) - sample_age(states, env, node, blocks)
        saved = int32(0) if states[env, BUSY, node] else int32(min(max(saved, 0), 2**30))
        nodes.auction.bids[node] = _bid(states, env, node, nodes, blocks, float(saved))


@allocation_free
def _rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    """Under any options."""
    size = states.shape[2]
    model = nodes.model
    blocks = nodes.model.blocks
    options: Any = model.options
    ages, clocks = blocks.sample_age, blocks.next_sample
    every = options.extended or (blocks.waiting and blocks.debt)
    for env in range(len(states)):
        if not blocks.serving:
            _bid_if_free(states, env, nodes, _Read(0, 0, 0, 0, blocks.debt))
        elif not (blocks.waiting or blocks.debt):
            _bid_if_free(states, env, nodes, _Read(blocks.serving, 0, ages, clocks, 0))
        else:
            _bid_if_free(states, env, nodes, blocks)
        if every or model.on_busy != DROP:
            for node in range(size):
                if every or states[env, BUSY, node]:
                    saved = saving(states, env, node, model, options, nodes.reals)
                    nodes.auction.bids[node] = _bid(states, env, node, nodes, blocks, saved)
        select(states, env, model, options, 0, nodes.auction, ZERO_BID, actions[env])


class MaxWeight(Policy):
    """The paper's best policy: the largest ``p * (w / r) * AoIU`` among nodes that are not busy.

    With losses and queues, a busy node competes too when its processor is nearly free. With model
    options, p is the present chance of arrival, the age is what a packet would really save, debts
    add to the score, and a service that is stuck may be preempted. The score is divided by what the
    packet takes of the channels and of shared processors, which are booked ahead.
    """

    _supports = EVERY_OPTION

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        network = self.network
        if has_options(network):
            facts = node_facts(network)
            factors = facts[WEIGHT] * facts[INTERVAL] / network.sample_periods / facts[USE]
            self._rule = _rule
            self._parameters = constants_of(network, [*facts, factors])
            self._sees_debts = True
            return
        times, weights, success = as_arrays(network)
        factors = success * weights * optimal_intervals(network)
        queues = [times if network.on_busy == "queue" else ()]
        self._rule = _papers_rule
        self._parameters = constants_of(network, [factors], queues)


@allocation_free
def _blind_rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    model, auction = nodes.model, nodes.auction
    for env in range(len(states)):
        for node in range(states.shape[2]):
            score = _weighted_aoiu(states, env, node, nodes.reals)
            auction.bids[node] = bid(score * has_news(states, env, node, model.blocks), node)
        select(states, env, model, model.options, 0, auction, ZERO_BID, actions[env])


class _ByAoiu(Policy):
    _supports = EVERY_OPTION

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
