"""One kind of link, of which plain losses, bursts and fading are three cases.

A link is at one of a few *levels*, each a chance that a transmission arrives. At the end of a slot
it keeps its level, or else draws one anew by the levels' shares of the time. A plain link has one
level. A bursty one has the levels 0 and 1. A fading one has those that the user gives.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from aoip_gym.network.options import is_on
from aoip_gym.support.arrays import Floats

if TYPE_CHECKING:
    from aoip_gym.network import Network


class Link(NamedTuple):
    """One node's link. Its `correlation` is the chance that a slot ends with no new draw."""

    levels: Floats
    shares: Floats
    correlation: float

    @property
    def mean(self) -> float:
        """The long-run chance of arrival."""
        return min(float(self.levels @ self.shares), 1.0)

    def chance_to_fail_again(self, slots: int) -> float:
        """After many losses in a row, the chance of one more if it is tried every `slots` slots."""
        kept = self.correlation**slots
        moves = kept * np.eye(len(self.shares)) + (1 - kept) * self.shares
        return float(np.abs(np.linalg.eigvals(moves * (1 - self.levels))).max())


def link_of(network: Network, node: int) -> Link:
    """This node's link."""
    if network.fading[node]:
        levels, shares = np.array(network.fading[node]).T
        return Link(levels, shares / shares.sum(), 1 - 1 / network.coherence_times[node])
    success = network.success_probabilities[node]
    if length := network.burst_lengths[node]:
        correlation = max(1 - 1 / (length * success), 0)
        return Link(np.array([0.0, 1.0]), np.array([1 - success, success]), correlation)
    return Link(np.array([success]), np.ones(1), 0.0)


def fading_nodes(network: Network) -> list[int]:
    """The nodes whose links fade."""
    if not is_on(network, "fading"):
        return []
    return [node for node, levels in enumerate(network.fading) if levels]


def shows_fading(network: Network) -> bool:
    """Whether links fade, and the scheduler sees their levels."""
    return is_on(network, "fading") and network.known_fading


def hides_fading(network: Network) -> bool:
    """Whether links fade, and the scheduler learns only from what arrives."""
    return is_on(network, "fading") and not network.known_fading


def mean_chances(network: Network) -> Floats:
    """Each link's long-run chance of arrival."""
    chances = np.array(network.success_probabilities)
    for node in fading_nodes(network):
        chances[node] = link_of(network, node).mean
    return chances


def burst_correlations(network: Network) -> Floats:
    """Each bursty link's `Link.correlation`, ``1 - 1 / (p * burst_length)``. Others have 0."""
    if not is_on(network, "burst_lengths"):
        return np.zeros(len(network))
    lengths = np.array([length or 1.0 for length in network.burst_lengths])
    return np.maximum(1 - 1 / (lengths * network.success_probabilities), 0)


def best_chances(network: Network) -> Floats:
    """The highest chance of arrival that a scheduler can ever count on.

    On a bursty link that is in the slot after a success, and on a fading one at its best level.
    """
    success = np.array(network.success_probabilities)
    best = success + (1 - success) * burst_correlations(network)
    for node in fading_nodes(network):
        best[node] = link_of(network, node).levels.max()
    return best


def spell_lengths(network: Network) -> Floats:
    """About how many slots a link stays bad, or 0 if its losses are independent."""
    lengths = np.array([length or 0.0 for length in network.burst_lengths])
    for node in fading_nodes(network):
        lengths[node] = network.coherence_times[node]
    return lengths
