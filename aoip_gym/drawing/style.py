"""The look that all pictures share. Figures are built without pyplot, so they need no display."""

import contextlib
import io
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from aoip_gym.drawing.fonts import drawable, families_for
from aoip_gym.drawing.history import shortened
from aoip_gym.files.writing import replacing
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, "#777777", "#000000", "#B8A900", "#8C564B")


@contextlib.contextmanager
def styled(names: Iterable[str] | None = None) -> Iterator[None]:
    """Build and draw figures inside this block, which has fonts for `names` if any are installed.

    Names in it are text, never formulas.
    """
    style: Any = {
        "text.parse_math": False,
        "text.usetex": False,
        "font.family": families_for(names or ()),
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "axes.prop_cycle": matplotlib.cycler(color=COLOURS),  # type: ignore[attr-defined]
        "legend.frameon": False,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@contextlib.contextmanager
def saved_figure(
    path: Path, width: float, height: float, names: Iterable[str] | None = None
) -> Iterator[Figure]:
    """A new figure of so many inches, which is written to `path` when the block ends."""
    with styled(names):
        figure = Figure((width, height), dpi=130, layout="constrained")
        yield figure
        with replacing(path) as partial:
            figure.savefig(partial)


class _NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        with styled():
            self.savefig(content, format="png")
        return content.getvalue()


@contextlib.contextmanager
def figure_for(
    path: Path | None, width: float, height: float, names: Iterable[str] | None = None
) -> Iterator[Figure]:
    """As `saved_figure`, but without a path the figure is only for showing."""
    if path is None:
        with styled(names):
            yield _NotebookFigure((width, height), dpi=130, layout="constrained")
        return
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path} must end in a picture's suffix, such as .png, .pdf or .svg")
    with saved_figure(path, width, height, names) as figure:
        yield figure


def legend_text(name: str, otherwise: str) -> str:
    """A short, `drawable` name. A legend would leave out one that starts with an underscore."""
    return " " * name.startswith("_") + shortened(drawable(name, otherwise), 24)


def node_title(network: Network, node: int) -> str:
    """A node's short name if it has one that is `drawable`, or else its number."""
    number = f"node {node}"
    return shortened(drawable(network.names[node], number), 24) if network.names else number
