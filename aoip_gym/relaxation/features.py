"""The ``"features"`` observation: blocks of N numbers from -2 to 2.

`docs/environment.md` lists the blocks. Saved agents depend on them, so they never change.
"""

from typing import NamedTuple

import numpy as np

from aoip_gym.model.blocks import BUSY, accepted_age
from aoip_gym.model.parameters import Form, Model
from aoip_gym.relaxation.advantages import appraise_all
from aoip_gym.relaxation.results import Relaxation, thresholds_of
from aoip_gym.support.arrays import Floats, Ints, Singles
from aoip_gym.support.compiling import inlined

FEATURE_COUNT = 16
FEATURE_LIMIT = 2.0

_VARYING = 9
_CALENDAR_PER_NODE = 32


class Scales(NamedTuple):
    """What the features need to know of a network. Each array has a leading axis of rows."""

    thresholds: Floats
    delay_costs: Floats  # The regret of keeping a node waiting one slot too long, in units.
    unit: Floats  # That regret for a typical node.
    mean_weight: Floats
    horizon: Ints
    fixed: Singles  # The blocks that never vary.


class Scratch(NamedTuple):
    """Room for `write_features` to work in, whose first two `appraise` fills."""

    gains: Floats
    savings: Floats
    ages: Floats
    calendar: Floats


def feature_count(form: Form) -> int:
    """How many blocks the features of such networks have."""
    return FEATURE_COUNT


def scratch_for(size: int) -> Scratch:
    """Room for a network of this many nodes."""
    return Scratch(*(np.zeros(each * size) for each in (1, 1, 1, _CALENDAR_PER_NODE)))


def scales_of(relaxation: Relaxation) -> Scales:
    """One row of scales."""
    times, weights, success = relaxation.times[0], relaxation.weights[0], relaxation.success[0]
    costs, price = relaxation.costs[0], relaxation.price[0]
    thresholds = thresholds_of(times, weights, success, costs)
    rates = 1 / (thresholds + 1 / success - 1)
    delay_costs = np.maximum(weights * (thresholds + 1 + 1 / success) - costs, weights)
    unit = np.average(delay_costs, weights=rates)
    fixed = np.broadcast_arrays(
        np.clip(np.log(weights / weights.mean()) / 2, -FEATURE_LIMIT, FEATURE_LIMIT),
        np.clip(np.log(len(rates) * rates) / 2, -FEATURE_LIMIT, FEATURE_LIMIT),
        1 / thresholds,
        times / thresholds,
        success,
        2 * delay_costs / (unit + delay_costs),
        2 * price / (unit + price),
    )
    return Scales(
        thresholds[None],
        (delay_costs / unit)[None],
        np.array([unit]),
        np.array([weights.mean()]),
        np.array([int(min(thresholds.max() + 2, _CALENDAR_PER_NODE * len(rates)))]),
        np.array([fixed], dtype=np.float32),
    )


@inlined
def _squash(value: float) -> float:
    return FEATURE_LIMIT * value / (1 + abs(value))


@inlined
def _fill_calendar(scales: Scales, row: int, ages: Floats, calendar: Floats) -> None:
    """For each coming slot, the delay costs of the nodes due then if each keeps its period."""
    horizon = scales.horizon[row]
    for slot in range(horizon):
        calendar[slot] = 0
    for node in range(len(ages)):
        period = scales.thresholds[row, node]
        due = max(period - ages[node], 0.0)
        while due < horizon:
            calendar[int(due)] += scales.delay_costs[row, node]
            due += period


@inlined
def appraise(
    states: Ints, env: int, model: Model, relaxation: Relaxation, row: int, scratch: Scratch
) -> float:
    """`appraise_all` into `scratch`."""
    tables, chains = relaxation.tables, relaxation.chains
    gains, savings = scratch.gains, scratch.savings
    return appraise_all(states, env, model, relaxation, tables, chains, row, gains, savings)


@inlined
def write_features(
    states: Ints, env: int, model: Model, scales: Scales, row: int, scratch: Scratch, out: Singles
) -> None:
    """After `appraise`, write one environment's features to `out`, of shape (block, N)."""
    size, blocks = states.shape[2], model.blocks
    gains, _, ages, calendar = scratch
    best, unit, mean_weight = gains[0], scales.unit[row], scales.mean_weight[row]
    for node in range(size):
        ages[node] = accepted_age(states, env, node, blocks)
        best = max(best, gains[node])
    for node in range(size):
        out[0, node] = _squash(2 * (ages[node] / scales.thresholds[row, node] - 1))
        out[1, node] = min(max(ages[node] - scales.thresholds[row, node], -8.0), 8.0) / 4
        out[2, node] = states[env, BUSY, node] == 0
    for node in range(size):
        out[3, node] = _squash(gains[node] / unit)
        out[4, node] = _squash((gains[node] - best) / unit) + 1
        out[5, node] = _squash((gains[node] - best) / mean_weight * 4) + 1

    _fill_calendar(scales, row, ages, calendar)
    for node in range(size):
        period = scales.thresholds[row, node]
        due = max(period - ages[node], 0.0)
        for delay in range(2):
            others = 0.0
            if period + delay < scales.horizon[row]:
                own = scales.delay_costs[row, node] if due == delay or period == 1 else 0.0
                others = max(calendar[int(period) + delay] - own, 0.0)
            out[6 + delay, node] = _squash(others)
        out[8, node] = blocks.waiting > 0 and states[env, blocks.waiting, node] > 0
    for block in range(_VARYING, FEATURE_COUNT):
        for node in range(size):
            out[block, node] = scales.fixed[row, block - _VARYING, node]
