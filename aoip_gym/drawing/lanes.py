"""Who holds each channel and each shared processor.

The model only counts them, since they are equal. To be drawn, a newcomer takes the first free one.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from aoip_gym.network import Network, is_on
from aoip_gym.support.arrays import Ints

_MAX_OF_A_KIND = 8
SEVERAL = -1  # In place of a node: those that collided on a channel.

Seats = dict[int, tuple[int, ...]]


class Holder(NamedTuple):
    """A node, and the slot in which its transmission or service began."""

    node: int
    since: int


class Lanes:
    """The first channels and processors. There are none where a node's own row says it all.

    Attributes:
        channels: How many of the lanes are channels. They come first.
        left_out: How many channels and processors have no lane.
    """

    def __init__(self, network: Network) -> None:
        shared = network.processors or is_on(network, "channels")
        counts = (network.channels, network.processors or 0) if shared else (0, 0)
        self.channels, self._processors = (min(each, _MAX_OF_A_KIND) for each in counts)
        self.labels = [f"channel {lane + 1}" for lane in range(self.channels)]
        self.labels += [f"processor {lane + 1}" for lane in range(self._processors)]
        self.left_out = sum(counts) - len(self.labels)
        self._on_air: dict[int, Holder] = {}
        self._serving: dict[int, Holder] = {}

    def saved(self) -> dict[str, Seats]:
        """The present holders, as the arguments of `resume`."""
        return {
            "on_air": {lane: tuple(each) for lane, each in self._on_air.items()},
            "serving": {lane: tuple(each) for lane, each in self._serving.items()},
        }

    def resume(self, on_air: Seats, serving: Seats) -> None:
        """Seat these holders."""
        self._on_air = {lane: Holder(*each) for lane, each in on_air.items()}
        self._serving = {lane: Holder(*each) for lane, each in serving.items()}

    def advance(
        self, slot: int, on_air: list[int], sent: list[int], progress: Ints
    ) -> list[Holder | None]:
        """Each lane's holder in this slot, given the nodes on air and those of them that begin."""
        if self.channels:
            self._on_air = _seated(self._on_air, slot, on_air, sent)
        if self._processors:
            serving = np.flatnonzero(progress)
            started = np.flatnonzero(progress == 1)
            self._serving = _seated(self._serving, slot, serving.tolist(), started.tolist())
        return [
            *map(self._on_air.get, range(self.channels)),
            *map(self._serving.get, range(self._processors)),
        ]

    def chosen(self, slot: int, choices: Ints) -> list[Holder | None]:
        """Each channel's holder under random access, where the nodes choose theirs."""
        holders: list[Holder | None] = []
        for channel in range(1, self.channels + 1):
            nodes = np.flatnonzero(choices == channel).tolist()
            if not nodes:
                holders.append(None)
            else:
                holders.append(Holder(nodes[0] if len(nodes) == 1 else SEVERAL, slot))
        return holders


def _seated(
    before: dict[int, Holder], slot: int, holding: list[int], beginning: Iterable[int]
) -> dict[int, Holder]:
    """The holders by lane. Those that go on keep theirs."""
    staying = {*holding} - {*beginning}
    seats = {lane: holder for lane, holder in before.items() if holder.node in staying}
    seated = {holder.node for holder in seats.values()}
    free = [lane for lane in range(len(holding)) if lane not in seats]
    newcomers = (Holder(node, slot) for node in holding if node not in seated)
    return seats | dict(zip(free, newcomers, strict=False))
