"""Random networks."""

import collections
import itertools
from collections.abc import Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from aoip_gym.network import (
    Network,
    best_chances,
    is_on,
    least_intervals,
    limits_of,
    mean_chances,
    spell_lengths,
    with_dropping,
)
from aoip_gym.network.fields import (
    FIELDS,
    MAX_NODES,
    MAX_PROCESSING_TIME,
    MIN_PROBABILITY,
    NETWORK_FIELDS,
    NODE_FIELDS,
    is_sequence,
)
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError, real, show, whole

Range = float | tuple[float, float] | Set[Any]

_SPREAD = 8  # The slowest processor of a network is up to this many times slower than the fastest.
_OWN_LIMITS = {
    "tail_probabilities": (0, 0.999),
    "tail_factors": (1, 1000),
    "demand": (0, 0.999),
    "time_spread": (0, 2),
    "harvest_probabilities": (MIN_PROBABILITY, 1),
}
_OF_THE_NETWORK = ("load", "demand", "processors")  # Ranges that are drawn once for all nodes.
_NOT_DRAWN = [name for name in NETWORK_FIELDS if name not in _OF_THE_NETWORK]
_LISTED = ("penalties", "fading")  # They have no range, only a list to choose from.
_LOAD = (0.5, 2.0)
_HARVESTS = (0.1, 0.5)
# A spread time takes these equally likely values, in standard deviations of its logarithm.
_DEVIATIONS = np.array([NormalDist().inv_cdf((part + 0.5) / 8) for part in range(8)])


