"""Policies' results on one network, as tables and as JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from aoip_gym.baselines.catalogue import summary
from aoip_gym.cli import output
from aoip_gym.cli.describing import BOUNDS, bound_notes, describe, node_columns, option_columns
from aoip_gym.evaluation import Evaluation, starvation, warn_if_below
from aoip_gym.network import Network, fields_of, is_on, node_label

Results = Mapping[str, Evaluation]

_PER_NODE = (
    *("starved", "unmet", "node_mean_aoip", "node_max_aoip", "node_rates"),
    "node_throughputs",
)
_MAX_NAMED = 4


@dataclass(frozen=True)
class Tails:
    """Which figures of the ages' distribution the user wants."""

    quantiles: Sequence[float]
    deadlines: Sequence[float] | None

    def of(self, result: Evaluation) -> dict[str, Any]:
        """Those figures. A compiled policy's run is played again for them."""
        figures: dict[str, Any] = {
            "node_quantiles": {str(q): result.node_quantile(q) for q in self.quantiles},
            "node_peak_aoip": result.node_peak_aoip,
        }
        if self.deadlines:
            figures["node_share_above"] = result.node_share_above(self.deadlines)  # type: ignore[arg-type]
        return figures


def document(
    network: Network, bounds: dict[str, Any], results: Results, tails: Tails | None = None
) -> dict[str, Any]:
    """The results for JSON, in the order given."""
    _check_against_bounds(bounds, results)
    rows = [
        {"policy": name}
        | summary(result)
        | {key: getattr(result, key) for key in _PER_NODE}
        | ({"needed_slots": result.needed_slots} if result.needed_slots else {})
        | (tails.of(result) if tails else {})
        for name, result in results.items()
    ]
    return {"network": fields_of(network), **bounds, "results": rows}


def _check_against_bounds(bounds: dict[str, Any], results: Results) -> None:
    if (tight := bounds["tight_bound"]) is not None:  # `evaluate` checks the other one.
        for name, result in results.items():
            warn_if_below(result, tight, "tight bound", name)


def ranked(results: Results) -> Results:
    """Best first. A policy that misses a minimum throughput comes after all that meet them."""

    def rank(name: str) -> tuple[bool, bool, float]:
        return bool(results[name].starved), bool(results[name].unmet), results[name].average_aoip

    return {name: results[name] for name in sorted(results, key=rank)}


def print_comparison(
    title: str, network: Network, bounds: dict[str, Any], results: Results
) -> None:
    """Print a row for each policy and each bound, and then what the figures do not show."""
    _check_against_bounds(bounds, results)
    results, required = ranked(results), is_on(network, "min_throughputs")
    lines = [
        (
            name + "*" * bool(result.unmet),
            output.figure(result.average_aoip),
            "" if result.starved else "exact" if result.exact else f"{result.standard_error:.2g}",
            "" if result.starved else f"{result.ratio:.4f}",
            output.figure(result.average_aoiu),
            f"{result.wasteful_share:.1%}",
            f"{result.idle_share:.1%}",
            *([f"{_least_served(result):.2f}"] if required else []),
        )
        for name, result in results.items()
    ]
    footer = [
        (name.replace("_", " "), output.figure(value), "", f"{value / bounds['lower_bound']:.4f}")
        for name in reversed(BOUNDS)
        if (value := bounds[name]) is not None
    ]
    output.say(describe(title, network))
    headers = ("policy", "AWSAoIP", "std. error", "x bound", "AWSAoIU", "wasteful", "idle")
    output.print_table((*headers, *["thr/q"] * required), [*lines, (), *footer])
    for note in [*_notes(results, required), *bound_notes(bounds)]:
        output.say(note)


def _least_served(result: Evaluation) -> float:
    pairs = zip(result.node_throughputs, result.network.min_throughputs, strict=True)
    return min(throughput / required for throughput, required in pairs if required)


def _notes(results: Results, required: bool) -> list[str]:
    notes = ["thr/q is the lowest ratio of a node's throughput to its minimum."] * required
    if missing := {name: result for name, result in results.items() if result.unmet}:
        notes.append("* Misses a minimum throughput: it ranks last, and may lie below the bounds.")
        notes += [f"  {name}: {_shortfalls(result)}" for name, result in missing.items()]
    if needed := max((result.needed_slots or 0 for result in results.values()), default=0):
        notes.append(f"These figures are unreliable: rare events need --slots {needed}.")
    return notes + [
        f"{name} {starvation(result)}, so its average is infinite."
        for name, result in results.items()
        if result.starved
    ]


def _shortfalls(result: Evaluation) -> str:
    network, rest = result.network, len(result.unmet) - _MAX_NAMED
    parts = [
        f"{'node ' * (not network.names)}{node_label(network, node)} gets "
        f"{result.node_throughputs[node]:.4g} of {network.min_throughputs[node]:g}"
        for node in result.unmet[:_MAX_NAMED]
    ]
    return ", ".join(parts) + f" and {rest:,} more fall short" * (rest > 0)


def print_nodes(name: str, result: Evaluation, tails: Tails) -> None:
    """Print each node's ages, and then its traffic."""
    network, figures = result.network, tails.of(result)
    columns = node_columns(network, len(network))
    ages = {"node": columns["node"], "mean AoIP": list(map(output.figure, result.node_mean_aoip))}
    for q, values in figures["node_quantiles"].items():
        ages[f"{100 * float(q):.10g}%"] = list(map(_age, values))
    ages["max AoIP"] = list(map(_age, result.node_max_aoip))
    ages["mean peak"] = list(map(output.figure, figures["node_peak_aoip"]))
    if tails.deadlines:
        deadline = f"{tails.deadlines[0]:g}" if len(tails.deadlines) == 1 else "deadline"
        ages[f"above {deadline}"] = [f"{100 * share:.3g}%" for share in figures["node_share_above"]]
    columns["rate"] = [f"{rate:.4g}" for rate in result.node_rates]
    columns["throughput"] = [f"{each:.4g}" for each in result.node_throughputs]
    if required := option_columns(network, len(network)).get("q"):
        columns["q"] = [each + "*" * (node in result.unmet) for node, each in enumerate(required)]
    output.say(name)
    output.print_columns(ages)
    output.print_columns(columns)


def _age(value: float) -> str:
    return f"{value:.0f}".replace("inf", "infinite")
