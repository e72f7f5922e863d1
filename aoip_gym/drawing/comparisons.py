"""The figures of a comparison: gaps by network, costs against a field, and the suite."""

import math
import statistics
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from aoip_gym.drawing.basics import BLUE, RED, shortened
from aoip_gym.drawing.gaps import MARKERS, gap_axis, mark_failures, panels, percent, shared_legend
from aoip_gym.drawing.style import figure_for, panel_grid, policy_style, short_name
from aoip_gym.evaluation.references import objective, times
from aoip_gym.support.paths import PathLike
from aoip_gym.support.rows import Rows, grouped

_WIDE_RANGE = 30  # An axis is logarithmic if its values differ by more than this factor.


def _style(index: int, method: str) -> dict[str, Any]:
    return policy_style(index, method) | {"marker": MARKERS[index % 9], "ms": 5}


def _set_names(axes: Axes, labels: list[str]) -> None:
    """Name the places 0, 1, 2 and so on along the x axis."""
    axes.set_xticks(range(len(labels)), labels)
    axes.set_xlim(-0.5, len(labels) - 0.5)
    longest = max(len(line) for label in labels for line in label.split("\n"))
    if longest > 14 or longest * len(labels) > 90:
        axes.set_xticklabels(labels, rotation=30, ha="right", rotation_mode="anchor")


def _with_references(rows: Rows) -> list[str]:
    """Each network's name, over what its gaps are measured against."""
    references = {r["network"]: r["reference_kind"] + " of 0" * (not r["reference"]) for r in rows}
    return [
        f"{short_name(name, f'network {number}')}\n({kind})"
        for number, (name, kind) in enumerate(references.items(), 1)
    ]


def plot_gaps(path: PathLike | None, means: Rows) -> Figure:
    """Each method's mean gap on each network, with its confidence interval."""
    networks = list(grouped(means, "network"))
    methods = grouped(means, "method")
    with figure_for(path, min(6 + 0.8 * len(networks), 24), 4.8, [*networks, *methods]) as figure:
        axes = figure.subplots()
        for index, (method, own) in enumerate(methods.items()):
            style = _style(index, method)
            shift = 0.6 * ((index + 0.5) / len(methods) - 0.5)
            places = np.array([networks.index(row["network"]) + shift for row in own])
            gaps = np.array([percent(row["gap"]) for row in own])
            errors = [percent(times(row["ci95"], row["reference"])) for row in own]
            axes.errorbar(places, gaps, errors, ls="", capsize=3, **style)
            mark_failures(axes, own, places, gaps, style["color"])
        kind, *others = grouped(means, "reference_kind")
        gap_axis(axes, [percent(row["gap"]) for row in means], "reference" if others else kind)
        _set_names(axes, _with_references(means))
        axes.set_title("Means over seeds, with 95% intervals")
        shared_legend(figure)
    return figure


def plot_varied(path: PathLike | None, means: Rows, field: str, cost_name: str) -> Figure:
    """The cost against a field: a line for each method with its 95% band, and the bound.

    Each mean has the title of its ``panel``, and the field's value as text in ``tick``.
    """
    titles, methods = grouped(means, "panel"), grouped(means, "method")
    values = {row["tick"]: row[field] for row in means}
    numeric = all(type(value) in (int, float) for value in values.values())
    at = {tick: index for index, tick in enumerate(values)}  # Where each lies on the x axis.
    if numeric:
        at = dict(sorted(values.items(), key=lambda pair: pair[1]))
    down, across = panel_grid(len(titles))
    with figure_for(path, 2.2 + 4.2 * across, 3.8 * down, [*titles, *methods]) as figure:
        for axes, own in panels(figure, titles, "panel"):
            lines = grouped(own, "method")
            for index, method in enumerate(methods):
                _draw_line(axes, lines.get(method, []), at, _style(index, method))
            for kind, rows in grouped(own, "reference_kind").items():
                bounds = {row["tick"]: row["reference"] for row in rows}
                dashes = "--" if kind == "tight bound" else ":"
                heights = [bounds.get(tick, math.nan) for tick in at]
                axes.plot([*at.values()], heights, f"k_{dashes}", lw=1, label=kind)
            _scale(axes, "y", [*map(objective, own), *(row["reference"] for row in own)])
            if not numeric:
                _set_names(axes, [shortened(tick, 24) for tick in at])
            elif not _scale(axes, "x", [*at.values()]):
                whole = all(value % 1 == 0 for value in at.values())
                axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=whole))
            axes.set(xlabel=field.replace("_", " "), ylabel=cost_name)
            axes.grid(alpha=0.3)
        shared_legend(figure)
    return figure


