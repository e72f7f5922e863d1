"""The ``"features"`` observation: blocks of N numbers from -2 to 2.

`docs/environment.md` lists the blocks. Saved agents depend on them, so they never change.
"""

from typing import NamedTuple

import numpy as np

from aoip_gym.model.blocks import BUSY, accepted_age
from aoip_gym.model.parameters import Form, Model
from aoip_gym.relaxation.advantages import appraise_all
from aoip_gym.relaxation.option_features import (
    OPTION_FEATURES,
    add_debts,
    squash,
    write_option_features,
)
from aoip_gym.relaxation.results import Relaxation
from aoip_gym.relaxation.scales import CALENDAR_PER_NODE, Scales
from aoip_gym.relaxation.shortlist import list_best, node_at
from aoip_gym.support.arrays import Floats, Ints, Singles, aligned_zeros, int32, unsigned
from aoip_gym.support.compiling import inlined, reshaped

FEATURE_COUNT = 16
FEATURE_COUNTS = (FEATURE_COUNT, FEATURE_COUNT + OPTION_FEATURES)
"""The number of blocks without model options, and with any."""

COLLISIONS = 6  # The block of what falls due with a node's next turn, if it is sent now.
_VARYING = 9


class Scratch(NamedTuple):
    """Room for `write_features` to work in, whose first two `appraise` fills."""

    gains: Floats
    savings: Floats
    ages: Floats
    others: Floats
    calendar: Floats


def feature_count(form: Form) -> int:
    """How many blocks the features of such networks have."""
    return FEATURE_COUNTS[form.options]


def scratch_for(size: int) -> Scratch:
    """Room for a network of this many nodes."""
    lengths = (each * size for each in (1, 1, 1, 2, CALENDAR_PER_NODE))
    # Each has cache lines of its own, which no other thread's room shares.
    return Scratch._make(aligned_zeros(each, dtype=np.float64) for each in lengths)


@inlined
def appraise(
    states: Ints, env: int, model: Model, relaxation: Relaxation, row: int, scratch: Scratch
) -> float:
    """`appraise_all` into `scratch`."""
    tables, chains = relaxation.tables, relaxation.chains
    gains, savings = scratch.gains, scratch.savings
    return appraise_all(states, env, model, relaxation, tables, chains, row, gains, savings)


@inlined
def _fill_calendar(scales: Scales, row: int, size: int, ages: Floats, calendar: Floats) -> None:
    """For each coming slot, the delay costs of the nodes due then if each keeps its period."""
    horizon = scales.horizon[row]
    for slot in range(horizon):
        calendar[slot] = 0
    for node in range(size):
        period, cost = int(scales.thresholds[row, node]), scales.delay_costs[row, node]
        due = max(period - int(ages[node]), 0)
        while due < horizon:
            calendar[unsigned(due)] += cost
            due += period


@inlined
def _write_collisions(
    env: int, scales: Scales, row: int, scratch: Scratch, listed: Ints | None, out: Singles
) -> None:
    """Which others fall due with a node's next turn, if it is sent now or in the next slot."""
    count, ages, others, calendar = out.shape[1], scratch.ages, scratch.others, scratch.calendar
    for delay in range(2):
        for place in range(count):
            slot = int(scales.thresholds[row, node_at(listed, env, place)]) + delay
            others[place] = calendar[unsigned(slot)] if slot < scales.horizon[row] else 0.0
        for place in range(count):
            node = node_at(listed, env, place)
            period = scales.thresholds[row, node]
            counted = (max(period - ages[node], 0.0) == delay) | (period == 1)
            own = scales.delay_costs[row, node] * counted
            out[COLLISIONS + delay, place] = squash(max(others[place] - own, 0.0), 1.0)


@inlined
def _copy_fixed(fixed: Singles, listed: Ints | None, env: int, out: Singles) -> None:
    if listed is None:
        source, target = reshaped(fixed, (out.size,)), reshaped(out, (out.size,))
        for cell in range(out.size):
            target[cell] = source[cell]
    else:
        for block in range(len(out)):
            for place in range(out.shape[1]):
                out[block, place] = fixed[block, node_at(listed, env, place)]


@inlined
def write_features(
    states: Ints,
    env: int,
    model: Model,
    relaxation: Relaxation,
    scales: Scales,
    row: int,
    scratch: Scratch,
    listed: Ints | None,
    out: Singles,
) -> None:
    """After `appraise`, write one environment's features to `out`, of shape (block, place).

    With `listed`, first draw up the shortlist there, and write only its nodes' features.
    """
    blocks, count, gains, ages = model.blocks, out.shape[1], scratch.gains, scratch.ages
    add_debts(states, env, model, model.options, scales, row, gains)
    list_best(gains, listed, env)
    best, unit, mean_weight = gains[0], scales.unit[row], scales.mean_weight[row]
    for node in range(states.shape[2]):
        ages[node] = accepted_age(states, env, node, blocks)
    for node in range(states.shape[2]):
        best = max(best, gains[node])
    for place in range(count):
        node = node_at(listed, env, place)
        late = ages[node] - scales.thresholds[row, node]
        out[0, place] = squash(2 * late, scales.thresholds[row, node])
        out[1, place] = min(max(late, -8.0), 8.0) / 4
    for place in range(count):
        node = node_at(listed, env, place)
        out[2, place] = int32(states[env, BUSY, node] == 0)
        out[8, place] = int32((blocks.waiting > 0) & (states[env, blocks.waiting, node] > 0))
    for place in range(count):
        gain = gains[node_at(listed, env, place)]
        out[3, place] = squash(gain, unit)
        out[4, place] = squash(gain - best, unit) + 1
        out[5, place] = squash(gain - best, mean_weight / 4) + 1
    _fill_calendar(scales, row, states.shape[2], ages, scratch.calendar)
    _write_collisions(env, scales, row, scratch, listed, out)
    _copy_fixed(scales.fixed[row], listed, env, out[_VARYING:FEATURE_COUNT])
    appended, chains = out[FEATURE_COUNT:], relaxation.chains
    write_option_features(states, env, model, relaxation, chains, scales, row, listed, appended)
