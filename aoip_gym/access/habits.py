"""The one compiled rule of which `Aloha`, `ThresholdAloha` and `SlotKeeping` are cases."""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.access.medium import WAIT, Medium
from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.jit.streams import next_bits, spread_bits
from aoip_gym.model.blocks import ONE
from aoip_gym.network import Network
from aoip_gym.support.arrays import Ints

ANY_CHANNEL = 0


@bundle
class Habits(NamedTuple):
    """When each node sends.

    A node with fewer misses in a row than its `patience` keeps its place: it sends every `periods`
    slots. Any other contends: it sends by chance, once its last acknowledged packet is `thresholds`
    slots old.

    Attributes:
        chances: Of sending while it contends, in units of 1 / `ONE`.
        channels: The one that it always uses, or `ANY_CHANNEL` for a random one each time.
    """

    chances: Ints
    thresholds: Ints
    periods: Ints
    patience: Ints
    channels: Ints


def habits_of(
    network: Network,
    probabilities: Any,
    thresholds: Any = 0,
    periods: Any = 1,
    patience: Any = 0,
) -> Habits:
    """The habits with these parameters, each of which is one number or one per node."""

    def per_node(values: Any) -> Ints:
        return np.rint(np.broadcast_to(values, len(network))).astype(np.int64)

    if np.any(patience):  # A place is a slot on one channel, so the node must keep to that.
        channels = _shared_out(per_node(periods), network.channels)
    else:
        channels = per_node(ANY_CHANNEL)
    return Habits(
        chances=per_node(np.multiply(probabilities, ONE)),
        thresholds=per_node(thresholds),
        periods=per_node(periods),
        patience=per_node(patience),
        channels=channels,
    )


def _shared_out(periods: Ints, count: int) -> Ints:
    """A channel for each node. From the shortest period up, each takes the emptiest."""
    loads = np.zeros(count)
    channels = np.zeros_like(periods)
    for node in np.argsort(periods, kind="stable"):
        emptiest = loads.argmin()
        loads[emptiest] += 1 / periods[node]
        channels[node] = emptiest + 1
    return channels


@inlined
def choose(habits: Habits, medium: Medium, stream: Ints) -> None:
    """Write each node's choice. It reads only its own entries, and has its own random numbers."""
    whether = next_bits(stream, 0)
    which = next_bits(stream, 0)
    channel_count = len(medium.senders)
    for node in range(len(medium.choices)):
        since_ack = medium.since_ack[node]
        if medium.misses[node] < habits.patience[node]:
            period = habits.periods[node]
            sends = since_ack >= period and since_ack % period == 0  # Most need no division.
        else:
            ready = since_ack >= habits.thresholds[node]
            sends = ready & (spread_bits(whether, node) < habits.chances[node])
        if not sends:
            medium.choices[node] = WAIT
        elif habits.channels[node] == ANY_CHANNEL:
            medium.choices[node] = 1 + spread_bits(which, node) * channel_count // ONE
        else:
            medium.choices[node] = habits.channels[node]


choose_now = allocation_free(choose)  # For Python to call.
