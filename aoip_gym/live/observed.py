"""Counting what a `Scheduler` is told, and the network that fits the counts."""

from typing import Any

import numpy as np

from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.live.records import TIME_CELLS
from aoip_gym.network import Network, changed, has_random_times
from aoip_gym.network.fields import MAX_PROCESSING_TIME, MIN_PROBABILITY
from aoip_gym.support.arrays import Floats

_MEMORY = 2000  # Counts are halved when they reach this, so that the fit follows a change.
_FEWEST = 20  # With fewer observations, a node keeps what the network states.


@inlined
def counted(hits: float, trials: float, hit: float, weight: float) -> tuple[float, float]:
    """The hits and trials after one more trial."""
    kept = 0.5 if trials >= _MEMORY else 1.0
    return kept * hits + hit, kept * trials + weight


@inlined
def count_try(record: Any, arrived: bool, chance: float, mean: float) -> None:
    """Count a transmission to which the network gave this chance, on a link with this mean.

    A bursty link repeats its last outcome with some chance, and otherwise draws anew. Only that
    second part says anything of the mean, so the first is taken off the hit and off the trial.
    """
    last = 1.0 if chance > mean else 0.0
    repeats = 0.0 if chance == mean else (chance - mean) / (last - mean)
    hit = (1.0 if arrived else 0.0) - repeats * last
    record.arrivals, record.tries = counted(record.arrivals, record.tries, hit, 1 - repeats)


@subroutine
def count_service(record: Any, time: int) -> None:
    """Count it in the cell of its time, or else in a free cell, or else in the nearest."""
    time = min(time, MAX_PROCESSING_TIME)
    times = record.times
    counts = record.time_counts
    place = 0
    while place < TIME_CELLS and times[place] != time:
        place += 1
    if place == TIME_CELLS:
        place = 0
        for cell in range(TIME_CELLS):
            if counts[cell] == 0:
                times[cell] = time
                place = cell
                break
            if abs(times[cell] - time) < abs(times[place] - time):
                place = cell
    counts[place] += 1
    record.services += 1
    if record.services >= _MEMORY:
        record.services //= 2
        for cell in range(TIME_CELLS):
            counts[cell] //= 2


def _shares(hits: Floats, trials: Floats, stated: Any) -> Floats:
    """A share of 0 is half a hit, since no network may have it."""
    shares = np.maximum(hits, 0.5) / np.maximum(trials, 1)
    return np.where(trials >= _FEWEST, shares.clip(MIN_PROBABILITY, 1), stated)


def _time(record: Any, stated: Any) -> Any:
    """A node's times, by Kaplan and Meier's estimate, since a rule preempts just the long ones.

    A preempted service would have gone on as those did that lasted longer, or else as is stated.
    """
    cells = zip(record["times"].tolist(), record["time_counts"].tolist(), strict=True)
    counts = {time: float(count) for time, count in cells if count}
    if sum(count for time, count in counts.items() if time > 0) < _FEWEST:
        return stated
    stated_shares = dict(stated) if isinstance(stated, tuple) else {stated: 1.0}
    for lasted in sorted(-time for time in counts if time < 0):
        preempted = counts.pop(-lasted)
        longer = {time: count for time, count in counts.items() if abs(time) > lasted}
        longer = longer or {time: share for time, share in stated_shares.items() if time > lasted}
        total_weight = sum(longer.values())
        for time, weight in longer.items():
            counts[time] = counts.get(time, 0.0) + preempted * weight / total_weight
    total = sum(counts.values())
    return {time: count / total for time, count in counts.items()}


def fitted_network(network: Network, records: Any) -> Network:
    """The network with the chances and times that were observed."""
    # Losses alone may be a dead link's. Fitted as a weak one, it would never be given up.
    tries = np.where(records["arrivals"] >= _FEWEST, records["tries"], 0)
    success = _shares(records["arrivals"], tries, network.success_probabilities).tolist()
    bursts = list(network.burst_lengths)
    for node, length in enumerate(bursts):
        if network.fading[node]:
            success[node] = 1
        elif length:
            bursts[node] = max(length, 1 / success[node])
    samples = _shares(records["samples"], records["samples_due"], network.sample_probabilities)
    harvests = _shares(
        records["harvests"], records["chances_to_harvest"], network.harvest_probabilities
    )
    fitted = changed(
        network,
        processing_times=list(map(_time, records, network.processing_times)),
        success_probabilities=success,
        burst_lengths=bursts,
        sample_probabilities=samples.tolist(),
        harvest_probabilities=harvests.tolist(),
    )
    return changed(fitted, foresight=False) if has_random_times(fitted) else fitted
