"""The blocks that the model options append to the features. On other networks they count as 0."""

from aoip_gym.model.blocks import (
    BUSY,
    PROGRESS,
    accepted_age,
    debt_of,
    has_news,
    newest_age,
    sample_age,
)
from aoip_gym.model.dynamics import arrival_chance
from aoip_gym.model.parameters import Model, Options, mean_time
from aoip_gym.relaxation.dropping import idle_value, index_at
from aoip_gym.relaxation.reduction import find
from aoip_gym.relaxation.results import Chains, Relaxation, node_problem
from aoip_gym.relaxation.scales import FEATURE_LIMIT, Scales
from aoip_gym.relaxation.shortlist import node_at
from aoip_gym.support.arrays import Floats, Ints, Singles
from aoip_gym.support.compiling import inlined

OPTION_FEATURES = 10

_FREE_DEBT = 1.5  # Even a node that is served often enough owes about this between packets.


@inlined
def squash(value: float, unit: float) -> float:
    """``value / unit``, brought within the features' limits in its order."""
    return FEATURE_LIMIT * value / (unit + abs(value))


@inlined
def debt_worth(states: Ints, env: int, node: int, model: Model, scales: Scales, row: int) -> float:
    """What a node's debt adds to the worth of a processed packet."""
    owed = max(debt_of(states, env, node, model.blocks) - _FREE_DEBT, 0.0)
    return scales.debt_prices[row, node] * owed


@inlined
def _intake(states: Ints, env: int, node: int, model: Model, row: int) -> float:
    """The chance that a transmission now starts a free processor."""
    ready = has_news(states, env, node, model.blocks) and not states[env, BUSY, node]
    return arrival_chance(states, env, node, model, row) if ready else 0.0


@inlined
def add_debts(
    states: Ints,
    env: int,
    model: Model,
    options: Options | None,
    scales: Scales,
    row: int,
    gains: Floats,
) -> None:
    """Raise the gains by the debts, without limit, so that a node in debt comes first in time.

    A debt's worth would lower the closed form's threshold. This adds what that shift would.
    """
    if options is None:
        return
    for node in range(len(gains) if model.blocks.debt else 0):
        weight, worth = model.weights[row, node], debt_worth(states, env, node, model, scales, row)
        shift = worth / (weight * scales.thresholds[row, node])
        gains[node] += weight * shift * (1 + shift / 2) * _intake(states, env, node, model, row)


@inlined
def _slots_left(states: Ints, env: int, node: int, model: Model, row: int) -> float:
    """The mean slots until the processor is free."""
    progress = states[env, PROGRESS, node]
    if not states[env, BUSY, node]:
        return 0.0
    return mean_time(model, model.options, row, node, progress + 1) - progress


@inlined
def _later_by_closed_form(
    states: Ints, env: int, node: int, model: Model, relaxation: Relaxation, row: int, wait: int
) -> float:
    """The advantage after a wait, roughly: as if each sample that falls due were taken."""
    problem, blocks = node_problem(relaxation, row, node), model.blocks
    if _slots_left(states, env, node, model, row) > wait:
        return -relaxation.price[row]
    carried = 0
    if blocks.sample_age and states[env, blocks.next_sample, node] > wait:
        carried = sample_age(states, env, node, blocks) + wait
    age = accepted_age(states, env, node, blocks) + wait
    gain = idle_value(problem, age + 1.0) - idle_value(problem, carried + 1.0)
    worth = gain + relaxation.subsidies[row, node] * (carried < age)
    return arrival_chance(states, env, node, model, row) * worth - relaxation.price[row]


@inlined
def write_option_features(
    states: Ints,
    env: int,
    model: Model,
    relaxation: Relaxation,
    chains: Chains | None,
    scales: Scales,
    row: int,
    listed: Ints | None,
    out: Singles,
) -> None:
    """Write the appended blocks to `out`. `chains` is None unless some network has options."""
    if chains is None:
        return
    blocks, unit = model.blocks, scales.index_unit[row]
    for place in range(out.shape[1]):
        if not scales.has_options[row]:
            for block in range(OPTION_FEATURES):
                out[block, place] = 0
            continue
        node = node_at(listed, env, place)
        success, subsidy = model.success[row, node], relaxation.subsidies[row, node]
        carried = sample_age(states, env, node, blocks)
        period = _period(model.options, row, node)
        debt = debt_worth(states, env, node, model, scales, row)
        out[0, place] = 2 * (arrival_chance(states, env, node, model, row) - success)
        out[1, place] = squash(2 * carried, scales.thresholds[row, node])
        out[2, place] = 2 / states[env, blocks.next_sample, node] if period > 1 else 0.0
        out[3, place] = squash(debt * success, unit)
        out[4, place] = squash(subsidy * success, unit)
        left = _slots_left(states, env, node, model, row)
        out[5, place] = 2 / max(left, 1.0) if left else 0.0
        saved = float(newest_age(states, env, node, blocks) - carried)
        index = index_at(model.weights[row, node], success, saved) / success + subsidy + debt
        out[6, place] = squash(3 * (index * _intake(states, env, node, model, row) - unit), unit)
        state, excess = find(states, env, node, model, row, chains.finder)
        for wait in range(2):
            if state < 0:
                later = _later_by_closed_form(states, env, node, model, relaxation, row, wait + 1)
            else:
                later = chains.later[row, state, wait] + excess * chains.slopes[row, state]
            out[7 + wait, place] = squash(later, scales.unit[row])
        out[9, place] = state < 0


@inlined
def _period(options: Options | None, row: int, node: int) -> int:
    return 1 if options is None else options.periods[row, node]
