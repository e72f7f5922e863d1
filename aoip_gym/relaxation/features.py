"""The ``"features"`` observation: `FEATURE_COUNT` blocks of N numbers from -2 to 2.

`docs/environment.md` lists the blocks. Saved agents depend on them, so they never change.
"""

import numpy as np

from aoip_gym.model.dynamics import BUSY, QUEUE, WAITING, accepted_age
from aoip_gym.relaxation import Relaxation
from aoip_gym.relaxation.advantages import advantages
from aoip_gym.relaxation.pricing import COST, PRICE, SUCCESS, TIME, WEIGHT
from aoip_gym.support.arrays import Floats, Ints, Singles
from aoip_gym.support.compiling import inlined, kernel

FEATURE_COUNT = 16
FEATURE_LIMIT = 2.0

# The rows of `feature_constants`: what the kernel scales by, then the blocks that never vary.
THRESHOLD, DELAY_COST, UNIT, MEAN_WEIGHT, _FIXED = range(5)
_VARYING = 9


def feature_constants(relaxation: Relaxation) -> Floats:
    """What the features need to know of a network, with one column per node."""
    nodes, thresholds = relaxation.nodes, relaxation.thresholds
    weights, success = nodes[WEIGHT], nodes[SUCCESS]
    rates = 1 / (thresholds + 1 / success - 1)
    # The regret of keeping a node waiting one slot past its threshold; on average, the unit.
    delay_costs = np.maximum(weights * (thresholds + 1 + 1 / success) - nodes[COST], weights)
    unit = np.average(delay_costs, weights=rates)
    rows = np.broadcast_arrays(
        thresholds,
        delay_costs / unit,
        unit,
        weights.mean(),
        np.clip(np.log(weights / weights.mean()) / 2, -FEATURE_LIMIT, FEATURE_LIMIT),
        np.clip(np.log(len(rates) * rates) / 2, -FEATURE_LIMIT, FEATURE_LIMIT),
        1 / thresholds,
        nodes[TIME] / thresholds,
        success,
        2 * delay_costs / (unit + delay_costs),
        2 * nodes[PRICE] / (unit + nodes[PRICE]),
    )
    return np.stack(rows)


@inlined
def _squash(value: float) -> float:
    return FEATURE_LIMIT * value / (1 + abs(value))


@kernel
def _calendar(ages: Floats, constants: Floats) -> Floats:
    """For each coming slot, the delay costs of the nodes due then if each keeps its period."""
    horizon = int(min(constants[THRESHOLD].max() + 2, 32.0 * len(ages)))
    calendar = np.zeros(horizon)
    for node in range(len(ages)):
        period = constants[THRESHOLD, node]
        due = max(period - ages[node], 0.0)
        while due < horizon:
            calendar[int(due)] += constants[DELAY_COST, node]
            due += period
    return calendar


@kernel
def write_features(
    states: Ints,
    env: int,
    nodes: Floats,
    table: Floats,
    constants: Floats,
    on_busy: int,
    out: Singles,
) -> None:
    """Write one environment's features to `out`, of shape (`FEATURE_COUNT`, N)."""
    size = states.shape[2]
    ages, gains = np.empty(size), np.empty(size)
    advantages(states, env, nodes, table, on_busy, 0, gains)
    best = gains[0]
    for node in range(size):
        ages[node] = accepted_age(states, env, node)
        best = max(best, gains[node])
    for node in range(size):
        out[0, node] = _squash(2 * (ages[node] / constants[THRESHOLD, node] - 1))
        out[1, node] = min(max(ages[node] - constants[THRESHOLD, node], -8.0), 8.0) / 4
        out[2, node] = states[env, BUSY, node] == 0
    for node in range(size):
        out[3, node] = _squash(gains[node] / constants[UNIT, 0])
        out[4, node] = _squash((gains[node] - best) / constants[UNIT, 0]) + 1
        out[5, node] = _squash((gains[node] - best) / constants[MEAN_WEIGHT, 0] * 4) + 1

    calendar = _calendar(ages, constants)
    for node in range(size):
        period = constants[THRESHOLD, node]
        due = max(period - ages[node], 0.0)
        for delay in range(2):
            others = 0.0
            if period + delay < len(calendar):
                own = constants[DELAY_COST, node] if due == delay or period == 1 else 0.0
                others = max(calendar[int(period) + delay] - own, 0.0)
            out[6 + delay, node] = _squash(others)
        out[8, node] = on_busy == QUEUE and states[env, WAITING, node] > 0
    for block in range(_VARYING, FEATURE_COUNT):
        for node in range(size):
            out[block, node] = constants[_FIXED + block - _VARYING, node]


@kernel
def features(
    states: Ints, nodes: Floats, tables: Floats, constants: Floats, on_busy: int
) -> Singles:
    """The features of a batch. The parameters have a leading axis, as in `dynamics`."""
    count, _, size = states.shape
    out = np.empty((count, FEATURE_COUNT, size), dtype=np.float32)
    for env in range(count):
        row = env if len(nodes) > 1 else 0
        write_features(states, env, nodes[row], tables[row], constants[row], on_busy, out[env])
    return out.reshape(count, FEATURE_COUNT * size)
