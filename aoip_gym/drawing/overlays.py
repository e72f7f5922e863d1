"""What a picture shows of the model options: marks on the channel, and gauges beside it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Patch

from aoip_gym.drawing.history import History
from aoip_gym.drawing.style import BLUE, GREEN, ORANGE, PINK, RED, SKY
from aoip_gym.network import is_on
from aoip_gym.support.arrays import Floats, Ints

OVERRUN = "#F7DDA4"

_DARK = "#8E3B6B"
_CHANCES = LinearSegmentedColormap.from_list("chances", [_DARK, PINK, "white"])
_LINE = 0.03  # Of the figure's height.
_STRIPS = 5  # The chance of arrival takes the last of so many strips of a node's row.


class Overlays:
    """Samples, slots on air, batteries, and a strip that darkens as an arrival gets less likely."""

    def __init__(self, history: History, axes: Axes) -> None:
        self._history = history
        size = float(np.clip(110 / history.shown, 1, 12))
        (self._samples,) = axes.plot([], [], "|", color="#555555", ms=size, mew=0.7, zorder=1.9)
        self._samples.set_label("sample")
        key: list[Any] = [self._samples] * bool(history.sampling.any())
        if history.random.any():
            key.append(Patch(color=OVERRUN, label="processing past the mean D"))
        if history.bursty.any():
            self._strips = axes.imshow(
                [[np.nan]], cmap=_CHANCES, vmin=0, vmax=1, aspect="auto", interpolation="nearest"
            )
            key.append(Patch(color=_DARK, label="darker: less likely to arrive"))
        self._lasting = is_on(history.network, "transmission_times")
        thickness = float(np.clip(45 / history.shown, 1, 5))
        self._on_air = axes.hlines([], [], [], color=BLUE, lw=thickness, zorder=1.9, label="on air")
        self._charge = axes.hlines([], [], [], color=GREEN, lw=1.2, zorder=1.8)
        self._charge.set_label("battery level")
        key += [self._on_air] * self._lasting + [self._charge] * bool(history.powered.any())
        if key:
            place = axes.get_position()
            axes.figure.legend(
                handles=key,
                ncols=5,
                fontsize=9 if len(key) < 4 else 7,
                loc="upper left",
                bbox_to_anchor=(place.x0 - 0.01, place.y0 - max(key_height(history) - _LINE, 0)),
            )

    def draw(self, numbers: Ints, first: float) -> None:
        """Show the slots with these numbers, in a window that begins at `first`."""
        history = self._history
        nodes, slots = history.samples().nonzero()
        self._samples.set_data(numbers[slots], nodes)
        self._on_air.set_segments(
            [
                [(slot.number - 0.5, node), (slot.number + 0.5, node)]
                for slot in (history.slots if self._lasting else ())
                for node in slot.on_air
                if history.network.transmission_times[node] > 1
            ]
        )
        if history.powered.any():
            edges = (numbers[:, None] + np.array([-0.5, 0.5])).ravel()
            levels = history.recent("battery") / np.maximum(history.powered, 1)[:, None]
            self._charge.set_segments(
                [
                    np.c_[edges, node + 0.42 - 0.84 * levels[node].repeat(2)]
                    for node in np.flatnonzero(history.powered)
                ]
            )
        if history.bursty.any():
            strips = np.full((history.shown, _STRIPS, history.window), np.nan)
            strips[history.bursty, -1, : len(numbers)] = history.recent("chance")[history.bursty]
            self._strips.set_data(strips.reshape(-1, history.window))
            self._strips.set_extent((first, first + history.window, history.shown - 0.6, -0.6))


@dataclass
class Gauge:
    """A bar for each node, of one figure of the present state. Its scale may grow."""

    axes: Axes
    bars: Any
    read: Callable[[], Floats]
    grows: bool

    def draw(self) -> None:
        """Move the bars."""
        values = self.read()
        self.bars.set_segments([[(0, node), (value, node)] for node, value in enumerate(values)])
        if self.grows:
            top = 10 ** int(np.ceil(np.log10(max(values.max(), 10))))
            self.axes.set_xlim(0, top)
            self.axes.set_xticks([0, top], ["0", f"{top:,}" if top < 10**5 else f"{top:.0e}"])


def key_height(history: History) -> float:
    """The room for the overlays' key, which goes below the gauges' scales if they are many."""
    marked = history.random | history.sampling | history.bursty | (history.powered > 0)
    if not marked.any() and not is_on(history.network, "transmission_times"):
        return 0
    return _LINE + 0.02 * (len(gauges_of(history)) > 3)


def gauges_of(history: History) -> list[tuple[str, str, Callable[[], Floats]]]:
    """The title, colour and reading of each gauge that this network needs."""
    wanted = [("Progress", SKY, lambda: history.now("progress") / history.times)]
    if history.bursty.any():
        wanted.append(("Chance", PINK, lambda: history.now("chance") * history.bursty))
    if history.required.any():
        wanted.append(("Debt", ORANGE, lambda: history.now("debt")))
    if history.powered.any():
        sizes = np.maximum(history.powered, 1)
        wanted.append(("Battery", GREEN, lambda: history.now("battery") / sizes))
    if history.penalised:
        wanted.append(("Cost", RED, history.present_costs))
    return wanted


def add_gauges(history: History, channel: Axes, left: float, right: float) -> list[Gauge]:
    """The gauges, side by side next to the channel."""
    random, wanted = bool(history.random.any()), gauges_of(history)
    place, gap, gauges = channel.get_position(), 0.02, []
    width = (right - left + gap) / len(wanted)
    for index, (title, colour, read) in enumerate(wanted):
        box = (left + index * width, place.y0, width - gap, place.height)
        axes = channel.figure.add_axes(box, sharey=channel)
        axes.set(title=title + " now" * (len(wanted) == 1), xlim=(0, 1))
        axes.set_xticks([0, 1], ["0", {"Progress": "D", "Battery": "full"}.get(title, "1")])
        if random and not index:
            axes.set_xlim(0, 2)
            axes.set_xticks([1], ["mean D"])
        axes.tick_params(labelleft=False, left=False, labelsize=9 if len(wanted) < 4 else 7)
        thickness = float(np.clip(350 * place.height / history.shown, 0.8, 18))
        bars = axes.hlines([], [], [], color=colour, linewidth=thickness)
        gauges.append(Gauge(axes, bars, read, grows=title in ("Debt", "Cost")))
    return gauges
