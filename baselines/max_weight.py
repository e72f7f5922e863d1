"""Policies that transmit the node with the largest weighted age."""

import math
from typing import Any, NamedTuple

import numpy as np

from aoip_gym.baselines.savings import (
    NodeFacts,
    is_worth_its_energy,
    later_chance,
    node_facts,
    saving,
    sparing_auction,
    urgency,
)
from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.policy import Constants, Policy, constants_of
from aoip_gym.jit.bundles import bundle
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
from aoip_gym.model.parameters import DROP, Model, model_of
from aoip_gym.model.selector import ZERO_BID, Auction, bid, select, winner
from aoip_gym.network import (
    Network,
    as_arrays,
    as_believed,
    best_chances,
    has_options,
    is_extended,
    is_on,
    papers_model,
    shares_processors,
    shows_fading,
)
from aoip_gym.network.fields import EVERY_OPTION, NODE_FIELDS
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.signals.picks import first_alike
from aoip_gym.support.arrays import Floats, Ints, int32

_LEAST_LEAD = 1e-10  # A share of a score that `bid` does not take for rounding error.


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
        if nodes.counts.size:
            for node in range(size):  # On the terms of `saving`.
                success = model.success[0, node]
                left = nodes.counts[0, node] - states[env, PROGRESS, node]
                wanted = states[env, model.blocks.waiting, node] or 2 * left * success <= 1
                if states[env, BUSY, node] and wanted:
                    needed = (1 - success) ** float(left)
                    score = nodes.reals[0, node] * states[env, AOIU, node] * needed
                    best = max(best, bid(score, node))
        actions[env, 0] = winner(best, ZERO_BID, size)


@bundle
class _Weighing(NamedTuple):
    """What the rule knows of a network with options.

    Attributes:
        factors: A node's score for each slot of age that a certain arrival saves.
        planned_chances: The chances of arrival for which those were worked out.
        prefers_fresh: Whether a sample counts only for the part of its period that is left. Near
            the end it is better to wait, but not if a processor was booked for it well ahead.
        is_simple: Whether a node whose processor is free scores by its ages alone.
    """

    model: Model
    facts: NodeFacts
    factors: Floats
    planned_chances: Floats
    prefers_fresh: bool
    is_simple: bool
    auction: Auction


class _BlocksRead(NamedTuple):
    """The `Blocks` that a score reads. The compiler leaves out the work for a constant 0."""

    serving: int
    waiting: int
    sample_age: int
    next_sample: int
    debt: int


@inlined
def _score(
    states: Ints, env: int, node: int, weighing: _Weighing, blocks: Blocks, saved: float
) -> float:
    debt = debt_of(states, env, node, blocks)
    pressure = 2 * weighing.facts.debt_prices[node] * debt
    left = max(int32(entry(states, env, blocks.next_sample, node)), int32(1))
    left = left if weighing.prefers_fresh else int32(1)
    chance = arrival_chance(states, env, node, weighing.model, 0)
    score = chance * (weighing.factors[node] * left * saved + pressure)
    return score if saved > 0 else 0.0


@inlined
def _bid_if_free(states: Ints, env: int, weighing: _Weighing, blocks: Blocks) -> None:
    """Bid with what `saving` gives for a free processor, in a loop that uses SIMD."""
    for node in range(states.shape[2]):
        saved = newest_age(states, env, node, blocks) - sample_age(states, env, node, blocks)
        saved = int32(0) if states[env, BUSY, node] else int32(min(max(saved, 0), 2**30))
        score = _score(states, env, node, weighing, blocks, float(saved))
        weighing.auction.bids[node] = bid(score, node)


@inlined
def _general_score(states: Ints, env: int, node: int, weighing: _Weighing) -> float:
    model = weighing.model
    options: Any = model.options
    saved = saving(states, env, node, model, options, weighing.facts)
    if saved == 0 or not is_worth_its_energy(states, env, node, model, saved):
        return 0.0
    saved *= urgency(states, env, node, model)
    if options.links.redraws[0, node]:  # The ideal interval is longer while the link stays poor.
        later = later_chance(states, env, node, model)
        saved *= math.sqrt(weighing.planned_chances[node] / later)
    return _score(states, env, node, weighing, model.blocks, saved)


