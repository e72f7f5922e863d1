"""A trained network as plain arrays."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from aoip_gym.signals.features import FEATURE_COUNT, FEATURE_COUNTS
from aoip_gym.support.arrays import Singles

LAYERS = {
    "nodes": ("encoder", "context", "mixer", "node", "idle"),
    "senders": ("encoder", "context", "mixer", "node", "idle", "taken"),
    "mlp": ("first", "second", "scores"),
    "raw": (
        *("means", "spreads", "identities"),  # These are tables, with a row for each node.
        *("encoder", "totals", "context", "mixer", "node", "idle"),
    ),
}
"""The layers of each architecture, in order. All but ``"raw"`` read the features."""

INPUT_LIMIT = 6.0
"""A ``"raw"`` network's inputs are cut off so many spreads from their means."""


@dataclass(frozen=True, eq=False)
class Weights:
    """A trained network. Each layer has shape (outputs, inputs + 1), with the biases last.

    Attributes:
        shortlist: How many nodes it chooses among, or 0 for all.
        simpler: Another network, which acts in its place where the features have fewer blocks.
        debt_limit: Unless it is 0, Max-Weight acts while any node owes more packets than this.
        channels: How many an MLP or a raw network chooses for.
        auditions: Whether it gives way to a rule on a network where that is clearly better.
        observed: The blocks of the default observation that a raw network reads.
    """

    architecture: str
    masked: bool
    layers: tuple[Singles, ...]
    shortlist: int = 0
    simpler: "Weights | None" = None
    debt_limit: int = 0
    channels: int = 1
    auditions: bool = False
    observed: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        shapes = [layer.shape for layer in self.layers]
        if not all(len(shape) == 2 and min(shape) > 0 for shape in shapes):
            raise ValueError("its layers are not matrices")
        if shapes != self._fitting_shapes():
            raise ValueError("its layers do not fit together")
        if not all(np.isfinite(layer).all() for layer in self.layers):
            raise ValueError("its weights are not finite numbers")
        if self.model_free and self.layers[1].min() <= 0:
            raise ValueError("its spreads are not positive")

    def _fitting_shapes(self) -> list[tuple[int, ...]]:
        """What the layers' shapes must be, given the widths that the first ones show."""
        if self.model_free:
            inputs = 2 * len(self.observed) + 1
            units = self.layers[2].shape[1]
            tables = [(self.places, inputs), (self.places, inputs), (self.places, units)]
            wide = [(units, inputs), (units, inputs), (units, units), (units, units)]
            return [*tables, *_with_biases([*wide, (1, units), (self.channels, units)])]
        if self.blocks not in FEATURE_COUNTS:
            return []
        units = len(self.layers[0])
        if self.architecture == "mlp":
            second = len(self.layers[1])
            scores = self.channels * (self.places + 1)
            inputs = self.blocks * self.places
            return _with_biases([(units, inputs), (second, units), (scores, second)])
        shapes = [(units, self.blocks), (units, 2 * units), (units, units), (1, units), (1, units)]
        if self.architecture == "senders":
            shapes.append((units, units))
        return _with_biases(shapes)

    @property
    def model_free(self) -> bool:
        """Whether it reads the raw observation, and so needs nothing solved."""
        return self.architecture == "raw"

    @property
    def places(self) -> int:
        """The number of nodes that it is made for, or 1 if it serves any number."""
        if self.model_free:
            return len(self.layers[0])
        if self.architecture == "mlp":
            return max(len(self.layers[-1]) // self.channels - 1, 1)
        return 1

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
        if self.model_free:
            return 4
        if self.blocks == FEATURE_COUNTS[2] or self.auditions:
            return 3
        added = self.shortlist or self.simpler or self.debt_limit or self.blocks > FEATURE_COUNT
        return 2 if added else 1


def checksum(weights: Weights) -> str:
    """A digest of everything that decides the agent's actions."""
    digest = hashlib.sha256(f"{weights.architecture} {weights.masked}".encode())
    for layer in weights.layers:
        digest.update(layer.astype("<f4").tobytes())
    if weights.shortlist or weights.simpler:
        digest.update(
            f"{weights.shortlist} {weights.simpler and checksum(weights.simpler)}".encode()
        )
    if weights.debt_limit:
        digest.update(f" {weights.debt_limit}".encode())
    if weights.channels > 1 or weights.auditions:
        digest.update(f" {weights.channels} {weights.auditions}".encode())
    if weights.observed:
        digest.update(" ".join(weights.observed).encode())
    return digest.hexdigest()


def _with_biases(shapes: list[tuple[int, int]]) -> list[tuple[int, ...]]:
    return [(outputs, inputs + 1) for outputs, inputs in shapes]