def _draw_line(axes: Axes, means: Rows, at: dict[str, Any], style: dict[str, Any]) -> None:
    """One method's line and band. A value at which it failed or starved leaves a hole."""
    found = {row["tick"]: row for row in means}
    missing = {"average_aoip": math.nan, "ci95": math.nan}
    rows = [found.get(tick, missing) for tick in at]
    places = np.array([*at.values()])
    costs, errors = np.array([(objective(row), row["ci95"]) for row in rows]).T
    costs[np.isinf(costs)] = math.nan
    axes.plot(places, costs, lw=1.3, **style)
    axes.fill_between(places, costs - errors, costs + errors, color=style["color"], alpha=0.2, lw=0)
    mark_failures(axes, rows, places, costs, style["color"])


def _scale(axes: Axes, which: str, values: list[float]) -> bool:
    """Make an axis logarithmic if its values call for that, and say whether they did."""
    finite = list(filter(math.isfinite, values))
    if wide := 0 < _WIDE_RANGE * min(finite) < max(finite):
        axes.set(**{f"{which}scale": "log"})
        axis = getattr(axes, f"{which}axis")
        axis.set_major_formatter("{x:g}")  # The usual labels are formulas, which we turn off.
        axis.set_minor_formatter(LogFormatter(labelOnlyBase=True))
    return wide


def plot_suite(path: PathLike | None, summary: Rows, rows: Rows) -> Figure:
    """Each method's score with its interval, beside its gap on every task."""
    tasks, methods = list(grouped(rows, "network")), list(grouped(summary, "method"))
    runs = grouped(rows, "method", "network")
    width = 1.05 * len(tasks)
    with figure_for(path, 5 + width, 1.7 + 0.4 * len(methods), methods) as figure:
        left, right = figure.subplots(1, 2, sharey=True, width_ratios=[3.5, width])
        for down, row in enumerate(summary):
            left.plot([row["low"], row["high"]], [down, down], color=BLUE, lw=2)
            left.plot(row["score"], down, "o", color=BLUE)
        left.axvline(1, color="black", ls="--", lw=1)
        names = [policy_style(index, method)["label"] for index, method in enumerate(methods)]
        labels = [f"{name}  {row['score']:.3f}" for name, row in zip(names, summary, strict=True)]
        left.set_yticks(range(len(methods)), labels)
        left.set(title="Score, with its 95% interval", xlabel="mean of reference / cost")
        left.grid(axis="x", alpha=0.3)
        gaps = np.full((len(methods), len(tasks)), math.nan)
        for down, across in np.ndindex(gaps.shape):
            own = runs[methods[down], tasks[across]]
            if text := _failure(own):
                colour = RED
            else:
                gaps[down, across] = gap = percent(statistics.fmean(row["gap"] for row in own))
                text = f"{gap:z.{2 if gap < 10 else 0}f}%"
                colour = "white" if gap > 15 else "black"
            right.text(across, down, text, color=colour, ha="center", va="center")
        right.imshow(np.maximum(gaps, 0.1), "Blues", LogNorm(0.1, 100), aspect="auto")
        right.set_xticks(range(len(tasks)), _with_references(rows))
        right.set_title("Gap to each task's reference")
        right.tick_params(length=0)
        right.spines[:].set_visible(False)
    return figure


def _failure(rows: Rows) -> str:
    """Why some seed of a method scores 0 on a task, if one does."""
    if any(row["error"] for row in rows):
        return "fails"
    if any(math.isinf(objective(row)) for row in rows):
        return "starves"
    return "misses" if any(row.get("unmet") for row in rows) else ""
