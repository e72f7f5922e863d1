"""The Whittle index: the highest price at which a node, alone, would transmit now."""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.baselines.savings import (
    NodeFacts,
    debt_pressure,
    node_facts,
    saving,
    simple_index,
    sparing_auction,
)
from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.policy import Constants, Policy, constants_of
from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.model.blocks import BUSY, accepted_age, has_news
from aoip_gym.model.links import arrival_chance
from aoip_gym.model.parameters import DROP, Model, model_of
from aoip_gym.model.selector import ZERO_BID, Auction, bid, select, winner
from aoip_gym.network import Network, has_options, is_lossy, listed_nodes, shares_processors
from aoip_gym.network.fields import EVERY_OPTION
from aoip_gym.network.penalties import LOG, POWER, kind_of
from aoip_gym.relaxation import Relaxation, solved
from aoip_gym.relaxation.dropping import index_at
from aoip_gym.relaxation.fast_paths import TooMuchWorkError
from aoip_gym.relaxation.indices import chain_indices, ladder_by_hand
from aoip_gym.relaxation.reduction import caps_in
from aoip_gym.relaxation.results import (
    NOWHERE,
    Chains,
    Found,
    Tables,
    figure_at,
    found_at,
    node_problem,
    number_states,
)
from aoip_gym.signals.advantages import gain_beyond, tabled_advantage
from aoip_gym.signals.debts import SUBSIDY_SHARE, is_behind
from aoip_gym.support.arrays import Bools, Floats, Ints

_FORMULAS_SHARE = 0.5
"""With shared processors, the index is the mean of two estimates. The node's chain knows its link,
clock and battery, but supposes a processor whenever it wants one: it lets one idle while it waits
for a fresher sample. The closed form knows less, but rises steadily, so that bookings are kept."""


@allocation_free
def _closed_form_rule(states: Ints, nodes: Constants, memory: Ints, actions: Ints) -> None:
    size = states.shape[2]
    model = nodes.model
    for env in range(len(states)):
        best = 0
        for node in range(size):
            age = 0 if states[env, BUSY, node] else accepted_age(states, env, node, model.blocks)
            index = index_at(model.weights[0, node], model.success[0, node], float(age))
            best = max(best, bid(index, node))
        actions[env, 0] = winner(best, ZERO_BID, size)


@bundle
class _Ladder(NamedTuple):
    model: Model
    rungs: Relaxation
    tables: Tables


@allocation_free
def _ladder_rule(states: Ints, ladder: _Ladder, memory: Ints, actions: Ints) -> None:
    """Find where each node's advantage falls to zero, between solutions at a ladder of prices."""
    model, rungs, tables = ladder
    size = states.shape[2]
    top = len(rungs.bound)
    for env in range(len(states)):
        best = 0
        for node in range(size):
            low = -1
            high = top
            at_low = 0.0
            at_high = 0.0
            while high - low > 1:
                rung = 0 if low < 0 else (low + high) // 2
                gain = tabled_advantage(states, env, node, model, rungs, tables, rung)
                if gain > 1e-9 * model.weights[0, node]:
                    low = rung
                    at_low = gain
                else:
                    high = rung
                    at_high = gain
            if low < 0:
                index = 0.0
            elif high == top:  # At such prices no node sends to a busy processor.
                age = float(accepted_age(states, env, node, model.blocks))
                index = index_at(model.weights[0, node], model.success[0, node], age)
            else:
                below = node_problem(rungs, low, node).price
                above = node_problem(rungs, high, node).price
                index = below + (above - below) * at_low / (at_low - at_high)
            best = max(best, bid(index, node))
        actions[env, 0] = winner(best, ZERO_BID, size)


@bundle
class Indices(NamedTuple):
    """What `index_of` knows of a network with options.

    Attributes:
        subsidies: What a node's minimum throughput adds to the worth of an arrival.
        concave: Whether its penalty is like a logarithm. A chain takes that to be level beyond its
            cap, and so may give the node up.
        exact: Whether the chains' first figure is the index. Otherwise it is the advantage at
            the bound's `prices`, and the index is about those plus the advantage per unit of use.
        formulas_share: How far a node that has a chain goes by the closed form instead.
    """

    model: Model
    facts: NodeFacts
    subsidies: Floats
    concave: Bools
    auction: Auction
    chains: Chains
    exact: bool
    prices: float
    formulas_share: float


@inlined
def _is_useless(states: Ints, env: int, node: int, indices: Indices) -> bool:
    """Whether a packet would bring no news, or be dropped."""
    model = indices.model
    options: Any = model.options
    if indices.exact and options.probes[0]:  # It can still probe the link.
        return False
    if not has_news(states, env, node, model.blocks):
        return True
    if model.on_busy != DROP or not states[env, BUSY, node]:
        return False
    if not options.extended:
        return True
    return not indices.exact and saving(states, env, node, model, options, indices.facts) == 0


