"""What a scheduler can know of a link, on a grid of chances.

A chance that falls between two points is split between them, keeping its mean. That is as if the
node were told a little of the link's state, so a coarse grid only flatters it. With the two ends
alone, it always knows the state of the slot before.
"""

import math
from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.model.dynamics import drifted
from aoip_gym.network import Network, correlations
from aoip_gym.support.arrays import Floats, Ints


@bundle
class Link(NamedTuple):
    """The chances, rising from that after a loss to that after an arrival.

    Attributes:
        lower: Where each chance is a slot later: this point, or the next with the chance `share`.
    """

    chances: Floats
    lower: Ints
    share: Floats


def points_needed(node: Network, slots: int, tolerance: float) -> int:
    """How many points hold every chance of a node that tries its link within so many slots."""
    rho = correlations(node)[0]
    if rho == 0 or node.success_probabilities[0] == 1:
        return 1
    return 2 * min(math.ceil(math.log(tolerance) / math.log(rho)), slots) + 1


def link_of(node: Network, points: int) -> Link:
    """A grid of about so many points. It holds the first slots after an outcome exactly."""
    mean, rho = node.success_probabilities[0], correlations(node)[0]
    if points == 1:
        return Link(np.array([mean]), np.zeros(1, np.int64), np.zeros(1))
    each_side, needed = points // 2, points_needed(node, 10**9, 1e-4) // 2
    waits = np.arange(1.0, each_side + 1)
    if 2 < each_side < needed:
        waits = np.maximum(waits, np.rint(np.geomspace(1, needed, each_side)))
    fading = rho**waits
    chances = np.unique(
        [*(mean - mean * fading), *[mean] * (points > 2), *(mean + (1 - mean) * fading)]
    )
    later = np.interp([drifted(each, mean, rho) for each in chances], chances, range(len(chances)))
    later = np.where(abs(later - np.rint(later)) < 1e-9, np.rint(later), later)
    return Link(chances, later.astype(np.int64), later % 1)
