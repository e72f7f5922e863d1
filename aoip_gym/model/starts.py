"""Random states to begin an episode from."""

import numpy as np

from aoip_gym.model.dynamics import AOIP, AOIU, BUSY, PROGRESS, SERVING
from aoip_gym.support.arrays import Floats, Ints


def _distinct(wanted: Ints) -> Ints:
    """The least distinct whole numbers that are no smaller than these, in the same order."""
    order, ranks = np.argsort(wanted, kind="stable"), np.arange(len(wanted))
    result = np.empty_like(wanted)
    result[order] = np.maximum.accumulate(wanted[order] - ranks) + ranks
    return result


def draw_state(state: Ints, times: Ints, intervals: Floats, rng: np.random.Generator) -> None:
    """Overwrite `state` with the outcome of a random history of two packets per node.

    No two packets share a slot and none meets a busy processor, so every model can reach it.
    Ages are on the scale of the optimal `intervals`, and some nodes are overdue.
    """
    spans = intervals * rng.uniform(1, 1.5)
    last = _distinct(1 + (rng.random(len(times)) * spans).astype(np.int64))
    wanted = last + np.maximum(times, np.rint(rng.uniform(intervals, spans)).astype(np.int64))
    # Number the slots that the last packets left free, and place the earlier packets in those.
    taken = np.sort(last)
    free = _distinct(wanted - np.searchsorted(taken, wanted))
    earlier = free + np.searchsorted(taken - np.arange(len(taken)), free, side="right")

    state[:] = 0
    state[AOIU] = last
    state[BUSY] = last < times
    state[PROGRESS] = state[SERVING : SERVING + 1] = np.where(last <= times, last, 0)
    state[AOIP] = np.where(last <= times, earlier, last)
