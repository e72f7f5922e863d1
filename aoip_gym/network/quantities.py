"""What follows from a network's fields: mean times, and what its parts and limits allow."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from aoip_gym.network.links import best_chances, mean_chances
from aoip_gym.network.options import is_on
from aoip_gym.support.arrays import Floats

if TYPE_CHECKING:
    from aoip_gym.network import Network


def shares_processors(network: Network) -> bool:
    """Whether a packet can find every processor taken by other nodes."""
    return network.processors is not None and network.processors < len(network)


def mean_times(network: Network) -> Floats:
    """Each node's mean processing time."""
    return np.array(
        [
            math.fsum(d * chance for d, chance in time) / math.fsum(dict(time).values())
            if isinstance(time, tuple)
            else time
            for time in network.processing_times
        ],
        dtype=np.float64,
    )


def shortest_times(network: Network) -> list[int]:
    """Each node's least possible processing time."""
    return [each if isinstance(each, int) else each[0][0] for each in network.processing_times]


def longest_times(network: Network) -> list[int]:
    """Each node's greatest possible processing time."""
    return [each if isinstance(each, int) else each[-1][0] for each in network.processing_times]


def energy_chances(network: Network) -> Floats:
    """Each node's chance of gaining a unit of energy in a slot, which is 1 on mains power."""
    batteries = zip(network.battery_sizes, network.harvest_probabilities, strict=True)
    return np.array([chance if size else 1.0 for size, chance in batteries])


def best_restarts(network: Network) -> tuple[Floats, Floats]:
    """The slot after which each service is best given up, and the slots per packet then."""
    cutoffs = mean_times(network)
    times = mean_times(network)
    for node, time in enumerate(network.processing_times):
        if isinstance(time, tuple):
            slots, chances = np.array(time).T
            done = chances.cumsum()
            per_packet = ((slots * chances).cumsum() + slots * (done[-1] - done)) / done
            cutoffs[node] = slots[per_packet.argmin()]
            times[node] = per_packet.min()
    return cutoffs, times


def least_intervals(network: Network) -> dict[str, Floats]:
    """For each part of a node, the least mean slots between processed packets that it allows."""
    service = best_restarts(network)[1] if network.on_busy == "preempt" else mean_times(network)
    parts = {
        "its processor": service,
        "its sampling": np.divide(network.sample_periods, network.sample_probabilities),
        "its link": 1 / mean_chances(network),
    }
    on_air = network.transmission_times / best_chances(network)
    if is_on(network, "transmission_times"):
        parts["its link"] = np.maximum(parts["its link"], on_air)
    if is_on(network, "battery_sizes"):
        parts["its battery"] = on_air / energy_chances(network)
    return parts


class Limit(NamedTuple):
    """Something that the nodes share. Each gets a price in the bounds, per slot that it is held.

    Attributes:
        uses: The least mean slots for which each node holds one, per processed packet.
    """

    name: str
    capacity: int
    uses: Floats
    formula: str


def limits_of(network: Network) -> list[Limit]:
    """The channels, and then the processors if they are shared."""
    on_air = network.transmission_times / best_chances(network)
    limits = [Limit("channels", network.channels, on_air, "q * L / p")]
    if network.processors and shares_processors(network):
        service = least_intervals(network)["its processor"]
        limits.append(Limit("processors", network.processors, service, "q * D"))
    return limits
