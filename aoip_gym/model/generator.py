"""Random networks."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from aoip_gym.fields import MAX_PROCESSING_TIME, NODE_FIELDS
from aoip_gym.network import MAX_NODES, ON_BUSY, Network
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError, choice, real, show, whole

Range = float | tuple[float, float]

_SPREAD = 8  # The slowest processor of a network is up to this many times slower than the fastest.


@dataclass(frozen=True)
class NetworkGenerator:
    """A distribution of networks. As an environment's `network`, it is drawn at each reset.

    Each range is ``(low, high)``, drawn uniformly, or one number.

    Args:
        size: The number of nodes.
        weights: The range of each node's weight.
        load: The range of ``sum(1 / D)``. Above 1 the channel is the bottleneck. It is met as
            nearly as whole processing times allow, so it never exceeds `size`.
        success_probabilities: The range of each node's success probability.
        on_busy: As in `Network`.
    """

    size: int
    _: KW_ONLY
    weights: Range = (1.0, 20.0)
    load: Range = (0.5, 2.0)
    success_probabilities: Range = 1.0
    on_busy: str = "drop"

    def __post_init__(self) -> None:
        vars(self)["size"] = whole("size", self.size, 1, MAX_NODES)
        choice("on_busy", self.on_busy, ON_BUSY)
        for field in ("weights", "load", "success_probabilities"):
            self._limits(field)

    def _limits(self, field: str) -> tuple[float, float]:
        given = getattr(self, field)
        given = given.tolist() if isinstance(given, np.ndarray) else given
        ends = given if isinstance(given, tuple | list) else (given, given)
        if field == "load":
            limits = [real(field, end, self.size / MAX_PROCESSING_TIME, MAX_NODES) for end in ends]
        else:
            limits = [NODE_FIELDS[field].check(field, end) for end in ends]
        if len(limits) != 2 or limits[0] > limits[1]:
            raise InputError(f"{field} must be one number or (low, high), not {show(given)}")
        return limits[0], limits[1]

    def sample(self, seed: int | np.random.Generator | None = None) -> Network:
        """Draw a network. The same seed gives the same one."""
        if seed is not None and not isinstance(seed, np.random.Generator):
            seed = whole("seed", seed, 0)
        rng = np.random.default_rng(seed)
        load = rng.uniform(*self._limits("load"))
        return Network(
            _processing_times(_SPREAD ** rng.random(self.size), load).tolist(),
            rng.uniform(*self._limits("weights"), self.size).tolist(),
            success_probabilities=rng.uniform(
                *self._limits("success_probabilities"), self.size
            ).tolist(),
            on_busy=self.on_busy,
        )


def _processing_times(proportions: Floats, load: float) -> Ints:
    """Whole numbers in about these proportions, scaled so that their load is nearest to `load`."""

    def scaled(scale: float) -> Ints:
        return np.clip(np.rint(scale * proportions), 1, MAX_PROCESSING_TIME).astype(np.int64)

    low, high = 1 / _SPREAD, float(MAX_PROCESSING_TIME)
    for _ in range(24):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if (1 / scaled(middle)).sum() > load else (low, middle)
    return min(scaled(low), scaled(high), key=lambda times: abs((1 / times).sum() - load))
