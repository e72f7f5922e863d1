"""Cycles from the paper's three policies, for a search to start from or to beat."""

from collections.abc import Iterator

import numpy as np

from aoip_gym.baselines.back_off import BackOff
from aoip_gym.baselines.max_weight import MaxWeight
from aoip_gym.baselines.planning.cycles import play
from aoip_gym.baselines.power2 import Power2
from aoip_gym.files.schedules import MAX_SLOTS
from aoip_gym.network import Network, papers_model
from aoip_gym.support.arrays import Ints


def papers_runs(network: Network, slots: int) -> Iterator[tuple[Ints, bool]]:
    """What `play` gives for each policy. Power-2's cycle is written down, not played."""
    network = papers_model(network)
    power2 = Power2(network)
    if max(power2.periods) <= MAX_SLOTS:
        cycle = np.full(max(power2.periods), len(network))
        for node, (first, period) in enumerate(
            zip(power2.basic_times, power2.periods, strict=True)
        ):
            cycle[first - 1 :: period] = node
        yield cycle, True
    yield play(MaxWeight(network), slots)
    yield play(BackOff(network), slots)
