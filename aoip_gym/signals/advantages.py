"""What each transmission gains in the nodes' own problems, and what waiting loses."""

from typing import Any, NamedTuple

from aoip_gym.jit.compiling import inlined, separate, subroutine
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
from aoip_gym.model.channels import can_start
from aoip_gym.model.costs import top_penalty
from aoip_gym.model.dynamics import ending_chance
from aoip_gym.model.links import arrival_chance
from aoip_gym.model.parameters import (
    PREEMPT,
    QUEUE,
    UNSHARED,
    Model,
    Options,
    mean_time,
)
from aoip_gym.model.selector import slots_left
from aoip_gym.network.penalties import LINEAR
from aoip_gym.relaxation import preempting, queueing
from aoip_gym.relaxation.dropping import idle_value
from aoip_gym.relaxation.reduction import caps_in, top_age
from aoip_gym.relaxation.results import (
    ADVANTAGE,
    IF_SENDING,
    IF_WAITING,
    LEAST_SLOPE,
    STATE_VALUE,
    WAITING,
    Chains,
    Found,
    Relaxation,
    Tables,
    figure_at,
    find,
    found_at,
    node_problem,
    number_states,
)
from aoip_gym.support.arrays import Floats, Ints

# The rows of an appraisal, which has a column for each node.
GAIN = 0  # What sending gains over waiting, net of the prices and with the subsidy.
SAVING = 1  # By how much sending lowers the regret.
# With options, these say where the node's state was found.
CELL = 2
SHARE = 3
AGE_GAIN = 4  # What an age beyond the cap adds to the gain.
CHARGED_AFTERWARDS = 5  # In an extended model, 1 if `_is_charged_afterwards`.
APPRAISAL_ROWS = 6


class _Appraised(NamedTuple):
    waiting: float  # Its regret if it waits.
    saving: float
    gain: float


@subroutine
def _is_charged_afterwards(
    states: Ints, env: int, node: int, model: Model, chains: Chains, row: int, cell: int
) -> bool:
    """Whether neither a chain nor a formula has the mean of the node's next value."""
    options: Any = model.options
    if chains.points[row, node]:  # A chain does not follow a packet that waits for long.
        oldest = caps_in(chains.caps[row], node).waiting_age
        return cell < 0 or entry(states, env, model.blocks.waiting, node) > oldest
    has_formula = (
        options.airtime[row, node] == 1
        and options.capacity[row, node] == 0
        and options.penalty_kind[row, node] == LINEAR
        and options.foresight[row]
        and options.processors[row] == UNSHARED
    )
    return not has_formula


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
    waiting = figure_at(chains.beyond, row, capped, share, IF_WAITING)
    sending = figure_at(chains.beyond, row, capped, share, IF_SENDING)
    return chains.beyond[row, capped, LEAST_SLOPE] + min(waiting, sending)


@inlined
def gain_beyond(chains: Chains, row: int, found: Found) -> float:
    """What the age beyond the cap adds to the advantage."""
    if not found.excess:
        return 0.0
    waiting = figure_at(chains.beyond, row, found.capped, found.share, IF_WAITING)
    return found.excess * (
        waiting - figure_at(chains.beyond, row, found.capped, found.share, IF_SENDING)
    )


