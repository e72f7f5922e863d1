"""The fields of a network, from a table with one row per node."""

import dataclasses
import functools
import re
import warnings
from collections.abc import Callable
from typing import Any

from aoip_gym.fields import FIELDS, NETWORK_FIELDS, NODE_FIELDS
from aoip_gym.files.headers import fits, says_percent
from aoip_gym.files.later_columns import (
    LATER,
    TRUTHS,
    UNSET,
    stated_version,
    warn_of_new_meaning,
    without_foreign,
)
from aoip_gym.files.node_columns import IN_SLOTS, LABELS, TIME_UNIT, node_columns
from aoip_gym.files.node_order import arranged, serial_columns
from aoip_gym.files.numbers import is_number, read_chances, read_points
from aoip_gym.files.summaries import Candidate, summary_rows
from aoip_gym.files.tables import Table
from aoip_gym.files.writing import VERSION_KEY
from aoip_gym.support.checks import InputError, show

NOTHING = "none"
"""How a file spells None, such as the burst length of a link with independent losses."""


def table_fields(
    table: Table, sparse: bool = False, version: int = 1
) -> tuple[dict[str, Any], list[str]]:
    """`Network`'s arguments, and the place of each node.

    A blank cell means the default in an option's column or, if `sparse`, in any. `version` is
    what the file states outside the table.
    """
    _check_units(table)
    table, version = _without_prose(table), max(version, stated_version(table))
    if not sparse:
        earlier = {name: index for name, index in table.columns.items() if name not in LATER}
        rows = _without_summaries(dataclasses.replace(table, columns=earlier)).rows
        table = dataclasses.replace(table, rows=rows)
    located, table = table, without_foreign(table, version)
    fields = _node_fields(table, sparse)
    spare = _spare_losses(table, fields)
    if unset := [each for each in ("weights", "success_probabilities") if each not in fields]:
        columns = " and ".join(NODE_FIELDS[each].column for each in unset)
        located.warn_of_ignored_numbers(f"every {columns} is 1", spare + serial_columns(table))
    fields, places = arranged(table, fields)
    for name in (each for each in NETWORK_FIELDS if each in table.columns):
        fields |= _of_all_rows(table, name, sparse)
    warn_of_new_meaning(table, version, fields)
    return fields, places


def _node_fields(table: Table, sparse: bool) -> dict[str, list[Any]]:
    fields = {}
    for name, field in NODE_FIELDS.items():
        if field.column not in table.columns:
            continue
        optional = field.option or (sparse and field.default is not None)
        read: Callable[[str, str], Any] = functools.partial(
            _entry, table, _in_percent(table, field.column)
        )
        if name == "penalties":
            read = functools.partial(_penalty, table)
        unset = UNSET if field.option else ("",)
        fields[name] = [
            field.default
            if optional and text.strip().lower() in unset
            else field.check(place, text if name == "names" else read(place, text))
            for place, text in table.cells(field.column, blanks=optional)
        ]
    if "loss" in table.columns:
        fields["success_probabilities"] = _successes(table, sparse)
    return fields


def _entry(table: Table, percent: bool, place: str, text: str) -> Any:
    """A number, slots with their chances, or else the text, for the field's check to refuse."""
    if text.isdigit() or is_number(text):
        return table.number(place, text + "%" * (percent and "%" not in text))
    return read_chances(place, text) if re.search(r"\d\W*[:=\uff1a]", text) else text


def _penalty(table: Table, place: str, text: str) -> Any:
    """A penalty whose numbers are read as the table's others are."""
    if re.search("[:=]", text):
        return read_points(place, text)
    kind, _, number = " ".join(text.split()).partition(" ")
    return f"{kind} {table.number(place, number)!r}" if is_number(number) else text


def _in_percent(table: Table, column: str) -> bool:
    """Whether a column's bare numbers are hundredths. A header may say so and not mean it."""
    title = table.header[table.columns[column]].strip()
    if not says_percent(title):
        return False
    cells = [each for each in table.cells(column, blanks=True) if is_number(each[1])]
    bare = [table.number(place, text) for place, text in cells if "%" not in text]
    if not 0 < max(bare, default=0) <= 1:
        return True
    # Losses of under 1% are common, and chances of success as low are not.
    percent, most = column == "loss", max(bare)
    warnings.warn(
        f"{table.path}: {show(title)} has nothing above 1, and {most:g} is read as "
        + (f"{most:g}%; if it means {100 * most:g}%" if percent else f"{100 * most:g}%; if not")
        + ", write % in each cell",
        stacklevel=2,
    )
    return percent


