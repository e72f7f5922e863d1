"""A trained network as plain arrays."""

from dataclasses import dataclass, replace

import numpy as np

from aoip_gym.signals.features import FEATURE_COUNT, FEATURE_COUNTS
from aoip_gym.support.arrays import Singles

LAYERS = {
    "nodes": ("encoder", "context", "mixer", "node", "idle"),
    "senders": ("encoder", "context", "mixer", "node", "idle", "taken"),
    "mlp": ("first", "second", "scores"),
}
"""The layers of each architecture, in order."""


@dataclass(frozen=True, eq=False)
class Weights:
    """A trained network. Each layer has shape (outputs, inputs + 1), with the biases last.

    Attributes:
        shortlist: How many nodes it chooses among, or 0 for all.
        simpler: Another network, which acts in its place where the features have fewer blocks.
        debt_limit: Unless it is 0, Max-Weight acts while any node owes more packets than this.
        channels: How many an MLP chooses for.
        auditions: Whether it gives way to a rule on a network where that is clearly better.
    """

    architecture: str
    masked: bool
    layers: tuple[Singles, ...]
    shortlist: int = 0
    simpler: "Weights | None" = None
    debt_limit: int = 0
    channels: int = 1
    auditions: bool = False

    def __post_init__(self) -> None:
        shapes = [layer.shape for layer in self.layers]
        if not all(len(shape) == 2 and min(shape) > 0 for shape in shapes):
            raise ValueError("its layers are not matrices")
        first = shapes[0][0]
        second = shapes[1][0]
        blocks = self.blocks
        if self.architecture == "mlp":
            scores = self.channels * (self.places + 1)
            wanted = [(first, blocks * self.places), (second, first), (scores, second)]
        else:
            wanted = [(first, blocks), (first, 2 * first), (first, first), *[(1, first)] * 2]
            wanted += [(first, first)] * (self.architecture == "senders")
        if blocks not in FEATURE_COUNTS or shapes != [(rows, each + 1) for rows, each in wanted]:
            raise ValueError("its layers do not fit together")
        if not all(np.isfinite(layer).all() for layer in self.layers):
            raise ValueError("its weights are not finite numbers")

    @property
    def places(self) -> int:
        """How many nodes its first layer reads at once: all in an MLP, and otherwise one."""
        return (
            max(len(self.layers[-1]) // self.channels - 1, 1) if self.architecture == "mlp" else 1
        )

    @property
    def blocks(self) -> int:
        """How many blocks of the features it reads."""
        return (self.layers[0].shape[1] - 1) // self.places

    def for_features(self, blocks: int) -> "Weights":
        """The network that acts where the features have so many blocks."""
        simpler = blocks < self.blocks or blocks == FEATURE_COUNT
        return self.simpler.for_features(blocks) if self.simpler and simpler else self

    def unaided(self) -> "Weights":
        """The same networks, with no rule to act in their place."""
        simpler = self.simpler.unaided() if self.simpler else None
        return replace(self, simpler=simpler, debt_limit=0, auditions=False)

    @property
    def format_version(self) -> int:
        """The earliest format that can hold it."""
        if self.blocks == FEATURE_COUNTS[2] or self.auditions:
            return 3
        added = self.shortlist or self.simpler or self.debt_limit or self.blocks > FEATURE_COUNT
        return 2 if added else 1
