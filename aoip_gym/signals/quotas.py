"""How many shared processors long services may hold, so that some are left for short ones."""

import numpy as np

from aoip_gym.model.selector import Quota
from aoip_gym.network import Network, mean_times, shares_processors
from aoip_gym.relaxation.programme import programme_of

# A long service takes at least so many times the longest of the short ones, and their mean.
_TIMES_THE_LONGEST = 2
_TIMES_THE_MEAN = 3
_ROUNDED_UP_FROM = 0.4  # The short services' load, to whole processors.
_CAUTION = 1.5  # On random networks, a quota pays if the estimated gain is so many times the loss.
_MOST_REQUIRED = 0.7  # The share of a quota that minimum throughputs may need.


def quota_of(network: Network) -> Quota | None:
    """The quota that is expected to pay best, if any does.

    Short services keep about as many processors as they use in the programme. They gain the wait
    for a long service to end, which is shorter on a larger server. Long services lose if the
    programme gives them more than is left, since their intervals then grow in proportion.
    """
    processors = network.processors
    if not (processors and shares_processors(network)):
        return None
    programme = programme_of(network)
    times = mean_times(network)
    loads = times / programme.intervals
    lengths = np.unique(times)

    best = None
    best_profit = 0.0
    for shortest_long in lengths[1:][lengths[1:] >= _TIMES_THE_LONGEST * lengths[:-1]]:
        long = times >= shortest_long
        short = ~long
        allowed = processors - int(loads[short].sum() + 1 - _ROUNDED_UP_FROM)
        required = times[long] @ np.array(network.min_throughputs)[long]
        if not 0 < allowed < processors or required > _MOST_REQUIRED * allowed:
            continue
        if shortest_long < _TIMES_THE_MEAN * np.average(times[short], weights=loads[short]):
            continue
        wait = np.average(times[long], weights=loads[long]) / (2 * processors)
        gain = wait * programme.slopes[short].sum()
        stretch = max(loads[long].sum() / allowed - 1, 0)
        loss = stretch * (programme.slopes[long] @ programme.intervals[long]) / 2
        if gain - _CAUTION * loss > best_profit:
            best = Quota(long, allowed)
            best_profit = gain - _CAUTION * loss
    return best
