"""The parameters of a network."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aoip_gym.fields import NODE_FIELDS, Distribution, is_sequence
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError, choice, show

MAX_NODES = 100_000
# With the least probability, this keeps the longest period of any policy within 62 bits.
MAX_WEIGHT_RATIO = 1e18

ON_BUSY = ("drop", "queue", "preempt")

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


def _entries(field: str, values: Any, size: int) -> tuple[Any, ...] | None:
    """One field's checked entries, or its default."""
    declared = NODE_FIELDS[field]
    default = (declared.default,) * size
    if not declared.option:
        if values is None and not declared.shared:
            return None if declared.default is None else default
        return _per_node(field, values, size)
    entries = default if isinstance(values, _Off | None) else _per_node(field, values, size)
    return _Off(default) if entries == default else entries


@dataclass(frozen=True, init=False, repr=False)
class Network:
    """Sensors that share one channel, each with its own processor. Immutable.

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
    ) -> None:
        given = locals()
        times = _per_node("processing_times", processing_times)
        checked = {"processing_times": times, "on_busy": choice("on_busy", on_busy, ON_BUSY)}
        for name in self.__dataclass_fields__:
            vars(self)[name] = checked.get(name) or _entries(name, given[name], len(times))
        _check_weights(self)
        if has_options(self):
            _check_options(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a pickle from an earlier release the options that it lacks."""
        size = len(state["processing_times"])
        for name in self.__dataclass_fields__:
            vars(self)[name] = state[name] if name in state else _entries(name, None, size)

    def __len__(self) -> int:
        return len(self.processing_times)

    @property
    def load(self) -> float:
        """``sum(1 / D)``, with the mean of a random D: what the processors could take per slot."""
        return math.fsum(1 / mean_times(self))

    def __repr__(self) -> str:
        def brief(values: Any) -> str:
            if isinstance(values, str):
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
    if is_on(network, "min_throughputs"):
        _check_throughputs(network)


def _check_throughputs(network: Network) -> None:
    required, chances = np.array(network.min_throughputs), best_chances(network)
    limits = least_intervals(network)
    if network.on_busy != "queue":  # The processor waits while lost packets are sent again.
        limits["its processor and its link"] = limits["its processor"] + 1 / chances - 1
    for cause, intervals in limits.items():
        for node in np.flatnonzero(required * intervals > 1 + _ROUNDING_ERROR):
            raise InputError(
                f"min_throughputs: node {node} needs {required[node]:g} packets per slot, but "
                f"with {cause} it gets at most {1 / intervals[node]:.6g}"
            )
    share = math.fsum(required / chances)
    if share > 1 + _ROUNDING_ERROR:
        raise InputError(
            f"min_throughputs: together they need {share:.6g} transmissions per slot "
            "(the sum of q / p), and the channel carries 1"
        )
    if share > 1 - _ROUNDING_ERROR and not required.all():
        raise InputError(
            "min_throughputs: together they need the whole channel (the sum of q / p is 1), "
            f"which leaves nothing for node {required.argmin()}"
        )


def fields_of(network: Network) -> dict[str, Any]:
    """The arguments that build this network again, less the options that are off."""
    return {name: each for name, each in vars(network).items() if not isinstance(each, _Off | None)}


def is_on(network: Network, option: str) -> bool:
    """Whether some node's entry of this option differs from the default."""
    return not isinstance(getattr(network, option), _Off)


def has_random_times(network: Network) -> bool:
    """Whether some processing time is a distribution."""
    return tuple in map(type, network.processing_times)


def has_options(network: Network) -> bool:
    """Whether it has random times, sampling, bursts or requirements."""
    options = (name for name, field in NODE_FIELDS.items() if field.option)
    return any(is_on(network, name) for name in options) or has_random_times(network)


def is_lossy(network: Network) -> bool:
    """Whether a transmission can fail."""
    return min(network.success_probabilities) < 1


def is_random(network: Network) -> bool:
    """Whether anything is left to chance."""
    return is_lossy(network) or has_random_times(network) or is_on(network, "sample_probabilities")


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
    return {
        "its processor": service,
        "its sampling": np.divide(network.sample_periods, network.sample_probabilities),
        "its link": 1 / np.array(network.success_probabilities),
    }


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


def as_arrays(network: Network) -> tuple[Ints, Floats, Floats]:
    """Fresh arrays of the rounded mean processing times, weights and success probabilities."""
    return (
        np.rint(mean_times(network)).astype(np.int64),
        np.array(network.weights),
        np.array(network.success_probabilities),
    )
