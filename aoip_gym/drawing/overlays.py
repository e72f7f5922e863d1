"""What a picture shows of the model options: marks on the channel, and gauges beside it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Patch

from aoip_gym.drawing.basics import BLUE, PINK, RED, SKY
from aoip_gym.drawing.history import READINGS, History
from aoip_gym.network import hides_fading, is_on
from aoip_gym.support.arrays import Floats

OVERRUN = "#F7DDA4"

_DARK = "#8E3B6B"
_CHANCES = LinearSegmentedColormap.from_list("chances", [_DARK, PINK, "white"])
_LINE = 0.03  # Of the figure's height.
_STRIPS = 5  # The chance of arrival takes the last of so many strips of a node's row.


class Overlays:
    """Samples, slots on air, levels, and a strip that darkens as an arrival gets less likely.

    Their key takes its room from the bottom of the axes, and goes below the scales of many gauges.
    """

    def __init__(self, history: History, axes: Axes) -> None:
        self._history = history
        size = float(np.clip(110 / history.shown, 1, 12))
        (self._samples,) = axes.plot([], [], "|", color="#555555", ms=size, mew=0.7, zorder=1.9)
        self._samples.set_label("sample")
        key: list[Any] = []
        if "sample_age" in history.scales:
            key.append(self._samples)
        if history.random.any():
            key.append(Patch(color=OVERRUN, label="processing past the mean D"))
        if "chance" in history.scales:
            self._strips = axes.imshow(
                [[np.nan]], cmap=_CHANCES, vmin=0, vmax=1, aspect="auto", interpolation="nearest"
            )
            label = "darker: less likely to arrive"
            if hides_fading(history.network):
                label += " (hidden)"
            key.append(Patch(color=_DARK, label=label))
        thickness = float(np.clip(45 / history.shown, 1, 5))
        self._on_air = axes.hlines([], [], [], color=BLUE, lw=thickness, zorder=1.9, label="on air")
        if is_on(history.network, "transmission_times"):
            key.append(self._on_air)
        self._levels = {
            name: axes.hlines([], [], [], each.colour, lw=1.2, zorder=1.8, label=f"{name} level")
            for name, each in READINGS.items()
            if each.traced and name in history.scales
        }
        if key := [*key, *self._levels.values()]:
            left, bottom, width, height = axes.get_position().bounds
            room = _LINE + 0.02 if len(gauges_of(history)) > 3 else _LINE
            axes.set_position((left, bottom + room, width, height - room))
            axes.figure.legend(
                handles=key,
                ncols=5,
                fontsize=9 if len(key) < 4 else 7,
                loc="upper left",
                bbox_to_anchor=(left - 0.01, bottom + _LINE),
            )

    def draw(self, first: float) -> None:
        """Show the recent slots, in a window that begins at `first`."""
        history = self._history
        nodes, slots = history.samples().nonzero()
        self._samples.set_data(first + 0.5 + slots, nodes)
        self._on_air.set_segments(
            [
                [(slot.number - 0.5, node), (slot.number + 0.5, node)]
                for slot in history.slots
                for node in slot.on_air
                if history.network.transmission_times[node] > 1
            ]
        )
        for block, lines in self._levels.items():
            scales = history.scales[block]
            edges = history.edges()
            levels = history.recent(block).repeat(2, axis=1) / np.maximum(scales, 1)[:, None]
            lines.set_segments(
                [np.c_[edges, node + 0.42 - 0.84 * levels[node]] for node in scales.nonzero()[0]]
            )
        if "chance" in history.scales:
            changing = history.scales["chance"] > 0
            strips = np.full((history.shown, _STRIPS, history.window), np.nan)
            strips[changing, -1, : len(history.slots)] = history.recent("chance")[changing]
            self._strips.set_data(strips.reshape(-1, history.window))
            self._strips.set_extent((first, first + history.window, history.shown - 0.6, -0.6))


@dataclass
class Gauge:
    """A bar for each node, of one figure of the present state. `full` is as a `Reading`'s."""

    title: str
    colour: str
    read: Callable[[], Floats]
    full: str = ""
    bars: Any = None

    def draw(self) -> None:
        """Move the bars."""
        values = self.read()
        axes = self.bars.axes
        self.bars.set_segments([[(0, node), (value, node)] for node, value in enumerate(values)])
        if not self.full:
            top = 10 ** int(np.ceil(np.log10(max(values.max(), 10))))
            axes.set_xlim(0, top)
            axes.set_xticks([0, top], ["0", f"{top:,}" if top < 10**5 else f"{top:.0e}"])


def gauges_of(history: History) -> list[Gauge]:
    """The gauges that this network needs."""

    def share(block: str, scales: Any) -> Floats:
        return history.now(block) / np.where(scales, scales, np.inf)

    gauges = [Gauge("Progress", SKY, functools.partial(share, "progress", history.times), "D")]
    for block, scales in history.scales.items():
        if (reading := READINGS[block]).colour:
            read = functools.partial(share, block, scales)
            gauges.append(Gauge(block.capitalize(), reading.colour, read, reading.full))
    if history.penalised:
        gauges.append(Gauge("Cost", RED, history.present_costs))
    return gauges


def add_gauges(history: History, channel: Axes, left: float, right: float) -> list[Gauge]:
    """The gauges, side by side next to the channel."""
    place = channel.get_position()
    gap = 0.02
    gauges = gauges_of(history)
    width = (right - left + gap) / len(gauges)
    for index, gauge in enumerate(gauges):
        box = (left + index * width, place.y0, width - gap, place.height)
        axes = channel.figure.add_axes(box, sharey=channel)
        axes.set(title=f"{gauge.title} now" if len(gauges) == 1 else gauge.title, xlim=(0, 1))
        axes.set_xticks([0, 1], ["0", gauge.full])
        if history.random.any() and not index:
            axes.set_xlim(0, 2)
            axes.set_xticks([1], ["mean D"])
        axes.tick_params(labelleft=False, left=False, labelsize=9 if len(gauges) < 4 else 7)
        thickness = float(np.clip(350 * place.height / history.shown, 0.8, 18))
        gauge.bars = axes.hlines([], [], [], color=gauge.colour, linewidth=thickness)
    return gauges
