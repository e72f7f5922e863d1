"""Tables as lists of dictionaries."""

import operator
from typing import Any

Rows = list[dict[str, Any]]


def grouped(rows: Rows, *columns: str) -> dict[Any, Rows]:
    """The rows by their value in a column, or values in several, in the order of first coming."""
    groups: dict[Any, Rows] = {}
    for key, row in zip(map(operator.itemgetter(*columns), rows), rows, strict=True):
        groups.setdefault(key, []).append(row)
    return groups
