"""Random networks."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from aoip_gym.fields import MAX_PROCESSING_TIME, NODE_FIELDS, ON_BUSY
from aoip_gym.network import MAX_NODES, Network, least_intervals
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError, choice, real, show, whole

Range = float | tuple[float, float]

_SPREAD = 8  # The slowest processor of a network is up to this many times slower than the fastest.
_OWN_LIMITS = {"tail_probabilities": (0, 0.999), "tail_factors": (1, 1000), "demand": (0, 0.999)}


@dataclass(frozen=True)
class NetworkGenerator:
    """A distribution of networks. As an environment's `network`, it is drawn at each reset.

    Each range is ``(low, high)``, drawn uniformly, or one number. An option that a range allows
    is on for some node of every draw, so all draws have the same blocks.

    Args:
        size: The number of nodes.
        weights: The range of each node's weight.
        load: The range of ``sum(1 / D)``. Above 1 the channel is the bottleneck. It is met as
            nearly as whole processing times allow, so it never exceeds `size`.
        success_probabilities: The range of each node's success probability.
        on_busy: As in `Network`.
        tail_probabilities: The range of each node's chance that a packet is slow.
        tail_factors: The range of how many times longer a slow packet takes.
        burst_lengths: The range of each node's burst length. One below 1/p is raised to that.
        sample_periods: The range of each node's sampling period.
        sample_phases: The range of each node's phase, taken modulo its period. By default, any.
        sample_probabilities: The range of each node's chance of taking a sample that is due.
        min_throughputs: The range of each node's requirement, scaled down where it exceeds
            `demand`.
        demand: The greatest share that requirements take of a node's capacity, and together of
            the channel.
    """

    size: int
    _: KW_ONLY
    weights: Range = (1.0, 20.0)
    load: Range = (0.5, 2.0)
    success_probabilities: Range = 1.0
    on_busy: str = "drop"
    tail_probabilities: Range = 0.0
    tail_factors: Range = (2.0, 8.0)
    burst_lengths: Range | None = None
    sample_periods: int | tuple[int, int] = 1
    sample_phases: int | tuple[int, int] | None = None
    sample_probabilities: Range = 1.0
    min_throughputs: Range = 0.0
    demand: Range = 0.7

    def __post_init__(self) -> None:
        vars(self)["size"] = whole("size", self.size, 1, MAX_NODES)
        choice("on_busy", self.on_busy, ON_BUSY)
        for name, field in self.__dataclass_fields__.items():
            unset = field.default is None and getattr(self, name) is None
            if name not in ("size", "on_busy") and not unset:
                self._limits(name)
        if self._limits("demand")[0] == 0:
            raise InputError("demand must be above 0; for no requirements, leave min_throughputs")

    def _limits(self, field: str) -> tuple[Any, Any]:
        given = getattr(self, field)
        given = given.tolist() if isinstance(given, np.ndarray) else given
        ends = given if isinstance(given, tuple | list) else (given, given)
        own = _OWN_LIMITS | {"load": (self.size / MAX_PROCESSING_TIME, MAX_NODES)}
        limits = [
            real(field, end, *own[field]) if field in own else NODE_FIELDS[field].check(field, end)
            for end in ends
        ]
        if len(limits) != 2 or None in limits or limits[0] > limits[1]:
            raise InputError(f"{field} must be one number or (low, high), not {show(given)}")
        return limits[0], limits[1]

    def _draw(self, field: str, rng: np.random.Generator) -> Any:
        """One entry per node, of which one at least is not the field's default."""
        low, high = self._limits(field)
        if not isinstance(low, int):
            return rng.uniform(low, high, self.size)
        entries = rng.integers(low, high + 1, self.size)
        if entries.max() == NODE_FIELDS[field].default == 1 < high:
            entries[rng.integers(self.size)] = rng.integers(2, high + 1)
        return entries

    def sample(self, seed: int | np.random.Generator | None = None) -> Network:
        """Draw a network. The same seed gives the same one."""
        if seed is not None and not isinstance(seed, np.random.Generator):
            seed = whole("seed", seed, 0)
        rng = np.random.default_rng(seed)
        load = rng.uniform(*self._limits("load"))
        proportions = _SPREAD ** rng.random(self.size)
        # A field with its default takes no draw, so a new option leaves old seeds as they are.
        drawn = {
            name: self._draw(name, rng)
            for name, field in NODE_FIELDS.items()
            if getattr(self, name, None) is not None
            and not (field.option and self._limits(name) == (field.default,) * 2)
        }
        if "burst_lengths" in drawn:
            least = 1 / drawn["success_probabilities"]
            drawn["burst_lengths"] = np.maximum(drawn["burst_lengths"], least)
        phases = drawn.pop("sample_phases", 0)
        if "sample_periods" in drawn:
            periods = drawn["sample_periods"]
            anywhere = self.sample_phases is None
            drawn["sample_phases"] = rng.integers(periods) if anywhere else phases % periods
        required = drawn.pop("min_throughputs", None)
        fields = {name: entries.tolist() for name, entries in drawn.items()}
        network = Network(self._times(proportions, load, rng), on_busy=self.on_busy, **fields)
        if required is None:
            return network
        return _requiring(network, required, rng.uniform(*self._limits("demand")))

    def _times(self, proportions: Floats, load: float, rng: np.random.Generator) -> list[Any]:
        if self._limits("tail_probabilities")[1] == 0:
            return _whole_times(proportions, 1.0, load).tolist()
        chances, factors = self._draw("tail_probabilities", rng), self._draw("tail_factors", rng)
        usual = _whole_times(proportions, 1 + chances * (factors - 1), load)
        usual = np.minimum(usual, MAX_PROCESSING_TIME - 1)
        slow = np.clip(np.rint(usual * factors), usual + 1, MAX_PROCESSING_TIME)
        rows = zip(usual.tolist(), slow.tolist(), chances.tolist(), strict=True)
        return [{time: 1 - chance, longer: chance} for time, longer, chance in rows]


def _whole_times(proportions: Floats, stretches: Floats | float, load: float) -> Ints:
    """Whole numbers in about these proportions whose load, once stretched, is nearest `load`."""

    def scaled(scale: float) -> Ints:
        return np.clip(np.rint(scale * proportions), 1, MAX_PROCESSING_TIME).astype(np.int64)

    def excess(times: Ints) -> float:
        return float((1 / (times * stretches)).sum() - load)

    low, high = 1 / _SPREAD, float(MAX_PROCESSING_TIME)
    for _ in range(24):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if excess(scaled(middle)) > 0 else (low, middle)
    return min(scaled(low), scaled(high), key=lambda times: abs(excess(times)))


def _requiring(network: Network, required: Floats, demand: float) -> Network:
    """The network with these requirements, or less where they would exceed `demand`."""
    # A node's waits for its processor, a sample and an arrival may all follow one another.
    intervals = sum(least_intervals(replace(network, on_busy="drop")).values()) - 2
    # A bursty link may have turned bad in that time, and then the node waits for the spell's end.
    chances = np.array(network.success_probabilities)
    bursts = np.array([length or 0 for length in network.burst_lengths])
    intervals += (1 - chances) * np.minimum(bursts, intervals / chances)
    required = np.minimum(required, demand / intervals)
    share = (required / chances).sum()
    return replace(network, min_throughputs=(required * min(demand / share, 1)).tolist())
