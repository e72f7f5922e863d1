"""The parameters of a network."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from aoip_gym.fields import (
    FIELDS,
    MAX_NODES,
    MIN_PROBABILITY,
    NETWORK_FIELDS,
    NODE_FIELDS,
    Distribution,
    is_sequence,
)
from aoip_gym.penalties import EXP, MAX_PENALTY, POWER, Penalty, kind_of
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError, show

# With the least probability, this keeps the longest period of any policy within 62 bits.
MAX_WEIGHT_RATIO = 1e18

_ROUNDING_ERROR = 1e-9


class _Off(tuple[Any, ...]):
    """The entries of an option that is off. They fit any size, so ``replace`` can resize."""


def _per_node(field: str, values: Any, size: int | None = None) -> tuple[Any, ...]:
    check = NODE_FIELDS[field].check
    if not is_sequence(values):
        if size is not None and NODE_FIELDS[field].shared:
            return (check(field, values),) * size
        raise InputError(f"{field} must be a list with one entry per node, not {show(values)}")
    entries = list(itertools.islice(values, MAX_NODES + 1))
    if len(entries) > MAX_NODES:
        raise InputError(f"{field} has more than {MAX_NODES:,} nodes, which is the limit")
    if size is None and not entries:
        raise InputError(f"{field} is empty: a network needs at least one node")
    if size is not None and len(entries) != size:
        raise InputError(f"{field} has {len(entries)} entries, but processing_times has {size}")
    return tuple(check(f"{field}: node {node}", entry) for node, entry in enumerate(entries))


def _entries(field: str, values: Any, size: int) -> Any:
    """One field's checked value or entries, or its default."""
    declared = FIELDS[field]
    if field in NETWORK_FIELDS:
        return declared.check(field, values)
    default = (declared.default,) * size
    if not declared.option:
        if values is None and not declared.shared:
            return None if declared.default is None else default
        return _per_node(field, values, size)
    entries = default if isinstance(values, _Off | None) else _per_node(field, values, size)
    return _Off(default) if entries == default else entries