def _successes(table: Table, sparse: bool) -> list[float]:
    percent, successes = _in_percent(table, "loss"), []
    for place, text in table.cells("loss", blanks=sparse):
        loss = _entry(table, percent, place, text or "0")
        if not isinstance(loss, int | float) or not 0 <= loss < 1:
            raise InputError(
                f"{place} must be a share from 0 to below 1, or a percentage with % in the cell "
                f"or the header, not {show(text)}"
            )
        check = NODE_FIELDS["success_probabilities"].check
        successes.append(check(f"{place}: 1 - loss", round(1 - loss, 15)))
    return successes


def _spare_losses(table: Table, fields: dict[str, list[Any]]) -> list[int]:
    """The columns of losses beside one of successes. They get a warning if they disagree."""
    if "success_probability" not in table.columns:
        return []
    loss = node_columns()["loss"]
    spare = [index for index, title in enumerate(table.header) if fits(title, loss)]
    for index in spare:
        cells = dataclasses.replace(table, columns=table.columns | {"loss": index})
        pairs = zip(cells.cells("loss", blanks=True), fields["success_probabilities"], strict=True)
        for (place, text), success in pairs:
            value = _number(cells, text)
            if value is not None and min(abs(1 - success - value / n) for n in (1, 100)) > 0.005:
                warnings.warn(f"{place} is ignored, though it is not 1 - p", stacklevel=2)
                break
    return spare


def _check_units(table: Table) -> None:
    for place, text in table.cells("unit", blanks=True) if "unit" in table.columns else ():
        if re.fullmatch(TIME_UNIT, text.strip(" ()[]."), re.IGNORECASE):
            raise InputError(f"{place} is {show(text)}, but a processing time {IN_SLOTS}")


def _without_prose(table: Table) -> Table:
    """A loose header, such as `quantity` or `reliability`, counts only above numbers."""
    known = node_columns()
    columns = {
        name: index
        for name, index in table.columns.items()
        if name not in known
        or not fits(table.header[index], known[name])
        or any(re.search(r"^\W*\d", text) for text in table.texts(index))
    }
    return dataclasses.replace(table, columns=columns)


def _of_all_rows(table: Table, name: str, sparse: bool) -> dict[str, Any]:
    """A field of the whole network. An option need not be repeated in every row."""
    field, found = FIELDS[name], dict[str, Any]()
    for place, cell in table.cells(name, sparse or field.option):
        word = cell.strip().lower()
        if field.option and not word:
            continue
        if not word or (field.option and word in UNSET):
            value = field.default
        elif isinstance(field.default, bool):
            value = field.check(place, TRUTHS.get(word, cell))
        elif field.option:
            value = field.check(place, _entry(table, False, place, cell))
        else:
            try:
                value = field.check("value", word)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
        if found.setdefault(name, value) != value:
            raise InputError(f"{place} is {show(cell)}, but all nodes must have the same")
    return found


def _number(table: Table, text: str) -> float | None:
    try:
        return table.number("", text)
    except InputError:
        return None


def _can_be_node(table: Table, row: int) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            _node_fields(dataclasses.replace(table, rows=[table.rows[row]]), False)
    except InputError:
        return False
    return True


def _without_summaries(table: Table) -> Table:
    def texts(*columns: str) -> list[list[str]]:
        return [[*table.texts(table.columns[each])] for each in columns if each in table.columns]

    # A row that we wrote carries the version, and is a node whatever it is called.
    versions = next(iter(texts(VERSION_KEY)), [""] * len(table.rows))
    suspects = [row for row, version in enumerate(versions) if not version.strip()]
    if not suspects:
        return table
    measured = [field.column for name, field in NODE_FIELDS.items() if name != "names"]
    figures = [
        [*map(functools.cache(functools.partial(_number, table)), column)]
        for column in texts(*measured, "loss", "count")
    ]
    names = [*texts("name", *LABELS), [next(filter(str.strip, row)) for _, row in table.rows]]
    is_label = functools.cache(lambda text: any(map(str.isalpha, text)) and not is_number(text))
    rows = [
        Candidate(
            table.place(line),
            [column[row].strip() for column in names if is_label(column[row])],
            [column[row] for column in figures],
            functools.partial(_can_be_node, table, row),
        )
        for row, (line, _) in enumerate(table.rows)
    ]
    left_out = summary_rows(rows, suspects)
    kept = [row for index, row in enumerate(table.rows) if index not in left_out]
    return dataclasses.replace(table, rows=kept)
