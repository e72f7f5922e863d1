"""The Whittle index: the highest price at which a node, alone, would transmit now."""

import contextlib
from typing import NamedTuple

from aoip_gym.baselines.savings import (
    Outlook,
    debt_pressure,
    is_behind,
    outlook_of,
    saving,
    simple_index,
)
from aoip_gym.engine.policy import Constants, Policy, bid, winner
from aoip_gym.model.blocks import BUSY, accepted_age, positions
from aoip_gym.model.dynamics import arrival_chance
from aoip_gym.model.parameters import Model, model_of
from aoip_gym.network import as_arrays, has_options, is_lossy
from aoip_gym.relaxation import Relaxation, TooMuchWorkError
from aoip_gym.relaxation.advantages import tabled_advantage
from aoip_gym.relaxation.dropping import index_at
from aoip_gym.relaxation.indices import Indices, chain_indices, ladder_by_hand
from aoip_gym.relaxation.reduction import find
from aoip_gym.relaxation.results import Tables
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.arrays import Ints
from aoip_gym.support.compiling import lean


@lean
def _closed_form_rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    size = states.shape[2]
    for env in range(len(states)):
        best = 0
        for node in range(size):
            age = accepted_age(states, env, node, nodes.blocks) & (states[env, BUSY, node] - 1)
            best = max(
                best, bid(index_at(nodes.factors[node], nodes.success[node], float(age)), node)
            )
        actions[env] = winner(best, size)


class _Ladder(NamedTuple):
    model: Model
    rungs: Relaxation
    tables: Tables


@lean
def _ladder_rule(states: Ints, ladder: _Ladder, memory: Ints, actions: Ints) -> None:
    """Find where each node's advantage falls to zero, between solutions at a ladder of prices."""
    model, rungs, tables = ladder
    size, top = states.shape[2], len(rungs.prices)
    for env in range(len(states)):
        best = 0
        for node in range(size):
            low, high, at_low, at_high = -1, top, 0.0, 0.0
            while high - low > 1:
                rung = 0 if low < 0 else (low + high) // 2
                gain = tabled_advantage(states, env, node, model, rungs, tables, rung)
                if gain > 1e-9 * model.weights[0, node]:
                    low, at_low = rung, gain
                else:
                    high, at_high = rung, gain
            if low < 0:
                index = 0.0
            elif high == top:  # At such prices no node sends to a busy processor.
                age = float(accepted_age(states, env, node, model.blocks))
                index = index_at(model.weights[0, node], model.success[0, node], age)
            else:
                below, above = rungs.prices[low, node], rungs.prices[high, node]
                index = below + (above - below) * at_low / (at_low - at_high)
            best = max(best, bid(index, node))
        actions[env] = winner(best, size)


class _Chains(NamedTuple):
    outlook: Outlook
    indices: Indices


@lean
def _chain_rule(states: Ints, chains: _Chains, memory: Ints, actions: Ints) -> None:
    outlook, indices = chains
    size, model = states.shape[2], outlook.model
    for env in range(len(states)):
        best = 0
        for node in range(size):
            state, excess = find(states, env, node, model, 0, indices.finder)
            saved = saving(states, env, node, outlook) if state < 0 or model.blocks.debt else 0.0
            if state < 0:
                index = simple_index(states, env, node, model, saved)
            else:  # Beyond the cap, an index grows as the square of the age.
                index = indices.values[state] * (1 + excess / indices.finder.caps[0, node, 0]) ** 2
            if model.blocks.debt and saved > 0:
                worth = indices.subsidies[node] + debt_pressure(states, env, node, outlook)
                index += arrival_chance(states, env, node, model, 0) * worth
            elif model.blocks.debt and is_behind(states, env, node, model):
                index = 0.0  # The chain's index knows no debts, and may give up a packet for age.
            best = max(best, bid(index, node))
        actions[env] = winner(best, size)


class Whittle(Policy):
    """Sends the node with the highest Whittle index, from each node's own problem.

    Where processors drop and no option is on, that is ``w * a * (p * (a - 1) + 2) / 2`` for a node
    that is not busy, where a is the age of the last packet accepted. Elsewhere each state's index
    is found numerically, and a node that is too large for that gets the formula. Debts add to it.
    """

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        network = self.network
        _, weights, success = as_arrays(network)
        self._rule = _closed_form_rule
        self._parameters = Constants(positions(self._blocks), weights, success)
        if has_options(network):
            chains = _Chains(outlook_of(network), chain_indices(network))
            self._rule, self._parameters, self._sees_debts = _chain_rule, chains, True
        elif network.on_busy != "drop" and is_lossy(network):
            with contextlib.suppress(TooMuchWorkError):
                ladder = _Ladder(model_of(network), *ladder_by_hand(network))
                self._rule, self._parameters = _ladder_rule, ladder
