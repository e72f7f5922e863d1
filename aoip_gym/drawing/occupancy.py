"""The panel that shows who holds each channel and processor, as bars in the nodes' colours."""

import itertools
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.text import Text

from aoip_gym.drawing.history import History
from aoip_gym.drawing.lanes import SEVERAL

# Pale, so that a number can be read on each. The hues come round before any gets its twin.
_PAIRS = matplotlib.colormaps["tab20"](np.arange(20))[:, :3]
_COLOURS = np.r_[_PAIRS[1::2], 0.3 + 0.7 * _PAIRS[::2]]
_DIGIT_PIXELS = 6


class Occupancy:
    """A row for each lane. The same colours stand beside the nodes' own rows."""

    def __init__(self, history: History, axes: Axes, nodes: Axes) -> None:
        self._history = history
        self._axes = axes
        lanes = history.lanes
        kinds = "channel and processor" if len(lanes.labels) > lanes.channels else "channel"
        rest = f" ({lanes.left_out:,} more are not shown)" if lanes.left_out else ""
        if history.setting.contended:
            rest = f"; black is a collision{rest}"
        axes.set_title(f"Which node holds each {kinds}{rest}", pad=3)
        axes.set_yticks(
            range(len(lanes.labels)), lanes.labels, size=min(9, 100 / len(lanes.labels))
        )
        axes.set_ylim(len(lanes.labels) - 0.5, -0.5)
        axes.tick_params(labelbottom=False)
        if len(lanes.labels) > lanes.channels:
            axes.axhline(lanes.channels - 0.5, color="#777777", lw=0.6)
        outline = 0.5 if history.window < 150 else 0
        self._bars = PolyCollection([], edgecolors="white", linewidths=outline)
        axes.add_collection(self._bars, autolim=False)
        self._numbers: list[Text] = []
        shown = np.arange(history.shown)
        nodes.barh(
            shown,
            0.012,
            left=1.002,
            color=_COLOURS[shown % len(_COLOURS)],
            transform=nodes.get_yaxis_transform(),
            clip_on=False,
        )

    def draw(self) -> None:
        """Show the recent slots."""
        history = self._history
        boxes = []
        colours: list[Any] = []
        while self._numbers:
            self._numbers.pop().remove()
        pixels = self._axes.bbox.width / history.window
        for lane in range(len(history.lanes.labels)):
            for holder, group in itertools.groupby(history.slots, lambda s: s.holders[lane]):  # noqa: B023
                if holder is None:
                    continue
                slots = list(group)
                left = slots[0].number - 0.5
                right = slots[-1].number + 0.5
                top = lane - 0.42
                bottom = lane + 0.42
                boxes.append([(left, top), (right, top), (right, bottom), (left, bottom)])
                if holder.node == SEVERAL:
                    colours.append([0.0, 0.0, 0.0])
                    continue
                colours.append(_COLOURS[holder.node % len(_COLOURS)].tolist())
                if len(slots) * pixels >= _DIGIT_PIXELS * len(label := str(holder.node)):
                    middle = (left + right) / 2
                    number = self._axes.text(
                        middle, lane, label, ha="center", va="center_baseline", size=7
                    )
                    self._numbers.append(number)
        self._bars.set_verts(boxes)
        self._bars.set_facecolor(colours)
