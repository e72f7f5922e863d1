"""Plots of training, and of the paper's experiments."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from aoip_gym.drawing.basics import BLUE, COLOURS
from aoip_gym.drawing.gaps import (
    MARKERS,
    RING,
    gap_axis,
    mark_failures,
    panels,
    percent,
    shared_legend,
)
from aoip_gym.drawing.style import figure_for, panel_grid, policy_style
from aoip_gym.evaluation.references import gap, objective, reference_of
from aoip_gym.evaluation.result import Evaluation
from aoip_gym.support.arrays import Floats
from aoip_gym.support.rows import Rows, grouped


def _height(result: Any, reference: float) -> float:
    """The gap in percent. There is none to a bound of 0 or to no bound, so that leaves the cost."""
    cost = objective(result)
    if reference > 0 or math.isinf(cost):
        return percent(gap(cost, reference))
    return cost


def _height_axis(axes: Axes, heights: list[float], reference: float, kind: str) -> None:
    if math.isnan(reference):
        axes.set_ylabel("cost")
        return
    gap_axis(axes, heights, kind)
    if reference == 0:
        axes.set_ylabel(f"penalty (the {kind} is 0)")


def _curve(log: Rows, reference: float) -> tuple[Floats, Floats]:
    """The steps at each checkpoint, and its height."""
    steps = np.array([row["steps"] for row in log], dtype=float)
    return steps, np.array([_height(row, reference) for row in log])


def _label(name: str, result: Evaluation, reference: float, prefix: str = "") -> str:
    height = _height(result, reference)
    if math.isnan(height):
        text = "starves a node"
    elif reference > 0:
        text = f"{prefix}{height:z.2f}%"
    else:
        text = f"{prefix}{height:.4g}"
    if result.unmet:
        text += ", misses"
    return f"{name} ({text})"


def plot_learning_curve(path: Path, log: Rows, results: Mapping[str, Evaluation]) -> None:
    """The agent at each checkpoint, against the baselines and the optimum or the best bound."""
    agent = results["agent"]
    reference = math.nan  # No bound holds under the user's own physics.
    kind = ""
    if not math.isnan(agent.lower_bound):
        reference, kind = reference_of(agent.network)
    heights = {name: _height(result, reference) for name, result in results.items()}
    baselines = [name for name in results if name not in ("agent", "untrained")]
    baselines.sort(key=lambda name: (-objective(results[name]), name))
    with figure_for(path, 9, 4.5) as figure:
        axes = figure.subplots()
        steps, gaps = _curve(log, reference)
        label = _label("agent", agent, reference, "best ")
        axes.plot(steps, gaps, "o-", color=BLUE, ms=4, label=label, zorder=3)
        mark_failures(axes, log, steps, gaps, key=any(each.unmet for each in results.values()))
        for index, name in enumerate(baselines):
            style: Any = {"color": COLOURS[1 + index % 9], "ls": ("-", "-.", ":")[index % 3]}
            style |= {"lw": 1.2, "label": _label(name, results[name], reference)}
            if results[name].unmet:  # Faint and ringed, so that it does not pass for one to beat.
                style |= RING | {"ms": 8, "alpha": 0.5, "clip_on": False}
            axes.plot([0, steps[-1]], [heights[name]] * 2, **style)
        _height_axis(axes, [*gaps, *heights.values()], reference, kind)
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.set(xlabel="training steps", title="Learning curve", xlim=(0, 1.02 * steps[-1]))
        figure.legend(loc="outside right center")


def plot_sizes(path: Path, rows: Rows) -> None:
    """AWSAoIP against the number of nodes, and the same as a gap in percent."""
    with figure_for(path, 11, 4.4) as figure:
        left, right = figure.subplots(1, 2)
        for (policy, own), marker in zip(grouped(rows, "policy").items(), MARKERS, strict=False):
            sizes = [row["nodes"] for row in own]
            style = {"marker": marker, "ms": 3, "lw": 1}
            left.plot(sizes, [row["average_aoip"] for row in own], label=policy, **style)
            right.plot(sizes, [percent(row["ratio"] - 1) for row in own], **style)
        left.plot(sizes, [row["lower_bound"] for row in own], "k--", lw=1, label="lower bound")
        left.set(xlabel="nodes", ylabel="AWSAoIP", title="Average weighted age")
        left.legend()
        gap_axis(right, [percent(row["ratio"] - 1) for row in rows], "lower bound")
        right.set(xlabel="nodes", title="Gap to the bound")


def plot_distributions(path: Path, rows: Rows) -> None:
    """How often each AoIP occurs, with one panel per policy and node."""
    policies = list(grouped(rows, "policy"))
    nodes = list(grouped(rows, "node"))
    with figure_for(path, 9, 5) as figure:
        grid = figure.subplots(len(policies), len(nodes), sharex="col", sharey="col")
        for (policy, node), own in grouped(rows, "policy", "node").items():
            down = policies.index(policy)
            axes = grid[down, nodes.index(node)]
            colour = COLOURS[1 + down]
            axes.bar([row["aoip"] for row in own], [row["share"] for row in own], color=colour)
            axes.axvline(own[0]["limit"], color="black", ls="--", label="Corollary 1's limit")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.tick_params(labelbottom=True)
            title = f"{policy}, node {node} (D = {own[0]['processing_time']})"
            axes.set(title=title, xlabel="AoIP", ylabel="share of slots")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right")


def plot_curves(path: Path, rows: Rows) -> None:
    """The learning curves of a sweep, with one panel per network and one line per seed."""
    networks = grouped(rows, "network")
    methods = list(grouped(rows, "method"))
    down, across = panel_grid(len(networks))
    with figure_for(path, 2.5 + 4 * across, 3.6 * down, [*networks, *methods]) as figure:
        for axes, own in panels(figure, networks, "network"):
            reference = own[0]["reference"]
            for (method, _), run in grouped(own, "method", "seed").items():
                style = policy_style(methods.index(method), method)
                axes.plot(*_curve(run, reference), "o-", ms=3, lw=1, **style)
            steps, gaps = _curve(own, reference)
            mark_failures(axes, own, steps, gaps)
            _height_axis(axes, gaps.tolist(), reference, own[0]["reference_kind"])
            axes.lines[-1].set_label("reference")  # Each panel's axis says which kind.
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.set(xlabel="training steps", xlim=(0, None))
        shared_legend(figure)
