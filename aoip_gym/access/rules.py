"""The rules for random access."""

from collections.abc import Iterable

import numpy as np

from aoip_gym.access.policy import AccessPolicy
from aoip_gym.access.tuning import tune_aloha, tune_slot_keeping, tune_threshold_aloha
from aoip_gym.catalogue.scenarios import NetworkLike


class Aloha(AccessPolicy):
    """Slotted ALOHA: in each slot, each node sends with a fixed chance, on a random channel.

    Args:
        probabilities: One chance, or one per node. Left out, they are tuned for the network.
        seed: Seeds the choices of `predict`. `evaluate` has its own.
    """

    _needs_acks = False

    def __init__(
        self,
        network: NetworkLike,
        *,
        probabilities: float | Iterable[float] | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(network, tune_aloha, seed, probabilities=probabilities)


class ThresholdAloha(AccessPolicy):
    """`Aloha` among those nodes whose last acknowledged packet is old enough.

    Each argument is one value or one per node. Left out, it is tuned for the network.

    Args:
        thresholds: A node is silent until it sent that packet at least so many slots ago.
        probabilities: Its chance of sending in each slot from then on.
        seed: Seeds the choices of `predict`. `evaluate` has its own.
    """

    def __init__(
        self,
        network: NetworkLike,
        *,
        thresholds: int | Iterable[int] | None = None,
        probabilities: float | Iterable[float] | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(
            network, tune_threshold_aloha, seed, thresholds=thresholds, probabilities=probabilities
        )

    @property
    def thresholds(self) -> np.ndarray:
        """Each node's threshold, in slots."""
        return self._parameters["thresholds"]


class SlotKeeping(AccessPolicy):
    """A node that got through keeps that place in its period, so the nodes find a rota.

    With several channels, each node keeps to one. Each argument is one value or one per node. Left
    out, it is tuned for the network.

    Args:
        periods: The slots between a node's transmissions. They should divide each other.
        patience: After so many misses in a row, a node gives up its place and contends.
        probabilities: Its chance of sending in each slot while it contends.
        seed: Seeds the choices of `predict`. `evaluate` has its own.
    """

    def __init__(
        self,
        network: NetworkLike,
        *,
        periods: int | Iterable[int] | None = None,
        patience: int | Iterable[int] | None = None,
        probabilities: float | Iterable[float] | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(
            network,
            tune_slot_keeping,
            seed,
            periods=periods,
            patience=patience,
            probabilities=probabilities,
        )

    @property
    def periods(self) -> np.ndarray:
        """Each node's period, in slots."""
        return self._parameters["periods"]

    @property
    def patience(self) -> np.ndarray:
        """The misses in a row after which each node contends again."""
        return self._parameters["patience"]