@dataclass(frozen=True, init=False, repr=False)
class Network:
    """Sensors that send over shared channels to processors. Immutable.

    ``len(network)`` is the number of nodes. Nodes are numbered from 0, as actions are. From
    `success_probabilities` on, each per-node argument takes one value or one per node.

    Args:
        processing_times: The slots that each processor takes per packet (the paper's D): a whole
            number, or slots with their chances such as ``{2: 0.9, 16: 0.1}``. A random time is
            kept as pairs, which ``dict()`` accepts.
        weights: How much each node's age counts (the paper's w). 1 by default.
        success_probabilities: The chance p that a transmission arrives.
        on_busy: What becomes of a packet that reaches a busy processor: ``"drop"`` (the paper's
            model), ``"queue"`` or ``"preempt"``.
        names: What to call the nodes in tables and pictures.
        burst_lengths: The mean slots of a link's bad spell, at least 1/p. None means
            independent losses.
        sample_periods: A node samples in slots ``phase + k * period``, which count from 0.
        sample_phases: From 0 to the period less 1.
        sample_probabilities: The chance that a sample which is due is taken.
        min_throughputs: The packets per slot that a node must have processed in the long run.
        channels: How many transmissions can be on air at once.
        transmission_times: The slots L for which a transmission holds a channel.
        processors: How many equal processors all nodes share. None gives each node its own.
        penalties: A node costs ``w * penalty(AoIP)`` a slot: ``"power k"``, ``"exp b"``,
            ``"log"``, ``"deadline d"``, or a mapping from ages to values. None is AoIP itself.
        battery_sizes: The units that a battery holds. A transmission takes L. None is mains power.
        harvest_probabilities: The chance that a battery gains a unit in a slot.
        foresight: Whether the scheduler knows that a service of random length is in its last
            slot. A real one does not.
    """

    processing_times: tuple[int | Distribution, ...]
    weights: tuple[float, ...]
    success_probabilities: tuple[float, ...]
    on_busy: str
    names: tuple[str, ...] | None
    burst_lengths: tuple[float | None, ...]
    sample_periods: tuple[int, ...]
    sample_phases: tuple[int, ...]
    sample_probabilities: tuple[float, ...]
    min_throughputs: tuple[float, ...]
    channels: int
    transmission_times: tuple[int, ...]
    processors: int | None
    penalties: tuple[Penalty, ...]
    battery_sizes: tuple[int | None, ...]
    harvest_probabilities: tuple[float, ...]
    foresight: bool

    def __init__(
        self,
        processing_times: Iterable[float | Mapping[int, float] | Distribution],
        weights: Iterable[float] | None = None,
        *,
        success_probabilities: float | Iterable[float] = 1.0,
        on_busy: str = "drop",
        names: Iterable[str] | None = None,
        burst_lengths: float | Iterable[float | None] | None = None,
        sample_periods: int | Iterable[int] = 1,
        sample_phases: int | Iterable[int] = 0,
        sample_probabilities: float | Iterable[float] = 1.0,
        min_throughputs: float | Iterable[float] = 0.0,
        channels: int = 1,
        transmission_times: int | Iterable[int] = 1,
        processors: int | None = None,
        penalties: str | Mapping[float, float] | Iterable[Any] | None = None,
        battery_sizes: int | Iterable[int | None] | None = None,
        harvest_probabilities: float | Iterable[float] = 0.0,
        foresight: bool = True,
    ) -> None:
        given = locals()
        times = _per_node("processing_times", processing_times)
        vars(self)["processing_times"] = times
        for name in list(self.__dataclass_fields__)[1:]:
            vars(self)[name] = _entries(name, given[name], len(times))
        _check_weights(self)
        if has_options(self):
            _check_options(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a pickle from an earlier release the options that it lacks."""
        size = len(state["processing_times"])
        for name in self.__dataclass_fields__:
            lacking = name not in state
            vars(self)[name] = (
                _entries(name, FIELDS[name].default, size) if lacking else state[name]
            )

    def __len__(self) -> int:
        return len(self.processing_times)

    @property
    def load(self) -> float:
        """The packets that the processors could take per slot, ``sum(1 / mean D)``."""
        return math.fsum(1 / mean_times(self))

    def __repr__(self) -> str:
        def brief(values: Any) -> str:
            if not isinstance(values, tuple):
                return repr(values)
            shown = (dict(each) if isinstance(each, tuple) else each for each in values[:10])
            rest = f", ... ({len(values)} nodes)" if len(values) > 10 else ""
            return f"[{', '.join(map(repr, shown))}{rest}]"

        usual = {"success_probabilities": not is_lossy(self), "on_busy": self.on_busy == "drop"}
        fields = fields_of(self).items()
        parts = (f"{name}={brief(values)}" for name, values in fields if not usual.get(name))
        return f"Network({', '.join(parts)})"


def _check_weights(network: Network) -> None:
    weights = network.weights
    lightest, heaviest = min(weights), max(weights)
    if heaviest > lightest * MAX_WEIGHT_RATIO:
        raise InputError(
            f"weights: node {weights.index(heaviest)} has {heaviest:g} and node "
            f"{weights.index(lightest)} has {lightest:g}; "
            f"the limit is a ratio of {MAX_WEIGHT_RATIO:g}"
        )


def _check_options(network: Network) -> None:
    """Refuse entries that do not fit together, and requirements that cannot be met."""
    links = zip(network.success_probabilities, network.burst_lengths, strict=True)
    for node, (success, length) in enumerate(links):
        if length is not None and length * success < 1 - _ROUNDING_ERROR:
            raise InputError(
                f"burst_lengths: node {node} has {length:g}, but at a success probability of "
                f"{success:g} even independent losses last 1/p = {1 / success:.10g} slots; "
                "give at least that, or None"
            )
    clocks = zip(network.sample_periods, network.sample_phases, strict=True)
    for node, (period, phase) in enumerate(clocks):
        if phase >= period:
            raise InputError(
                f"sample_phases: node {node} has {phase}, which is outside its period of {period}; "
                f"it must be from 0 to {period - 1}"
            )
    if is_on(network, "battery_sizes"):
        _check_batteries(network)
    if is_on(network, "penalties"):
        _check_penalties(network)
    if is_on(network, "min_throughputs"):
        _check_throughputs(network)


def _check_batteries(network: Network) -> None:
    for node, size in enumerate(network.battery_sizes):
        if size is not None and size < network.transmission_times[node]:
            raise InputError(
                f"battery_sizes: node {node} holds {size}, but a transmission of its takes "
                f"{network.transmission_times[node]} units, one for each slot on air"
            )
        if size is not None and network.harvest_probabilities[node] < MIN_PROBABILITY:
            raise InputError(
                f"harvest_probabilities: node {node} has a battery, so it needs a chance of at "
                f"least {MIN_PROBABILITY:g} to charge it, "
                f"not {network.harvest_probabilities[node]:g}"
            )


def _check_penalties(network: Network) -> None:
    """Refuse a penalty with no finite mean, or one that overflows at an age that must occur."""
    intervals = np.maximum.reduce(list(least_intervals(network).values()))
    turns = max(sum(limit.uses.tolist()) / limit.capacity for limit in limits_of(network))
    ages = np.maximum(intervals, turns) + mean_times(network) + network.transmission_times
    for node, penalty in enumerate(network.penalties):
        kind, number = kind_of(penalty)
        if kind == EXP and (cause := _outgrown_by(network, node, number)):
            raise InputError(
                f"penalties: node {node} has {penalty!r}, which has no finite mean under any "
                f"policy: it grows faster than long waits for {cause} become rare"
            )
        base, exponent = (number, ages[node]) if kind == EXP else (ages[node], number)
        if kind in (EXP, POWER) and exponent * math.log(base) > math.log(MAX_PENALTY):
            raise InputError(
                f"penalties: node {node} has {penalty!r}, which overflows the limit of "
                f"{MAX_PENALTY:g} at an age of {ages[node]:.0f}, and such ages are usual here"
            )


def _outgrown_by(network: Network, node: int, base: float) -> str | None:
    """The wait, if any, whose chance of lasting one more slot is ``1 / base`` or more."""

    def diverges(stays: float, slots: float, growth: float = base) -> bool:
        return stays > 0 and math.log(stays) + slots * math.log(growth) >= -_ROUNDING_ERROR

    harvest = network.harvest_probabilities[node] if network.battery_sizes[node] else 1
    if diverges(1 - network.sample_probabilities[node], network.sample_periods[node]):
        return "a sample"
    if diverges(1 - harvest, 1):
        return "its battery"
    slots, success = network.transmission_times[node], network.success_probabilities[node]
    fails_again = (1 - success) + success * correlations(network)[node] ** slots
    per_unit = harvest * base / (1 - (1 - harvest) * base)
    return "its link" if success < 1 and diverges(fails_again, slots, per_unit) else None


def _check_throughputs(network: Network) -> None:
    required, chances = np.array(network.min_throughputs), best_chances(network)
    parts = least_intervals(network)
    if network.on_busy != "queue":  # The processor waits while lost packets are sent again.
        parts["its processor and its link"] = parts["its processor"] + 1 / chances - 1
    for cause, intervals in parts.items():
        for node in np.flatnonzero(required * intervals > 1 + _ROUNDING_ERROR):
            raise InputError(
                f"min_throughputs: node {node} needs {required[node]:g} packets per slot, but "
                f"with {cause} it gets at most {1 / intervals[node]:.6g}"
            )
    for limit in limits_of(network):
        share = math.fsum(required * limit.uses)
        if share > limit.capacity + _ROUNDING_ERROR:
            raise InputError(
                f"min_throughputs: together they need {share:.6g} {limit.name} "
                f"(the sum of {limit.formula}), and the network has {limit.capacity}"
            )
        if share > limit.capacity - _ROUNDING_ERROR and not required.all():
            raise InputError(
                f"min_throughputs: together they need the whole of its {limit.name} (the sum of "
                f"{limit.formula} is {limit.capacity}), which leaves nothing for node "
                f"{required.argmin()}"
            )


def fields_of(network: Network) -> dict[str, Any]:
    """The arguments that build this network again, less the options that are off."""
    return {
        name: each
        for name, each in vars(network).items()
        if each is not None and (is_on(network, name) or not FIELDS[name].option)
    }


def is_on(network: Network, option: str) -> bool:
    """Whether this option, or some node's entry of it, differs from the default."""
    value = getattr(network, option)
    if option in NETWORK_FIELDS:
        return value != NETWORK_FIELDS[option].default
    return not isinstance(value, _Off)


def has_random_times(network: Network) -> bool:
    """Whether some processing time is a distribution."""
    return tuple in map(type, network.processing_times)


def options_of(network: Network) -> list[str]:
    """The options that are on."""
    return [name for name, field in FIELDS.items() if field.option and is_on(network, name)]


def version_of(network: Network) -> int:
    """The first version of the model, and of its files, that can state this network."""
    return max(
        [1 + has_random_times(network), *(FIELDS[each].version for each in options_of(network))]
    )


def has_options(network: Network) -> bool:
    """Whether it has random times or any option."""
    return version_of(network) > 1


def require_support(network: Network, user: str, supported: Iterable[str], advice: str) -> None:
    """Refuse, by name, an option that a solver or a policy has not declared."""
    if others := [name for name in options_of(network) if name not in supported]:
        raise InputError(f"{user} does not take {' or '.join(others)}; {advice}")


def shares_processors(network: Network) -> bool:
    """Whether a packet can find every processor taken by other nodes."""
    return network.processors is not None and network.processors < len(network)


def is_lossy(network: Network) -> bool:
    """Whether a transmission can fail."""
    return min(network.success_probabilities) < 1


def is_random(network: Network) -> bool:
    """Whether anything is left to chance."""
    batteries = zip(network.battery_sizes, network.harvest_probabilities, strict=True)
    return (
        is_lossy(network)
        or has_random_times(network)
        or is_on(network, "sample_probabilities")
        or any(size and chance < 1 for size, chance in batteries)
    )


def mean_times(network: Network) -> Floats:
    """Each node's mean processing time."""
    return np.array(
        [
            math.fsum(d * chance for d, chance in time) / math.fsum(dict(time).values())
            if isinstance(time, tuple)
            else time
            for time in network.processing_times
        ],
        dtype=np.float64,
    )


def shortest_times(network: Network) -> list[int]:
    """Each node's least possible processing time."""
    return [each if isinstance(each, int) else each[0][0] for each in network.processing_times]


def longest_times(network: Network) -> list[int]:
    """Each node's greatest possible processing time."""
    return [each if isinstance(each, int) else each[-1][0] for each in network.processing_times]


def correlations(network: Network) -> Floats:
    """How much of a link's state outlasts a slot: ``rho = 1 - 1 / (p * burst_length)``."""
    if not is_on(network, "burst_lengths"):
        return np.zeros(len(network))
    lengths = np.array([length or 1.0 for length in network.burst_lengths])
    return np.maximum(1 - 1 / (lengths * network.success_probabilities), 0)


def best_chances(network: Network) -> Floats:
    """The highest chance of arrival that a link ever offers, in the slot after a success."""
    success = np.array(network.success_probabilities)
    return success + (1 - success) * correlations(network)


def best_restarts(network: Network) -> tuple[Floats, Floats]:
    """The slot after which each service is best given up, and the slots per packet then."""
    cutoffs, times = mean_times(network), mean_times(network)
    for node, time in enumerate(network.processing_times):
        if isinstance(time, tuple):
            slots, chances = np.array(time).T
            done = chances.cumsum()
            per_packet = ((slots * chances).cumsum() + slots * (done[-1] - done)) / done
            cutoffs[node], times[node] = slots[per_packet.argmin()], per_packet.min()
    return cutoffs, times


def least_intervals(network: Network) -> dict[str, Floats]:
    """For each part of a node, the least mean slots between processed packets that it allows."""
    service = best_restarts(network)[1] if network.on_busy == "preempt" else mean_times(network)
    parts = {
        "its processor": service,
        "its sampling": np.divide(network.sample_periods, network.sample_probabilities),
        "its link": 1 / np.array(network.success_probabilities),
    }
    on_air = network.transmission_times / best_chances(network)
    if is_on(network, "transmission_times"):
        parts["its link"] = np.maximum(parts["its link"], on_air)
    if is_on(network, "battery_sizes"):
        powers = zip(network.battery_sizes, network.harvest_probabilities, strict=True)
        parts["its battery"] = on_air / [chance if size else 1 for size, chance in powers]
    return parts


class Limit(NamedTuple):
    """Something that the nodes share. Each gets a price in the bounds, per slot that it is held.

    Attributes:
        uses: The least mean slots for which each node holds one, per processed packet.
    """

    name: str
    capacity: int
    uses: Floats
    formula: str


def limits_of(network: Network) -> list[Limit]:
    """The channels, and then the processors if they are shared."""
    on_air = network.transmission_times / best_chances(network)
    limits = [Limit("channels", network.channels, on_air, "q * L / p")]
    if network.processors and shares_processors(network):
        service = least_intervals(network)["its processor"]
        limits.append(Limit("processors", network.processors, service, "q * D"))
    return limits


def changed(network: Network, **fields: Any) -> Network:
    """The same network but for these arguments."""
    return replace(network, **fields)


def with_dropping(network: Network) -> Network:
    """The same nodes and channel, with processors that drop."""
    return network if network.on_busy == "drop" else replace(network, on_busy="drop")


def without_options(network: Network) -> Network:
    """The same nodes, losses and `on_busy`. A random time becomes its rounded mean."""
    if not has_options(network):
        return network
    kept = {name: getattr(network, name) for name, each in NODE_FIELDS.items() if not each.option}
    kept["processing_times"] = np.rint(mean_times(network)).tolist()
    return Network(**kept, on_busy=network.on_busy)


def papers_model(network: Network) -> Network:
    """The nearest network of the paper's model. A random time becomes its rounded mean."""
    if network.on_busy == "drop" and not is_lossy(network) and not has_options(network):
        return network
    return Network(np.rint(mean_times(network)).tolist(), network.weights, names=network.names)


def node_label(network: Network, node: int) -> str:
    """A node's name on one line, or its number if it has none."""
    if network.names is None:
        return str(node)
    return "".join(letter if letter.isprintable() else " " for letter in network.names[node])


def listed_nodes(network: Network, nodes: Sequence[int]) -> str:
    """Some nodes in words, such as "nodes 0, 3"."""
    if len(nodes) == len(network) > 5:
        return f"all {len(nodes):,} nodes"
    names = ", ".join(node_label(network, node) for node in nodes[:5])
    rest = f" and {len(nodes) - 5:,} more" if len(nodes) > 5 else ""
    return f"node{'s' * (len(nodes) > 1)} {names}{rest}"


def as_arrays(network: Network) -> tuple[Ints, Floats, Floats]:
    """Fresh arrays of the rounded mean processing times, weights and success probabilities."""
    return (
        np.rint(mean_times(network)).astype(np.int64),
        np.array(network.weights),
        np.array(network.success_probabilities),
    )
