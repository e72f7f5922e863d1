"""The parameters of a network."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict, Unpack

import numpy as np

from aoip_gym.network.consistency import check_options, check_weights
from aoip_gym.network.fields import (
    FIELDS,
    MAX_NODES,
    MIN_PROBABILITY,
    NETWORK_FIELDS,
    NODE_FIELDS,
    Distribution,
    Levels,
    is_sequence,
)
from aoip_gym.network.links import (
    best_chances as best_chances,
    fading_nodes as fading_nodes,
    hides_fading as hides_fading,
    mean_chances as mean_chances,
    shows_fading as shows_fading,
    spell_lengths as spell_lengths,
)
from aoip_gym.network.options import (
    Off,
    has_options as has_options,
    has_random_times as has_random_times,
    is_extended as is_extended,
    is_on as is_on,
    node_options as node_options,
    options_of as options_of,
    require_support as require_support,
)
from aoip_gym.network.penalties import Penalty
from aoip_gym.network.quantities import (
    best_restarts as best_restarts,
    energy_chances as energy_chances,
    least_intervals as least_intervals,
    limits_of as limits_of,
    longest_times as longest_times,
    mean_times as mean_times,
    shares_processors as shares_processors,
    shortest_times as shortest_times,
)
from aoip_gym.stored.recipes import FORMAT_VERSION, VERSION_KEY, State, check_version
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError, no_unknown_arguments, show
from aoip_gym.support.signatures import spelling_out

_Off = Off  # The pickles of 0.2.0 name it by this path.


class Keywords(TypedDict, total=False):
    """The keyword arguments of `Network`, which the environments take too."""

    success_probabilities: float | Iterable[float]
    on_busy: str
    names: Iterable[str] | None
    burst_lengths: float | Iterable[float | None] | None
    sample_periods: int | Iterable[int]
    sample_phases: int | Iterable[int]
    sample_probabilities: float | Iterable[float]
    min_throughputs: float | Iterable[float]
    channels: int
    transmission_times: int | Iterable[int]
    processors: int | None
    penalties: str | Mapping[float, float] | Iterable[Any] | None
    battery_sizes: int | Iterable[int | None] | None
    harvest_probabilities: float | Iterable[float]
    foresight: bool
    fading: Mapping[float, float] | Iterable[Any] | None
    coherence_times: float | Iterable[float]
    known_fading: bool


_DEFAULTS = {name: FIELDS[name].default for name in Keywords.__annotations__}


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
    entries = default if isinstance(values, Off | None) else _per_node(field, values, size)
    return Off(default) if entries == default else entries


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
        fading: A link's levels: the chances that a transmission arrives, each with its share of
            the time, such as ``{0.2: 0.5, 0.9: 0.5}``. None is a link that does not fade. One that
            does has no `success_probabilities` or `burst_lengths`.
        coherence_times: At the end of a slot, a fading link draws its level anew with a chance of
            1 over this.
        known_fading: Whether the scheduler sees each link's level before it chooses.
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
    fading: tuple[Levels | None, ...]
    coherence_times: tuple[float, ...]
    known_fading: bool

    @spelling_out(_DEFAULTS)
    def __init__(
        self,
        processing_times: Iterable[float | Mapping[int, float] | Distribution],
        weights: Iterable[float] | None = None,
        **keywords: Unpack[Keywords],
    ) -> None:
        no_unknown_arguments(keywords, FIELDS)
        times = _per_node("processing_times", processing_times)
        vars(self)["processing_times"] = times
        for name, values in {"weights": weights, **_DEFAULTS, **keywords}.items():
            vars(self)[name] = _entries(name, values, len(times))
        check_weights(self)
        if has_options(self):
            check_options(self)

    def __getstate__(self) -> State:
        return {VERSION_KEY: FORMAT_VERSION} | fields_of(self)

    def __setstate__(self, state: State) -> None:
        """A field that is missing has its default. The others have been checked."""
        check_version(state, Network)
        size = len(state["processing_times"])
        for name in self.__dataclass_fields__:
            if name in state:
                vars(self)[name] = state[name]
            else:
                vars(self)[name] = _entries(name, FIELDS[name].default, size)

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

        usual = {
            "success_probabilities": min(self.success_probabilities) == 1,
            "on_busy": self.on_busy == "drop",
        }
        fields = fields_of(self).items()
        parts = (f"{name}={brief(values)}" for name, values in fields if not usual.get(name))
        return f"Network({', '.join(parts)})"


def fields_of(network: Network) -> dict[str, Any]:
    """The arguments that build this network again, less the options that are off."""
    return {
        name: each
        for name, each in vars(network).items()
        if each is not None and (is_on(network, name) or not FIELDS[name].option)
    }


def format_version_of(network: Network) -> int:
    """The earliest version of the file formats that can state this network."""
    least = 2 if has_random_times(network) else 1
    return max([least, *(FIELDS[name].version for name in options_of(network))])


def is_lossy(network: Network) -> bool:
    """Whether a transmission can fail."""
    return min(network.success_probabilities) < 1 or is_on(network, "fading")


def random_supplies(network: Network) -> list[str]:
    """The fields, if any, that leave the nodes' samples or their energy to chance."""
    fields = ["sample_probabilities"] if is_on(network, "sample_probabilities") else []
    return [*fields, "harvest_probabilities"] if energy_chances(network).min() < 1 else fields


def is_random(network: Network) -> bool:
    """Whether anything is left to chance."""
    return is_lossy(network) or has_random_times(network) or bool(random_supplies(network))


def changed(network: Network, **fields: Any) -> Network:
    """The same network but for these arguments."""
    return replace(network, **fields)


def with_dropping(network: Network) -> Network:
    """The same nodes and channel, with processors that drop."""
    return network if network.on_busy == "drop" else replace(network, on_busy="drop")


def as_believed(network: Network) -> Network:
    """The network that a rule plans for: a link whose fading is hidden has its mean chance."""
    if not hides_fading(network):
        return network
    means = np.maximum(mean_chances(network), MIN_PROBABILITY).tolist()
    steady = {"fading": None, "coherence_times": 1, "known_fading": True}
    try:
        return changed(network, success_probabilities=means, **steady)
    except InputError:  # Its minimum throughputs can be met only at the better levels.
        return changed(network, success_probabilities=means, min_throughputs=0, **steady)


def without_options(network: Network) -> Network:
    """The same nodes, losses and `on_busy`. A random time becomes its rounded mean."""
    if not has_options(network):
        return network
    kept = {name: getattr(network, name) for name, each in NODE_FIELDS.items() if not each.option}
    kept["success_probabilities"] = mean_chances(network).tolist()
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
    noun = "nodes" if len(nodes) > 1 else "node"
    return f"{noun} {names}{rest}"


def as_arrays(network: Network) -> tuple[Ints, Floats, Floats]:
    """Fresh arrays of the rounded mean processing times, weights and success probabilities."""
    return (
        np.rint(mean_times(network)).astype(np.int64),
        np.array(network.weights),
        mean_chances(network),
    )
