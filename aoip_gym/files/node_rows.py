"""Which nodes the rows of a table stand for: their order, their number and their names."""

import functools
import re
from collections.abc import Callable
from typing import Any

from aoip_gym.files.headers import plain
from aoip_gym.files.node_columns import LABELS
from aoip_gym.files.numbers import is_number
from aoip_gym.files.sheets import Row
from aoip_gym.files.summaries import summary_rows
from aoip_gym.files.tables import HeadedTable
from aoip_gym.files.text import warn
from aoip_gym.files.writing import VERSION_KEY
from aoip_gym.network.fields import MAX_NODES, NODE_FIELDS
from aoip_gym.support.checks import InputError, show, whole

_SERIAL = re.compile(r"(node|sensor)?(id|index|no|nr)|(node|sensor)(num|number)")


def less_summaries(table: HeadedTable, can_be_node: Callable[[int], bool]) -> list[Row]:
    """The rows that do not sum up others. Those that do, or may, get a warning."""

    def texts(*columns: str) -> list[list[str]]:
        return [[*table.texts(table.columns[each])] for each in columns if each in table]

    # A row that we wrote carries the version, and is a node whatever it is called.
    versions = next(iter(texts(VERSION_KEY)), [""] * len(table.rows))
    suspects = [row for row, version in enumerate(versions) if not version.strip()]
    if not suspects:
        return table.rows
    measured = [field.column for field in NODE_FIELDS.values() if field.kind != "text"]
    number = functools.cache(table.number_or_none)
    figures = [(*map(number, row),) for row in zip(*texts(*measured, "loss", "count"), strict=True)]
    names = [*texts("name", *LABELS), [next(filter(str.strip, row)) for _, row in table.rows]]
    is_label = functools.cache(lambda text: any(map(str.isalpha, text)) and not is_number(text))
    labels = [[text.strip() for text in row if is_label(text)] for row in zip(*names, strict=True)]
    found, doubtful = summary_rows(figures, labels, suspects, can_be_node)
    for rows, verdict in (
        (sorted(found), "sums up other rows, and is left out"),
        (doubtful, "is read as a node, but may sum up other rows; if so, remove it"),
    ):
        for row in rows[:10]:
            label = show(labels[row][0]) if labels[row] else "this row"
            warn(f"{table.place(row)}: {label} {verdict}")
    return [row for index, row in enumerate(table.rows) if index not in found]


def arranged(table: HeadedTable, fields: dict[str, list[Any]]) -> tuple[dict[str, Any], list[str]]:
    """Turn entries by row into entries by node, and give each node's place."""
    order, labels = _order_and_labels(table)
    names = fields.get("names", labels)
    counts = _counts(table)
    rows = [row for row in order for _ in range(counts[row])]
    by_node = {name: [entries[row] for row in rows] for name, entries in fields.items()}
    if names:
        by_node["names"] = [
            f"{names[row]}-{copy + 1}" if counts[row] > 1 else names[row]
            for row in order
            for copy in range(counts[row])
        ]
    return by_node, [*map(table.place, rows)]


def serial_columns(table: HeadedTable) -> list[int]:
    """The columns that may number the nodes, though they never hold their names."""
    return [index for index, title in enumerate(table.header) if _SERIAL.fullmatch(plain(title))]


def _counts(table: HeadedTable) -> list[int]:
    if "count" not in table:
        return [1] * len(table.rows)
    counts = [
        whole(place, table.number(place, text.strip() or "1"), 0, MAX_NODES)
        for place, text in table.cells("count")
    ]
    if not 0 < sum(counts) <= MAX_NODES:
        raise InputError(
            f"{table.sheet.name}: the counts come to {sum(counts):,} nodes; give 1 to {MAX_NODES:,}"
        )
    return counts


def _order_and_labels(table: HeadedTable) -> tuple[list[int], list[str] | None]:
    """Rows numbered from 0 or 1 are sorted. Labels that say more than the order are names."""
    rows = list(range(len(table.rows)))
    labelled = [table.columns[each] for each in LABELS if each in table]
    serial = serial_columns(table)
    columns = {index: [text.strip() for text in table.texts(index)] for index in labelled + serial}
    numbered = {index: _whole_numbers(cells) for index, cells in columns.items()}
    words = (columns[each] for each in labelled if all(columns[each]) and not numbered[each])
    names = next((cells for cells in words if not all(map(is_number, cells))), None)
    index = next((each for each in columns if numbered[each]), None)
    if index is None:
        return rows, names
    numbers = numbered[index]
    order = sorted(rows, key=numbers.__getitem__)
    first = min(numbers)
    consecutive = first <= 1 and sorted(numbers) == [first + row for row in rows]
    needless = (consecutive and first == 0) or (order == rows and (consecutive or index in serial))
    return order if consecutive else rows, names or (None if needless else [*map(str, numbers)])


def _whole_numbers(cells: list[str]) -> list[int]:
    """A column's numbers, or none unless every cell has one."""
    found = [re.fullmatch(r"(\d{1,18})([.,]0{0,2})?", cell) for cell in cells]
    return [int(each[1]) for each in found if each] if all(found) else []
