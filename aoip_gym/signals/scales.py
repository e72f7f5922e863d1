"""What the features need to know of a network, so that they are of order 1 on any."""

from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import inlined
from aoip_gym.model.selector import MUCH_SHORTER
from aoip_gym.network import Network, has_options
from aoip_gym.relaxation.dropping import index_at
from aoip_gym.relaxation.results import PRICE, STAKES, Relaxation, thresholds_of
from aoip_gym.signals.debts import AGENTS_SHARE, debt_prices
from aoip_gym.signals.quotas import processor_quotas
from aoip_gym.support.arrays import Floats, Singles

FEATURE_LIMIT = 2.0
CALENDAR_PER_NODE = 32

# `Scales.nodes`. DELAY_COST is the regret of keeping a node waiting one slot too long, in units.
# SHORTER_LOAD is the mean number of processors that much shorter services than the node's hold.
PERIOD, DELAY_COST, DEBT_PRICE, SHORTER_LOAD, QUOTA = range(5)
# `Scales.totals`. UNIT is that regret for a typical node. Under options it grows by what is
# typically at stake in a transmission, since a fresh sample or a good link does not wait.
# INDEX_UNIT is the Whittle index of a typical transmission.
UNIT, INDEX_UNIT, MEAN_WEIGHT, HORIZON, HAS_OPTIONS = range(5)


@bundle
class Scales(NamedTuple):
    """Each array has a leading axis of rows. `fixed` has the blocks that never vary."""

    nodes: Floats
    totals: Floats
    fixed: Singles


@inlined
def squash(value: float, unit: float) -> float:
    """``value / unit``, brought within the features' limits in its order."""
    return FEATURE_LIMIT * value / (unit + abs(value))


def scales_of(network: Network, relaxation: Relaxation) -> Scales:
    """One row of scales."""
    times, weights, success, _, costs = relaxation.problems
    thresholds, price = thresholds_of(relaxation.problems), relaxation.totals[0, PRICE]
    rates = 1 / (thresholds + 1 / success - 1)
    delay_costs = np.maximum(weights * (thresholds + 1 + 1 / success) - costs, weights)
    unit = np.average(delay_costs, weights=rates)
    unit += relaxation.totals[0, STAKES] / (rates / success).sum()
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
    debts, quotas = debt_prices(network, AGENTS_SHARE), processor_quotas(network)
    return Scales(
        np.array([[thresholds, delay_costs / unit, debts, loads, quotas]]),
        np.array([[unit, index_unit, weights.mean(), horizon, has_options(network)]]),
        np.array([fixed], dtype=np.float32),
    )
