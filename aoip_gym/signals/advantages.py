"""What each transmission gains in the nodes' own problems, and what waiting loses."""

from typing import Any, NamedTuple

from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.model.blocks import (
    AOIP,
    BUSY,
    ONE,
    PROGRESS,
    accepted_age,
    entry,
    has_news,
    is_finishing,
    sample_age,
)
from aoip_gym.model.costs import top_penalty
from aoip_gym.model.dynamics import arrival_chance, can_start, ending_chance
from aoip_gym.model.parameters import (
    AIRTIME,
    CAPACITY,
    FORESIGHT,
    PENALTY_KIND,
    PREEMPT,
    QUEUE,
    REQUIREMENT,
    UNSHARED,
    Model,
    Options,
    mean_time,
    processor_count,
)
from aoip_gym.model.selector import slots_left
from aoip_gym.relaxation import preempting, queueing
from aoip_gym.relaxation.dropping import idle_value
from aoip_gym.relaxation.reduction import caps_in, top_age
from aoip_gym.relaxation.results import (
    ADVANTAGE,
    BY_HAND,
    LEAST_COST,
    POINTS,
    PRICE,
    PROCESSOR_PRICE,
    STATE_VALUE,
    SUBSIDY,
    WAITING,
    Chains,
    Found,
    Relaxation,
    Tables,
    figure_at,
    find,
    node_problem,
)
from aoip_gym.support.arrays import Floats, Ints

# The rows of an appraisal, which has a column for each node. GAIN is what sending gains over
# waiting, net of the prices and with the subsidy. SAVING is by how much it lowers the regret. With
# options, the rest say where the node's state was found.
GAIN, SAVING, CELL, SHARE, AGE_GAIN = range(5)


class _Node(NamedTuple):
    waiting: float  # Its regret if it waits.
    saving: float
    gain: float


@subroutine
def is_charged_afterwards(
    states: Ints, env: int, node: int, model: Model, chains: Chains, row: int, cell: float
) -> bool:
    """Whether neither a chain nor a formula has the mean of the node's next value."""
    options: Any = model.options
    if chains.places[row, node, POINTS]:  # A chain does not follow a packet that waits for long.
        oldest = caps_in(chains.places[row], node).waiting_age
        return cell < 0 or entry(states, env, model.blocks.waiting, node) > oldest
    counts, settings = options.counts, options.settings
    plain = (
        counts[row, AIRTIME, node] + counts[row, CAPACITY, node] + counts[row, PENALTY_KIND, node]
        == 1
    )
    alone = settings[row, FORESIGHT] != 0 and processor_count(options, row) == UNSHARED
    return not (plain and alone)


@subroutine
def value_of(
    states: Ints,
    env: int,
    node: int,
    model: Model,
    relaxation: Relaxation,
    chains: Chains,
    row: int,
) -> float:
    """The relative value of a node's state, by its chain or else by the closed form."""
    cell, share, excess, capped = find(states, env, node, model, row, chains)
    if cell < 0:
        age = accepted_age(states, env, node, model.blocks)
        return idle_value(node_problem(relaxation, row, node), float(age))
    value = figure_at(chains.figures, row, cell, share, STATE_VALUE)
    return value + (excess * _least_beyond(chains, row, capped, share) if excess else 0.0)


@inlined
def _least_beyond(chains: Chains, row: int, capped: int, share: float) -> float:
    """What each slot of age beyond the cap adds to a state's value."""
    waiting = figure_at(chains.beyond, row, capped, share, 1)
    sending = figure_at(chains.beyond, row, capped, share, 2)
    return chains.beyond[row, capped, 0] + min(waiting, sending)


@inlined
def gain_beyond(chains: Chains, row: int, found: Found) -> float:
    """What the age beyond the cap adds to the advantage."""
    if not found.excess:
        return 0.0
    waiting = figure_at(chains.beyond, row, found.capped, found.share, 1)
    return found.excess * (waiting - figure_at(chains.beyond, row, found.capped, found.share, 2))


@subroutine
def _by_closed_form(
    states: Ints,
    env: int,
    node: int,
    model: Model,
    options: Options | None,
    relaxation: Relaxation,
    row: int,
) -> _Node:
    """The expected change in the closed form's values, under the node's true rules.

    Any values would give the regret the right mean. These make it small for most nodes.
    """
    problem, blocks = node_problem(relaxation, row, node), model.blocks
    age, busy = accepted_age(states, env, node, blocks), states[env, BUSY, node] != 0
    queued = 0 if busy else entry(states, env, blocks.waiting, node)
    later = idle_value(problem, (queued if queued else age) + 1.0)
    cost = problem.weight * (age + mean_time(model, options, row, node, 1))
    waiting = cost - relaxation.nodes[row, LEAST_COST, node] + later
    waiting -= idle_value(problem, float(age))
    if options is not None:  # noqa: SIM102
        if options.extended:
            busy = (
                slots_left(states, env, node, model, options, row)
                >= options.counts[row, AIRTIME, node]
            )
    gain = chance = 0.0
    if has_news(states, env, node, blocks) and (not busy or model.on_busy == PREEMPT):
        chance = arrival_chance(states, env, node, model, row)
        gain = later - idle_value(problem, sample_age(states, env, node, blocks) + 1.0)
    if busy and chance:  # The old AoIP lasts for a whole new service, not for the rest of this.
        progress = states[env, PROGRESS, node]
        rest = mean_time(model, options, row, node, progress + 1) - progress
        sooner = rest - mean_time(model, options, row, node, 1)
        gain += problem.weight * (states[env, AOIP, node] - age) * sooner
    subsidy = relaxation.nodes[row, SUBSIDY, node]
    saving = chance * gain - (problem.price + subsidy * problem.success)
    return _Node(waiting, saving, saving + (not busy) * chance * subsidy)


