"""A trained network as plain arrays."""

from dataclasses import dataclass

import numpy as np

from aoip_gym.signals.features import FEATURE_COUNT, FEATURE_COUNTS
from aoip_gym.support.arrays import Singles

LAYERS = {
    "nodes": ("encoder", "context", "mixer", "node", "idle"),
    "mlp": ("first", "second", "scores"),
}
"""The layers of each architecture, in order."""


@dataclass(frozen=True, eq=False)
class Weights:
    """A trained network. Each layer has shape (outputs, inputs + 1), with the biases last.

    Attributes:
        shortlist: How many nodes it chooses among, or 0 for all.
        plain: Another network, which acts in its place where no model option is on.
        debt_limit: Unless it is 0, Max-Weight acts while any node owes more packets than this.
    """

    architecture: str
    masked: bool
    layers: tuple[Singles, ...]
    shortlist: int = 0
    plain: "Weights | None" = None
    debt_limit: int = 0

    def __post_init__(self) -> None:
        shapes = [layer.shape for layer in self.layers]
        if not all(len(shape) == 2 and min(shape) > 0 for shape in shapes):
            raise ValueError("its layers are not matrices")
        first, second, last, blocks = shapes[0][0], shapes[1][0], shapes[-1][0], self.blocks
        if self.architecture == "nodes":
            wanted = [(first, blocks), (first, 2 * first), (first, first), *[(1, first)] * 2]
        else:
            wanted = [(first, blocks * (last - 1)), (second, first), (last, second)]
        if blocks not in FEATURE_COUNTS or shapes != [(rows, each + 1) for rows, each in wanted]:
            raise ValueError("its layers do not fit together")
        if not all(np.isfinite(layer).all() for layer in self.layers):
            raise ValueError("its weights are not finite numbers")

    @property
    def blocks(self) -> int:
        """How many blocks of the features it reads."""
        nodes = max(len(self.layers[-1]) - 1, 1) if self.architecture == "mlp" else 1
        return (self.layers[0].shape[1] - 1) // nodes

    @property
    def format_version(self) -> int:
        """The earliest format that can hold it."""
        added = self.shortlist or self.plain or self.debt_limit or self.blocks > FEATURE_COUNT
        return 2 if added else 1
