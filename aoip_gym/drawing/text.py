"""A frame as text."""

import numpy as np
from rich.cells import cell_len, set_cell_size

from aoip_gym.drawing.history import History
from aoip_gym.model.blocks import AOIP, AOIU, PROGRESS

_ROWS, _SLOTS, _TEETH, _BAR = 12, 24, 12, 6
_MARKS = {"sent": "S", "wasteful": "X", "lost": "o"}
_HEIGHTS = "▁▂▃▄▅▆▇█"


def text_frame(history: History) -> str:
    """The senders of the latest slots, then one line for each of up to 12 nodes."""
    recent, size = list(history.slots)[-_SLOTS:], len(history.network)
    senders = [
        "." if slot.outcome == "idle" else f"{slot.action}{_MARKS[slot.outcome].strip('S')}"
        for slot in recent[-12:]
    ]
    nodes = history.sample(_ROWS)
    margin = max(4, *(cell_len(history.label(node)) for node in nodes))
    lines = [
        history.headline(),
        "senders, latest last: " + " ".join(senders),
        f"{'node':{margin}} {'recent slots':{_SLOTS}} {'processor':{_BAR + 3}} "
        f"{'AoIU':{_TEETH + 5}} AoIP",
    ]
    ages = {each: np.c_[history.block(each), history.state[each]] for each in (AOIU, AOIP)}
    for node in nodes:
        timeline = "".join(
            _MARKS[slot.outcome] if slot.action == node else ".="[bool(slot.state[PROGRESS, node])]
            for slot in recent
        )
        done = min(-(-_BAR * history.state[PROGRESS, node] // history.times[node]), _BAR)
        line = f"{set_cell_size(history.label(node), margin)} {timeline:>{_SLOTS}} "
        line += f"[{'#' * done:{_BAR}}] "
        stride = max(1, history.times[node] // 6)
        for block, values in ages.items():
            teeth = values[node, ::-stride][:_TEETH][::-1] / ages[AOIP][node].max()
            shape = "".join(
                _HEIGHTS[height] for height in np.ceil(teeth * 8).astype(int).clip(1, 8) - 1
            )
            line += f" {shape:>{_TEETH}} {history.state[block, node]:<4}"
        lines.append(line.rstrip())
    if len(nodes) < size:
        lines.append(f"({len(nodes)} of {size} nodes)")
    return "\n".join([*lines, "S sent   X wasteful   o lost   = processing   . idle", ""])
