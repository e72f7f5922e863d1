"""What a packet sent now would be worth under the model options, as simple rules judge it."""

from typing import NamedTuple

import numpy as np

from aoip_gym.model.blocks import AOIP, BUSY, PROGRESS, debt_of, newest_age, sample_age
from aoip_gym.model.dynamics import arrival_chance
from aoip_gym.model.parameters import PREEMPT, QUEUE, Model, mean_time, model_of
from aoip_gym.network import Network, best_restarts
from aoip_gym.relaxation.dropping import index_at
from aoip_gym.relaxation.rates import debt_prices
from aoip_gym.support.arrays import Floats, Ints, int32
from aoip_gym.support.compiling import inlined

_WELL_BEHIND = 3  # Packets of debt.


class Outlook(NamedTuple):
    """A network, with what these rules need to know of each node.

    Attributes:
        cutoffs: The progress after which a service is best given up.
        restarted_times: The mean slots to a finished packet if that is done.
        debt_prices: What each packet of debt adds to the worth of an arrival.
    """

    model: Model
    cutoffs: Floats
    restarted_times: Floats
    debt_prices: Floats


def outlook_of(network: Network) -> Outlook:
    """Describe a network for the functions here."""
    return Outlook(model_of(network), *best_restarts(network), debt_prices(network))


@inlined
def is_behind(states: Ints, env: int, node: int, model: Model) -> bool:
    """Whether a node's debt is so high that its throughput comes before its age."""
    return debt_of(states, env, node, model.blocks) > _WELL_BEHIND


@inlined
def _would_waste(states: Ints, env: int, node: int, model: Model) -> bool:
    """Whether an arrival would only replace a queued packet of a node that is behind."""
    return is_behind(states, env, node, model) and states[env, model.blocks.waiting, node] > 0


@inlined
def saving_if_free(states: Ints, env: int, node: int, model: Model) -> int:
    """The age that an arrival takes off a node, or 0 if its processor is busy."""
    blocks = model.blocks
    saved = newest_age(states, env, node, blocks) - sample_age(states, env, node, blocks)
    return int32(min(max(saved, 0), 2**30) & (states[env, BUSY, node] - 1))


@inlined
def saving_if_busy(states: Ints, env: int, node: int, outlook: Outlook) -> float:
    """The same at a busy processor: 0 unless its service is stuck, or its queue is wanted."""
    model, progress = outlook.model, states[env, PROGRESS, node]
    carried = sample_age(states, env, node, model.blocks)
    saved = newest_age(states, env, node, model.blocks) - carried
    if saved <= 0 or (model.on_busy == PREEMPT and progress < outlook.cutoffs[node]):
        return 0.0
    left = mean_time(model, model.options, 0, node, progress + 1) - progress
    if model.on_busy == PREEMPT and left > outlook.restarted_times[node]:
        return states[env, AOIP, node] - carried
    chance = arrival_chance(states, env, node, model, 0)
    if model.on_busy == QUEUE and is_behind(states, env, node, model):  # It must never idle.
        return 0.0 if _would_waste(states, env, node, model) else saved
    # A queued packet must be processed, so it pays only if its wait is short beside the time
    # that a fresh one would take to arrive, and if no later attempt replaces it.
    if model.on_busy == QUEUE and (
        states[env, model.blocks.waiting, node] or 2 * left * chance <= 1
    ):
        return saved * np.exp(left * np.log(max(1 - chance, 1e-300)))
    return 0.0


@inlined
def debt_pressure(states: Ints, env: int, node: int, outlook: Outlook) -> float:
    """What a node's debt adds to the worth of an arrival."""
    return outlook.debt_prices[node] * debt_of(states, env, node, outlook.model.blocks)


@inlined
def saving(states: Ints, env: int, node: int, outlook: Outlook) -> float:
    """The age that an arrival takes off any node."""
    if states[env, BUSY, node]:
        return saving_if_busy(states, env, node, outlook)
    if outlook.model.blocks.waiting and _would_waste(states, env, node, outlook.model):
        return 0.0
    return saving_if_free(states, env, node, outlook.model)


@inlined
def simple_index(states: Ints, env: int, node: int, model: Model, saved: float) -> float:
    """The closed form's Whittle index for this saving, at the present chance of arrival."""
    weight, success = model.weights[0, node], model.success[0, node]
    return index_at(weight, success, saved) * arrival_chance(states, env, node, model, 0) / success
