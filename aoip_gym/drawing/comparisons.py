"""The figures of a comparison: gaps by network, costs against a field, and the suites."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogFormatter, MaxNLocator

from aoip_gym.drawing.basics import BLUE, RED, shortened
from aoip_gym.drawing.gaps import MARKERS, gap_axis, mark_failures, panels, percent, shared_legend
from aoip_gym.drawing.style import figure_for, panel_grid, policy_style, short_name
from aoip_gym.evaluation.references import objective, times
from aoip_gym.support.arrays import Floats
from aoip_gym.support.paths import PathLike
from aoip_gym.support.rows import Rows, grouped

_WIDE_RANGE = 30  # An axis is logarithmic if its values differ by more than this factor.
_DASHES = ("-", (0, (4, 3)), (0, (1, 2)), (0, (6, 2, 1, 2)))


def _style(index: int, method: str) -> dict[str, Any]:
    lap = index // len(MARKERS)  # The colours come round as soon, so the markers shift.
    return policy_style(index, method) | {"marker": MARKERS[(index + lap) % len(MARKERS)], "ms": 5}


def _line_style(index: int, method: str, count: int) -> dict[str, Any]:
    """Each line is thinner than those under it and has gaps, so all show where they coincide."""
    above = min(count - 1 - index, 4)
    return _style(index, method) | {
        "ls": _DASHES[index % len(_DASHES)],
        "lw": 1.2 + 0.4 * above,
        "ms": 4.5 + 1.5 * above,
        "mfc": "none",
    }


def _set_names(axes: Axes, labels: list[str]) -> None:
    """Name the places 0, 1, 2 and so on along the x axis."""
    axes.set_xticks(range(len(labels)), labels)
    axes.set_xlim(-0.5, len(labels) - 0.5)
    longest = max(len(line) for label in labels for line in label.split("\n"))
    if longest > 14 or longest * len(labels) > 90:
        axes.set_xticklabels(labels, rotation=30, ha="right", rotation_mode="anchor")


def _with_references(rows: Rows) -> list[str]:
    """Each network's name, over what its gaps are measured against."""
    labels = []
    for number, (name, own) in enumerate(grouped(rows, "network").items(), 1):
        kind = own[0]["reference_kind"]
        if kind and own[0]["reference"] == 0:
            kind += " of 0"
        label = short_name(name, f"network {number}")
        labels.append(f"{label}\n({kind})" if kind else label)
    return labels


def _mark_hand_overs(axes: Axes, means: Rows, places: Floats, heights: Floats) -> None:
    marked = [bool(row.get("hand_over")) for row in means]
    if any(marked):
        style: Any = {"ls": "", "marker": "s", "ms": 13, "mfc": "none", "mec": "grey"}
        axes.plot(places[marked], heights[marked], label="hands over to a rule", **style)


def plot_gaps(path: PathLike | None, means: Rows) -> Figure:
    """Each method's mean gap on each network, or its cost if some network has no reference."""
    networks = list(grouped(means, "network"))
    methods = grouped(means, "method")
    has_gaps = not any(math.isnan(row["reference"]) for row in means)
    with figure_for(path, min(6 + 0.8 * len(networks), 24), 4.8, [*networks, *methods]) as figure:
        axes = figure.subplots()
        for index, (method, own) in enumerate(methods.items()):
            style = _style(index, method)
            shift = 0.6 * ((index + 0.5) / len(methods) - 0.5)
            places = np.array([networks.index(row["network"]) + shift for row in own])
            if has_gaps:
                heights = np.array([percent(row["gap"]) for row in own])
                errors = np.array([percent(times(row["ci95"], row["reference"])) for row in own])
            else:
                heights, errors = _costs_and_errors(own)
            axes.errorbar(places, heights, errors, ls="", capsize=3, **style)
            mark_failures(axes, own, places, heights, style["color"])
            _mark_hand_overs(axes, own, places, heights)
        if has_gaps:
            kinds = list(grouped(means, "reference_kind"))
            kind = kinds[0] if len(kinds) == 1 else "reference"
            gap_axis(axes, [percent(row["gap"]) for row in means], kind)
            _set_names(axes, _with_references(means))
        else:
            axes.set_ylabel("cost")
            axes.grid(axis="y", alpha=0.3)
            _set_names(axes, _with_references([row | {"reference_kind": ""} for row in means]))
        axes.set_title("Means over seeds, with 95% intervals")
        shared_legend(figure)
    return figure


def _costs_and_errors(means: Rows) -> tuple[Floats, Floats]:
    """An infinite cost leaves a hole."""
    costs = np.array([objective(row) for row in means], dtype=float)
    costs[np.isinf(costs)] = math.nan
    return costs, np.array([row["ci95"] for row in means])


