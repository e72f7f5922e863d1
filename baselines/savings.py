"""What a packet sent now would be worth under the model options, as simple rules judge it."""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.model.blocks import AOIP, BUSY, ONE, PROGRESS, debt_of, newest_age, sample_age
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
from aoip_gym.network.penalties import DEADLINE
from aoip_gym.relaxation.dropping import index_at
from aoip_gym.relaxation.programme import programme_of
from aoip_gym.signals.debts import RULES_SHARE, debt_prices, is_behind
from aoip_gym.signals.quotas import quota_of
from aoip_gym.support.arrays import Floats, Ints

# The age that a packet must save to be worth its energy, as a share of the age that the harvest
# can keep up. It falls as the battery fills, so the charge settles where use and harvest are equal.
_THRIFT_WHEN_EMPTY = 1.5
_THRIFT_WHEN_FULL = 0.5


@bundle
class NodeFacts(NamedTuple):
    """What the functions here need to know of each node.

    Attributes:
        cutoffs: The progress after which a service is best given up.
        restarted_times: The slots that a packet takes if services are given up then.
        weights: What a slot of age costs.
        intervals: The slots between processed packets in the programme.
        uses: What an attempt takes of channels and processors at their prices. A plain one takes 1.
    """

    cutoffs: Floats
    restarted_times: Floats
    debt_prices: Floats
    weights: Floats
    intervals: Floats
    uses: Floats


def node_facts(network: Network) -> NodeFacts:
    """The facts of the network as a rule believes it to be."""
    network = as_believed(network)
    programme = programme_of(network)
    limits = limits_of(network)
    uses = np.array(network.transmission_times, dtype=float)
    if len(limits) > 1 and programme.prices.any():
        held = np.array([uses, limits[1].uses * mean_chances(network)])
        uses = programme.prices @ held / programme.prices.sum()
    cutoffs, restarted_times = best_restarts(network)
    return NodeFacts(
        cutoffs=cutoffs,
        restarted_times=restarted_times,
        debt_prices=debt_prices(network, RULES_SHARE),
        weights=programme.slopes,
        intervals=programme.intervals,
        uses=uses,
    )


def sparing_auction(network: Network) -> Auction:
    """The selector's room, with processors kept back from long services for much shorter ones."""
    return new_auction(len(network), is_extended(network), quota_of(as_believed(network)))


@inlined
def _would_waste(states: Ints, env: int, node: int, model: Model) -> bool:
    """Whether an arrival would only replace a queued packet of a node that is behind."""
    return is_behind(states, env, node, model) and states[env, model.blocks.waiting, node] > 0


@subroutine
def saving(
    states: Ints, env: int, node: int, model: Model, options: Options, facts: NodeFacts
) -> float:
    """The age that an arrival takes off any node, if it is worth sending at all."""
    carried = sample_age(states, env, node, model.blocks)
    progress = states[env, PROGRESS, node]
    saved = newest_age(states, env, node, model.blocks) - carried
    if saved <= 0 or (model.on_busy == QUEUE and _would_waste(states, env, node, model)):
        return 0.0
    if not states[env, BUSY, node]:
        return saved
    if model.on_busy == PREEMPT and progress < facts.cutoffs[node] and not options.extended:
        return 0.0
    left = slots_left(states, env, node, model, options, 0) - (options.airtime[0, node] - 1)
    if left <= 0:  # The processor should be free by the time that it lands.
        return saved
    if model.on_busy == PREEMPT:
        stuck = progress >= facts.cutoffs[node] and left > facts.restarted_times[node]
        return states[env, AOIP, node] - carried if stuck else 0.0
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
def debt_pressure(states: Ints, env: int, node: int, model: Model, facts: NodeFacts) -> float:
    """What a node's debt adds to the worth of an arrival."""
    return facts.debt_prices[node] * debt_of(states, env, node, model.blocks)


@inlined
def is_worth_its_energy(states: Ints, env: int, node: int, model: Model, saved: float) -> bool:
    """Whether a node should spend its battery on this saving, or keep it for a greater one."""
    options: Any = model.options
    capacity = options.capacity[0, node]
    if capacity == 0 or is_behind(states, env, node, model):
        return True
    success = model.success[0, node]
    airtime = options.airtime[0, node]
    interval = airtime / (options.harvest[0, node] * success)
    retrying = airtime * (1 / success - 1)
    charge = states[env, model.blocks.battery, node] / capacity
    thrift = _THRIFT_WHEN_EMPTY + charge * (_THRIFT_WHEN_FULL - _THRIFT_WHEN_EMPTY)
    chance = arrival_chance(states, env, node, model, 0)
    return saved * chance >= thrift * (interval - retrying) * success


@inlined
def urgency(states: Ints, env: int, node: int, model: Model) -> float:
    """The share of a saving that counts. Under a deadline little does, until the node is due.

    That is when a packet sent now would only just be processed in time.
    """
    options: Any = model.options
    if options.penalty_kind[0, node] != DEADLINE:
        return 1.0
    delay = options.airtime[0, node] - 1 + options.services.mean_ends[0, node, 0]
    due_age = max(options.penalty_number[0, node] - delay, 1.0)
    return min(newest_age(states, env, node, model.blocks) / due_age, 1.0) ** 4


@inlined
def later_chance(states: Ints, env: int, node: int, model: Model) -> float:
    """A link's mean chance in the retries after a loss now. A fading level may last that long."""
    options: Any = model.options
    mean = model.success[0, node]
    redraws = options.links.redraws[0, node] / ONE
    if redraws == 0:
        return mean
    kept = (1 - redraws) / (1 + redraws / mean)
    return mean + kept * (arrival_chance(states, env, node, model, 0) - mean)


@inlined
def simple_index(
    states: Ints, env: int, node: int, model: Model, facts: NodeFacts, saved: float
) -> float:
    """The closed form's Whittle index for this saving, at the present chance of arrival."""
    if not is_worth_its_energy(states, env, node, model, saved):
        return 0.0
    later = later_chance(states, env, node, model)
    index = index_at(facts.weights[node], later, saved) / facts.uses[node]
    index *= urgency(states, env, node, model)
    return index * arrival_chance(states, env, node, model, 0) / later
