"""What the features need to know of a network, so that they are of order 1 on any."""

from typing import NamedTuple

import numpy as np

from aoip_gym.network import Network, has_options
from aoip_gym.relaxation.dropping import index_at
from aoip_gym.relaxation.rates import debt_prices
from aoip_gym.relaxation.results import Relaxation, thresholds_of
from aoip_gym.support.arrays import Bools, Floats, Ints, Singles

FEATURE_LIMIT = 2.0
CALENDAR_PER_NODE = 32

_DEBT_SHARE = 0.5  # An agent has the subsidy too, so its debts can be cheaper than a baseline's.


class Scales(NamedTuple):
    """Each array has a leading axis of rows.

    Attributes:
        delay_costs: The regret of keeping each node waiting one slot too long, in units.
        unit: That regret for a typical node. Under options it grows by what is typically at
            stake in a transmission, since a fresh sample or a good link does not wait.
        fixed: The blocks that never vary.
        has_options: Whether the appended blocks are other than zero.
        index_unit: The Whittle index of a typical transmission.
    """

    thresholds: Floats
    delay_costs: Floats
    unit: Floats
    mean_weight: Floats
    horizon: Ints
    fixed: Singles
    has_options: Bools
    index_unit: Floats
    debt_prices: Floats


def scales_of(network: Network, relaxation: Relaxation) -> Scales:
    """One row of scales."""
    times, weights, success = relaxation.times[0], relaxation.weights[0], relaxation.success[0]
    costs, price = relaxation.costs[0], relaxation.price[0]
    thresholds = thresholds_of(times, weights, success, costs)
    rates = 1 / (thresholds + 1 / success - 1)
    delay_costs = np.maximum(weights * (thresholds + 1 + 1 / success) - costs, weights)
    unit = np.average(delay_costs, weights=rates)
    if relaxation.chains is not None:
        unit += relaxation.chains.stakes[0] / (rates / success).sum()
    fixed = np.broadcast_arrays(
        np.clip(np.log(weights / weights.mean()) / 2, -FEATURE_LIMIT, FEATURE_LIMIT),
        np.clip(np.log(len(rates) * rates) / 2, -FEATURE_LIMIT, FEATURE_LIMIT),
        1 / thresholds,
        times / thresholds,
        success,
        2 * delay_costs / (unit + delay_costs),
        2 * price / (unit + price),
    )
    debts = debt_prices(network) if any(network.min_throughputs) else np.zeros(len(rates))
    return Scales(
        thresholds[None],
        (delay_costs / unit)[None],
        np.array([unit]),
        np.array([weights.mean()]),
        np.array([int(min(thresholds.max() + 2, CALENDAR_PER_NODE * len(rates)))]),
        np.array([fixed], dtype=np.float32),
        np.array([has_options(network)]),
        np.array([np.average(index_at(weights, success, thresholds), weights=rates)]),
        _DEBT_SHARE * debts[None],
    )
