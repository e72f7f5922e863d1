"""`aoip fit`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from aoip_gym.cli import output
from aoip_gym.cli.logs import NO_LOGS, LogOptions, with_gaps
from aoip_gym.cli.options import MANY, Json, check_output, value_of
from aoip_gym.files.networks import SUFFIXES, save_network
from aoip_gym.files.writing import expanded, to_json
from aoip_gym.logs.fitting import NodeFit, fit_node, network_of
from aoip_gym.network import fields_of, format_version_of
from aoip_gym.network.fields import FIELDS
from aoip_gym.support.checks import InputError

_PICTURES = (".png", ".pdf", ".svg")


def command(
    *,
    slot: str,
    latencies: Annotated[list[str], MANY],
    logs: LogOptions = NO_LOGS,
    out: Path | None = None,
    plot: Path | None = None,
    foresight: str = "true",
    encoding: str | None = None,
    force: bool = False,
    json: Json = False,
) -> None:
    """Estimate a network from logs of latencies and traces of packets.

    Args:
        slot: A slot's length with its unit, such as 10ms.
        latencies: One log of processing times per node, which is named after its file.
        out: Write the network to this TOML, JSON, CSV or TSV file.
        plot: Draw the fit over the data, in this PNG, PDF or SVG file.
        foresight: 'false' writes a network whose scheduler learns of a service's end only once it
            has happened. A real one does, so Scheduler needs that.
        encoding: For files that are neither Unicode nor Windows-1252.
        force: Replace the files if they exist.
    """
    inputs = {expanded(each).resolve() for each in [*latencies, *(logs.deliveries or ())]}
    for flag, path, suffixes in (("--out", out, SUFFIXES), ("--plot", plot, _PICTURES)):
        if path is not None:
            if expanded(path).resolve() in inputs:
                raise InputError(f"{expanded(path)} is one of the logs; write to another file")
            check_output(expanded(path), suffixes, force, flag)
    foresees = FIELDS["foresight"].check("--foresight", value_of("--foresight", foresight))
    fits = [*map(fit_node, logs.read(latencies, slot, encoding))]
    network = network_of(fits, foresees)
    if out is not None:
        save_network(network, out)
    if plot is not None:
        _plot(plot, fits)
    if json:
        document = {"network": fields_of(network), "nodes": [*map(_figures, fits)]}
        print(to_json(document, format_version_of(network)), end="")
        return
    _print(fits, slot, logs.spacing)
    closing = _next_step(out)
    if written := [str(path) for path in (out, plot) if path]:
        closing = f"Wrote {' and '.join(written)}. {closing}"
    output.say(closing)


def _next_step(out: Path | None) -> str:
    if out is None:
        return "--out FILE saves the network."
    return f"Every weight is 1. Next: aoip evaluate --network {shlex.quote(str(expanded(out)))}"


def _plot(path: Path, fits: list[NodeFit]) -> None:
    from aoip_gym.drawing.fit import MAX_NODES, plot_fit  # Matplotlib is slow to import.

    plot_fit(path, fits)
    if len(fits) > MAX_NODES:
        output.say(f"{path} shows the first {MAX_NODES} nodes.", stderr=True)


def _figures(fit: NodeFit) -> dict[str, Any]:
    latency = fit.latency
    link = fit.link
    figures = {
        "name": fit.name,
        "latencies": latency.measured.size,
        "mean_processing_time": latency.mean,
        "mean_processing_time_ci95": latency.interval,
    }
    if link is None:
        return figures
    return figures | {
        "sent": link.sent,
        "arrived": link.arrived,
        "success_probability": link.success_probability,
        "success_probability_ci95": link.interval,
        "burst_length": link.burst_length,
        "burst_length_ci95": link.burst_interval,
    }


def _estimate(value: float, interval: tuple[float, float] | None) -> str:
    return f"{value:.4g}" + (f" ({interval[0]:.4g} to {interval[1]:.4g})" if interval else "")


def _print(fits: list[NodeFit], slot: str, spacing: list[str] | None) -> None:
    output.say(f"Slots of {slot}, with 95% intervals in brackets.")
    for fit in fits:
        latency = fit.latency
        link = fit.link
        times = " ".join(f"{time}:{chance:.3g}" for time, chance in latency.chances.items())
        output.say(f"\n{fit.name}")
        output.say(f"  D = {times.removesuffix(':1') if len(latency.chances) == 1 else times}")
        output.say(
            f"  mean D = {_estimate(latency.mean, latency.interval)}, "
            f"from {latency.measured.size:,} in {latency.column}"
        )
        if link is None:
            output.say("  p = 1, since there is no trace")
            continue
        output.say(
            f"  p = {_estimate(link.success_probability, link.interval)}, "
            f"from {link.arrived:,} of {link.sent:,} packets in {link.column}"
        )
        runs = f"from {link.loss_runs.size:,} runs of losses"
        if link.burst_length is not None:
            output.say(
                f"  burst length = {_estimate(link.burst_length, link.burst_interval)}, {runs}"
            )
        elif link.loss_runs.size:
            output.say(f"  no evidence of bursts, {runs}")
    output.say("")
    if any(fit.link for fit in fits):
        gaps = [each or slot for each in with_gaps(spacing) or ()]
        output.say(
            f"The traces' packets are taken to be {', '.join(gaps)} apart."
            if spacing
            else "A trace is taken to have one packet a slot; if not, give --spacing."
        )
