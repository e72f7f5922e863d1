"""What each transmission gains in the relaxed problems, and the regret that follows from it."""

from typing import NamedTuple

from aoip_gym.model.blocks import (
    AOIP,
    BUSY,
    ONE,
    PROGRESS,
    accepted_age,
    has_news,
    is_finishing,
    sample_age,
)
from aoip_gym.model.dynamics import arrival_chance
from aoip_gym.model.parameters import PREEMPT, QUEUE, Model, Options, mean_time
from aoip_gym.relaxation import preempting, queueing
from aoip_gym.relaxation.dropping import idle_value
from aoip_gym.relaxation.reduction import find
from aoip_gym.relaxation.results import Chains, Relaxation, Tables, node_problem
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.compiling import inlined


class Appraisal(NamedTuple):
    """One node in one state.

    Attributes:
        waiting: Its regret if it waits.
        sending: By how much sending lowers that, net of the price.
        advantage: The same with the subsidy for a processed packet: the worth of sending.
    """

    waiting: float
    sending: float
    advantage: float


@inlined
def _by_closed_form(
    states: Ints, env: int, node: int, model: Model, relaxation: Relaxation, row: int
) -> Appraisal:
    """The expected change in the closed form's values, under the node's true rules.

    Any values would give the regret the right mean. These make it small for most nodes.
    """
    problem, blocks = node_problem(relaxation, row, node), model.blocks
    age, busy = accepted_age(states, env, node, blocks), states[env, BUSY, node] != 0
    queued = states[env, blocks.waiting, node] if blocks.waiting and not busy else 0
    later = idle_value(problem, (queued if queued else age) + 1.0)
    waiting = problem.weight * age - problem.cost + later - idle_value(problem, float(age))
    gain = chance = 0.0
    if has_news(states, env, node, blocks) and (not busy or model.on_busy == PREEMPT):
        chance = arrival_chance(states, env, node, model, row)
        gain = later - idle_value(problem, sample_age(states, env, node, blocks) + 1.0)
    if busy and chance:  # The old AoIP lasts for a whole new service, not for the rest of this.
        progress = states[env, PROGRESS, node]
        rest = mean_time(model, model.options, row, node, progress + 1) - progress
        sooner = rest - mean_time(model, model.options, row, node, 1)
        gain += problem.weight * (states[env, AOIP, node] - age) * sooner
    sending = chance * gain - relaxation.price[row]
    return Appraisal(
        waiting, sending, sending + (not busy) * chance * relaxation.subsidies[row, node]
    )


@inlined
def _requirement(options: Options | None, row: int, node: int) -> float:
    return 0.0 if options is None else options.requirements[row, node] / ONE


@inlined
def _appraise(
    states: Ints,
    env: int,
    node: int,
    model: Model,
    relaxation: Relaxation,
    chains: Chains | None,
    row: int,
) -> Appraisal:
    """A node of a network that no fast path solved: by its chain, or else by the closed form."""
    subsidy = relaxation.subsidies[row, node]
    owed = subsidy * _requirement(model.options, row, node)
    if chains is not None:
        state, excess = find(states, env, node, model, row, chains.finder)
        if state >= 0:
            at_cap, beyond = chains.advantages[row, state], excess * chains.slopes[row, state]
            earned = subsidy * is_finishing(states, env, node)
            waiting = max(at_cap, 0.0) + max(beyond, 0.0) + earned - owed
            return Appraisal(waiting, at_cap + beyond, at_cap + beyond)
    found = _by_closed_form(states, env, node, model, relaxation, row)
    return Appraisal(found.waiting - owed, found.sending, found.advantage)


@inlined
def tabled_advantage(
    states: Ints,
    env: int,
    node: int,
    model: Model,
    relaxation: Relaxation,
    tables: Tables,
    row: int,
) -> float:
    """A node's advantage by `queueing` or `preempting`. Rows may share one row of entries."""
    problem, at = node_problem(relaxation, row, node), tables.starts[row, node]
    entries, progress = tables.entries[row * (len(tables.entries) > 1)], states[env, PROGRESS, node]
    if model.on_busy == QUEUE:
        age = accepted_age(states, env, node, model.blocks)
        waiting = states[env, model.blocks.waiting, node]
        return queueing.advantage(problem, entries, at, progress, age, waiting)
    ages, aoip = tables.lengths[row, node] // 2, states[env, AOIP, node]
    return preempting.advantage(problem, entries, at, ages, progress, aoip)


@inlined
def _appraise_each(
    states: Ints,
    env: int,
    model: Model,
    relaxation: Relaxation,
    row: int,
    gains: Floats,
    savings: Floats,
) -> float:
    total = 0.0
    for node in range(states.shape[2]):
        found = _appraise(states, env, node, model, relaxation, relaxation.chains, row)
        total, savings[node], gains[node] = total + found.waiting, found.sending, found.advantage
    return total


@inlined
def appraise_all(
    states: Ints,
    env: int,
    model: Model,
    relaxation: Relaxation,
    tables: Tables | None,
    chains: Chains | None,
    row: int,
    gains: Floats,
    savings: Floats,
) -> float:
    """Write each node's `advantage` and `sending` figures, and return the sum of its `waiting`.

    `tables` and `chains` are the relaxation's. As arguments that may be None, they leave their
    code out of the kernels of networks that cannot need it.
    """
    size, total = states.shape[2], 0.0
    if chains is not None and not relaxation.by_hand[row]:
        return _appraise_each(states, env, model, relaxation, row, gains, savings)
    if tables is not None and not relaxation.by_hand[row]:
        return _appraise_each(states, env, model, relaxation, row, gains, savings)
    for node in range(size):
        if tables is not None:
            gains[node] = tabled_advantage(states, env, node, model, relaxation, tables, row)
        else:
            problem, progress = node_problem(relaxation, row, node), states[env, PROGRESS, node]
            aoip, free = states[env, AOIP, node], states[env, BUSY, node] == 0
            gain = idle_value(problem, (progress if progress else aoip) + 1.0)
            gains[node] = free * (problem.success * gain) - problem.price
    for node in range(size):
        # Only before a node's first packet can its processor be idle at an age below D.
        young = states[env, AOIP, node] < model.longest[row, node]
        total += max(gains[node], 0.0) * (not young & (states[env, PROGRESS, node] == 0))
    for node in range(size):  # Apart, since a store would make the order of the sum vary.
        savings[node] = gains[node]
    return total
