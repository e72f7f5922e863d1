"""The arrays that a slot reads and writes, for any number of environments."""

from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.support.arrays import Bools, Ints

# What becomes of a transmission.
LOST = 0
ARRIVED = 1
TAKEN_ON = 2  # It arrived, is kept, and displaces no other packet.


@bundle
class Traffic(NamedTuple):
    """What the last slot carried. A list of nodes has a place for each channel, and N fills it up.

    Attributes:
        sent: For each environment, the nodes that went on air.
        landed: Those that were in their last slot on air, in node order.
        fates: What became of each of those.
        named: Room to find a node that an action names twice. Between slots it is all False.
        level_draws: Room for each link's random number, while fading levels are drawn.
    """

    sent: Ints
    landed: Ints
    fates: Ints
    named: Bools
    level_draws: Ints


@bundle
class Hidden(NamedTuple):
    """What no policy may see. It is no part of the states, so that none can.

    Attributes:
        streams: Each environment's random numbers.
        level_streams: Those for fading alone, so that no action can shift a link's levels.
        levels: Of shape (environment, node): each fading link's present chance of arrival, in
            units of 1 / `ONE`, where the scheduler is not shown it.
    """

    streams: Ints
    level_streams: Ints
    levels: Ints


class World(NamedTuple):
    """All that `play` changes. It is no bundle, so a kernel can make one from reshaped arrays.

    Attributes:
        states: Of shape (environment, block, node).
        actions: Of shape (environment, channel): the nodes to send, where N idles.
    """

    states: Ints
    actions: Ints
    traffic: Traffic
    hidden: Hidden


def world_around(states: Ints, channels: int) -> World:
    """Room to play these states, which are not copied. Every action idles."""
    count, _, size = states.shape
    actions = np.full((count, channels), size, np.int64)
    traffic = Traffic(
        sent=actions.copy(),
        landed=actions.copy(),
        fates=np.full_like(actions, LOST),
        named=np.zeros((count, size), np.bool_),
        level_draws=np.zeros((count, size), np.int32),
    )
    hidden = Hidden(
        streams=np.zeros(count, np.int64),
        level_streams=np.zeros(count, np.int64),
        levels=np.zeros((count, size), np.int32),
    )
    return World(states, actions, traffic, hidden)
