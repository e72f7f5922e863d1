"""What a scheduler can know of a link, as a chain on a grid of chances.

A fading link's points are its levels, and a plain link has one point. A bursty link's are what is
known of it so many slots after a loss or an arrival. There a chance that falls between two points
is split between them, keeping its mean. That is as if the node were told a little of the link's
state, so a coarse grid only flatters it. With the two ends alone, it always knows the state of the
slot before.
"""

import math
from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.model.links import drifted
from aoip_gym.network import Network
from aoip_gym.network.links import link_of
from aoip_gym.support.arrays import Floats, Ints

# What a slot shows of a link.
ARRIVAL = 0
LOSS = 1
NOTHING = 2


@bundle
class LinkGrid(NamedTuple):
    """A link's rising `chances`, and how it moves between them in a slot.

    Attributes:
        lower: Of shape (what is shown, point): the point that it moves to. With the chance `share`,
            of the same shape, it is the next one up instead.
        redraw: The chance that it takes a point by `shares` in place of that move.
    """

    chances: Floats
    lower: Ints
    share: Floats
    redraw: float
    shares: Floats


def points_needed(node: Network, slots: int, tolerance: float) -> int:
    """How many points hold every chance of a node that tries its link within so many slots."""
    link = link_of(node, 0)
    if node.fading[0]:
        return len(link.levels)
    if link.correlation == 0 or link.mean == 1:
        return 1
    return 2 * min(math.ceil(math.log(tolerance) / math.log(link.correlation)), slots) + 1


def grid_of(node: Network, points: int) -> LinkGrid:
    """A grid of about so many points. One of fading always has all its levels."""
    link = link_of(node, 0)
    if node.fading[0]:
        stays = np.arange(len(link.levels))
        return _grid(link.levels, [stays, stays, stays], 1 - link.correlation, link.shares)
    chances = _burst_chances(node, points)
    count = len(chances)
    later = [drifted(chance, link.mean, link.correlation) for chance in chances]
    unseen = np.interp(later, chances, range(count))
    unseen = np.where(abs(unseen - np.rint(unseen)) < 1e-9, np.rint(unseen), unseen)
    return _grid(chances, [np.full(count, count - 1), np.zeros(count), unseen], 0.0, np.zeros(0))


def _grid(chances: Floats, moves: list[Floats | Ints], redraw: float, shares: Floats) -> LinkGrid:
    """`moves` has each point's next one after an `ARRIVAL`, a `LOSS` and `NOTHING`."""
    places = np.array(moves, np.float64)
    return LinkGrid(chances.copy(), places.astype(np.int64), places % 1, redraw, shares.copy())


def _burst_chances(node: Network, points: int) -> Floats:
    """They hold the first slots after an outcome exactly."""
    mean = node.success_probabilities[0]
    if points == 1:
        return np.array([mean])
    each_side = points // 2
    needed = points_needed(node, 10**9, 1e-4) // 2
    waits = np.arange(1.0, each_side + 1)
    if 2 < each_side < needed:
        waits = np.maximum(waits, np.rint(np.geomspace(1, needed, each_side)))
    remembered = link_of(node, 0).correlation ** waits
    middle = [mean] if points > 2 else []
    return np.unique([*(mean - mean * remembered), *middle, *(mean + (1 - mean) * remembered)])