@dataclass(frozen=True)
class NetworkGenerator:
    """A distribution of networks. As an environment's `network`, it is drawn at each reset.

    Each range is ``(low, high)``, drawn uniformly, or one number. A range of each node's may also
    be a set to choose from, such as ``{33, 100, 1000}``. An option that a range allows is on for
    some node of every draw, so all draws have the same blocks.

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
            the channels and of shared processors.
        processing_times: In place of `load`, the range of each node's usual time. Its logarithm
            is drawn uniformly.
        time_spread: The range of how much a node's times vary around the usual one: the standard
            deviation of their logarithm, so 0.15 is about 15%.
        channels: As in `Network`.
        transmission_times: The range of each node's slots on air.
        processors: The range of how many processors the nodes share. None gives each its own.
        penalties: One penalty for all nodes, or a list from which each node takes one.
        battery_sizes: The range of each node's battery. One below its slots on air is raised to
            that. In a set, None is mains power.
        harvest_probabilities: The range of each battery's chance of gaining a unit in a slot.
        foresight: As in `Network`.
        fading: One link's levels for all nodes, or a list from which each node takes one. In a
            list, None is a link that does not fade, and only such links take
            `success_probabilities` and `burst_lengths`.
        coherence_times: The range of each fading link's coherence time.
        known_fading: As in `Network`.
    """

    size: int
    _: KW_ONLY
    weights: Range = (1.0, 20.0)
    load: float | tuple[float, float] = _LOAD
    success_probabilities: Range = 1.0
    on_busy: str = "drop"
    tail_probabilities: Range = 0.0
    tail_factors: Range = (2.0, 8.0)
    burst_lengths: Range | None = None
    sample_periods: Range = 1
    sample_phases: Range | None = None
    sample_probabilities: Range = 1.0
    min_throughputs: Range = 0.0
    demand: float | tuple[float, float] = 0.7
    processing_times: Range | None = None
    time_spread: Range = 0.0
    channels: int = 1
    transmission_times: Range = 1
    processors: int | tuple[int, int] | None = None
    penalties: str | Mapping[float, float] | Sequence[Any] | Set[Any] | None = None
    battery_sizes: Range | None = None
    harvest_probabilities: Range = _HARVESTS
    foresight: bool = True
    fading: Mapping[float, float] | Sequence[Any] | Set[Any] | None = None
    coherence_times: Range = 1.0
    known_fading: bool = True

    def __post_init__(self) -> None:
        vars(self)["size"] = whole("size", self.size, 1, MAX_NODES)
        for name, field in self.__dataclass_fields__.items():
            given = getattr(self, name)
            if name == "size" or (given is None and field.default is None):
                continue
            if name in _NOT_DRAWN:
                vars(self)[name] = NETWORK_FIELDS[name].check(name, given)
            elif name in _LISTED:
                several = is_sequence(given) or isinstance(given, Set)
                vars(self)[name] = self._choices(name, given if several else [given])
            else:
                vars(self)[name] = frozenset(given) if isinstance(given, Set) else given
                self._limits(name)
        self._check_together()

    def _check_together(self) -> None:
        if self._limits("demand")[0] == 0:
            raise InputError("demand must be above 0; for no requirements, leave min_throughputs")
        if self.processing_times is not None and self._limits("load") != _LOAD:
            raise InputError("give either load or processing_times, since each decides the other")
        if self.battery_sizes is None and self._limits("harvest_probabilities") != _HARVESTS:
            raise InputError("harvest_probabilities charge batteries, so give battery_sizes too")
        if self.fading is None and (
            self._limits("coherence_times")[1] > 1 or not self.known_fading
        ):
            raise InputError("coherence_times and known_fading describe fading, so give fading too")
        lossy = self._limits("success_probabilities")[0] < 1 or self.burst_lengths is not None
        if lossy and self.fading and None not in self.fading:
            raise InputError(
                "a link that fades has no success_probabilities or burst_lengths; "
                "for links of both kinds, list None among the choices of fading"
            )
        if self.penalties:
            self._check_penalties()

    def _check_penalties(self) -> None:
        """Refuse now, and not at some later reset, a penalty that the worst node cannot have."""
        ends = {"success_probabilities": 0, "sample_probabilities": 0, "harvest_probabilities": 0}
        ends |= {"burst_lengths": 1, "sample_periods": 1, "transmission_times": 1}
        ends |= {"battery_sizes": 1, "coherence_times": 1}
        worst = {
            name: [self._limits(name)[end]]
            for name, end in ends.items()
            if getattr(self, name) is not None
        }
        time = self._limits("processing_times")[1] if self.processing_times is not None else 1
        links = self._choices("fading", self.fading) if self.fading else [None]
        for penalty, link in itertools.product(self._choices("penalties", self.penalties), links):
            try:
                Network([time], penalties=[penalty], **_fitted(worst | {"fading": [link]}))
            except InputError as error:
                raise InputError(f"in the worst draw of these ranges, {error}") from None

    def _checked(self, field: str, value: Any) -> Any:
        own = _OWN_LIMITS | {"load": (self.size / MAX_PROCESSING_TIME, MAX_NODES)}
        if field == "processing_times":
            return whole(field, value, 1, MAX_PROCESSING_TIME)
        return (
            real(field, value, *own[field]) if field in own else FIELDS[field].check(field, value)
        )

    def _choices(self, field: str, given: Any) -> tuple[Any, ...]:
        """In an order that is the same in every process, which a set's is not."""
        choices = tuple(sorted((self._checked(field, each) for each in given), key=repr))
        if all(each is None for each in choices):
            raise InputError(f"{field} has nothing to choose from; to do without, leave it out")
        return choices

    def _limits(self, field: str) -> tuple[Any, Any]:
        given = getattr(self, field)
        if isinstance(given, Set) and field not in _OF_THE_NETWORK:
            choices = [each for each in self._choices(field, given) if each is not None]
            return min(choices), max(choices)
        given = given.tolist() if isinstance(given, np.ndarray) else given
        ends = given if isinstance(given, tuple | list) else (given, given)
        limits = [self._checked(field, end) for end in ends]
        if len(limits) != 2 or None in limits or limits[0] > limits[1]:
            hint = "; a set holds values to choose from" if len(limits) > 2 else ""
            raise InputError(f"{field} must be one number or (low, high), not {show(given)}{hint}")
        return limits[0], limits[1]

    def _draw(self, field: str, rng: np.random.Generator) -> list[Any]:
        """One entry per node, of which one at least is not the field's default."""
        default = NODE_FIELDS[field].default if field in NODE_FIELDS else 0
        if field in _LISTED or isinstance(getattr(self, field), Set):
            choices = self._choices(field, getattr(self, field))
            chosen = [choices[place] for place in rng.integers(len(choices), size=self.size)]
            others = [each for each in choices if each != default]
            if others and chosen.count(default) == self.size:
                chosen[rng.integers(self.size)] = others[rng.integers(len(others))]
            return chosen
        low, high = self._limits(field)
        if field == "processing_times":
            return np.rint(low * (high / low) ** rng.random(self.size)).tolist()
        if not isinstance(low, int):
            return rng.uniform(low, high, self.size).tolist()
        entries = rng.integers(low, high + 1, self.size)
        if entries.max() == default == 1 < high:
            entries[rng.integers(self.size)] = rng.integers(2, high + 1)
        return entries.tolist()

    def _is_drawn(self, name: str) -> bool:
        """A field that is off takes no draw, so a new option leaves old seeds as they are."""
        field = NODE_FIELDS[name]
        if name == "harvest_probabilities":
            return self.battery_sizes is not None
        if getattr(self, name, None) is None:
            return False
        return name in _LISTED or not field.option or self._limits(name) != (field.default,) * 2

    def sample(self, seed: int | np.random.Generator | None = None) -> Network:
        """Draw a network. The same seed gives the same one."""
        if seed is not None and not isinstance(seed, np.random.Generator):
            seed = whole("seed", seed, 0)
        rng = np.random.default_rng(seed)
        load = rng.uniform(*self._limits("load"))
        proportions = _SPREAD ** rng.random(self.size)
        drawn = _fitted(
            {each: self._draw(each, rng) for each in filter(self._is_drawn, NODE_FIELDS)}
        )
        phases = drawn.pop("sample_phases", None)
        if periods := drawn.get("sample_periods"):
            anywhere = self.sample_phases is None
            phases = rng.integers(periods) if anywhere else np.mod(phases or 0, periods)
            drawn["sample_phases"] = phases.tolist()
        required = drawn.pop("min_throughputs", None)
        times = self._times(drawn.pop("processing_times", None), proportions, load, rng)
        if self.processors is not None:
            drawn["processors"] = rng.integers(*self._limits("processors"), endpoint=True)
        network = Network(times, **drawn, **{name: getattr(self, name) for name in _NOT_DRAWN})
        if required is None:
            return network
        return _requiring(network, np.array(required), rng.uniform(*self._limits("demand")))

    def _times(
        self, given: list[int] | None, proportions: Floats, load: float, rng: np.random.Generator
    ) -> list[Any]:
        chances, factors, spreads = np.zeros((3, self.size))
        tailed = self._limits("tail_probabilities")[1] > 0
        if tailed:
            chances = np.array(self._draw("tail_probabilities", rng))
            factors = np.array(self._draw("tail_factors", rng))
        if self._limits("time_spread")[1] > 0:
            spreads = np.array(self._draw("time_spread", rng))
        stretches = (1 + chances * (factors - 1)) * np.exp(np.outer(spreads, _DEVIATIONS)).mean(1)
        usual = np.array(given) if given else _whole_times(proportions, stretches, load)
        if not tailed and not spreads.any():
            return usual.tolist()
        usual = np.minimum(usual, MAX_PROCESSING_TIME - 1)
        slow = np.clip(np.rint(usual * factors), usual + 1, MAX_PROCESSING_TIME)
        rows = zip(usual.tolist(), slow.tolist(), chances.tolist(), spreads, strict=True)
        return [
            _spread_out({time: 1 - chance, longer: chance}, spread)
            for time, longer, chance, spread in rows
        ]


