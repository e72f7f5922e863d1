"""Plots of training, and of the paper's experiments."""

import functools
import math
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator

from aoip_gym.drawing.fonts import drawable
from aoip_gym.drawing.gaps import (
    MARKERS,
    RING,
    Rows,
    distinct,
    gap_axis,
    mark_starved,
    panel_grid,
    panels,
    percent,
    ring_unmet,
    shared_legend,
)
from aoip_gym.drawing.style import BLUE, COLOURS, legend_text, saved_figure
from aoip_gym.evaluation import Evaluation
from aoip_gym.references import gap, objective, reference_of


def _height(result: Any, reference: float) -> float:
    """The gap in percent. There is none to a bound of 0, so that leaves the cost itself."""
    cost = objective(result)
    return percent(gap(cost, reference)) if reference or math.isinf(cost) else cost


def _height_axis(axes: Axes, heights: list[float], reference: float, kind: str) -> None:
    gap_axis(axes, heights, kind)
    if not reference:
        axes.set_ylabel(f"penalty (the {kind} is 0)")


def plot_learning_curve(path: Path, log: Rows, results: Mapping[str, Evaluation]) -> None:
    """The agent at each checkpoint, against the baselines and the optimum or the best bound."""
    reference, kind = reference_of(results["agent"].network)

    height = functools.partial(_height, reference=reference)

    def label(name: str, which: str = "") -> str:
        value = height(results[name])
        figure = f"{value:z.2f}%" if reference else f"{value:.4g}"
        text = "starves a node" if math.isnan(value) else which + figure
        return f"{name} ({text}{', misses' * bool(results[name].unmet)})"

    with saved_figure(path, 9, 4.5) as figure:
        axes = figure.subplots()
        steps, gaps = np.array([(row["steps"], height(row)) for row in log]).T
        axes.plot(steps, gaps, "o-", color=BLUE, ms=4, label=label("agent", "best "), zorder=3)
        mark_starved(axes, steps[np.isnan(gaps)].tolist())
        unmet = np.array([row.get("unmet", 0) > 0 for row in log])
        for_the_key = [math.nan] * any(each.unmet for each in results.values())
        ring_unmet(axes, [*steps[unmet], *for_the_key], [*gaps[unmet], *for_the_key])
        baselines = sorted(
            results.keys() - {"agent"}, key=lambda name: (-objective(results[name]), name)
        )
        for index, name in enumerate(baselines):
            colour, dashes = COLOURS[1 + index % 9], ("-", "-.", ":")[index % 3]
            style: Any = {"color": colour, "lw": 1.2, "label": label(name)}
            if results[name].unmet:  # Faint and ringed, so that it does not pass for one to beat.
                style |= RING | {"ms": 8, "alpha": 0.5, "clip_on": False}
            axes.plot([0, steps[-1]], [height(results[name])] * 2, dashes, **style)
        _height_axis(axes, [*gaps, *map(height, results.values())], reference, kind)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
        axes.set(xlabel="training steps", title="Learning curve", xlim=(0, 1.02 * steps[-1]))
        figure.legend(loc="outside right center")


def plot_sizes(path: Path, rows: Rows) -> None:
    """AWSAoIP against the number of nodes, and the same as a gap in percent."""
    with saved_figure(path, 11, 4.4) as figure:
        left, right = figure.subplots(1, 2)
        for policy, marker in zip(distinct(rows, "policy"), MARKERS, strict=False):
            own = [row for row in rows if row["policy"] == policy]
            sizes, style = [row["nodes"] for row in own], {"marker": marker, "ms": 3, "lw": 1}
            left.plot(sizes, [row["average_aoip"] for row in own], label=policy, **style)
            right.plot(sizes, [percent(row["ratio"] - 1) for row in own], **style)
        left.plot(sizes, [row["lower_bound"] for row in own], "k--", lw=1, label="lower bound")
        left.set(xlabel="nodes", ylabel="AWSAoIP", title="Average weighted age")
        left.legend()
        gap_axis(right, [percent(row["ratio"] - 1) for row in rows], "lower bound")
        right.set(xlabel="nodes", title="Gap to the bound")


def plot_distributions(path: Path, rows: Rows) -> None:
    """How often each AoIP occurs, with one panel per policy and node."""
    policies, nodes = distinct(rows, "policy"), distinct(rows, "node")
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
    networks, methods = distinct(rows, "network"), distinct(rows, "method")
    down, across = panel_grid(len(networks))
    with saved_figure(path, 2.5 + 4 * across, 3.6 * down, [*networks, *methods]) as figure:
        for number, (network, axes) in enumerate(panels(figure, networks), 1):
            own = [row for row in rows if row["network"] == network]
            reference, kind = own[0]["reference"], own[0]["reference_kind"]
            steps, gaps = np.array([(row["steps"], _height(row, reference)) for row in own]).T
            for method, seed in dict.fromkeys((row["method"], row["seed"]) for row in own):
                run = [(row["method"], row["seed"]) == (method, seed) for row in own]
                at = methods.index(method)
                colour, label = COLOURS[at % 10], legend_text(method, f"policy {at + 1}")
                axes.plot(steps[run], gaps[run], "o-", color=colour, ms=3, lw=1, label=label)
            mark_starved(axes, steps[np.isnan(gaps)].tolist())
            unmet = [bool(row.get("unmet")) for row in own]
            ring_unmet(axes, steps[unmet].tolist(), gaps[unmet].tolist())
            _height_axis(axes, gaps.tolist(), reference, kind)
            axes.lines[-1].set_label("reference")  # Each panel's axis says which kind.
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            title = textwrap.fill(drawable(network, f"network {number}"), 50)
            axes.set(xlabel="training steps", title=title, xlim=(0, None))
        shared_legend(figure)
