"""How many shared processors long services may hold, so that some are left for short ones.

The features show what the selector picks under these quotas, so saved agents depend on them.
"""

import numpy as np

from aoip_gym.model.parameters import UNSHARED
from aoip_gym.model.selector import MUCH_SHORTER
from aoip_gym.network import Network, mean_times, shares_processors
from aoip_gym.relaxation.programme import programme_of
from aoip_gym.support.arrays import Ints

# Processors are kept back only from services that are _GAP times as long as the shorter ones' mean,
# and only if that leaves them this share of what they use in the programme.
_GAP, _LEAST_SHARE = 5, 0.7
_ROUNDED_UP_FROM = 0.6


def processor_quotas(network: Network) -> Ints:
    """The `Auction.quotas` that keep processors back from long services for much shorter ones.

    Short services that find every processor held by long ones wait for a long time. So they keep
    about as many as they use in the programme, even when that leaves one idle.
    """
    if not (network.processors and shares_processors(network)):
        return np.full(len(network), UNSHARED)
    times = mean_times(network)
    order = np.argsort(times)
    loads = (times / programme_of(network).intervals)[order]
    shorter = times[order].searchsorted(times / MUCH_SHORTER, "right")
    short, lengths = (np.r_[0, each.cumsum()][shorter] for each in (loads, loads * times[order]))
    quotas = network.processors - np.floor(short + _ROUNDED_UP_FROM)
    pays = (_GAP * lengths <= short * times) & (quotas >= _LEAST_SHARE * (loads.sum() - short))
    return np.where(pays & (quotas < network.processors) & (quotas > 0), quotas, UNSHARED).astype(
        np.int64
    )
