"""What pictures and text frames share. None of it needs Matplotlib."""

import numpy as np

from aoip_gym.support.arrays import Floats, Ints

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PINK = "#CC79A7"
SKY = "#56B4E9"
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, "#777777", "#000000", "#B8A900", "#8C564B")


def shortened(text: str, length: int) -> str:
    """The text with its middle left out, if it is longer than this."""
    return text if len(text) <= length else f"{text[: length // 2]}…{text[-(length // 2 - 1) :]}"


def some_nodes(times: Floats | Ints, count: int) -> list[int]:
    """Up to `count` nodes, from the fastest processor to the slowest, in their own order."""
    order = np.argsort(times, kind="stable")
    return sorted({*order[np.linspace(0, len(order) - 1, count).round().astype(int)].tolist()})
