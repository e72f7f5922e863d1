"""A frame as a picture."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from aoip_gym.drawing.history import History
from aoip_gym.drawing.style import BLUE, GREEN, ORANGE, RED, SKY, styled
from aoip_gym.model.blocks import AOIP, AOIU, PROGRESS
from aoip_gym.support.arrays import Floats, Ints

_MARKERS = {"sent": ("o", BLUE, BLUE), "lost": ("o", "black", "white"), "wasteful": ("X", RED, RED)}
_LEFT, _WIDTH = 0.135, 0.69


def _edges(values: Ints) -> Floats:
    """Both ends of each slot, so that an age rises through it and then drops straight."""
    return (values[:, None] + np.array([-0.5, 0.5])).ravel()


class Picture:
    """The figure of one episode, 960 x 720 pixels. Each frame only moves what is on it."""

    def __init__(self, history: History) -> None:
        self.history = history
        with styled():
            self._figure = Figure((9.6, 7.2), dpi=100)
            self._canvas = FigureCanvasAgg(self._figure)
            self._title = self._figure.text(_LEFT, 0.972, "", size=11, weight="bold")
            self._figure.text(_LEFT, 0.948, history.caption, color="#444444")
            self._add_channel()
            self._add_sawteeth()
            self._add_average()

    def _add_channel(self) -> None:
        history, shown = self.history, self.history.shown
        axes = self._channel = self._figure.add_axes((_LEFT, 0.53, _WIDTH, 0.38))
        part = f" (the first {shown} of {len(history.network):,} nodes)" * (
            shown < len(history.network)
        )
        axes.set_title(f"Who sent; shaded while processing{part}")
        self._shading = axes.imshow(
            np.zeros((shown, 1)),
            cmap="Blues",
            vmin=0,
            vmax=3.5,
            aspect="auto",
            interpolation="nearest",
        )
        for node in range(shown - 1 if shown <= 30 else 0):
            axes.axhline(node + 0.5, color="white", lw=min(40 / shown, 5))
        size = float(np.clip(min(400 / history.window, 200 / shown), 2.2, 8))
        self._marks = {
            outcome: axes.plot(
                [],
                [],
                marker,
                mec=edge,
                mfc=face,
                mew=0.6,
                label=outcome,
                ms=max(size, 6) if outcome == "wasteful" else size,
            )[0]
            for outcome, (marker, edge, face) in _MARKERS.items()
        }
        legend = axes.legend(
            ncols=3, loc="lower right", bbox_to_anchor=(1, 0.98), handletextpad=0, columnspacing=0.8
        )
        for handle in legend.get_lines():
            handle.set_markersize(6)
        ticks = range(0, shown, 1 if shown <= 20 else 5 * -(-shown // 50))
        axes.set_yticks(ticks, [history.label(node) for node in ticks])
        axes.set_ylabel("" if history.network.names else "node")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.tick_params(labelbottom=False)

        side = self._figure.add_axes((0.85, 0.53, 0.125, 0.38), sharey=axes)
        side.set(title="Progress now", xlim=(0, 1))
        side.set_xticks([0, 1], ["0", "D"])
        side.tick_params(labelleft=False, left=False)
        thickness = float(np.clip(130 / shown, 0.8, 18))
        self._bars = side.hlines([], [], [], color=SKY, linewidth=thickness)

    def _add_sawteeth(self) -> None:
        nodes = self.history.sample(3)
        height, self._teeth = 0.265 / len(nodes), []
        for row, node in enumerate(nodes):
            place = (_LEFT, 0.51 - (row + 1) * height, _WIDTH, height - 0.014)
            axes = self._figure.add_axes(place, sharex=self._channel)
            axes.tick_params(labelbottom=node == nodes[-1])
            axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
            label = ("" if self.history.network.names else "node ") + self.history.label(node)
            time = self.history.time_label(node)
            axes.text(1.035, 0.5, f"{label}\n{time}", transform=axes.transAxes, va="center")
            lines = {
                block: axes.plot([], [], color=colour, lw=1.3, label=name)[0]
                for block, colour, name in ((AOIP, ORANGE, "AoIP"), (AOIU, BLUE, "AoIU"))
            }
            self._teeth.append((node, axes, lines))
        self._figure.legend(
            handles=[*lines.values()],
            loc="center left",
            bbox_to_anchor=(0.005, 0.385),
            title="Age in slots",
        )

    def _add_average(self) -> None:
        axes = self._average_axes = self._figure.add_axes((_LEFT, 0.06, _WIDTH, 0.13))
        (self._average,) = axes.plot([], [], color=GREEN, label="running average")
        axes.axhline(self.history.bound, color="black", ls="--", lw=1, label="lower bound")
        axes.set(xlabel="slot", ylabel="weighted AoIP")
        axes.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), handlelength=1.5)

    def draw(self) -> np.ndarray:
        """The present frame, as RGB bytes."""
        history = self.history
        times = history.times
        numbers = np.array([slot.number for slot in history.slots], dtype=np.int64)
        first = max(history.played - history.window, 0) + 0.5
        with styled():
            self._title.set_text(history.headline())
            shading = np.full((history.shown, history.window), np.nan)
            progress = np.minimum(history.block(PROGRESS) / times[:, None], 2)
            shading[:, : len(numbers)] = np.where(progress > 0, 0.5 + progress, np.nan)
            self._shading.set_data(shading)
            self._shading.set_extent((first, first + history.window, history.shown - 0.5, -0.5))
            for outcome, line in self._marks.items():
                slots = [slot for slot in history.slots if slot.outcome == outcome]
                line.set_data([slot.number for slot in slots], [slot.action for slot in slots])
            done = enumerate(np.minimum(history.state[PROGRESS] / times, 1))
            self._bars.set_segments([[(0, node), (share, node)] for node, share in done])
            ages = {block: history.block(block) for block in (AOIU, AOIP)}
            for node, axes, lines in self._teeth:
                for block, line in lines.items():
                    line.set_data(_edges(numbers), _edges(ages[block][node]))
                axes.set_ylim(0, 1.05 * ages[AOIP][node].max(initial=2 * times[node]) + 0.5)
            played, averages = np.array([*history.averages, (history.played, history.average)]).T
            self._average.set_data(played, averages)
            settled = [*averages[len(averages) // 4 :], history.bound]
            margin = 0.25 * np.ptp(settled) + 0.005 * history.bound
            self._average_axes.set_xlim(0, max(history.played, history.window))
            self._average_axes.set_ylim(max(min(settled) - margin, 0), max(settled) + margin)
            self._canvas.draw()
        return np.asarray(self._canvas.buffer_rgba())[:, :, :3].copy()
