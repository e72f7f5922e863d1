"""The fields of a network, from a table with one row per node."""

import functools
import re
import warnings
from dataclasses import replace
from typing import Any

from aoip_gym.files import node_columns, node_rows
from aoip_gym.files.headers import says_percent
from aoip_gym.files.numbers import TRUTHS, UNSET, is_number, read_chances, read_levels, read_points
from aoip_gym.files.tables import HeadedTable
from aoip_gym.files.text import warn
from aoip_gym.network.fields import NETWORK_FIELDS, NODE_FIELDS, Field
from aoip_gym.support.checks import InputError, show


def table_fields(table: HeadedTable, sparse: bool = False) -> tuple[dict[str, Any], list[str]]:
    """`Network`'s arguments, and the place of each node.

    A blank cell means the default in an option's column or, if `sparse`, in any.
    """
    node_columns.check_units(table)
    located = node_columns.without_prose(table)
    if not sparse:
        earlier = located.without(node_columns.LATER)
        rows = node_rows.less_summaries(earlier, functools.partial(_can_be_node, earlier))
        located = replace(located, rows=rows)
    table = node_columns.without_foreign(located)
    fields = _node_fields(table, sparse)
    used = _spare_losses(table, fields) + node_rows.serial_columns(table)
    if unset := [each for each in ("weights", "success_probabilities") if each not in fields]:
        columns = " and ".join(NODE_FIELDS[each].column for each in unset)
        located.warn_of_ignored_numbers(f"every {columns} is 1", used)
    fields, places = node_rows.arranged(table, fields)
    for name, field in NETWORK_FIELDS.items():
        for place, text in table.cells(field.column, sparse or field.option):
            if text.strip() or not field.option:  # An option need not be repeated in every row.
                value = _entry(table, field, False, place, text)
                if fields.setdefault(name, value) != value:
                    raise InputError(f"{place} is {show(text)}, but all nodes must have the same")
    node_columns.warn_of_new_meaning(table, fields)
    return fields, places


def _node_fields(table: HeadedTable, sparse: bool) -> dict[str, Any]:
    fields = {}
    for name, field in NODE_FIELDS.items():
        if field.column in table:
            optional = field.option or (sparse and field.default is not None)
            optional |= name == "success_probabilities" and "fading" in table
            percent = _in_percent(table, field.column)
            cells = table.cells(field.column, optional)
            fields[name] = [_entry(table, field, percent, *cell) for cell in cells]
    if "loss" in table:
        percent = _in_percent(table, "loss")
        cells = table.cells("loss", sparse or "fading" in table)
        fields["success_probabilities"] = [_success(table, percent, *cell) for cell in cells]
    return fields


def _entry(table: HeadedTable, field: Field, percent: bool, place: str, text: str) -> Any:
    """What a cell gives its field."""
    word = text.strip().lower()
    if field.kind == "text":
        return field.check(place, text)
    if not word or (field.option and word in UNSET):
        return field.default
    if field.kind == "truth":
        return field.check(place, TRUTHS.get(word, text))
    if field.kind == "penalty":
        return field.check(place, _penalty(table, place, text))
    if field.kind == "levels":
        return field.check(place, read_levels(place, text))
    if field.kind != "choice":
        return field.check(place, _figure(table, percent, place, text))
    try:
        return field.check("value", word)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _figure(table: HeadedTable, percent: bool, place: str, text: str) -> Any:
    """A number, slots with their chances, or else the text, for the field's check to refuse."""
    if text.isdigit() or is_number(text):
        return table.number(place, f"{text}%" if percent and "%" not in text else text)
    return read_chances(place, text) if re.search(r"\d\W*[:=\uff1a]", text) else text


def _penalty(table: HeadedTable, place: str, text: str) -> Any:
    """A penalty whose numbers are read as the table's others are."""
    if re.search("[:=]", text):
        return read_points(place, text)
    kind, _, number = " ".join(text.split()).partition(" ")
    return f"{kind} {table.number(place, number)!r}" if is_number(number) else text


def _in_percent(table: HeadedTable, column: str) -> bool:
    """Whether a column's bare numbers are hundredths. A header may say so and not mean it."""
    if not says_percent(title := table.title(column)):
        return False
    bare = [
        table.number(place, text)
        for place, text in table.cells(column)
        if is_number(text) and "%" not in text
    ]
    most = max(bare, default=0)
    if not 0 < most <= 1:
        return True
    percent = column == "loss"  # Losses of under 1% are common, and successes as rare are not.
    warn(
        f"{table.sheet.name}: {show(title)} has nothing above 1, and {most:g} is read as "
        + (f"{most:g}%; if it means {100 * most:g}%" if percent else f"{100 * most:g}%; if not")
        + ", write % in each cell"
    )
    return percent


def _success(table: HeadedTable, percent: bool, place: str, text: str) -> float:
    loss = _figure(table, percent, place, text or "0")
    if not isinstance(loss, int | float) or not 0 <= loss < 1:
        raise InputError(
            f"{place} must be a share from 0 to below 1, or a percentage with % in the cell "
            f"or the header, not {show(text)}"
        )
    return NODE_FIELDS["success_probabilities"].check(f"{place}: 1 - loss", round(1 - loss, 15))


def _spare_losses(table: HeadedTable, fields: dict[str, Any]) -> list[int]:
    """The columns of losses beside one of successes. They get a warning if they disagree."""
    if "success_probability" not in table:
        return []
    spare = [i for i, title in enumerate(table.header) if node_columns.HEADINGS["loss"].fits(title)]
    for index in spare:
        losses = replace(table, columns=table.columns | {"loss": index})
        pairs = zip(losses.cells("loss"), fields["success_probabilities"], strict=True)
        for (place, text), success in pairs:
            value = losses.number_or_none(text)
            if value is not None and min(abs(1 - success - value / n) for n in (1, 100)) > 0.005:
                warn(f"{place} is ignored, though it is not 1 - p")
                break
    return spare


def _can_be_node(table: HeadedTable, row: int) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            _node_fields(replace(table, rows=[table.rows[row]]), False)
    except InputError:
        return False
    return True
