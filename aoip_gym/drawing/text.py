"""A frame as text."""

import numpy as np
from rich.cells import cell_len, set_cell_size

from aoip_gym.drawing.history import History, Slot
from aoip_gym.model.blocks import AOIP, AOIU, PROGRESS

_ROWS, _SLOTS, _TEETH, _BAR, _CELL = 12, 24, 12, 6, 6
_MARKS = {"sent": "S", "wasteful": "X", "lost": "o"}
_HEIGHTS = "▁▂▃▄▅▆▇█"


def text_frame(history: History) -> str:
    """The senders of the latest slots, then one line for each of up to 12 nodes."""
    options, size = _option_columns(history), len(history.network)
    # The options' columns take their room from the recent slots and ages.
    slots, teeth = _SLOTS - 3 * len(options), _TEETH - 2 * len(options)
    recent, sampled = list(history.slots)[-slots:], history.samples()[:, -slots:]
    senders = [
        "." if slot.outcome == "idle" else f"{slot.action}{_MARKS[slot.outcome].strip('S')}"
        for slot in recent[-12:]
    ]
    nodes = history.some_nodes(_ROWS)
    margin = max(4, *(cell_len(history.label(node)) for node in nodes))
    lines = [
        history.headline(),
        "senders, latest last: " + " ".join(senders),
        f"{'node':{margin}} {'recent slots':{slots}} {'processor':{_BAR + 3}}"
        + "".join(f" {header:>{_CELL}}" for header in options)
        + f" {'AoIU':{teeth + 5}} AoIP",
    ]
    ages = {each: np.c_[history.block(each), history.state[each]] for each in (AOIU, AOIP)}
    for node in nodes:
        timeline = "".join(map(_mark, recent, [node] * len(recent), sampled[node]))
        line = f"{set_cell_size(history.label(node), margin)} {timeline:>{slots}} "
        line += f"[{_bar(history, node):{_BAR}}] "
        line += "".join(f" {cells[node]:>{_CELL}}" for cells in options.values())
        stride = max(1, history.times[node] // 6)
        for block, values in ages.items():
            shares = values[node, ::-stride][:teeth][::-1] / ages[AOIP][node].max()
            shape = "".join(
                _HEIGHTS[height] for height in np.ceil(shares * 8).astype(int).clip(1, 8) - 1
            )
            line += f" {shape:>{teeth}} {history.state[block, node]:<4}"
        lines.append(line.rstrip())
    if len(nodes) < size:
        lines.append(f"({len(nodes)} of {size} nodes)")
    key = "S sent   X wasteful   o lost   = processing   . idle"
    key += "  | sample" * bool(history.sampling.any()) + "  + past mean D" * bool(
        history.random.any()
    )
    return "\n".join([*lines, key, ""])


def _mark(slot: Slot, node: int, sampled: bool) -> str:
    if slot.action == node:
        return _MARKS[slot.outcome]
    return "|" if sampled else "=" if slot.state[PROGRESS, node] else "."


def _bar(history: History, node: int) -> str:
    progress, time = history.state[PROGRESS, node], history.times[node]
    return "#" * (_BAR - 1) + "+" if progress > time else "#" * -(-_BAR * progress // time)


def _option_columns(history: History) -> dict[str, list[str]]:
    """The newest sample's age, the chance of arrival and the debt, for the nodes that have them."""
    columns = (
        ("sample", "sample_age", history.sampling, "{:.0f}"),
        ("chance", "chance", history.bursty, "{:.0%}"),
        ("debt", "debt", history.required, "{:.1f}"),
    )
    return {
        header: [
            cell.format(each) * bool(on) for each, on in zip(history.now(block), has, strict=True)
        ]
        for header, block, has, cell in columns
        if has.any()
    }
