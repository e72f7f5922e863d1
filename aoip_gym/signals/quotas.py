"""How many shared processors long services may hold, so that some are left for short ones."""

import numpy as np

from aoip_gym.model.selector import Quota
from aoip_gym.network import Network, mean_times, shares_processors
from aoip_gym.relaxation.programme import programme_of

_LEAST_JUMP = 2  # From the longest of the short services to the shortest of the long ones.
_ROUNDED_UP_FROM = 0.4  # The short services' load, to whole processors.
_MOST_REQUIRED = 0.7  # The share of a quota that minimum throughputs may need.

_WORTHWHILE = {4.5: 0.7, 3: 0.95}
"""On random networks a quota pays if long services take so many times the short ones' mean, and it
leaves them this share of the processors that they use in the programme."""


def quota_of(network: Network) -> Quota | None:
    """The quota that divides the nodes at the greatest jump in their times, of those that pay.

    Short services keep about as many processors as they use in the programme, even when that leaves
    one idle. On a small server they would otherwise wait for a long service to end. On a large one,
    long transmissions would book the processors before short ones can bid.
    """
    processors = network.processors
    if not (processors and shares_processors(network)):
        return None
    times = mean_times(network)
    loads = times / programme_of(network).intervals
    required = times * network.min_throughputs
    lengths = np.unique(times)
    jumps = lengths[1:] / lengths[:-1]
    for place in np.argsort(-jumps, kind="stable"):
        if jumps[place] < _LEAST_JUMP:
            break
        long = times > lengths[place]
        allowed = processors - int(loads[~long].sum() + 1 - _ROUNDED_UP_FROM)
        if not 0 < allowed < processors or required[long].sum() > _MOST_REQUIRED * allowed:
            continue
        factor = lengths[place + 1] / np.average(times[~long], weights=loads[~long])
        share = allowed / loads[long].sum()
        if any(factor >= least and share >= kept for least, kept in _WORTHWHILE.items()):
            return Quota(long, allowed)
    return None
