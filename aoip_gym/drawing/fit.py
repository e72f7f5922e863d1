"""A fitted network, drawn over the measurements."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from aoip_gym.drawing.basics import BLUE, ORANGE
from aoip_gym.drawing.style import figure_for, short_name
from aoip_gym.logs.deliveries import DeliveryFit
from aoip_gym.logs.fitting import NodeFit
from aoip_gym.logs.latencies import LatencyFit

MAX_NODES = 24
"""How many nodes a picture has room for."""

_POINTS = 2000


def _plain_labels(axis: Axis) -> None:
    """A logarithmic axis labels itself with formulas, which our style does not typeset."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _draw_latency(axes: Axes, fit: LatencyFit) -> None:
    shares = np.linspace(0, 1, min(fit.measured.size, _POINTS) + 1)
    measured = np.quantile(fit.measured, np.maximum(shares - 1e-12, 0), method="inverted_cdf")
    axes.step(measured, shares, where="post", color=BLUE, label=f"{fit.measured.size:,} measured")
    times = [*fit.chances]
    chances = np.cumsum([0, *fit.chances.values()])
    label = f"fit, mean {fit.mean:.3g}"
    axes.step([times[0], *times], chances, where="post", color=ORANGE, label=label)
    axes.plot(times, chances[1:], "o", color=ORANGE, ms=3)
    if measured[-1] > 20 * measured[0] > 0:
        axes.set_xscale("log")
        _plain_labels(axes.xaxis)
    axes.set(xlabel="processing time (slots)", ylabel="share at or below", ylim=(0, 1.05))
    axes.legend(loc="lower right")


def _draw_link(axes: Axes, fit: DeliveryFit) -> None:
    runs = np.sort(fit.loss_runs)
    lengths = np.unique(np.linspace(1, runs[-1] + 1, _POINTS).astype(np.int64))
    seen = np.unique(runs)
    shares = 1 - np.searchsorted(runs, seen) / runs.size
    axes.plot(seen, shares, "o", color=BLUE, ms=3, label=f"{runs.size:,} runs measured")
    independent = (1 - fit.success_probability) ** (lengths - 1)
    label = f"independent, p = {fit.success_probability:.3g}"
    if fit.burst_length is None:
        axes.plot(lengths, independent, color=ORANGE, label=f"fit: {label}")
    else:
        bursty = (1 - 1 / runs.mean()) ** (lengths - 1)
        axes.plot(
            lengths, bursty, color=ORANGE, label=f"fit: bursts of {fit.burst_length:.3g} slots"
        )
        axes.plot(lengths, independent, "--", color="grey", lw=1, label=label)
    axes.set(yscale="log", ylim=(0.3 / runs.size, 1.5))
    _plain_labels(axes.yaxis)
    axes.set(xlabel="packets lost in a row", ylabel="share at least so long")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="upper right")


def plot_fit(path: Path, fits: Sequence[NodeFit]) -> None:
    """One row per node: its processing times and, if any node has a trace, its runs of losses."""
    fits = fits[:MAX_NODES]
    across = 1 + any(fit.link for fit in fits)
    names = [fit.name for fit in fits]
    with figure_for(path, 1 + 4.5 * across, 0.3 + 2.5 * len(fits), names) as figure:
        rows = figure.subplots(len(fits), across, squeeze=False)
        for node, (fit, row) in enumerate(zip(fits, rows, strict=True)):
            row[0].set_title(short_name(fit.name, f"node {node}", 40))
            _draw_latency(row[0], fit.latency)
            if fit.link and fit.link.loss_runs.size:
                _draw_link(row[1], fit.link)
            elif across > 1:
                note = f"all {fit.link.sent:,} packets arrived" if fit.link else "no trace"
                row[1].text(0.5, 0.5, note, ha="center")
                row[1].set_axis_off()
