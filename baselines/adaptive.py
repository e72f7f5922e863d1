"""Whittle's rule for links that nobody has measured: it learns each one's chance as it goes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aoip_gym.baselines.link_beliefs import BELIEF, estimate, first_beliefs, learn
from aoip_gym.baselines.whittle import Indices, index_of, indices_of, state_numbers
from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.policy import Policy
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.model.blocks import AOIU, ONE, debt_of, entry, newest_age, sample_age
from aoip_gym.model.links import arrival_chance
from aoip_gym.model.parameters import Model
from aoip_gym.model.selector import ZERO_BID, bid, select
from aoip_gym.network import Network, changed, fading_nodes, hides_fading
from aoip_gym.network.fields import EVERY_OPTION
from aoip_gym.signals.debts import FREE_DEBT
from aoip_gym.support.arrays import Ints, record_type
from aoip_gym.support.checks import InputError

_OPTIMISM = 0.3  # In standard deviations. A link that is in doubt is worth trying.
_LEAST_CHANCE = 0.02  # Added to both sides of a ratio of chances, either of which may be 0.
_STAND_IN_CHANCE = 0.7  # The indices are worked out for this where the network states none.
_SUBSIDY_STEP = 0.01  # So a subsidy that is too high goes within some hundred packets.

# What the rule remembers of a node. The fields from `started` on are about the last slot.
_NODE = record_type(
    [
        ("belief", BELIEF),
        ("withheld", np.float64),  # The share of its subsidy that it has shown no need of.
        ("started", np.float64),  # 1 if a transmission began.
        ("was_landing", np.float64),  # 1 if one from an earlier slot ended.
        ("stated", np.float64),  # The network's chance of arrival.
        ("aoiu_if_lost", np.float64),
        ("aoiu_if_arrived", np.float64),
    ]
)
_WORDS = _NODE.itemsize // 8


@inlined
def _learn_from_last_slot(states: Ints, env: int, node: int, model: Model, known: Any) -> None:
    """The AoIU tells whether a packet arrived, unless that sample had arrived before."""
    options: Any = model.options
    known.belief.since += 1
    landed = known.was_landing or (known.started and options.airtime[0, node] == 1)
    if landed and known.aoiu_if_arrived < known.aoiu_if_lost:
        aoiu = states[env, AOIU, node]
        if aoiu in (known.aoiu_if_arrived, known.aoiu_if_lost):  # Or else slots were skipped.
            learn(known.belief, aoiu == known.aoiu_if_arrived, known.stated)


@inlined
def _note_this_slot(states: Ints, env: int, node: int, model: Model, known: Any) -> None:
    options: Any = model.options
    blocks = model.blocks
    flown = entry(states, env, blocks.on_air, node)
    age = sample_age(states, env, node, blocks)
    if flown:
        age = max(flown, entry(states, env, blocks.carried, node))
    known.started = 0.0
    known.was_landing = flown > 0 and flown == options.airtime[0, node] - 1
    known.stated = arrival_chance(states, env, node, model, 0)
    known.aoiu_if_lost = states[env, AOIU, node] + 1
    known.aoiu_if_arrived = age + 1


@inlined
def _adjust_subsidy(states: Ints, env: int, node: int, model: Model, known: Any) -> None:
    """Withhold more of a node's subsidy while it owes little, and less while it owes much.

    The subsidy that meets a minimum throughput was worked out for the stated chances. On better
    links it is too high, and a debt cannot correct that, since it never falls below 0.
    """
    options: Any = model.options
    packets_due = options.requirement[0, node] / ONE
    lead = FREE_DEBT - debt_of(states, env, node, model.blocks)
    known.withheld = min(max(known.withheld + _SUBSIDY_STEP * packets_due * lead, 0.0), 1.0)


@inlined
def _correction(states: Ints, env: int, node: int, model: Model, known: Any) -> float:
    """The closed form's index at the learnt chances, over that at the stated ones.

    That index is proportional to ``now * (age - 1 + 2 / later)``: the chance of this try, times
    what an arrival saves, which is more if the tries after it would be long in getting through.
    A link that is likely to recover counts for less again, since waiting would raise its chance.
    """
    belief = known.belief
    age = max(newest_age(states, env, node, model.blocks), 1)
    mean = model.success[0, node]
    now = estimate(belief, known.stated, 0.0) + _OPTIMISM * belief.spread
    later = estimate(belief, mean, float(age)) + _OPTIMISM * belief.spread
    chances = (now + _LEAST_CHANCE) / (known.stated + _LEAST_CHANCE)
    later_chances = (later + _LEAST_CHANCE) / (mean + _LEAST_CHANCE)
    savings = (age - 1 + 2 / (later + _LEAST_CHANCE)) / (age - 1 + 2 / (mean + _LEAST_CHANCE))
    return chances * savings * min(chances / later_chances, 1.0)


@allocation_free
def _adaptive_rule(states: Ints, indices: Indices, memory: Ints, actions: Ints) -> None:
    model = indices.model
    auction = indices.auction
    size = states.shape[2]
    for env in range(len(states)):
        nodes: Any = memory[env].view(_NODE)
        numbers = state_numbers(states, env, indices)
        for node in range(size):
            _learn_from_last_slot(states, env, node, model, nodes[node])
            _note_this_slot(states, env, node, model, nodes[node])
            if model.blocks.debt:
                _adjust_subsidy(states, env, node, model, nodes[node])
            index = index_of(states, env, node, numbers[node], indices, nodes[node].withheld)
            if index > 0:
                index *= _correction(states, env, node, model, nodes[node])
            auction.bids[node] = bid(index, node)
        select(states, env, model, model.options, 0, auction, ZERO_BID, actions[env])
        for node in actions[env]:
            if node < size:
                nodes[node].started = 1.0


def _stand_in(network: Network) -> Network:
    """The network whose indices the rule corrects. It knows nothing of fading that is hidden."""
    if not hides_fading(network):
        # Without fading this changes nothing, but any option brings the general indices.
        return network if fading_nodes(network) else changed(network, known_fading=False)
    chances = np.array(network.success_probabilities)
    chances[fading_nodes(network)] = _STAND_IN_CHANCE
    steady = changed(network, fading=None, coherence_times=1)
    try:
        return changed(steady, success_probabilities=chances.tolist())
    except InputError:  # Its requirements or its penalties call for better links than that.
        return steady


class Adaptive(Policy):
    """`Whittle`, with each link's chance of arrival learnt from its own arrivals and losses.

    It is for links that drift or fade unseen, and for a network whose chances are only guesses. It
    trusts a stated chance for as long as the outcomes agree with it, and of hidden fading it is
    told neither the levels nor the coherence times. What it has learnt is in the `state` that
    `predict` returns, so pass that on.
    """

    _supports = EVERY_OPTION
    _sees_debts = True

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        self._rule = _adaptive_rule
        self._parameters, self.notes = indices_of(_stand_in(self.network))
        self._memory_size = _WORDS * self._size

    def _new_memory(self, count: int, rng: np.random.Generator | None = None) -> Ints:
        stated = np.ones(self._size, np.bool_)
        if hides_fading(self.network):
            stated[fading_nodes(self.network)] = False
        nodes = np.zeros((count, self._size), _NODE)
        nodes["belief"] = first_beliefs(stated)
        return nodes.view(np.int64)

    def _note_senders(self, memory: Ints, senders: Sequence[int]) -> None:
        """Tell it which nodes really started in this slot, if not those that it chose."""
        started = memory[0].view(_NODE)["started"]
        started[:] = 0
        started[list(senders)] = 1
