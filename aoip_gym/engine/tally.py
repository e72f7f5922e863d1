"""The distribution of each node's AoIP over a run, in a fixed amount of memory."""

from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import inlined
from aoip_gym.model.blocks import AOIP, is_finishing
from aoip_gym.support.arrays import Floats, Ints

_CELLS = 2**22
_MOST_PER_NODE = 2**16
_FEWEST_PER_NODE = 2**6


@bundle
class Tally(NamedTuple):
    """Counts of slots by age. Where a node's ages outgrow its cells, each takes in twice as many.

    Attributes:
        counts: Of shape (node, cell). Cell c holds the ages up to ``(c + 1) << shifts``.
        peak_sums: The ages in the slots before a packet finishes, and `peaks` how many those are.
        last_ages: Those of the last slot, or 0 where that was counted as a peak.
    """

    counts: Ints
    shifts: Ints
    peak_sums: Ints
    peaks: Ints
    last_ages: Ints

    def clear(self) -> None:
        """Forget all that was counted."""
        for each in (self.counts, self.shifts, self.peak_sums, self.peaks):
            each[:] = 0

    def quantile(self, share: float, highest: Floats) -> Floats:
        """For each node, the least age that this share of the slots does not exceed."""
        running = self.counts.cumsum(axis=1)
        wanted = np.maximum(np.ceil(share * running[:, -1:] * (1 - 1e-12)), 1)
        return np.minimum(((running < wanted).sum(axis=1) + 1) << self.shifts, highest)

    def share_above(self, ages: Floats) -> Floats:
        """For each node, the share of slots with a higher age. A wide cell is shared evenly."""
        edges = np.floor(ages) / 2.0**self.shifts
        above = np.clip(np.arange(1, self.counts.shape[1] + 1) - edges[:, None], 0, 1)
        return (self.counts * above).sum(axis=1) / self.counts.sum(axis=1)


def new_tally(size: int) -> Tally:
    """An empty tally for this many nodes."""
    cells = min(max(_CELLS >> (size - 1).bit_length(), _FEWEST_PER_NODE), _MOST_PER_NODE)
    return Tally(np.zeros((size, cells), np.int64), *np.zeros((4, size), np.int64))


@inlined
def count_slot(tally: Tally | None, states: Ints) -> None:
    """Count the ages of the first environment."""
    if tally is None:
        return
    counts = tally.counts
    cells = tally.counts.shape[1]
    for node in range(states.shape[2]):
        age = states[0, AOIP, node]
        while (age - 1) >> tally.shifts[node] >= cells:
            tally.shifts[node] += 1
            for cell in range(cells):
                inside = 2 * cell < cells
                counts[node, cell] = (
                    counts[node, 2 * cell] + counts[node, 2 * cell + 1] if inside else 0
                )
        counts[node, (age - 1) >> tally.shifts[node]] += 1
        if age <= tally.last_ages[node]:  # Without foresight, an ending shows only afterwards.
            tally.peak_sums[node] += tally.last_ages[node]
            tally.peaks[node] += 1
        tally.last_ages[node] = age
        if is_finishing(states, 0, node):
            tally.peak_sums[node] += age
            tally.peaks[node] += 1
            tally.last_ages[node] = 0
