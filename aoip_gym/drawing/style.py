"""The look that all pictures share. Figures are built without pyplot, so they need no display."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import matplotlib
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from aoip_gym.drawing.basics import COLOURS, shortened
from aoip_gym.drawing.fonts import drawable, families_for
from aoip_gym.files.writing import replacing
from aoip_gym.support.checks import InputError
from aoip_gym.support.paths import PathLike, user_path

MAX_PANELS = 60


@contextlib.contextmanager
def styled(names: Iterable[str] = ()) -> Iterator[None]:
    """Build and draw figures inside this block, which has fonts for `names` if any are installed.

    Names in it are text, never formulas.
    """
    style: Any = {
        "text.parse_math": False,
        "text.usetex": False,
        "font.family": families_for(names),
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


class _NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        with styled():
            self.savefig(content, format="png")
        return content.getvalue()


@contextlib.contextmanager
def figure_for(
    path: PathLike | None, width: float, height: float, names: Iterable[str] = ()
) -> Iterator[Figure]:
    """A new figure of so many inches. Given a path, it is written there when the block ends."""
    file = None if path is None else user_path("path", path)
    if file and file.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{file} must end in a picture's suffix, such as .png, .pdf or .svg")
    with styled(names):
        figure = _NotebookFigure((width, height), dpi=130, layout="constrained")
        yield figure
        if file:
            with replacing(file) as partial:
                figure.savefig(partial)


def panel_grid(count: int) -> tuple[int, int]:
    """The rows and columns for so many panels, or for as many as one picture can hold."""
    across = 2 if count == 4 else min(count, 3)
    return math.ceil(min(count, MAX_PANELS) / across), across


def short_name(name: str, otherwise: str, length: int = 24) -> str:
    """A name that is `drawable` and `shortened`."""
    return shortened(drawable(name, otherwise), length)


def policy_style(index: int, name: str) -> dict[str, Any]:
    """A policy's colour and label. A legend would leave out one that starts with an underscore."""
    label = short_name(name, f"policy {index + 1}")
    if name.startswith("_"):
        label = f" {label}"
    return {"color": COLOURS[index % len(COLOURS)], "label": label}
