"""`aoip evaluate` with logs: the network that the policies know, and the table of their replays."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from aoip_gym.cli import output, results
from aoip_gym.cli.logs import LogOptions
from aoip_gym.cli.options import NetworkOptions
from aoip_gym.evaluation.result import Evaluation, shortfall, starvation
from aoip_gym.live.replaying import in_node_order, replay_series, warn_of_mismatches
from aoip_gym.logs.fitting import fit_node, network_of
from aoip_gym.logs.series import NodeSeries
from aoip_gym.network import Network, is_on
from aoip_gym.support.checks import InputError
from aoip_gym.support.progress import working

_FITTED = ("processing_times", "success_probabilities", "burst_lengths", "fading")


@dataclass(frozen=True, kw_only=True)
class _Fitted(NetworkOptions):
    """Options whose `network` is one that has just been fitted."""

    label: str

    def name(self, default: str = "") -> str:
        return self.label


def read_logs(
    options: NetworkOptions,
    latencies: list[str] | None,
    slot: str | None,
    logs: LogOptions,
    hold_out: bool,
) -> tuple[NetworkOptions, list[NodeSeries]]:
    """The options of the network that the policies know, and the series to replay."""
    if latencies is None:
        hint = "; the length of a run is --slots" if slot and slot.isdigit() else ""
        raise InputError(f"replaying logs needs --latencies, one file for each node{hint}")
    if slot is None:
        raise InputError("replaying logs needs --slot, a slot's length such as 10ms")
    if hold_out and (given := [name for name in _FITTED if name in options.fields]):
        raise InputError(f"--hold-out fits {given[0]} to the logs, so leave its flag out")
    series = logs.read(latencies, slot, options.encoding)
    stated = options.resolve() if options.given else None
    if stated is not None:
        series = in_node_order(series, stated)
        if not hold_out:
            warn_of_mismatches(series, stated)
            return options, series
    network = network_of([fit_node(each.part(0, 0.5) if hold_out else each) for each in series])
    label = "the fit to the first half of the logs" if hold_out else "the fit to the logs"
    if stated is not None:
        network = replace(stated, **{name: getattr(network, name) for name in _FITTED})
        label = f"{options.name()}, with {label}"
    flags: dict[str, Any] = {each.name: getattr(options, each.name) for each in fields(options)}
    flags["network"] = network
    fitted = _Fitted(**flags, label=label)
    return fitted, [each.part(0.5, 1) for each in series] if hold_out else series


def replay_all(
    policies: Mapping[str, Any],
    network: Network,
    series: list[NodeSeries],
    slots: int | None,
    seed: int,
) -> dict[str, Evaluation]:
    """Each policy's replay."""
    found: dict[str, Evaluation] = {}
    with working("", len(policies), "done") as task:
        for name, policy in policies.items():
            task.description = f"Replaying {name}"
            found[name] = replay_series(policy, network, series, slots, seed)
            task.advance_by(1)
    return found


def add_to_document(
    document: dict[str, Any], replayed: results.Results, tails: results.Tails | None
) -> None:
    """Give each row of predictions its ``replayed`` row. No bound of the model holds for those."""
    network = next(iter(replayed.values())).network
    rows = results.document(network, {"tight_bound": None}, replayed, tails, {})["results"]
    for predicted, row in zip(document["results"], rows, strict=True):
        predicted["replayed"] = {key: value for key, value in row.items() if key != "policy"}


def _change(predicted: float, replayed: float) -> str:
    comparable = 0 < predicted < math.inf and replayed < math.inf
    return f"{replayed / predicted - 1:+.1%}" if comparable else ""


def _error(result: Evaluation) -> str:
    if math.isinf(result.average_penalty):
        return ""
    return "exact" if result.exact else f"{result.standard_error:.2g}"


def _oldest(result: Evaluation) -> str:
    return f"{result.node_max_aoip.max():,.0f}".replace("inf", "infinite")


def print_replays(predicted: results.Results, replayed: results.Results, hold_out: bool) -> None:
    """Print each policy's prediction beside its replay, with the best replay first."""
    network = next(iter(replayed.values())).network
    ranked = results.ranked(replayed)
    figure = "The mean penalty" if is_on(network, "penalties") else "AWSAoIP"
    logs = "the second half of the logs" if hold_out else "the logs"
    output.say(f"\n{figure} as the model predicts it, and replayed against {logs}:")
    rows = [
        (
            results.marked(name, result),
            output.figure(predicted[name].average_penalty),
            output.figure(result.average_penalty),
            _error(result),
            _change(predicted[name].average_penalty, result.average_penalty),
            _oldest(result),
        )
        for name, result in ranked.items()
    ]
    output.print_table(
        ("policy", "predicted", "replayed", "std. error", "change", "max AoIP"), rows
    )
    for name, result in ranked.items():
        if result.starved:
            output.say(f"In the replay, {name} {starvation(result)}.")
        elif result.unmet:
            output.say(f"In the replay, {name} {shortfall(result)}.")
    if network.foresight:
        output.say(
            "The policies foresaw each service's end. For a live run, add --foresight false."
        )
