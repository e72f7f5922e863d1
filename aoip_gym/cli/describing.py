"""A network and its bounds, in words and as the columns of a table."""

from collections.abc import Callable
from typing import Any

from aoip_gym.bound import lower_bound
from aoip_gym.fields import time_text
from aoip_gym.files.numbers import points_text
from aoip_gym.files.writing import VERSION_KEY
from aoip_gym.network import (
    Network,
    fields_of,
    has_random_times,
    is_lossy,
    is_on,
    listed_nodes,
    mean_times,
    node_label,
    version_of,
)

Columns = dict[str, list[str]]

BOUNDS = ("lower_bound", "tight_bound")
_MAX_TIME_LENGTH = 22


def _brief_penalty(penalty: Any) -> str:
    text = points_text(penalty) if isinstance(penalty, tuple) else penalty or "none"
    return text if len(text) <= _MAX_TIME_LENGTH or ":" not in text else f"{len(penalty)} points"


# For each option: what a network with it has, a short header, and a node's cell.
_OPTIONS: dict[str, tuple[str, str, Callable[[Any], str]]] = {
    "burst_lengths": ("bursts", "burst", lambda length: f"{length:g}" if length else "none"),
    "sample_periods": ("periodic samples", "period", str),
    "sample_phases": ("periodic samples", "phase", str),
    "sample_probabilities": ("random samples", "sampled", "{:g}".format),
    "min_throughputs": ("minimum throughputs", "q", "{:g}".format),
    "transmission_times": ("long transmissions", "L", str),
    "penalties": ("penalties", "penalty", _brief_penalty),
    "battery_sizes": ("batteries", "battery", lambda size: str(size or "none")),
    "harvest_probabilities": ("batteries", "harvest", "{:g}".format),
}


def describe(title: str, network: Network) -> str:
    """One line about a network."""
    parts = [f"{len(network):,} node{'s' * (len(network) > 1)}", f"load {network.load:.3g}"]
    parts += ["lossy"] * is_lossy(network) + [network.on_busy] * (network.on_busy != "drop")
    parts += ["random times"] * has_random_times(network)
    parts += dict.fromkeys(words for name, (words, *_) in _OPTIONS.items() if is_on(network, name))
    parts += [f"{network.channels:,} channels"] * is_on(network, "channels")
    if count := network.processors:
        parts.append(f"{count:,} shared processor{'s' * (count > 1)}")
    parts += ["no foresight"] * is_on(network, "foresight")
    return f"{title}: {', '.join(parts)}"


def network_keys(network: Network) -> dict[str, Any]:
    """A network for a command's JSON. Before version 3 of the model, that always had version 1."""
    version = version_of(network)
    return {"network": fields_of(network)} | ({VERSION_KEY: version} if version > 2 else {})


def node_columns(network: Network, count: int) -> Columns:
    """The label, D and weight of the first `count` nodes."""
    times = zip(network.processing_times[:count], mean_times(network), strict=False)
    return {
        "node": [node_label(network, node) for node in range(min(count, len(network)))],
        "D": [_brief_time(time, mean) for time, mean in times],
        "weight": [f"{weight:g}" for weight in network.weights[:count]],
    }


def option_columns(network: Network, count: int) -> Columns:
    """The entries of the first `count` nodes, for each option that is on."""
    return {
        header: list(map(cell, getattr(network, name)[:count]))
        for name, (_, header, cell) in _OPTIONS.items()
        if is_on(network, name)
    }


def _brief_time(time: Any, mean: float) -> str:
    if isinstance(time, int):
        return time_text(time)
    text = time_text(tuple((slots, float(f"{chance:.3g}")) for slots, chance in time))
    if len(text) <= _MAX_TIME_LENGTH:
        return text
    return f"{time[0][0]} to {time[-1][0]}, mean {mean:.{3 if mean < 1000 else 7}g}"


def bounds_of(network: Network) -> dict[str, Any]:
    """The paper's bound and the tight one, with the nodes that were weakened for that, if any."""
    tight: Any = lower_bound(network, "tight")
    bounds = {"lower_bound": lower_bound(network).value, "tight_bound": tight.value}
    weakened = {kindness: listed_nodes(network, nodes) for kindness, nodes in tight.weakened}
    return bounds | ({"weakened": weakened} if weakened else {})


def bound_notes(bounds: dict[str, Any]) -> list[str]:
    """A sentence for each way in which the tight bound is weaker than it could be."""
    return [
        f"The tight bound gives {nodes} {kindness}, since the exact problem is too large."
        for kindness, nodes in bounds.get("weakened", {}).items()
    ]
