"""What plots of results share: the axis of gaps, the marks of failures, and panels."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aoip_gym.drawing.style import RED

Rows = Sequence[Mapping[str, Any]]

MARKERS = "os^Dv<>Ph*"
RING: Any = {"marker": "o", "mfc": "none", "mec": RED}
_MAX_PANELS = 60


def percent(gap: float) -> float:
    """A gap as it is drawn. An infinite one leaves a hole."""
    return 100 * gap if math.isfinite(gap) else math.nan


def gap_axis(axes: Axes, gaps: Sequence[float], kind: str) -> None:
    """Percent above a reference of this kind, on a scale that shows 0.1% and 30% alike."""
    linear_below = _linear_part(gaps)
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


def _linear_part(gaps: Sequence[float]) -> float:
    """The power of ten at or below the least gap, so that the best lines stay apart."""
    least = min((abs(gap) for gap in gaps if abs(gap) > 1e-9), default=1.0)
    return 10.0 ** max(math.floor(math.log10(least)), -2)


def mark_starved(axes: Axes, places: Sequence[float], colours: Sequence[str] = (RED,)) -> None:
    """Put a cross at the top for each infinite cost."""
    if len(places):
        top, frame = np.full(len(places), 0.98), axes.get_xaxis_transform()
        axes.scatter(places, top, c=colours, marker="x", label="starves a node", transform=frame)


def ring_unmet(axes: Axes, places: Sequence[float], heights: Sequence[float]) -> None:
    """Ring the results that miss a minimum throughput."""
    if len(places):
        axes.plot(places, heights, ls="", ms=12, label="misses a throughput", **RING)


def distinct(rows: Rows, column: str) -> list[Any]:
    """A column's values, in the order in which they first come."""
    return list(dict.fromkeys(row[column] for row in rows))


def panel_grid(count: int) -> tuple[int, int]:
    """The rows and columns for so many panels, or for as many as one picture can hold."""
    across = 2 if count == 4 else min(count, 3)
    return math.ceil(min(count, _MAX_PANELS) / across), across


def panels(figure: Figure, names: Sequence[str]) -> Iterable[tuple[str, Axes]]:
    """A panel for each name, in a `panel_grid`."""
    if len(names) > _MAX_PANELS:
        figure.suptitle(f"The first {_MAX_PANELS} of {len(names)} panels")
    for number, name in enumerate(names[:_MAX_PANELS], 1):
        yield name, figure.add_subplot(*panel_grid(len(names)), number)


def shared_legend(figure: Figure) -> None:
    """One key for all the panels, with each label once."""
    lines = {
        label: line
        for axes in figure.axes
        for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(lines.values(), lines.keys(), loc="outside right center")
