"""Which nodes the rows of a table stand for: their order, their number and their names."""

import re
from typing import Any

from aoip_gym.files.headers import plain
from aoip_gym.files.node_columns import LABELS
from aoip_gym.files.numbers import is_number
from aoip_gym.files.tables import Table
from aoip_gym.network import MAX_NODES
from aoip_gym.support.checks import InputError, whole

_SERIAL = re.compile(r"(node|sensor)?(id|index|no|nr)|(node|sensor)(num|number)")


def arranged(table: Table, fields: dict[str, list[Any]]) -> tuple[dict[str, Any], list[str]]:
    """Turn entries by row into entries by node, and give each node's place."""
    order, labels = _order_and_labels(table)
    names, counts = fields.get("names", labels), _counts(table)
    rows = [row for row in order for _ in range(counts[row])]
    by_node = {name: [entries[row] for row in rows] for name, entries in fields.items()}
    if names:
        by_node["names"] = [
            names[row] + f"-{copy + 1}" * (counts[row] > 1)
            for row in order
            for copy in range(counts[row])
        ]
    return by_node, [table.place(table.rows[row][0]) for row in rows]


def serial_columns(table: Table) -> list[int]:
    """The columns that may number the nodes, though they never hold their names."""
    return [index for index, title in enumerate(table.header) if _SERIAL.fullmatch(plain(title))]


def _counts(table: Table) -> list[int]:
    if "count" not in table.columns:
        return [1] * len(table.rows)
    counts = [
        whole(place, table.number(place, text.strip() or "1"), 0, MAX_NODES)
        for place, text in table.cells("count", blanks=True)
    ]
    if not 0 < sum(counts) <= MAX_NODES:
        raise InputError(
            f"{table.path}: the counts come to {sum(counts):,} nodes; give 1 to {MAX_NODES:,}"
        )
    return counts


def _order_and_labels(table: Table) -> tuple[list[int], list[str] | None]:
    """Rows numbered from 0 or 1 are sorted. Labels that say more than the order are names."""
    rows = list(range(len(table.rows)))
    labelled = [table.columns[each] for each in LABELS if each in table.columns]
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