@inlined
def _with_options(
    states: Ints,
    env: int,
    node: int,
    model: Model,
    options: Options,
    relaxation: Relaxation,
    chains: Chains,
    row: int,
    out: Floats,
) -> _Node:
    """A node by its chain, or else by the closed form."""
    subsidy, weight = relaxation.nodes[row, SUBSIDY, node], model.weights[row, node]
    owed = subsidy * options.counts[row, REQUIREMENT, node] / ONE
    found = find(states, env, node, model, row, chains)
    beyond = gain_beyond(chains, row, found)
    out[CELL, node], out[SHARE, node], out[AGE_GAIN, node] = found.cell, found.share, beyond
    if found.cell >= 0:
        gain = figure_at(chains.figures, row, found.cell, found.share, ADVANTAGE) + beyond
        waiting = figure_at(chains.figures, row, found.cell, found.share, WAITING) + max(
            beyond, 0.0
        )
        if found.excess and options.counts[row, PENALTY_KIND, node]:  # The curve beyond the cap.
            age = float(top_age(states, env, node, model))
            rise = top_penalty(model, options, row, node, age)
            rise -= top_penalty(model, options, row, node, age - found.excess)
            waiting += weight * rise - found.excess * chains.beyond[row, found.capped, 0]
        finishes = 1.0 * is_finishing(states, env, node)
        if subsidy and not options.settings[row, FORESIGHT]:
            finishes += ending_chance(states, env, node, options, row)
        waiting, saving = waiting + subsidy * finishes - owed, gain
    else:
        waiting, saving, gain = _by_closed_form(states, env, node, model, options, relaxation, row)
    if options.extended and is_charged_afterwards(
        states, env, node, model, chains, row, out[CELL, node]
    ):
        age, price = float(top_age(states, env, node, model)), relaxation.totals[row, PRICE]
        waiting = weight * top_penalty(model, options, row, node, age)
        waiting += price * (entry(states, env, model.blocks.on_air, node) > 0)
        waiting += relaxation.totals[row, PROCESSOR_PRICE] * (states[env, PROGRESS, node] > 0)
        waiting -= relaxation.nodes[row, LEAST_COST, node]
        waiting -= value_of(states, env, node, model, relaxation, chains, row)
        saving, gain = -price, gain * can_start(states, env, node, model, options, row)
    return _Node(waiting, saving, gain)


@subroutine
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
def _appraise_by_hand(
    states: Ints,
    env: int,
    model: Model,
    relaxation: Relaxation,
    tables: Tables | None,
    row: int,
    out: Floats,
) -> float:
    size, total, gains, tabled = states.shape[2], 0.0, out[GAIN], False
    if tables is not None:
        if not relaxation.totals[row, BY_HAND]:  # It was too large.
            for node in range(size):
                found = _by_closed_form(states, env, node, model, None, relaxation, row)
                total += found.waiting
                out[SAVING, node] = found.saving
                gains[node] = found.gain
            return total
        tabled = model.on_busy == QUEUE or model.on_busy == PREEMPT
        for node in range(size if tabled else 0):
            gains[node] = tabled_advantage(states, env, node, model, relaxation, tables, row)
    for node in range(0 if tabled else size):
        problem, progress = node_problem(relaxation, row, node), states[env, PROGRESS, node]
        aoip, free = states[env, AOIP, node], states[env, BUSY, node] == 0
        gain = idle_value(problem, (progress if progress else aoip) + 1.0)
        gains[node] = free * (problem.success * gain) - problem.price
    for node in range(size):
        # Only before a node's first packet can its processor be idle at an age below D.
        young = states[env, AOIP, node] < model.longest[row, node]
        total += max(gains[node], 0.0) * (not young & (states[env, PROGRESS, node] == 0))
    for node in range(size):  # Apart, since a store would make the order of the sum vary.
        out[SAVING, node] = gains[node]
    return total


@inlined
def appraise(
    states: Ints,
    env: int,
    model: Model,
    relaxation: Relaxation,
    chains: Chains | None,
    row: int,
    out: Floats,
) -> float:
    """Write the appraisal to `out`, and return the sum of the nodes' regrets if they all wait.

    `chains` are the relaxation's. As an argument that may be None, they leave their code out of the
    kernels of networks that cannot need it.
    """
    if chains is not None:  # noqa: SIM102
        if not relaxation.totals[row, BY_HAND]:
            options: Any = model.options
            total = 0.0
            for node in range(states.shape[2]):
                found = _with_options(
                    states, env, node, model, options, relaxation, chains, row, out
                )
                total += found.waiting
                out[SAVING, node] = found.saving
                out[GAIN, node] = found.gain
            return total
    return _appraise_by_hand(states, env, model, relaxation, relaxation.tables, row, out)
