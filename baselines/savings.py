"""What a packet sent now would be worth under the model options, as simple rules judge it."""

import numpy as np

from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.model.blocks import AOIP, BUSY, PROGRESS, debt_of, newest_age, sample_age
from aoip_gym.model.dynamics import ending_chance
from aoip_gym.model.links import arrival_chance
from aoip_gym.model.parameters import PREEMPT, QUEUE, Model, Options
from aoip_gym.model.selector import Auction, new_auction, slots_left
from aoip_gym.network import (
    Network,
    as_believed,
    best_restarts,
    is_extended,
    limits_of,
    mean_chances,
)
from aoip_gym.relaxation.dropping import index_at
from aoip_gym.relaxation.programme import programme_of
from aoip_gym.signals.debts import RULES_SHARE, debt_prices, is_behind
from aoip_gym.signals.quotas import processor_quotas
from aoip_gym.support.arrays import Floats, Ints

# The rows of `node_facts`. After the progress CUTOFF a service is best given up, and a packet then
# takes RESTARTED_TIME slots. WEIGHT is what a slot of age costs, INTERVAL the programme's, and USE
# what an attempt takes of the channels and processors at their prices, where a plain one takes 1.
CUTOFF, RESTARTED_TIME, DEBT_PRICE, WEIGHT, INTERVAL, USE, FACT_COUNT = range(7)


def node_facts(network: Network) -> list[Floats]:
    """What the functions here need to know of each node."""
    network = as_believed(network)
    programme = programme_of(network)
    uses = np.array(network.transmission_times, dtype=float)
    if len(limits := limits_of(network)) > 1 and programme.prices.any():
        held = np.array([uses, limits[1].uses * mean_chances(network)])
        uses = programme.prices @ held / programme.prices.sum()
    debts = debt_prices(network, RULES_SHARE)
    return [*best_restarts(network), debts, programme.slopes, programme.intervals, uses]


def sparing_auction(network: Network) -> Auction:
    """The selector's room, with processors kept back from long services for much shorter ones."""
    auction = new_auction(len(network), is_extended(network))
    return auction._replace(quotas=processor_quotas(network))


@inlined
def _would_waste(states: Ints, env: int, node: int, model: Model) -> bool:
    """Whether an arrival would only replace a queued packet of a node that is behind."""
    return is_behind(states, env, node, model) and states[env, model.blocks.waiting, node] > 0


@subroutine
def saving(
    states: Ints, env: int, node: int, model: Model, options: Options, facts: Floats
) -> float:
    """The age that an arrival takes off any node, if it is worth sending at all."""
    carried = sample_age(states, env, node, model.blocks)
    progress = states[env, PROGRESS, node]
    saved = newest_age(states, env, node, model.blocks) - carried
    if saved <= 0 or (model.on_busy == QUEUE and _would_waste(states, env, node, model)):
        return 0.0
    if not states[env, BUSY, node]:
        return saved
    if model.on_busy == PREEMPT and progress < facts[CUTOFF, node] and not options.extended:
        return 0.0
    left = slots_left(states, env, node, model, options, 0) - (options.airtime[0, node] - 1)
    if left <= 0:  # The processor should be free by the time that it lands.
        return saved
    if model.on_busy == PREEMPT:
        stuck = progress >= facts[CUTOFF, node] and left > facts[RESTARTED_TIME, node]
        return (states[env, AOIP, node] - carried) * stuck
    if model.on_busy != QUEUE:
        unseen = not options.foresight[0]
        return saved * ending_chance(states, env, node, options, 0) if unseen else 0.0
    if is_behind(states, env, node, model):  # It must never idle.
        return saved
    # A queued packet must be processed, so it pays only if its wait is short beside the time
    # that a fresh one would take to arrive, and if no later attempt replaces it.
    chance = arrival_chance(states, env, node, model, 0)
    if states[env, model.blocks.waiting, node] or 2 * left * chance <= 1:
        return saved * np.exp(left * np.log(max(1 - chance, 1e-300)))
    return 0.0


@inlined
def debt_pressure(states: Ints, env: int, node: int, model: Model, facts: Floats) -> float:
    """What a node's debt adds to the worth of an arrival."""
    return facts[DEBT_PRICE, node] * debt_of(states, env, node, model.blocks)


@inlined
def simple_index(
    states: Ints, env: int, node: int, model: Model, facts: Floats, saved: float
) -> float:
    """The closed form's Whittle index for this saving, at the present chance of arrival."""
    success = model.success[0, node]
    index = index_at(facts[WEIGHT, node], success, saved) / facts[USE, node]
    return index * arrival_chance(states, env, node, model, 0) / success
