"""First guesses at the rules' parameters, from closed forms. `tuning` improves on them."""

import math

import numpy as np

from aoip_gym.network import Network, least_intervals, mean_chances, mean_times
from aoip_gym.relaxation.programme import EvenSpacing, programme_of
from aoip_gym.support.arrays import Floats, Ints

_MOST_BASES = 64
_UNMET = 1e6  # A period that misses a minimum throughput counts as so many times as costly.


def spacings(network: Network, load: float) -> Floats:
    """The best slots between each node's packets, if only this share of the channels is of use."""
    spacing = EvenSpacing(network)
    chances = mean_chances(network)
    low = -100.0  # These enclose the logarithm of a transmission's price.
    high = 100.0
    for _ in range(50):
        middle = (low + high) / 2
        intervals = spacing.intervals(math.exp(middle) / chances)
        if (1 / (intervals * chances)).sum() > load * network.channels:
            low = middle
        else:
            high = middle
    intervals, _ = spacing.spans_and_slopes(spacing.intervals(math.exp(high) / chances))
    return np.maximum(intervals, programme_of(network).intervals)  # Processors may be scarcer.


def aloha_probabilities(network: Network) -> Floats:
    """Those that minimise slotted ALOHA's closed form, which is exact without options or queues.

    A packet of a node arrives every g slots on average, and one is processed every X = D - 1 plus
    a geometric wait of mean g. Its AoIP is D + 1/2 + E[X^2] / 2E[X]. At the least cost, each
    node's probability is in proportion to its weight times g times that age's slope in g.
    """
    channels = network.channels
    weights = programme_of(network).slopes
    busy = mean_times(network) - 1
    chances = mean_chances(network)
    probabilities = np.full(len(network), min(channels / len(network), 0.5))
    for _ in range(200):
        absent = np.log1p(-np.minimum(probabilities / channels, 1 - 1e-9))
        waits = 1 / (chances * probabilities * np.exp(absent.sum() - absent))
        intervals = busy + waits
        slopes = 1 + ((2 * waits - 1) * intervals - waits * (waits - 1)) / intervals**2
        claims = weights * waits * slopes
        wanted = np.minimum(channels * claims / claims.sum(), 1)
        probabilities = np.sqrt(probabilities * wanted)  # Half a step, or it would swing.
    return probabilities.round(12)


def nested_periods(network: Network, load: float) -> list[Ints]:
    """Sets of periods that fill at most this share of the channels, the likeliest best first.

    In a set, each period is one base times a power of two. So they divide each other, and nodes
    that have found their places never meet again.
    """
    cost = _PeriodCost(network)
    ideal = spacings(network, load) * mean_chances(network)
    least = ideal.min()
    bases = {math.ceil(least - 1e-6), *np.linspace(least / 4, 2 * least, _MOST_BASES).round()}
    found = {}
    for base in sorted(bases - {0}):
        periods = base * 2.0 ** np.ceil(np.log2(np.maximum(ideal / base, 1)) - 1e-6)
        _halve_while_room(periods, base, cost, load * network.channels)
        found[periods.tobytes()] = periods.astype(np.int64)
    return sorted(found.values(), key=lambda periods: cost(periods).sum())


class _PeriodCost:
    """About what each node costs if it sends once a period, and never collides."""

    def __init__(self, network: Network) -> None:
        self._weights = programme_of(network).slopes
        self._chances = mean_chances(network)
        self._busy = least_intervals(network)["its processor"]
        self._required = np.array(network.min_throughputs)

    def __call__(self, periods: Floats | Ints) -> Floats:
        """A packet is processed every X slots, for a mean age of E[X^2] / 2E[X] and a constant."""
        chances = self._chances
        means = periods * (np.ceil(self._busy / periods - 1e-9) - 1 + 1 / chances)
        variances = periods**2 * (1 - chances) / chances**2
        costs = self._weights * (means + variances / means) / 2
        return np.where(means * self._required > 1, _UNMET * costs, costs)


def _halve_while_room(periods: Floats, base: float, cost: _PeriodCost, capacity: float) -> None:
    """Halve periods while the channels have room, by the gain for each slot that this takes."""
    room = capacity - (1 / periods).sum()
    while True:
        gains = cost(periods) - cost(periods / 2)
        possible = (periods > base) & (gains > 0) & (1 / periods <= room + 1e-9)
        if not possible.any():
            return
        worths = np.where(possible, gains * periods, 0)
        # A second halving is worth about a quarter of the first, so these all come before any.
        best = np.flatnonzero(worths >= worths.max() / 2)
        for node in best[np.argsort(-worths[best], kind="stable")]:
            if 1 / periods[node] <= room + 1e-9:
                room -= 1 / periods[node]
                periods[node] /= 2
