"""Policies' results on one network, as tables and as JSON."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from aoip_gym.baselines import Optimal
from aoip_gym.baselines.catalogue import summary
from aoip_gym.cli import describing, output
from aoip_gym.evaluation.references import Reference, gap, reference_of, times
from aoip_gym.evaluation.result import Evaluation, starvation, warn_if_below
from aoip_gym.network import Network, is_on, node_label

Results = Mapping[str, Evaluation]
Policies = Mapping[str, Any]

_PER_NODE = (
    "starved",
    "unmet",
    "node_mean_aoip",
    "node_max_aoip",
    "node_rates",
    "node_throughputs",
)
_MAX_NAMED = 4
_HEADERS = {
    "on air": "on air is the share of the channels that is in use.",
    "serving": "serving is the share of the processors that is in use.",
    "collided": "collided is the share of slots in which nodes without a scheduler collided.",
    "thr/q": "thr/q is the lowest ratio of a node's throughput to its minimum.",
}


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
    network: Network,
    bounds: dict[str, Any],
    results: Results,
    tails: Tails | None,
    policies: Policies,
) -> dict[str, Any]:
    """The results for JSON, in the order given."""
    _check_against_bounds(bounds, results)
    reference = _reference(network, policies)
    notes = _fallbacks(policies)
    rows = []
    for name, result in results.items():
        row = {"policy": name} | summary(result)
        row["gap"] = gap(result.average_penalty, reference.value)
        row |= {key: getattr(result, key) for key in _PER_NODE}
        if result.needed_slots:
            row["needed_slots"] = result.needed_slots
        if not result.settled:
            row["settled"] = False
        if name in notes:
            row["notes"] = notes[name]
        if rule := getattr(policies.get(name), "hand_over", None):
            row["hand_over"] = rule
        if tails:
            row |= tails.of(result)
        rows.append(row)
    measure = {"reference": reference.value, "reference_kind": reference.kind}
    return {**describing.network_keys(network), **bounds, **measure, "results": rows}


def _reference(network: Network, policies: Policies) -> Reference:
    for policy in policies.values():
        if isinstance(policy, Optimal) and policy.network == network:
            return Reference(policy.average_penalty, "optimum")
    return reference_of(network)


def _fallbacks(policies: Policies) -> dict[str, tuple[str, ...]]:
    return {name: each.notes for name, each in policies.items() if getattr(each, "notes", ())}


def _check_against_bounds(bounds: dict[str, Any], results: Results) -> None:
    if (tight := bounds["tight_bound"]) is not None:  # `evaluate` checks the other one.
        for name, result in results.items():
            warn_if_below(result, tight, "tight bound", name)


def marked(name: str, policy: Any) -> str:
    """A policy's name, and the rule that acts in its place if it is an agent that hands over."""
    rule = getattr(policy, "hand_over", None)
    return f"{name} (as {rule})" if rule else name


def ranked(results: Results) -> Results:
    """Best first. A policy that misses a minimum throughput comes after all that meet them."""

    def rank(name: str) -> tuple[bool, bool, float]:
        cost = results[name].average_penalty
        return math.isinf(cost), bool(results[name].unmet), cost

    return {name: results[name] for name in sorted(results, key=rank)}


def print_comparison(
    title: str, network: Network, bounds: dict[str, Any], results: Results, policies: Policies
) -> None:
    """Print a row for each policy and each bound, and then what the figures do not show."""
    _check_against_bounds(bounds, results)
    results = ranked(results)
    reference = _reference(network, policies)
    lowest = bounds["lower_bound"]
    contended = any(result.feedback for result in results.values())
    columns = _columns(network, lowest, reference, contended)
    lines = []
    for name, result in results.items():
        label = marked(name, policies[name])
        if result.unmet:
            label += "*"
        lines.append((label, *(cell(result) for cell in columns.values())))
    floors = {"optimum": reference.value} if reference.kind == "optimum" else {}
    floors |= {words: bounds[name] for name, words in reversed(describing.BOUNDS.items())}
    footer = [
        (name, output.figure(value), "", _finite("{:.4f}", times(value, lowest)))
        for name, value in floors.items()
    ]
    output.say(describing.describe(title, network))
    output.print_table(("policy", *columns), [*lines, (), *footer])
    notes = []
    if "gap" in columns:
        notes.append(f"gap is how far a policy lies above the {reference.kind}.")
    notes += [note for header, note in _HEADERS.items() if header in columns]
    notes += [f"{name} {each}." for name, own in _fallbacks(policies).items() for each in own]
    for note in [*notes, *_notes(results)]:
        output.say(note)
    describing.print_bound_notes(bounds)