@inlined
def _chains_index(node: int, found: Found, indices: Indices) -> float:
    chains = indices.chains
    figure = figure_at(chains.figures, 0, found.cell, found.share, 0)
    if indices.exact:  # Beyond the cap, an index grows as the square of the age.
        return figure * (1 + found.excess / caps_in(chains.caps[0], node).age) ** 2
    return indices.prices + (figure + gain_beyond(chains, 0, found)) / indices.facts.uses[node]


@inlined
def state_numbers(states: Ints, env: int, indices: Indices) -> Ints:
    """What `index_of` takes for each node. They are in the bids' room, until the node bids."""
    numbers = indices.auction.bids
    for node in range(states.shape[2]):
        numbers[node] = NOWHERE if _is_useless(states, env, node, indices) else 0
    number_states(states, env, indices.model, 0, indices.chains, numbers)
    return numbers


@inlined
def index_of(
    states: Ints, env: int, node: int, number: int, indices: Indices, withheld: float
) -> float:
    """A node's index, with what its debt adds and without the `withheld` share of its subsidy."""
    if number == NOWHERE and _is_useless(states, env, node, indices):
        return 0.0
    model = indices.model
    options: Any = model.options
    facts = indices.facts
    found = found_at(number, states, env, node, model, 0, indices.chains)

    formulas_share = indices.formulas_share if found.cell >= 0 else 1.0
    overdue = found.excess > 0 and indices.concave[node]
    index = _chains_index(node, found, indices) if found.cell >= 0 else 0.0
    if not (formulas_share or overdue or model.blocks.debt):
        return max(index, 0.0)

    saved = saving(states, env, node, model, options, facts)
    if saved == 0 and (formulas_share or is_behind(states, env, node, model)):
        return 0.0  # A chain knows neither of debts nor of others who wait for its processor.
    if formulas_share or overdue:
        by_formula = simple_index(states, env, node, model, facts, saved)
        index = max(index, by_formula if overdue else 0.0)
        index += formulas_share * (by_formula - index)
    if model.blocks.debt and saved > 0:
        if indices.exact:
            subsidy = indices.subsidies[node] * (1.0 - withheld)
        else:  # The advantage at the bound's prices holds the whole subsidy already.
            subsidy = indices.subsidies[node] * (formulas_share - withheld / SUBSIDY_SHARE)
        worth = subsidy + debt_pressure(states, env, node, model, facts)
        index += arrival_chance(states, env, node, model, 0) * worth / facts.uses[node]
    return max(index, 0.0)


@allocation_free
def _chain_rule(states: Ints, indices: Indices, memory: Ints, actions: Ints) -> None:
    model = indices.model
    auction = indices.auction
    for env in range(len(states)):
        numbers = state_numbers(states, env, indices)
        for node in range(states.shape[2]):
            index = index_of(states, env, node, numbers[node], indices, 0.0)
            auction.bids[node] = bid(index, node)
        select(states, env, model, model.options, 0, auction, ZERO_BID, actions[env])


def indices_of(network: Network) -> tuple[Indices, tuple[str, ...]]:
    """What `index_of` knows, and where that is only an estimate."""
    found = solved(network)
    exact = chain_indices(network)
    relaxation = found.relaxation
    notes = []
    if exact is None and found.plans and not shares_processors(network):
        notes.append(
            "estimates its indices from one solution of each node, since the nodes are large"
        )
    if simplified := found.simplified:
        notes.append(f"uses a formula for {listed_nodes(network, simplified)}, too large to solve")

    kinds = map(kind_of, network.penalties)
    concave = [kind == LOG or (kind == POWER and number < 1) for kind, number in kinds]
    chains: Any = relaxation.chains if exact is None else exact
    indices = Indices(
        model=model_of(network),
        facts=node_facts(network),
        subsidies=SUBSIDY_SHARE * relaxation.subsidy[0],
        concave=np.array(concave),
        auction=sparing_auction(network),
        chains=chains,
        exact=exact is not None,
        prices=relaxation.price[0] + relaxation.processor_price[0],
        formulas_share=_FORMULAS_SHARE if shares_processors(network) else 0.0,
    )
    return indices, tuple(notes)


class Whittle(Policy):
    """Sends the nodes with the highest Whittle index, from each node's own problem.

    Where processors drop and no option is on, that is ``w * a * (p * (a - 1) + 2) / 2`` for a node
    that is not busy, where a is the age of the last packet accepted. Elsewhere each state's index
    is found numerically. Debts add to it. With shared processors it keeps some back for short
    services. `notes` says where a large network got an estimate.
    """

    _supports = EVERY_OPTION

    def __init__(self, network: NetworkLike) -> None:
        super().__init__(network)
        network = self.network
        if has_options(network):
            self._rule = _chain_rule
            self._sees_debts = True
            self._parameters, self.notes = indices_of(network)
            return
        self._rule = _closed_form_rule
        self._parameters = constants_of(network)
        if network.on_busy != "drop" and is_lossy(network):
            try:
                ladder = _Ladder(model_of(network), *ladder_by_hand(network))
                self._rule = _ladder_rule
                self._parameters = ladder
            except TooMuchWorkError:
                self.notes = (
                    "treats the processors as dropping ones, since the nodes are too large",
                )
