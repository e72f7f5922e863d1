"""What each node observes: only what is its own, and what it hears on the channels."""

import numpy as np
from gymnasium.spaces import Box

from aoip_gym.access.medium import Medium
from aoip_gym.model.blocks import MAX_OBSERVED_AGE, ONE, block_names, positions
from aoip_gym.network import Network, fading_nodes, mean_chances, shows_fading
from aoip_gym.support.arrays import Ints, Singles

OWN_ENTRIES = ("since_ack", "since_sent", "misses", "sample_age")
"""Every observation begins with these."""

_SEVERAL = 2  # What a node hears on a channel: 0 for silence, 1 for one sender, or this.


def agent_names(network: Network) -> list[str]:
    """What PettingZoo calls the nodes."""
    return [f"node_{node}" for node in range(len(network))]


class NodeViews:
    """The observations of one network under one feedback.

    Attributes:
        entries: The name of each number in an observation.
    """

    def __init__(self, network: Network, feedback: str) -> None:
        self._feedback = feedback
        self._blocks = positions(block_names(network))
        self._fading = np.array(fading_nodes(network) if shows_fading(network) else [], np.int64)
        self._highest = dict.fromkeys(OWN_ENTRIES, MAX_OBSERVED_AGE)
        if feedback == "channel":
            self._highest |= {f"channel_{k + 1}": _SEVERAL for k in range(network.channels)}
        if len(self._fading):
            self._highest["chance"] = 1
        self.entries = tuple(self._highest)
        self._columns = np.zeros((len(self.entries), len(network)), np.float32)
        if len(self._fading):
            self._columns[self.entries.index("chance")] = mean_chances(network)

    def space(self) -> Box:
        """The space of one node's observations."""
        return Box(0, np.array(list(self._highest.values()), np.float32))

    def of_all(self, medium: Medium, state: Ints) -> Singles:
        """New observations, with a row for each node."""
        columns = self._columns
        place = self.entries.index
        columns[place("since_sent")] = medium.since_sent
        if self._feedback != "none":
            columns[place("since_ack")] = medium.since_ack
            columns[place("misses")] = medium.misses
        if self._blocks.sample_age:
            columns[place("sample_age")] = state[self._blocks.sample_age]
        if self._feedback == "channel":
            first = place("channel_1")
            heard = np.minimum(medium.senders, _SEVERAL)
            columns[first : first + len(heard)] = heard[:, None]
        if len(self._fading):
            columns[place("chance"), self._fading] = state[self._blocks.chance, self._fading] / ONE
        return np.minimum(columns.T, MAX_OBSERVED_AGE, order="C")
