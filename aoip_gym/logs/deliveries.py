"""From a trace of packets to a link's chance of success and its bursts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from aoip_gym.logs.traces import Trace
from aoip_gym.network.fields import MAX_SPELL
from aoip_gym.support.arrays import Floats, Ints

# Bursts are fitted where all three are reached.
_LEAST_EVIDENCE = 9.55  # Of the G statistic, which one independent link in 1,000 passes this way.
_LEAST_CORRELATION = 0.05
_LEAST_LOSSES = 5

_Z = 1.959964  # Standard deviations, for 95%.


@dataclass(frozen=True)
class DeliveryFit:
    """A node's link, and what it rests on. Intervals are at 95%.

    Attributes:
        column: What the column that was read is called.
        loss_runs: The packets in each run of losses.
        burst_length: In slots, or None if the trace does not show bursts.
    """

    column: str
    sent: int
    arrived: int
    loss_runs: Ints
    interval: tuple[float, float]
    burst_length: float | None = None
    burst_interval: tuple[float, float] | None = None

    @property
    def success_probability(self) -> float:
        """The share of the packets that arrived."""
        return self.arrived / self.sent


def _share_interval(share: float, trials: float) -> tuple[float, float]:
    """Wilson's interval for a chance, which also holds at a share of 0 or 1."""
    centre = share + _Z**2 / (2 * trials)
    half = _Z * math.sqrt(share * (1 - share) / trials + (_Z / (2 * trials)) ** 2)
    scale = 1 + _Z**2 / trials
    return max((centre - half) / scale, 0.0), min((centre + half) / scale, 1.0)


def _evidence(pairs: Floats) -> float:
    """The G statistic of a table of consecutive outcomes, against their being independent."""
    expected = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / pairs.sum()
    seen = pairs > 0
    return float(2 * (pairs[seen] * np.log(pairs[seen] / expected[seen])).sum())


def _burst_length(success: float, ending: float, spacing: float) -> float:
    """The mean slots of a bad spell, given the chance that one is over by the next packet."""
    correlation = max(1 - ending / success, 0) ** (1 / spacing)
    return 1 / max(success * (1 - correlation), 1 / MAX_SPELL)


def fit_deliveries(trace: Trace) -> DeliveryFit:
    """Estimate a link from its trace."""
    arrivals = trace.arrivals
    sent = trace.sent
    runs = np.diff(arrivals, prepend=-1, append=sent) - 1
    begun = np.count_nonzero(runs[1:])
    ended = np.count_nonzero(runs[:-1])
    lost = runs.sum()
    stayed = np.count_nonzero(runs[1:-1] == 0)
    runs = runs[runs > 0]
    success = arrivals.size / sent
    ending = runs.size / lost if lost else 1.0
    correlation = max(1 - ending / success, 0)
    interval = _share_interval(success, sent * (1 - correlation) / (1 + correlation))
    pairs = np.array([[stayed, begun], [ended, lost - runs.size]], dtype=np.float64)
    independent = DeliveryFit(trace.column, sent, arrivals.size, runs, interval)
    shown = lost >= _LEAST_LOSSES and correlation >= _LEAST_CORRELATION
    if not shown or _evidence(pairs) < _LEAST_EVIDENCE:
        return independent
    low, high = _share_interval(ending, lost)
    length, shortest, longest = (
        float(_burst_length(success, each, trace.spacing)) for each in (ending, high, low)
    )
    return replace(independent, burst_length=length, burst_interval=(shortest, longest))
