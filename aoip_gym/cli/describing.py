"""A network and its bounds, in words and as the columns of a table."""

from typing import Any

from aoip_gym.cli import output
from aoip_gym.files.writing import VERSION_KEY
from aoip_gym.network import (
    Network,
    fields_of,
    format_version_of,
    has_random_times,
    hides_fading,
    is_extended,
    is_lossy,
    is_on,
    listed_nodes,
    mean_times,
    node_label,
)
from aoip_gym.network.fields import NODE_FIELDS, time_text
from aoip_gym.relaxation.bound import lower_bound

Columns = dict[str, list[str]]

BOUNDS = {"lower_bound": "lower bound", "tight_bound": "tight bound"}
_MAX_TIME_LENGTH = 22

# What a network with an option has, and a short header, where its own name and column will not do.
_WORDING = {
    "burst_lengths": ("bursts", "burst"),
    "sample_periods": ("periodic samples", "period"),
    "sample_phases": ("periodic samples", "phase"),
    "sample_probabilities": ("random samples", "sampled"),
    "min_throughputs": ("minimum throughputs", "q"),
    "transmission_times": ("long transmissions", "L"),
    "battery_sizes": ("batteries", "battery"),
    "harvest_probabilities": ("batteries", "harvest"),
    "coherence_times": ("fading", "coherence"),
}


def _node_options(network: Network) -> dict[str, tuple[str, str]]:
    """The words and the header for each per-node option that is on."""
    return {
        name: _WORDING.get(name, (name.replace("_", " "), field.column))
        for name, field in NODE_FIELDS.items()
        if field.option and is_on(network, name)
        if name != "coherence_times" or is_on(network, "fading")  # Alone they have no effect.
    }


def describe(title: str, network: Network) -> str:
    """One line about a network."""
    parts = [_counted(len(network), "node"), f"load {network.load:.3g}"]
    if is_lossy(network):
        parts.append("lossy")
    if network.on_busy != "drop":
        parts.append(network.on_busy)
    if has_random_times(network):
        parts.append("random times")
    parts += dict.fromkeys(words for words, _ in _node_options(network).values())
    if hides_fading(network):
        parts.append("levels unknown")
    if network.channels > 1:
        parts.append(_counted(network.channels, "channel"))
    if network.processors:
        parts.append(_counted(network.processors, "shared processor"))
    if not network.foresight:
        parts.append("no foresight")
    return f"{title}: {', '.join(parts)}"


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def network_keys(network: Network) -> dict[str, Any]:
    """A network for a command's JSON, which programs expect at version 1 for the first options."""
    keys: dict[str, Any] = {"network": fields_of(network)}
    if is_extended(network) or is_on(network, "fading"):
        keys[VERSION_KEY] = format_version_of(network)
    return keys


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
        header: list(map(_cell, getattr(network, name)[:count]))
        for name, (_, header) in _node_options(network).items()
    }


def _cell(entry: Any) -> str:
    if isinstance(entry, tuple):
        text = " ".join(f"{key:g}:{value:g}" for key, value in entry)
        return text if len(text) <= _MAX_TIME_LENGTH else f"{len(entry)} points"
    if entry is None:
        return "none"
    return f"{entry:g}" if isinstance(entry, float) else str(entry)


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
    if weakened:
        bounds["weakened"] = weakened
    return bounds


def print_bound_notes(bounds: dict[str, Any]) -> None:
    """Say each way in which the tight bound is weaker than it could be."""
    for kindness, nodes in bounds.get("weakened", {}).items():
        output.say(
            f"The tight bound gives {nodes} {kindness}, since the exact problem is too large."
        )
