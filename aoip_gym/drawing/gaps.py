"""What plots of results share: the axis of gaps, the marks of failures, and panels."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aoip_gym.drawing.basics import RED
from aoip_gym.drawing.fonts import drawable
from aoip_gym.drawing.style import MAX_PANELS, panel_grid
from aoip_gym.evaluation.references import objective
from aoip_gym.support.arrays import Floats
from aoip_gym.support.rows import Rows

MARKERS = "os^Dv<>Ph*"
RING: Any = {"marker": "o", "mfc": "none", "mec": RED}


def percent(gap: float) -> float:
    """A gap as it is drawn. An infinite one leaves a hole."""
    return 100 * gap if math.isfinite(gap) else math.nan


def gap_axis(axes: Axes, gaps: Sequence[float], kind: str) -> None:
    """Percent above a reference of this kind, on a scale that shows 0.1% and 30% alike."""
    least = min((abs(gap) for gap in gaps if abs(gap) > 1e-9), default=1.0)
    # The power of ten at or below the least gap, so that the best lines stay apart.
    linear_below = 10.0 ** max(math.floor(math.log10(least)), -2)
    top = max(1.2 * linear_below, 1.5 * axes.dataLim.y1)
    # Only noise, or a policy that misses a minimum throughput, lies below the bound.
    bottom = min([-0.2 * linear_below, *(1.5 * gap for gap in gaps if gap < 0)])
    axes.set_yscale("symlog", linthresh=linear_below, linscale=0.4)
    sizes = np.outer(linear_below * 10.0 ** np.arange(12), (1, 2, 5)).ravel()
    ticks = [*-sizes[-sizes > bottom], 0, *sizes[sizes < top]]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.axhline(0, color="black", ls="--", lw=1, label=kind)
    axes.set_ylim(bottom, top)
    axes.set_ylabel(f"above the {kind} (%)")
    axes.grid(axis="y", alpha=0.3)


def mark_failures(
    axes: Axes, rows: Rows, places: Floats, heights: Floats, colour: str = RED, key: bool = False
) -> None:
    """Cross each infinite cost at the top, and ring the results that miss a minimum throughput.

    With `key`, the legend explains the ring even if none of these has one.
    """
    if len(starved := places[[math.isinf(objective(row)) for row in rows]]):
        top = np.full(len(starved), 0.98)
        frame = axes.get_xaxis_transform()
        axes.scatter(starved, top, c=[colour], marker="x", label="starves a node", transform=frame)
    unmet = [bool(row.get("unmet")) for row in rows]
    if key or any(unmet):
        axes.plot(places[unmet], heights[unmet], ls="", ms=12, label="misses a throughput", **RING)


def panels(figure: Figure, groups: dict[str, Rows], kind: str) -> Iterator[tuple[Axes, Rows]]:
    """A panel for each group, under its title. One that cannot be drawn is `kind` and a number."""
    if len(groups) > MAX_PANELS:
        figure.suptitle(f"The first {MAX_PANELS} of {len(groups)} panels")
    for number, title in enumerate([*groups][:MAX_PANELS], 1):
        axes = figure.add_subplot(*panel_grid(len(groups)), number)
        axes.set_title(textwrap.fill(drawable(title, f"{kind} {number}"), 50))
        yield axes, groups[title]


def shared_legend(figure: Figure) -> None:
    """One key for all the panels, with each label once."""
    lines = {
        label: line
        for axes in figure.axes
        for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(lines.values(), lines.keys(), loc="outside right center")