@allocation_free
def _rule(states: Ints, weighing: _Weighing, memory: Ints, actions: Ints) -> None:
    """Under any options. Each of the first three cases is the last one, made quicker."""
    model = weighing.model
    blocks = model.blocks
    auction = weighing.auction
    is_simple = weighing.is_simple
    for env in range(len(states)):
        if is_simple and not blocks.serving:
            _bid_if_free(states, env, weighing, _BlocksRead(0, 0, 0, 0, blocks.debt))
        elif is_simple and not (blocks.waiting or blocks.debt):
            read = _BlocksRead(blocks.serving, 0, blocks.sample_age, blocks.next_sample, 0)
            _bid_if_free(states, env, weighing, read)
        elif is_simple:
            _bid_if_free(states, env, weighing, blocks)
        if not is_simple or model.on_busy != DROP:
            for node in range(states.shape[2]):
                if not is_simple or states[env, BUSY, node]:
                    auction.bids[node] = bid(_general_score(states, env, node, weighing), node)
        select(states, env, model, model.options, 0, auction, ZERO_BID, actions[env])


def _tie_breakers(network: Network) -> Floats:
    """Factors just below 1, by which equal nodes all win a tie as the first of them would.

    So on shared processors, copies of a network keep to the schedule that it has alone.
    """
    if not shares_processors(network):
        return np.ones(len(network))
    return 1 - _LEAST_LEAD * first_alike(network, *NODE_FIELDS.keys() - {"names"})


def _weighing_of(network: Network) -> _Weighing:
    model = model_of(network)
    facts = node_facts(network)
    factors = facts.weights * facts.intervals
    prefers_fresh = not (shares_processors(network) and is_on(network, "transmission_times"))
    if prefers_fresh:
        factors /= network.sample_periods
    owes_and_queues = is_on(network, "min_throughputs") and network.on_busy == "queue"
    return _Weighing(
        model=model,
        facts=facts,
        factors=factors / facts.uses * _tie_breakers(network),
        planned_chances=best_chances(as_believed(network)),
        prefers_fresh=prefers_fresh,
        is_simple=not (is_extended(network) or shows_fading(network) or owes_and_queues),
        auction=sparing_auction(network),
    )


class MaxWeight(Policy):
    """The paper's best policy: the largest ``p * (w / r) * AoIU`` among nodes that are not busy.

    With losses and queues, a busy node competes too when its processor is nearly free. With model
    options, p is the present chance of arrival, the age is what a packet would really save, debts
    add to the score, and a service that is stuck may be preempted. The score is divided by what the
    packet takes of the channels and of shared processors, which are booked ahead. A node on a
    battery waits until the age is worth the energy, and one far from its deadline gives way.
    """

    _supports = EVERY_OPTION

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        network = self.network
        if has_options(network):
            self._rule = _rule
            self._parameters = _weighing_of(network)
            self._sees_debts = True
            return
        times, weights, success = as_arrays(network)
        factors = success * weights * optimal_intervals(network)
        queues = [times if network.on_busy == "queue" else ()]
        self._rule = _papers_rule
        self._parameters = constants_of(network, [factors], queues)


@allocation_free
def _blind_rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    model = nodes.model
    auction = nodes.auction
    for env in range(len(states)):
        for node in range(states.shape[2]):
            score = _weighted_aoiu(states, env, node, nodes.reals)
            news = has_news(states, env, node, model.blocks)
            auction.bids[node] = bid(score if news else 0.0, node)
        select(states, env, model, model.options, 0, auction, ZERO_BID, actions[env])


class _ByAoiu(Policy):
    _supports = EVERY_OPTION

    def _weigh(self, factors: Floats) -> None:
        self._rule = _blind_rule if has_options(self.network) else _papers_rule
        self._parameters = constants_of(self.network, [factors])


class PapersMaxWeight(_ByAoiu):
    """Max-Weight as the paper has it, blind to losses and options. A random time is its mean.

    Like any scheduler, it passes over a node that has no new sample to send. It books shared
    processors as `MaxWeight` does, so that the two differ only in their scores.
    """

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        seen = papers_model(self.network)
        self._weigh(seen.weights * optimal_intervals(seen))
        if shares_processors(self.network):
            self._parameters = self._parameters._replace(auction=sparing_auction(self.network))


class MaxAgeFirst(_ByAoiu):
    """The largest AoIU among nodes that are not busy and have a new sample, whatever its weight."""

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        self._weigh(_tie_breakers(self.network))
