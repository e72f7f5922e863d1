"""Plots of results."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator

from aoip_gym.drawing.fonts import drawable
from aoip_gym.drawing.history import shortened
from aoip_gym.drawing.style import BLUE, COLOURS, RED, figure_for, legend_text, saved_figure
from aoip_gym.evaluation import Evaluation

Rows = Sequence[Mapping[str, Any]]

_MARKERS = "os^Dv<>Ph*"
_MAX_PANELS = 60
_RING: Any = {"marker": "o", "mfc": "none", "mec": RED}


def _gap(ratio: float) -> float:
    return 100 * (ratio - 1) if math.isfinite(ratio) else math.nan


def _gap_axis(axes: Axes, gaps: Sequence[float]) -> None:
    """Percent above the bound, on a scale that shows 0.1% and 30% alike."""
    linear_below = _linear_part(gaps)
    top = max(1.5 * axes.dataLim.y1, 1.2 * linear_below)
    # Only noise, or a policy that misses a minimum throughput, lies below the bound.
    bottom = min([-0.2 * linear_below, *(1.5 * gap for gap in gaps if gap < 0)])
    axes.set_yscale("symlog", linthresh=linear_below, linscale=0.4)
    sizes = np.outer(linear_below * 10.0 ** np.arange(12), (1, 2, 5)).ravel()
    ticks = [*-sizes[-sizes > bottom], 0, *sizes[sizes < top]]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.axhline(0, color="black", ls="--", lw=1, label="lower bound")
    axes.set_ylim(bottom, top)
    axes.set_ylabel("AWSAoIP above the lower bound (%)")
    axes.grid(axis="y", alpha=0.3)


def _linear_part(gaps: Sequence[float]) -> float:
    """The power of ten at or below the least gap, so that the best lines stay apart."""
    least = min((abs(gap) for gap in gaps if abs(gap) > 0), default=1.0)
    return 10.0 ** max(math.floor(math.log10(least)), -2)


def _mark_starved(axes: Axes, places: Sequence[float], colours: Sequence[str] = (RED,)) -> None:
    if len(places):
        top, frame = np.full(len(places), 0.98), axes.get_xaxis_transform()
        axes.scatter(places, top, c=colours, marker="x", label="starves a node", transform=frame)


def _ring_unmet(axes: Axes, places: Sequence[float], gaps: Sequence[float]) -> None:
    if len(places):
        axes.plot(places, gaps, ls="", ms=12, label="misses a throughput", **_RING)


def _distinct(rows: Rows, column: str) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in rows))


def _with_gap(name: str, result: Evaluation, which: str = "") -> str:
    gap = "starves a node" if result.starved else f"{which}{_gap(result.ratio):.2f}%"
    return f"{name} ({gap}{', misses' * bool(result.unmet)})"


def plot_learning_curve(path: Path, log: Rows, results: Mapping[str, Evaluation]) -> None:
    """The agent at each checkpoint, against the baselines and the bound."""
    with saved_figure(path, 9, 4.5) as figure:
        axes = figure.subplots()
        steps, gaps = np.array([(row["steps"], _gap(row["ratio"])) for row in log]).T
        label = _with_gap("agent", results["agent"], "best ")
        axes.plot(steps, gaps, "o-", color=BLUE, ms=4, label=label, zorder=3)
        _mark_starved(axes, steps[np.isnan(gaps)].tolist())
        unmet = np.array([row.get("unmet", 0) > 0 for row in log])
        for_the_key = [math.nan] * any(each.unmet for each in results.values())
        _ring_unmet(axes, [*steps[unmet], *for_the_key], [*gaps[unmet], *for_the_key])
        baselines = sorted(
            results.keys() - {"agent"}, key=lambda name: (-results[name].ratio, name)
        )
        for index, name in enumerate(baselines):
            gap = _gap(results[name].ratio)
            colour, dashes = COLOURS[1 + index % 9], ("-", "-.", ":")[index % 3]
            style: Any = {"color": colour, "lw": 1.2, "label": _with_gap(name, results[name])}
            if results[name].unmet:  # Faint and ringed, so that it does not pass for one to beat.
                style |= _RING | {"ms": 8, "alpha": 0.5, "clip_on": False}
            axes.plot([0, steps[-1]], [gap, gap], dashes, **style)
        _gap_axis(axes, [*gaps, *(_gap(each.ratio) for each in results.values())])
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
        axes.set(xlabel="training steps", title="Learning curve", xlim=(0, 1.02 * steps[-1]))
        figure.legend(loc="outside right center")


def plot_sizes(path: Path, rows: Rows) -> None:
    """AWSAoIP against the number of nodes, and the same as a gap in percent."""
    with saved_figure(path, 11, 4.4) as figure:
        left, right = figure.subplots(1, 2)
        for policy, marker in zip(_distinct(rows, "policy"), _MARKERS, strict=False):
            own = [row for row in rows if row["policy"] == policy]
            sizes, style = [row["nodes"] for row in own], {"marker": marker, "ms": 3, "lw": 1}
            left.plot(sizes, [row["average_aoip"] for row in own], label=policy, **style)
            right.plot(sizes, [_gap(row["ratio"]) for row in own], **style)
        left.plot(sizes, [row["lower_bound"] for row in own], "k--", lw=1, label="lower bound")
        left.set(xlabel="nodes", ylabel="AWSAoIP", title="Average weighted age")
        left.legend()
        _gap_axis(right, [_gap(row["ratio"]) for row in rows])
        right.set(xlabel="nodes", title="Gap to the bound")


def plot_distributions(path: Path, rows: Rows) -> None:
    """How often each AoIP occurs, with one panel per policy and node."""
    policies, nodes = _distinct(rows, "policy"), _distinct(rows, "node")
    with saved_figure(path, 9, 5) as figure:
        grid = figure.subplots(len(policies), len(nodes), sharex="col", sharey="col")
        for (down, across), axes in np.ndenumerate(grid):
            policy, node = policies[down], nodes[across]
            own = [row for row in rows if (row["policy"], row["node"]) == (policy, node)]
            axes.bar(
                [row["aoip"] for row in own], [row["share"] for row in own], color=COLOURS[1 + down]
            )
            axes.axvline(own[0]["limit"], color="black", ls="--", label="Corollary 1's limit")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.tick_params(labelbottom=True)
            title = f"{policy}, node {node} (D = {own[0]['processing_time']})"
            axes.set(title=title, xlabel="AoIP", ylabel="share of slots")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right")


def plot_curves(path: Path, rows: Rows) -> None:
    """The learning curves of a sweep, with one panel per network and one line per seed."""
    networks, methods = _distinct(rows, "network")[:_MAX_PANELS], _distinct(rows, "method")
    across = min(len(networks), 3)
    down = math.ceil(len(networks) / across)
    with saved_figure(path, 2.5 + 4 * across, 3.6 * down, [*networks, *methods]) as figure:
        legend: dict[str, Any] = {}
        for index, network in enumerate(networks):
            axes = figure.add_subplot(down, across, index + 1)
            own = [row for row in rows if row["network"] == network]
            for method, seed in dict.fromkeys((row["method"], row["seed"]) for row in own):
                run = [row for row in own if (row["method"], row["seed"]) == (method, seed)]
                steps, gaps = [row["steps"] for row in run], [_gap(row["ratio"]) for row in run]
                at = methods.index(method)
                colour, label = COLOURS[at % 10], legend_text(method, f"policy {at + 1}")
                axes.plot(steps, gaps, "o-", color=colour, ms=3, lw=1, label=label)
            _mark_starved(axes, [row["steps"] for row in own if math.isinf(row["ratio"])])
            unmet = [row for row in own if row.get("unmet")]
            _ring_unmet(
                axes, [row["steps"] for row in unmet], [_gap(row["ratio"]) for row in unmet]
            )
            _gap_axis(axes, [_gap(row["ratio"]) for row in own])
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            title = shortened(drawable(network, f"network {index + 1}"), 40)
            axes.set(xlabel="training steps", title=title, xlim=(0, None))
            legend |= {
                label: line for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
            }
        figure.legend(legend.values(), legend.keys(), loc="outside right center")


def plot_sweep(path: Path | None, rows: Rows) -> Figure:
    """Each method's mean gap on each network, with its confidence interval."""
    networks, methods = _distinct(rows, "network"), _distinct(rows, "method")
    with figure_for(path, min(6 + 0.8 * len(networks), 24), 4.8, [*networks, *methods]) as figure:
        axes = figure.subplots()
        starved: dict[float, str] = {}
        unmet = []
        for index, method in enumerate(methods):
            own = [row for row in rows if row["method"] == method]
            shift = 0.6 * ((index + 0.5) / len(methods) - 0.5)
            places = np.array([networks.index(row["network"]) + shift for row in own])
            gaps = [_gap(row["ratio"]) for row in own]
            errors = [_gap(1 + row["ci95"] / row["lower_bound"]) for row in own]
            colour, marker = COLOURS[index % 10], _MARKERS[index % 9]
            label = legend_text(method, f"policy {index + 1}")
            axes.errorbar(places, gaps, errors, fmt=marker, c=colour, ms=5, capsize=3, label=label)
            starved |= dict.fromkeys(places[np.isnan(gaps)].tolist(), colour)
            unmet += [(places[at], gaps[at]) for at, row in enumerate(own) if row.get("unmet")]
        _mark_starved(axes, [*starved], [*starved.values()])
        _ring_unmet(axes, [place for place, _ in unmet], [gap for _, gap in unmet])
        _gap_axis(axes, [_gap(row["ratio"]) for row in rows])
        labels = [
            shortened(drawable(name, f"network {at}"), 20) for at, name in enumerate(networks, 1)
        ]
        axes.set_xticks(range(len(networks)), labels)
        if max(map(len, labels)) > 10 or len(labels) > 16:
            axes.set_xticklabels(labels, rotation=30, ha="right")
        axes.set(xlim=(-0.5, len(networks) - 0.5), title="Means over seeds, with 95% intervals")
        figure.legend(loc="outside right center")
    return figure