def _columns(
    network: Network, bound: float, reference: Reference, contended: bool
) -> dict[str, Callable[[Evaluation], str]]:
    """The cell under each header. Nothing is a multiple of 0, so such a column is left out."""
    penalised = is_on(network, "penalties")
    held = is_on(network, "channels") or is_on(network, "transmission_times")
    crowded = held or contended or network.processors or is_on(network, "min_throughputs")
    columns: dict[str, Callable[[Evaluation], str]] = {
        "penalty" if penalised else "AWSAoIP": lambda each: output.figure(each.average_penalty),
        "std. error": lambda each: (
            "exact"
            if each.exact and not each.standard_error
            else _finite("{:.2g}", each.standard_error)
        ),
    }
    if bound:
        columns["x bound"] = lambda each: _finite("{:.4f}", each.ratio)
    if reference.value:
        columns["gap"] = lambda each: _finite("{:z.1%}", gap(each.average_penalty, reference.value))
    if penalised:
        columns["AWSAoIP"] = lambda each: output.figure(each.average_aoip)
    elif not crowded:
        columns["AWSAoIU"] = lambda each: output.figure(each.average_aoiu)
    columns["wasteful"] = lambda each: f"{each.wasteful_share:.1%}"
    if held:
        columns["on air"] = lambda each: f"{each.channel_share:.1%}"
    else:
        columns["idle"] = lambda each: f"{each.idle_share:.1%}"
    if contended:
        columns["collided"] = lambda each: f"{each.collision_share:.1%}"
    if network.processors:
        columns["serving"] = lambda each: f"{each.processor_share:.1%}"
    if is_on(network, "min_throughputs"):
        columns["thr/q"] = lambda each: f"{_least_served(each):.2f}"
    return columns


def _finite(style: str, value: float) -> str:
    return style.format(value) if math.isfinite(value) else ""


def _least_served(result: Evaluation) -> float:
    pairs = zip(result.node_throughputs, result.network.min_throughputs, strict=True)
    return min(throughput / required for throughput, required in pairs if required)


def _notes(results: Results) -> list[str]:
    notes = []
    if missing := {name: result for name, result in results.items() if result.unmet}:
        notes.append("* Misses a minimum throughput: it ranks last, and may lie below the bounds.")
        notes += [f"  {name}: {_shortfalls(result)}" for name, result in missing.items()]
    if needed := max((result.needed_slots or 0 for result in results.values()), default=0):
        notes.append(f"These figures are unreliable: rare events need --slots {needed}.")
    for name, result in results.items():
        if not result.settled:
            notes.append(
                f"{name} is unreliable: it had not settled. If it only grows with more --slots, "
                "some runs starve a node."
            )
        if result.starved and math.isinf(result.average_penalty):
            notes.append(f"{name} {starvation(result)}, so its average is infinite.")
        elif result.starved:
            notes.append(
                f"{name} {starvation(result)}, so its AWSAoIP is infinite, though its penalty is "
                "not."
            )
    return notes


def _shortfalls(result: Evaluation) -> str:
    network = result.network
    noun = "" if network.names else "node "
    text = ", ".join(
        f"{noun}{node_label(network, node)} gets "
        f"{result.node_throughputs[node]:.4g} of {network.min_throughputs[node]:g}"
        for node in result.unmet[:_MAX_NAMED]
    )
    if len(result.unmet) > _MAX_NAMED:
        text += f" and {len(result.unmet) - _MAX_NAMED:,} more fall short"
    return text


def print_nodes(name: str, result: Evaluation, tails: Tails) -> None:
    """Print each node's ages, and then its traffic."""
    network = result.network
    figures = tails.of(result)
    columns = describing.node_columns(network, len(network))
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
    if required := describing.option_columns(network, len(network)).get("q"):
        columns["q"] = [
            f"{each}*" if node in result.unmet else each for node, each in enumerate(required)
        ]
    output.say(name)
    output.print_columns(ages)
    output.print_columns(columns)


def _age(value: float) -> str:
    return f"{value:.0f}".replace("inf", "infinite")
