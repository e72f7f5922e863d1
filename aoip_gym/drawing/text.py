"""A frame as text."""

import math

import numpy as np
from rich.cells import cell_len, set_cell_size

from aoip_gym.drawing.basics import shortened, some_nodes
from aoip_gym.drawing.history import READINGS, History, Slot
from aoip_gym.drawing.lanes import SEVERAL, Holder
from aoip_gym.model.blocks import AOIP, AOIU, PROGRESS
from aoip_gym.network import Network, is_on, node_label

_ROWS = 12
# The columns' widths.
_SLOTS = 24
_TEETH = 12
_BAR = 6
_CELL = 6
_MARKS = {"sent": "S", "wasteful": "X", "lost": "o", "collided": "!"}
_HEIGHTS = "▁▂▃▄▅▆▇█"


def text_frame(history: History) -> str:
    """The senders of the latest slots, then one line for each of up to 12 nodes."""
    options = _option_columns(history)
    size = len(history.network)
    # The options' columns take their room from the recent slots and ages.
    slots = _SLOTS - 3 * len(options)
    teeth = max(_TEETH - 2 * len(options), 4)
    recent = list(history.slots)[-slots:]
    sampled = history.samples()[:, -slots:]
    senders = map(_senders, recent[-max(12 // history.network.channels, 1) :])
    nodes = {node: _label(history.network, node) for node in some_nodes(history.times, _ROWS)}
    margin = max(4, *map(cell_len, nodes.values()))
    lines = [
        history.headline(),
        "senders, latest last: " + " ".join(senders),
        f"{'node':{margin}} {'recent slots':{slots}} {'processor':{_BAR + 3}}"
        + "".join(f" {header:>{_CELL}}" for header in options)
        + f" {'AoIU':{teeth + 5}} AoIP",
    ]
    ages = {each: np.c_[history.block(each), history.state[each]] for each in (AOIU, AOIP)}
    for node, label in nodes.items():
        timeline = "".join(map(_mark, recent, [node] * len(recent), sampled[node]))
        line = f"{set_cell_size(label, margin)} {timeline:>{slots}} "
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
    return "\n".join([*lines, *_lanes(history), _key(history), ""])


def _senders(slot: Slot) -> str:
    """A slot's senders, each with its mark unless it simply arrived. Collisions get one mark."""
    parts = []
    for node, outcome in slot.outcomes.items():
        if outcome == "sent":
            parts.append(str(node))
        elif outcome != "collided":
            parts.append(f"{node}{_MARKS[outcome]}")
    if "collided" in slot.outcomes.values():
        parts.append(_MARKS["collided"])
    if parts:
        return "+".join(parts)
    return "-" if slot.on_air else "."


def _key(history: History) -> str:
    key = "S sent   X wasteful   o lost   = processing   . idle"
    if history.setting.contended:
        key += "  ! collided"
    if "sample_age" in history.scales:
        key += "  | sample"
    if history.random.any():
        key += "  + past mean D"
    if is_on(history.network, "transmission_times"):
        key += "  - on air"
    return key


def _label(network: Network, node: int) -> str:
    """A node's name or number, short enough for a margin."""
    label = node_label(network, node)
    if len(label) > 16 or not label.isascii():  # The font may lack its letters.
        label = f"{node} {label}"
    return shortened(label, 16)


def _lanes(history: History) -> list[str]:
    """For each channel and processor, the node that held it in each of the latest slots."""
    width = len(str(len(history.network) - 1))
    recent = list(history.slots)[-(60 // (width + 1)) :]
    rows = zip(*(slot.holders for slot in recent), strict=True)
    lines = [
        f"{label:11} " + " ".join(f"{_holder(each):>{width}}" for each in holders)
        for label, holders in zip(history.lanes.labels, rows, strict=False)
    ]
    if history.lanes.left_out:
        lines.append(f"({history.lanes.left_out:,} more are not shown)")
    return lines


def _holder(holder: Holder | None) -> str:
    if holder is None:
        return "."
    return _MARKS["collided"] if holder.node == SEVERAL else str(holder.node)


def _mark(slot: Slot, node: int, sampled: bool) -> str:
    if node in slot.outcomes:
        return _MARKS[slot.outcomes[node]]
    if node in slot.on_air:
        return "-"
    if sampled:
        return "|"
    return "=" if slot.state[PROGRESS, node] else "."


def _bar(history: History, node: int) -> str:
    progress = history.state[PROGRESS, node]
    time = history.times[node]
    if progress > time:
        return "#" * (_BAR - 1) + "+"
    return "#" * math.ceil(_BAR * progress / time)


def _option_columns(history: History) -> dict[str, list[str]]:
    """The present figure of each option, for the nodes that have it."""
    columns = {}
    if history.penalised:
        columns["cost"] = [f"{each:.3g}".replace("e+0", "e") for each in history.present_costs()]
    for block, scales in history.scales.items():
        reading = READINGS[block]
        values = zip(history.now(block), scales, strict=True)
        columns[reading.header] = [reading.cell.format(x) if used else "" for x, used in values]
    return columns