@subroutine
def _by_closed_form(
    states: Ints,
    env: int,
    node: int,
    model: Model,
    options: Options | None,
    relaxation: Relaxation,
    row: int,
) -> _Appraised:
    """The expected change in the closed form's values, under the node's true rules.

    Any values would give the regret the right mean. These make it small for most nodes.
    """
    problem = node_problem(relaxation, row, node)
    blocks = model.blocks
    age = accepted_age(states, env, node, blocks)
    busy = states[env, BUSY, node] != 0
    queued = 0 if busy else entry(states, env, blocks.waiting, node)
    later = idle_value(problem, (queued if queued else age) + 1.0)
    cost = problem.weight * (age + mean_time(model, options, row, node, 1))
    waiting = cost - relaxation.least_cost[row, node] + later
    waiting -= idle_value(problem, float(age))
    if options is not None:  # noqa: SIM102
        if options.extended:
            busy = slots_left(states, env, node, model, options, row) >= options.airtime[row, node]
    gain = 0.0
    chance = 0.0
    if has_news(states, env, node, blocks) and (not busy or model.on_busy == PREEMPT):
        chance = arrival_chance(states, env, node, model, row)
        gain = later - idle_value(problem, sample_age(states, env, node, blocks) + 1.0)
    if busy and chance:  # The old AoIP lasts for a whole new service, not for the rest of this.
        progress = states[env, PROGRESS, node]
        rest = mean_time(model, options, row, node, progress + 1) - progress
        sooner = rest - mean_time(model, options, row, node, 1)
        gain += problem.weight * (states[env, AOIP, node] - age) * sooner
    subsidy = relaxation.subsidy[row, node]
    saving = chance * gain - (problem.price + subsidy * problem.success)
    return _Appraised(waiting, saving, saving + (not busy) * chance * subsidy)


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
    number: int,
    out: Floats,
) -> _Appraised:
    """A node by its chain, or else by the closed form."""
    subsidy = relaxation.subsidy[row, node]
    weight = model.weights[row, node]
    owed = subsidy * options.requirement[row, node] / ONE
    found = found_at(number, states, env, node, model, row, chains)
    beyond = gain_beyond(chains, row, found)
    out[CELL, node] = found.cell
    out[SHARE, node] = found.share
    out[AGE_GAIN, node] = beyond
    if found.cell >= 0:
        gain = figure_at(chains.figures, row, found.cell, found.share, ADVANTAGE) + beyond
        waiting = figure_at(chains.figures, row, found.cell, found.share, WAITING)
        waiting += max(beyond, 0.0)
        if found.excess and options.penalty_kind[row, node]:  # The curve beyond the cap.
            age = float(top_age(states, env, node, model))
            rise = top_penalty(model, options, row, node, age)
            rise -= top_penalty(model, options, row, node, age - found.excess)
            waiting += weight * rise - found.excess * chains.beyond[row, found.capped, LEAST_SLOPE]
        finishes = 1.0 * is_finishing(states, env, node)
        if subsidy and not options.foresight[row]:
            finishes += ending_chance(states, env, node, options, row)
        waiting = waiting + subsidy * finishes - owed
        saving = gain
    else:
        waiting, saving, gain = _by_closed_form(states, env, node, model, options, relaxation, row)
    afterwards = options.extended and _is_charged_afterwards(
        states, env, node, model, chains, row, found.cell
    )
    out[CHARGED_AFTERWARDS, node] = afterwards
    if afterwards:
        age = float(top_age(states, env, node, model))
        price = relaxation.price[row]
        waiting = weight * top_penalty(model, options, row, node, age)
        waiting += price * (entry(states, env, model.blocks.on_air, node) > 0)
        waiting += relaxation.processor_price[row] * (states[env, PROGRESS, node] > 0)
        waiting -= relaxation.least_cost[row, node]
        waiting -= value_of(states, env, node, model, relaxation, chains, row)
        saving = -price
        gain = gain * can_start(states, env, node, model, options, row)
    return _Appraised(waiting, saving, gain)


@separate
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
    problem = node_problem(relaxation, row, node)
    at = tables.starts[row, node]
    entries = tables.entries[row if len(tables.entries) > 1 else 0]
    progress = states[env, PROGRESS, node]
    if model.on_busy == QUEUE:
        age = accepted_age(states, env, node, model.blocks)
        waiting = states[env, model.blocks.waiting, node]
        return queueing.advantage(problem, entries, at, progress, age, waiting)
    ages = tables.lengths[row, node] // 2
    aoip = states[env, AOIP, node]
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
    size = states.shape[2]
    total = 0.0
    gains = out[GAIN]
    tabled = False
    if tables is not None:
        if not relaxation.by_hand[row]:  # It was too large.
            for node in range(size):
                found = _by_closed_form(states, env, node, model, None, relaxation, row)
                total += found.waiting
                out[SAVING, node] = found.saving
                gains[node] = found.gain
            return total
        tabled = model.on_busy == QUEUE or model.on_busy == PREEMPT
        if tabled:
            for node in range(size):
                gains[node] = tabled_advantage(states, env, node, model, relaxation, tables, row)
    if not tabled:
        for node in range(size):
            problem = node_problem(relaxation, row, node)
            progress = states[env, PROGRESS, node]
            aoip = states[env, AOIP, node]
            free = states[env, BUSY, node] == 0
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
    numbers: Ints,
    out: Floats,
) -> float:
    """Write the appraisal to `out`, and return the sum of the nodes' regrets if they all wait.

    `chains` are the relaxation's. As an argument that may be None, they leave their code out of the
    kernels of networks that cannot need it. `numbers` is room for a whole number for each node.
    """
    if chains is not None:  # noqa: SIM102
        if not relaxation.by_hand[row]:
            options: Any = model.options
            for node in range(states.shape[2]):
                numbers[node] = 0
            number_states(states, env, model, row, chains, numbers)
            total = 0.0
            for node in range(states.shape[2]):
                found = _with_options(
                    states, env, node, model, options, relaxation, chains, row, numbers[node], out
                )
                total += found.waiting
                out[SAVING, node] = found.saving
                out[GAIN, node] = found.gain
            return total
    return _appraise_by_hand(states, env, model, relaxation, relaxation.tables, row, out)
