"""Policies that transmit the node with the largest weighted age."""

from typing import NamedTuple

import numpy as np

from aoip_gym.baselines.savings import (
    Outlook,
    debt_pressure,
    outlook_of,
    saving,
    saving_if_busy,
    saving_if_free,
)
from aoip_gym.engine.policy import Constants, Policy, bid, winner
from aoip_gym.model.blocks import AOIU, BUSY, PROGRESS, Blocks, entry, has_news, positions
from aoip_gym.model.dynamics import arrival_chance
from aoip_gym.model.parameters import DROP, Model
from aoip_gym.network import Network, as_arrays, has_options, papers_model
from aoip_gym.relaxation.rates import optimal_intervals
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.arrays import Floats, Ints, int32
from aoip_gym.support.compiling import inlined, lean


@inlined
def _best_free(states: Ints, env: int, factors: Floats) -> int:
    best = 0
    for node in range(states.shape[2]):
        age = states[env, AOIU, node] & (states[env, BUSY, node] - 1)  # 0 if busy.
        best = max(best, bid(factors[node] * int32(min(age, 2**31 - 1)), node))
    return best


@lean
def _papers_rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    for env in range(len(states)):
        actions[env] = winner(_best_free(states, env, nodes.factors), states.shape[2])


@lean
def _queue_rule(states: Ints, queues: Constants, memory: Ints, actions: Ints) -> None:
    """A busy node competes too, on the terms of `saving_if_busy`."""
    for env in range(len(states)):
        best = _best_free(states, env, queues.factors)
        for node in range(states.shape[2]):
            success, left = queues.success[node], queues.slots[node] - states[env, PROGRESS, node]
            wanted = states[env, queues.blocks.waiting, node] or 2 * left * success <= 1
            if states[env, BUSY, node] and wanted:
                needed = (1 - success) ** float(left)
                best = max(best, bid(queues.factors[node] * states[env, AOIU, node] * needed, node))
        actions[env] = winner(best, states.shape[2])


class Aware(NamedTuple):
    """What Max-Weight knows under the model options."""

    factors: Floats
    outlook: Outlook


def aware_of(network: Network) -> Aware:
    """Describe a network for `aware_action`."""
    factors = network.weights * optimal_intervals(network) / network.sample_periods
    return Aware(factors, outlook_of(network))


@inlined
def _aware_bid(states: Ints, env: int, node: int, aware: Aware, saved: float) -> int:
    model = aware.outlook.model
    pressure = 2 * debt_pressure(states, env, node, aware.outlook) * (saved > 0)
    chance = arrival_chance(states, env, node, model, 0)
    # A sample counts for the part of its period that is left: near the end, waiting is better.
    left = max(int32(entry(states, env, model.blocks.next_sample, node)), int32(1))
    return bid(chance * (aware.factors[node] * left * saved + pressure), node)


@inlined
def _best_aware_free(states: Ints, env: int, aware: Aware, blocks: Blocks) -> int:
    """Where `blocks` has a constant 0, the compiler leaves out the work for that block."""
    model = Model(aware.outlook.model.on_busy, blocks, *aware.outlook.model[2:])
    known, best = Aware(aware.factors, Outlook(model, *aware.outlook[1:])), 0
    for node in range(states.shape[2]):
        saved = float(saving_if_free(states, env, node, model))
        best = max(best, _aware_bid(states, env, node, known, saved))
    return best


@lean
def _aware_rule(states: Ints, aware: Aware, memory: Ints, actions: Ints) -> None:
    size, model = states.shape[2], aware.outlook.model
    serving, waiting, sample_age, next_sample, chance, debt = model.blocks
    for env in range(len(states)):
        if not serving:
            best = _best_aware_free(states, env, aware, Blocks(0, 0, 0, 0, chance, debt))
        elif waiting or chance or debt:
            best = _best_aware_free(states, env, aware, model.blocks)
        else:
            sampled = Blocks(serving, 0, sample_age, next_sample, 0, 0)
            best = _best_aware_free(states, env, aware, sampled)
        for node in range(size if model.on_busy != DROP else 0):
            if states[env, BUSY, node]:
                saved = saving_if_busy(states, env, node, aware.outlook)
                best = max(best, _aware_bid(states, env, node, aware, saved))
        actions[env] = winner(best, size)


@inlined
def aware_action(states: Ints, env: int, aware: Aware) -> int:
    """Max-Weight's action under any options. `_aware_rule` has a shortcut for free processors."""
    best = 0
    for node in range(states.shape[2]):
        saved = saving(states, env, node, aware.outlook)
        best = max(best, _aware_bid(states, env, node, aware, saved))
    return winner(best, states.shape[2])


@lean
def _indebted_queue_rule(states: Ints, aware: Aware, memory: Ints, actions: Ints) -> None:
    for env in range(len(states)):
        actions[env] = aware_action(states, env, aware)


class MaxWeight(Policy):
    """The paper's best policy: the largest ``p * (w / r) * AoIU`` among nodes that are not busy.

    With losses and queues, a busy node competes too when its processor is nearly free. With model
    options, p is the present chance of arrival, the age is what a packet would really save, debts
    add to the score, and a service that is stuck may be preempted.
    """

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        times, weights, success = as_arrays(self.network)
        factors = success * weights * optimal_intervals(self.network)
        if has_options(self.network):
            self._rule, self._parameters = _aware_rule, aware_of(self.network)
            self._sees_debts = True
            if {"waiting", "debt"} <= set(self._blocks):
                self._rule = _indebted_queue_rule
        elif self.network.on_busy == "queue":
            queues = Constants(positions(self._blocks), factors, success, slots=times)
            self._rule, self._parameters = _queue_rule, queues
        else:
            self._rule, self._parameters = _papers_rule, Constants(factors=factors)


@lean
def _sampled_rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    for env in range(len(states)):
        best = 0
        for node in range(states.shape[2]):
            ready = has_news(states, env, node, nodes.blocks) & (states[env, BUSY, node] == 0)
            best = max(best, bid(nodes.factors[node] * (states[env, AOIU, node] * ready), node))
        actions[env] = winner(best, states.shape[2])


class PapersMaxWeight(Policy):
    """Max-Weight as the paper has it, blind to losses and options. A random time is its mean.

    Like any scheduler, it passes over a node that has no new sample to send.
    """

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        seen, blocks = papers_model(self.network), positions(self._blocks)
        self._rule = _sampled_rule if blocks.sample_age else _papers_rule
        self._parameters = Constants(blocks, seen.weights * optimal_intervals(seen))


class MaxAgeFirst(Policy):
    """The largest AoIU among nodes that are not busy and have a new sample, whatever its weight."""

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        blocks = positions(self._blocks)
        self._rule = _sampled_rule if blocks.sample_age else _papers_rule
        self._parameters = Constants(blocks, np.ones(self._size))
