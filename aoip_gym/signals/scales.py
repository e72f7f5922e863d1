"""What the features need to know of a network, so that they are of order 1 on any."""

from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import inlined
from aoip_gym.network import Network, has_options
from aoip_gym.relaxation.dropping import index_at
from aoip_gym.relaxation.results import Relaxation, as_row, thresholds_of
from aoip_gym.signals.debts import AGENTS_SHARE, debt_prices
from aoip_gym.signals.picks import MUCH_SHORTER, first_alike, most_rivals
from aoip_gym.support.arrays import Bools, Floats, Singles

FEATURE_LIMIT = 2.0
CALENDAR_PER_NODE = 32


@bundle
class Scales(NamedTuple):
    """Each array has a leading axis of rows. The first six have an entry for each node.

    Attributes:
        delay_cost: The regret of keeping the node waiting one slot too long, over `unit`.
        shorter_load: The mean number of processors that much shorter services than its own hold.
        quota: `most_rivals`.
        kind: The first node with the same times, and so with the same rivals.
        unit: That regret for a typical node. Under options it grows by what a transmission
            typically gains, since a fresh sample or a good link does not wait.
        index_unit: The Whittle index of a typical transmission.
        horizon: How many slots ahead the features look for nodes that fall due together.
        fixed: The blocks of the features that never vary.
    """

    period: Floats
    delay_cost: Floats
    debt_price: Floats
    shorter_load: Floats
    quota: Floats
    kind: Floats
    unit: Floats
    index_unit: Floats
    mean_weight: Floats
    horizon: Floats
    has_options: Bools
    fixed: Singles


@inlined
def squash(value: float, unit: float) -> float:
    """``value / unit``, brought within the features' limits in its order."""
    return FEATURE_LIMIT * value / (unit + abs(value))


def scales_of(network: Network, relaxation: Relaxation) -> Scales:
    """One row of scales."""
    times, weights, success, _, costs = relaxation.problems
    thresholds = thresholds_of(relaxation.problems)
    price = relaxation.price[0]
    rates = 1 / (thresholds + 1 / success - 1)
    delay_costs = np.maximum(weights * (thresholds + 1 + 1 / success) - costs, weights)
    unit = np.average(delay_costs, weights=rates)
    unit += relaxation.sending_gain[0] / (rates / success).sum()
    fixed = np.broadcast_arrays(
        np.clip(np.log(weights / weights.mean()) / 2, -FEATURE_LIMIT, FEATURE_LIMIT),
        np.clip(np.log(len(rates) * rates) / 2, -FEATURE_LIMIT, FEATURE_LIMIT),
        1 / thresholds,
        times / thresholds,
        success,
        2 * delay_costs / (unit + delay_costs),
        2 * price / (unit + price),
    )
    index_unit = np.average(index_at(weights, success, thresholds), weights=rates)
    horizon = min(thresholds.max() + 2, CALENDAR_PER_NODE * len(rates))
    order = np.argsort(times)
    shorter = times[order].searchsorted(times / MUCH_SHORTER, "right")
    loads = np.r_[0, (times * rates)[order].cumsum()][shorter]
    return Scales(
        period=as_row(thresholds),
        delay_cost=as_row(delay_costs / unit),
        debt_price=as_row(debt_prices(network, AGENTS_SHARE)),
        shorter_load=as_row(loads),
        quota=as_row(most_rivals(network)),
        kind=as_row(first_alike(network, "processing_times", "transmission_times")),
        unit=as_row(unit),
        index_unit=as_row(index_unit),
        mean_weight=as_row(weights.mean()),
        horizon=as_row(horizon),
        has_options=np.array([has_options(network)]),
        fixed=np.array([fixed], dtype=np.float32),
    )
