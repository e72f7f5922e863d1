"""The look that all pictures share. Figures are built without pyplot, so they need no display."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from aoip_gym.drawing.fonts import families_for
from aoip_gym.files.writing import replacing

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
