"""A frame as a picture."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from rich.cells import cell_len

from aoip_gym.drawing.basics import BLUE, GREEN, ORANGE, RED, shortened, some_nodes
from aoip_gym.drawing.fonts import drawable
from aoip_gym.drawing.history import History
from aoip_gym.drawing.occupancy import Occupancy
from aoip_gym.drawing.overlays import OVERRUN, Overlays, add_gauges, gauges_of
from aoip_gym.drawing.style import styled
from aoip_gym.model.blocks import AOIP, AOIU, PROGRESS
from aoip_gym.network import mean_times

_MARKERS: dict[str, Any] = {
    "sent": {"marker": "o", "mec": BLUE, "mfc": BLUE},
    "lost": {"marker": "o", "mec": "black", "mfc": "white"},
    "wasteful": {"marker": "X", "mec": RED, "mfc": RED},
    "collided": {"marker": "D", "mec": "black", "mfc": ORANGE},
}
_SHADES = matplotlib.colormaps["Blues"].with_extremes(over=OVERRUN)
_LEFT = 0.135
_WIDTH = 0.69
_RIGHT = 0.975


class Picture:
    """The figure of one episode, 960 x 720 pixels. Each frame only moves what is on it."""

    def __init__(self, history: History) -> None:
        self.history = history
        self._names = [history.caption, *(history.network.names or ())[: history.shown]]
        self._width = _WIDTH - 0.05 * (len(gauges_of(history)) - 1)
        # The lanes take their room from the nodes' rows, and one of the three plots of ages.
        lanes = len(history.lanes.labels)
        self._lanes_height = min(0.028 * lanes, 0.17) + 0.035 if lanes else 0
        self._ages_top = 0.42 if lanes else 0.51
        with styled(self._names):
            self._figure = Figure((9.6, 7.2), dpi=100)
            self._canvas = FigureCanvasAgg(self._figure)
            self._title = self._figure.text(_LEFT, 0.972, "", size=11, weight="bold")
            caption = drawable(history.caption, history.caption.encode("ascii", "replace").decode())
            size = min(9, 1040 / max(len(caption), 1))
            self._figure.text(_LEFT, 0.948, caption, color="#444444", size=size)
            self._add_channel()
            self._add_lanes()
            self._add_sawteeth()
            self._add_average()

    def _label(self, node: int, prefix: str = "") -> str:
        """A node's name if it can be drawn, or else its number. A long name gets both."""
        names = self.history.network.names
        name = drawable(names[node], "") if names else ""
        if cell_len(name) > 16:
            return shortened(f"{node} {name}", 16 * len(name) // cell_len(name))
        return name or f"{prefix}{node}"

    def _add_channel(self) -> None:
        history = self.history
        shown = history.shown
        bottom = self._ages_top + self._lanes_height + 0.02
        axes = self._channel = self._figure.add_axes((_LEFT, bottom, self._width, 0.91 - bottom))
        total = len(history.network)
        part = f" (the first {shown} of {total:,} nodes)" if shown < total else ""
        axes.set_title(f"Who sent; shaded while processing{part}")
        self._shading = axes.imshow(
            [[0]], cmap=_SHADES, vmin=0, vmax=3.5, aspect="auto", interpolation="nearest"
        )
        self._overlays = Overlays(history, axes)
        height = axes.get_position().height
        if shown <= 30:
            for node in range(shown - 1):
                axes.axhline(node + 0.5, color="white", lw=min(40 / shown, 5))
        size = float(np.clip(min(400 / history.window, 530 * height / shown), 2.2, 8))
        self._marks = {
            outcome: axes.plot([], [], ls="", mew=0.6, ms=size, label=outcome, **style)[0]
            for outcome, style in _MARKERS.items()
            if outcome != "collided" or history.setting.contended
        }
        self._marks["wasteful"].set_markersize(max(size, 6))
        place: Any = {"loc": "lower right", "bbox_to_anchor": (1, 0.98), "columnspacing": 0.8}
        legend = axes.legend(handles=self._marks.values(), ncols=4, handletextpad=0, **place)
        for handle in legend.get_lines():
            handle.set_markersize(6)
        ticks = range(0, shown, 1 if shown <= 60 * height else 5 * -(-shown // 50))
        axes.set_yticks(ticks, [self._label(node) for node in ticks])
        axes.set_ylabel("" if history.network.names else "node")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.tick_params(labelbottom=False)
        self._gauges = add_gauges(history, axes, _LEFT + self._width + 0.025, _RIGHT)

    def _add_lanes(self) -> None:
        self._lanes = None
        if self._lanes_height:
            place = (_LEFT, self._ages_top + 0.01, self._width, self._lanes_height - 0.035)
            axes = self._figure.add_axes(place, sharex=self._channel)
            self._lanes = Occupancy(self.history, axes, self._channel)

    def _add_sawteeth(self) -> None:
        network = self.history.network
        nodes = some_nodes(self.history.times, 2 if self._lanes else 3)
        height = (self._ages_top - 0.245) / len(nodes)
        self._teeth = []
        self._costs = {}
        for row, node in enumerate(nodes):
            place = (_LEFT, self._ages_top - (row + 1) * height, self._width, height - 0.014)
            axes = self._figure.add_axes(place, sharex=self._channel)
            axes.tick_params(labelbottom=node == nodes[-1])
            axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
            time = network.processing_times[node]
            penalty = network.penalties[node]
            mean = f"mean D = {mean_times(network)[node]:.3g}"
            label = [self._label(node, "node "), f"D = {time}" if isinstance(time, int) else mean]
            if penalty is not None and self.history.penalised:
                label.append(penalty if isinstance(penalty, str) else "own penalty")
                (area,) = axes.fill([0], [0], color=RED, alpha=0.2, lw=0, label="penalty,\nscaled")
                area.set_transform(axes.get_xaxis_transform())
                self._costs[node] = area
            axes.text(1.035, 0.5, "\n".join(label), transform=axes.transAxes, va="center")
            lines = {
                block: axes.plot([], [], color=colour, lw=1.3, label=name)[0]
                for block, colour, name in ((AOIP, ORANGE, "AoIP"), (AOIU, BLUE, "AoIU"))
            }
            self._teeth.append((node, axes, lines))
        self._figure.legend(
            handles=[*lines.values(), *[*self._costs.values()][:1]],
            loc="center left",
            bbox_to_anchor=(0.005, (self._ages_top + 0.26) / 2),
            title="Age in slots",
        )

    def _add_average(self) -> None:
        axes = self._average_axes = self._figure.add_axes((_LEFT, 0.06, self._width, 0.13))
        (self._average,) = axes.plot([], [], color=GREEN, label="running average")
        setting = self.history.setting
        if setting.bounded:
            axes.axhline(self.history.bound, color="black", ls="--", lw=1, label="lower bound")
        label = "cost" if setting.own_cost else f"weighted {self.history.objective}"
        axes.set(xlabel="slot", ylabel=label)
        axes.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), handlelength=1.5)

    def draw(self) -> np.ndarray:
        """The present frame, as RGB bytes."""
        history = self.history
        first = max(history.played - history.window, 0) + 0.5
        with styled(self._names):
            self._title.set_text(history.headline())
            self._draw_channel(first)
            if self._lanes:
                self._lanes.draw()
            self._overlays.draw(first)
            for gauge in self._gauges:
                gauge.draw()
            self._draw_sawteeth()
            self._draw_average()
            self._canvas.draw()
        return np.asarray(self._canvas.buffer_rgba())[:, :, :3].copy()

    def _draw_channel(self, first: float) -> None:
        history = self.history
        shading = np.full((history.shown, history.window), np.nan)
        progress = history.block(PROGRESS) / history.times[:, None]
        shading[:, : len(history.slots)] = np.where(progress > 0, 0.5 + progress, np.nan)
        shading[shading > 1.5] = 4  # Beyond the scale, for the colour of an overrun.
        self._shading.set_data(shading)
        self._shading.set_extent((first, first + history.window, history.shown - 0.5, -0.5))
        for outcome, line in self._marks.items():
            marks = [
                (slot.number, node)
                for slot in history.slots
                for node, own in slot.outcomes.items()
                if own == outcome
            ]
            line.set_data(*np.reshape(marks, (-1, 2)).T)

    def _draw_sawteeth(self) -> None:
        history = self.history
        edges = history.edges()
        ages = {block: history.block(block) for block in (AOIU, AOIP)}
        for node, axes, lines in self._teeth:
            for block, line in lines.items():
                line.set_data(edges, np.add.outer(ages[block][node], [-0.5, 0.5]).ravel())
            axes.set_ylim(0, 1.05 * ages[AOIP][node].max(initial=2 * history.times[node]) + 0.5)
        if history.slots:
            for node, area in self._costs.items():
                costs = history.penalties(node, ages[AOIP][node])
                heights = costs.repeat(2) / (costs.max() or 1)
                area.set_xy(np.c_[[edges[0], *edges, edges[-1]], [0, *heights, 0]])

    def _draw_average(self) -> None:
        history = self.history
        played, averages = np.array([*history.averages, (history.played, history.average)]).T
        self._average.set_data(played, averages)
        in_view = averages[len(averages) // 4 :].tolist()  # The first ones are far off.
        if history.setting.bounded:
            in_view.append(history.bound)
        margin = 0.25 * np.ptp(in_view) + 0.005 * abs(in_view[-1]) or 1
        bottom = min(in_view) - margin
        if not history.setting.own_cost:  # Only a user's cost can be negative.
            bottom = max(bottom, 0)
        self._average_axes.set_xlim(0, max(history.played, history.window))
        self._average_axes.set_ylim(bottom, max(in_view) + margin)
