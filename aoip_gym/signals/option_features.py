"""The blocks that the model options append to the features. On other networks they count as 0."""

from typing import Any

import numpy as np

from aoip_gym.jit.compiling import inlined, separate, subroutine
from aoip_gym.model.blocks import (
    AOIU,
    BUSY,
    ONE,
    accepted_age,
    has_news,
    newest_age,
    sample_age,
)
from aoip_gym.model.links import arrival_chance, drifted
from aoip_gym.model.parameters import Model, Options
from aoip_gym.model.selector import slots_left
from aoip_gym.relaxation.dropping import idle_value, index_at
from aoip_gym.relaxation.results import LATER, Chains, Relaxation, figure_at, node_problem
from aoip_gym.signals.advantages import AGE_GAIN, CELL, SHARE
from aoip_gym.signals.debts import debt_worth
from aoip_gym.signals.scales import Scales, squash
from aoip_gym.signals.shortlist import node_at
from aoip_gym.support.arrays import Floats, Ints, Singles

# The blocks, counted from the first of these.
_CHANCE = 0
_SAMPLE_AGE = 1
_NEXT_SAMPLE = 2
_DEBT = 3
_SUBSIDY = 4
_SERVICE_LEFT = 5
_INDEX = 6
_GAIN_LATER = 7  # After one slot. The next block is that after two.
_BY_FORMULA = 9
OPTION_FEATURES = 10

_MOST_MISSES = 40  # More say nothing new, and their chance could underflow.


@subroutine
def _chance_after_misses(states: Ints, env: int, node: int, model: Model, row: int) -> float:
    """A hidden level's mean, given one arrival and then the misses. Old evidence counts less."""
    options: Any = model.options
    links = options.links
    misses = min(states[env, model.blocks.misses, node], _MOST_MISSES)
    places = links.levels.shape[1]
    total = 1e-300
    weighted = 0.0
    for place in range(places):
        is_last = place + 1 == places or links.edges[row, place + 1, node] == 0
        upper_edge = ONE if is_last else links.edges[row, place + 1, node]
        level = links.levels[row, place, node] / ONE
        weight = (upper_edge - links.edges[row, place, node]) * (level + 1e-6)
        weight *= np.exp(misses * np.log(1 + 1e-6 - level))
        total += weight
        weighted += weight * level
        if is_last:
            break
    kept = np.exp(-states[env, AOIU, node] * links.redraws[row, node] / ONE)
    return drifted(weighted / total, model.success[row, node], kept)


@inlined
def _likely_chance(states: Ints, env: int, node: int, model: Model, row: int) -> float:
    """`arrival_chance`, with what the misses say of a link whose fading is hidden."""
    options: Any = model.options
    if options.links.redraws[row, node] and not options.links.shown[row]:
        return _chance_after_misses(states, env, node, model, row)
    return arrival_chance(states, env, node, model, row)


@inlined
def _intake(states: Ints, env: int, node: int, model: Model, row: int) -> float:
    """The chance that a transmission now starts a free processor."""
    ready = has_news(states, env, node, model.blocks) and not states[env, BUSY, node]
    return _likely_chance(states, env, node, model, row) if ready else 0.0


@subroutine
def add_debts(
    states: Ints,
    env: int,
    model: Model,
    relaxation: Relaxation,
    scales: Scales,
    row: int,
    gains: Floats,
) -> None:
    """Raise the gains by the debts, without limit, so that a node in debt comes first in time.

    A debt's worth would lower the closed form's threshold. This adds what that shift would.
    """
    if model.blocks.debt:
        for node in range(len(gains)):
            weight = node_problem(relaxation, row, node).weight
            worth = debt_worth(states, env, node, model, scales.debt_price[row, node])
            shift = worth / (weight * scales.period[row, node])
            gains[node] += weight * shift * (1 + shift / 2) * _intake(states, env, node, model, row)


@inlined
def _later_by_closed_form(
    states: Ints, env: int, node: int, model: Model, relaxation: Relaxation, row: int, wait: int
) -> float:
    """The advantage after a wait, roughly: as if each sample that falls due were taken."""
    problem = node_problem(relaxation, row, node)
    blocks = model.blocks
    price = problem.price + relaxation.subsidy[row, node] * problem.success
    if slots_left(states, env, node, model, model.options, row) > wait:  # type: ignore[arg-type]
        return -price
    carried = 0
    if blocks.sample_age and states[env, blocks.next_sample, node] > wait:
        carried = sample_age(states, env, node, blocks) + wait
    age = accepted_age(states, env, node, blocks) + wait
    gain = idle_value(problem, age + 1.0) - idle_value(problem, carried + 1.0)
    worth = gain + relaxation.subsidy[row, node] * (carried < age)
    return arrival_chance(states, env, node, model, row) * worth - price


@separate
def write_option_features(
    states: Ints,
    env: int,
    model: Model,
    relaxation: Relaxation,
    chains: Chains,
    options: Options,
    scales: Scales,
    row: int,
    appraisal: Floats,
    listed: Ints | None,
    out: Singles,
) -> None:
    """Write the appended blocks to `out`."""
    blocks = model.blocks
    unit = scales.index_unit[row]
    for place in range(out.shape[1]):
        if not scales.has_options[row]:
            for block in range(OPTION_FEATURES):
                out[block, place] = 0
            continue
        node = node_at(listed, env, place)
        success = model.success[row, node]
        subsidy = relaxation.subsidy[row, node]
        carried = sample_age(states, env, node, blocks)
        period = options.period[row, node]
        debt = debt_worth(states, env, node, model, scales.debt_price[row, node])
        out[_CHANCE, place] = 2 * (_likely_chance(states, env, node, model, row) - success)
        out[_SAMPLE_AGE, place] = squash(2 * carried, scales.period[row, node])
        out[_NEXT_SAMPLE, place] = 2 / states[env, blocks.next_sample, node] if period > 1 else 0.0
        out[_DEBT, place] = squash(debt * success, unit)
        out[_SUBSIDY, place] = squash(subsidy * success, unit)
        left = slots_left(states, env, node, model, options, row)
        out[_SERVICE_LEFT, place] = 2 / max(left, 1.0) if left else 0.0
        saved = float(newest_age(states, env, node, blocks) - carried)
        index = (
            index_at(node_problem(relaxation, row, node).weight, success, saved) / success
            + subsidy
            + debt
        )
        index *= _intake(states, env, node, model, row)
        out[_INDEX, place] = squash(3 * (index - unit), unit)
        cell = int(appraisal[CELL, node])
        share = appraisal[SHARE, node]
        for wait in range(2):
            if cell < 0:
                later = _later_by_closed_form(states, env, node, model, relaxation, row, wait + 1)
            else:
                later = figure_at(chains.figures, row, cell, share, LATER + wait)
                later += appraisal[AGE_GAIN, node]
            out[_GAIN_LATER + wait, place] = squash(later, scales.unit[row])
        out[_BY_FORMULA, place] = cell < 0