def plot_varied(path: PathLike | None, means: Rows, field: str, cost_name: str) -> Figure:
    """The cost against a field: a line for each method with its 95% band, and the bound.

    Each mean has the title of its ``panel``, and the field's value as text in ``tick``.
    """
    titles = grouped(means, "panel")
    methods = grouped(means, "method")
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
                style = _line_style(index, method, len(methods))
                _draw_line(axes, lines.get(method, []), at, style)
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
    costs, errors = _costs_and_errors(rows)
    axes.plot(places, costs, **style)
    axes.fill_between(places, costs - errors, costs + errors, color=style["color"], alpha=0.2, lw=0)
    mark_failures(axes, rows, places, costs, style["color"])
    _mark_hand_overs(axes, rows, places, costs)


def _scale(axes: Axes, which: str, values: list[float]) -> bool:
    """Make an axis logarithmic if its values call for that, and say whether they did."""
    finite = list(filter(math.isfinite, values))
    if wide := 0 < _WIDE_RANGE * min(finite) < max(finite):
        axes.set(**{f"{which}scale": "log"})
        axis = getattr(axes, f"{which}axis")
        axis.set_major_formatter("{x:g}")  # The usual labels are formulas, which we turn off.
        axis.set_minor_formatter(LogFormatter(labelOnlyBase=True))
    return wide


def plot_suites(path: PathLike | None, summary: Rows, tiles: dict[str, Rows]) -> Figure:
    """For each suite, each method's score with its interval, beside its gap on every task.

    `tiles` has for each suite a row for each method and task, with its ``gap`` or ``failure``.
    """
    suites = grouped(summary, "suite")
    width = 1.05 * max(row["tasks"] for row in summary)
    heights = [1.7 + 0.4 * len(own) for own in suites.values()]
    with figure_for(path, 6 + width, sum(heights), grouped(summary, "method")) as figure:
        parts = figure.subfigures(len(suites), squeeze=False, height_ratios=heights)
        for part, (suite, own) in zip(parts.flat, suites.items(), strict=True):
            left, right = part.subplots(1, 2, sharey=True, width_ratios=[3.5, width])
            _draw_scores(left, own)
            _draw_tiles(right, list(grouped(own, "method")), tiles[suite])
            _explain(part, own)
    return figure


def _draw_scores(axes: Axes, summary: Rows) -> None:
    labels = []
    for down, row in enumerate(summary):
        axes.plot([row["low"], row["high"]], [down, down], color=BLUE, lw=2)
        axes.plot(row["score"], down, "o", color=BLUE)
        axes.plot(row["untrained"], down, "o", color=BLUE, mfc="none")
        name = policy_style(down, row["method"])["label"]
        if row["hand_over"]:
            name += "†"
        labels.append(f"{name}  {row['score']:.3f}\n{row['track']}".strip("\n"))
    axes.axvline(1, color="black", ls="--", lw=1)
    axes.set_yticks(range(len(summary)), labels)
    axes.set_title(f"Score on {summary[0]['suite']}, with its 95% interval")
    axes.set_xlabel("mean of reference / cost")
    axes.grid(axis="x", alpha=0.3)


def _draw_tiles(axes: Axes, methods: list[str], tiles: Rows) -> None:
    tasks = list(grouped(tiles, "network"))
    gaps = np.full((len(methods), len(tasks)), math.nan)
    for tile in tiles:
        down = methods.index(tile["method"])
        across = tasks.index(tile["network"])
        gap = percent(tile["gap"])
        gaps[down, across] = gap
        if tile["failure"]:
            text = tile["failure"]
            colour = RED
        else:
            text = f"{gap:z.2f}%" if gap < 10 else f"{gap:.0f}%"
            colour = "white" if gap > 15 else "black"
        if tile.get("hand_over"):
            text += "†"
        axes.text(across, down, text, color=colour, ha="center", va="center")
    axes.imshow(np.maximum(gaps, 0.1), "Blues", LogNorm(0.1, 100), aspect="auto")
    axes.set_xticks(range(len(tasks)), _with_references(tiles))
    axes.set_title("Gap to each task's reference")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _explain(part: SubFigure, summary: Rows) -> None:
    notes = []
    if any(not math.isnan(row["untrained"]) for row in summary):
        notes.append("A ring is the score before training.")
    if any(row["hand_over"] for row in summary):
        notes.append("† A rule acted in the agent's place.")
    if notes:
        part.supxlabel("   ".join(notes), fontsize=9)