def _fitted(drawn: dict[str, Any]) -> dict[str, Any]:
    """Entries that were drawn apart, raised where they do not fit together."""
    fitted = {name: list(entries) for name, entries in drawn.items()}
    if "burst_lengths" in drawn:
        links = zip(drawn["burst_lengths"], drawn["success_probabilities"], strict=True)
        fitted["burst_lengths"] = [length and max(length, 1 / success) for length, success in links]
    for node, levels in enumerate(drawn.get("fading", [])):
        for name in ("success_probabilities", "burst_lengths") if levels else ("coherence_times",):
            if name in fitted:
                fitted[name][node] = NODE_FIELDS[name].default
    if sizes := drawn.get("battery_sizes"):
        needs = zip(sizes, drawn.get("transmission_times", [1] * len(sizes)), strict=True)
        fitted["battery_sizes"] = [size and max(size, slots) for size, slots in needs]
        harvests = zip(sizes, drawn["harvest_probabilities"], strict=True)
        fitted["harvest_probabilities"] = [chance if size else 0 for size, chance in harvests]
    return fitted


def _spread_out(chances: dict[int, float], spread: float) -> dict[int, float]:
    """Each time as several around it. They are never all the same, however short it is."""
    if spread == 0:
        return chances
    result: dict[int, float] = collections.defaultdict(float)
    for time, chance in chances.items():
        times = np.clip(np.rint(time * np.exp(spread * _DEVIATIONS)), 1, MAX_PROCESSING_TIME - 1)
        times[-1] = max(times[-1], times[0] + 1)
        for each in times.tolist():
            result[each] += chance / len(times)
    return result


def _whole_times(proportions: Floats, stretches: Floats, load: float) -> Ints:
    """Whole numbers in about these proportions whose load, once stretched, is nearest `load`."""

    def scaled(scale: float) -> Ints:
        return np.clip(np.rint(scale * proportions), 1, MAX_PROCESSING_TIME).astype(np.int64)

    def excess(times: Ints) -> float:
        return float((1 / (times * stretches)).sum() - load)

    low = 1 / _SPREAD
    high = float(MAX_PROCESSING_TIME)
    for _ in range(24):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if excess(scaled(middle)) > 0 else (low, middle)
    return min(scaled(low), scaled(high), key=lambda times: abs(excess(times)))


def _requiring(network: Network, required: Floats, demand: float) -> Network:
    """The network with these requirements, or less where they would exceed `demand`."""
    # A node's waits for its processor, a sample and an arrival may all follow one another.
    intervals = sum(least_intervals(with_dropping(network)).values()) - 2
    # A bursty link may have turned bad in that time, and then the node waits for the spell's end.
    chances = mean_chances(network)
    if is_on(network, "fading"):  # Those waits count on its best level, which may not come.
        intervals += 1 / chances - 1 / best_chances(network)
    intervals += (1 - chances) * np.minimum(spell_lengths(network), intervals / chances)
    required = np.minimum(required, demand / intervals)
    on_air = (required * network.transmission_times / chances).sum() / network.channels
    share = max(
        [on_air, *(required @ each.uses / each.capacity for each in limits_of(network)[1:])]
    )
    return replace(network, min_throughputs=(required * min(demand / share, 1)).tolist())
