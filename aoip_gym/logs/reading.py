"""Logs of measurements. Tables, JSON and lines with labelled numbers all become named columns."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from aoip_gym.files.numbers import decimal_marks, is_number
from aoip_gym.files.sheets import NoTableError, Sheet, find_sheet
from aoip_gym.files.summaries import summary_label
from aoip_gym.files.text import warn
from aoip_gym.logs.cells import SAMPLE, Chunk, bare, first_texts, is_value
from aoip_gym.logs.damage import ends_in_mid_write, mended
from aoip_gym.logs.lines import FIRST, is_labelled, is_reply, labelled_columns, line_chunks
from aoip_gym.logs.log import Column, Log
from aoip_gym.logs.percentiles import PERCENTILE
from aoip_gym.logs.records import (
    has_prefixed_records,
    is_json_document,
    is_json_lines,
    json_chunks,
    json_line_chunks,
    prefixed_record_chunks,
)
from aoip_gym.logs.tables import TableLayout, find_layout, table_chunks
from aoip_gym.logs.tallies import RunEnds, without_tallies
from aoip_gym.support.arrays import Ints
from aoip_gym.support.checks import show
from aoip_gym.support.progress import working

_Reader = Callable[[Sheet], Iterator[Chunk]]
_Cells = dict[Any, str]  # Each column's `joined` cells, by its key in a `Chunk`.

_HEAD = 2**16  # Characters, which tell a log's form.


def _is_table(layout: TableLayout, lines: list[str]) -> bool:
    """Whether a layout is real, since spaces and commas also split lines of prose."""
    data = [line for line in lines[layout.start - 1 :] if re.match(r"(?!#).*\d", line)]
    titles = " ".join(layout.header)
    spaced = layout.delimiter == " "
    headed = len(layout.header) > 1 and not (is_labelled(titles) or re.search(r"\d\.\d", titles))
    if headed and (not spaced or len(layout.header) == layout.width):
        return True
    rows = [[cell for cell in line.split(layout.delimiter) if cell] for line in data]
    if not spaced and 2 * sum(is_value(cell) for row in rows for cell in row) > sum(map(len, rows)):
        return True
    labelled = sum(map(is_labelled, data))
    if any(map(is_reply, data)) or (labelled and len({*map(len, rows)}) > 1):
        return False
    found = labelled_columns(data).values()  # A word that never recurs is a name, and no label.
    names = layout.start == 1 < len(data) and all(len(first_texts(each, 2)) == 1 for each in found)
    return names or 2 * sum(map(is_labelled, lines)) <= len(data)


def _form(sheet: Sheet, decimal_commas: bool, asked: list[str]) -> TableLayout | _Reader:
    """A table's layout, or the reader of a log that is no table."""
    head = sheet.text[:_HEAD]
    is_text = sheet.is_text
    by_position = any(name.isdigit() for name in asked)
    dotted = any(re.search(r"\w\.\w", name) for name in asked)
    if is_text and is_json_lines(head):
        return json_line_chunks
    if is_text and is_json_document(head):
        return json_chunks
    layout = find_layout(sheet, decimal_commas)
    lines = head.split("\n")[:SAMPLE]
    is_headed = layout is not None and layout.delimiter != " " and bool(layout.header)
    if is_text and dotted and not is_headed and has_prefixed_records(head):
        return prefixed_record_chunks
    if layout and (by_position or not is_text or _is_table(layout, lines)):
        return layout
    if is_text and labelled_columns(sheet.text[: 16 * _HEAD].split("\n")):
        return line_chunks
    raise NoTableError(
        f"{sheet.name} has no column of plain numbers, and no labelled ones such as time=4.1 ms"
    )


def _with_labelled_cells(chunks: Iterable[Chunk]) -> Iterable[Chunk]:
    """Labelled numbers within a column of text, as in a packet capture, become columns too.

    Their keys are pairs of that column's key and the label.
    """
    wordy: list[Any] | None = None
    for lines, columns in chunks:
        if wordy is None:
            wordy = [
                key
                for key, cells in columns.items()
                if any(map(is_labelled, first_texts(cells, 200)))
            ]
        more = {
            (key, label): cells
            for key in wordy
            for label, cells in labelled_columns(columns.get(key, "").split("\n")).items()
            if label != FIRST
        }
        yield lines, {**columns, **more}


def _gathered(chunks: Iterable[Chunk], width: int) -> tuple[Ints, _Cells]:
    """All chunks as one, whose first `width` columns go by position."""
    lines = [np.arange(0)]
    count = 0
    parts: dict[Any, list[str]] = {index: [] for index in range(width)}
    filled: dict[Any, int] = defaultdict(int)
    for own, columns in chunks:
        for key, text in columns.items():
            parts.setdefault(key, []).extend(("\n" * (count - filled[key]), text))
            filled[key] = count + own.size - 1
        lines.append(own)
        count += own.size
    return np.concatenate(lines), {
        key: "".join([*texts, "\n" * (count - 1 - filled[key])]) for key, texts in parts.items()
    }


def _without_last_row(lines: Ints, cells: _Cells) -> tuple[Ints, _Cells]:
    return lines[:-1], {key: text.rpartition("\n")[0] for key, text in cells.items()}


def _without_summaries(sheet: Sheet, lines: Ints, cells: _Cells) -> tuple[Ints, _Cells]:
    first = [text[:200].partition("\n")[0] for text in cells.values()]
    while lines.size > 1:
        last = [text[text.rfind("\n") + 1 :] for text in cells.values()]
        ends_numbers = PERCENTILE.fullmatch(last[0]) and first[0].isdigit()
        label = last[0] if ends_numbers else summary_label(last)
        if not label or label in first:
            break
        warn(f"{sheet.place(lines[-1])}: {show(label)} sums up other rows, and is left out")
        lines, cells = _without_last_row(lines, cells)
    return lines, cells


def _marks(columns: list[str], layout: TableLayout, fractions: bool) -> set[str]:
    """Where no number shows whether 1.250 has decimals, go by the separator."""
    cells = set[str]()
    for text in columns:
        step = max(len(text) // 20, SAMPLE)
        for start in range(0, len(text), step):
            end = text.find("\n", start + SAMPLE)
            window = text[text.rfind("\n", 0, start) + 1 : end if end >= 0 else None]
            cells.update(bare(window).split("\n"))
    if marks := decimal_marks(cells, layout.delimiter):
        printed = not layout.width  # Programs print no points between thousands.
        return marks | {"."} if printed and any("." in text for text in columns) else marks
    used = {mark for mark in ".," for cell in cells if mark in cell and is_number(cell)}
    usual = "," if layout.delimiter == ";" else "."
    return {usual} if used <= {usual} or not fractions else set()


def _warn_of_split_numbers(sheet: Sheet, layout: TableLayout, cells: _Cells) -> None:
    """In rows that are one wider than their header, the last comma may mark decimals."""
    if layout.delimiter != "," or not 0 < len(layout.header) == layout.width - 1:
        return
    whole = first_texts(cells[layout.width - 2])
    decimals = first_texts(cells[layout.width - 1])
    if decimals and all(map(str.isdigit, whole + decimals)):
        warn(
            f"{sheet.name}: rows have one cell more than the header; if it holds the decimals of "
            f"{show(layout.header[-1])}, save the log with decimal points"
        )


def _title(key: Any, header: list[str]) -> str:
    if isinstance(key, tuple):
        return f"{_title(key[0], header)}.{key[1]}".lstrip(".")
    return key if isinstance(key, str) else "".join(header[key : key + 1])


def _has_values(column: str) -> bool:
    return any(map(is_value, first_texts(column)))


def _list_as_column(lines: Ints, cells: _Cells, header: list[str]) -> tuple[Ints, _Cells]:
    """A lone row of several numbers with no titles is a list, and becomes one column."""
    if lines.size != 1 or any(_title(key, header) for key in cells):
        return lines, cells
    values = [*filter(_has_values, cells.values())]
    if len(values) <= 2:
        return lines, cells
    return lines.repeat(len(values)), {0: "\n".join(values)}


def _columns(
    sheet: Sheet, layout: TableLayout, cells: _Cells, decimal: str | None, fractions: bool
) -> list[Column]:
    numeric = {key: text for key, text in cells.items() if _has_values(text)}
    marks = {decimal} if decimal else _marks([*numeric.values()], layout, fractions)
    return [
        Column(
            source=sheet.name,
            position=position,
            title=_title(key, layout.header),
            text=text,
            marks=marks,
            numeric=key in numeric,
            optional=position > layout.width,
            inner=isinstance(key, tuple),
        )
        for position, (key, text) in enumerate(cells.items(), 1)
    ]


def read_log(
    path: Path,
    encoding: str | None,
    decimal: str | None,
    fractions: bool = True,
    asked: Sequence[object] = (),
) -> Log:
    """Read a log, whose `decimal` mark is found unless given.

    Unless it may hold `fractions`, a comma between digits separates columns. The columns that
    will be `asked` for settle its form: by a position, whatever can be a table is one, and by a
    dotted name, a record within a line is read as JSON.
    """
    commas = fractions and decimal != "."
    names = [str(each).partition("=")[0] for each in asked]

    def search(sheet: Sheet) -> tuple[Sheet, RunEnds, TableLayout | _Reader]:
        sheet, breaks = mended(sheet)
        return sheet, breaks, _form(sheet, commas, names)

    sheet, run_ends, form = find_sheet(path, encoding, search, zeros=True)[1]
    labelled = form in (line_chunks, prefixed_record_chunks)
    if labelled:
        text, tallies = without_tallies(sheet.text)
        sheet = replace(sheet, text=text)
        run_ends = dict(sorted((run_ends | tallies).items()))
    if isinstance(form, TableLayout):
        layout = form
        chunks = table_chunks(sheet, form)
    else:
        layout = TableLayout(" ", header=[], width=0, start=1)
        chunks = form(sheet)
    with working(f"Reading {path.name}", len(sheet.text)):
        lines, cells = _gathered(chunks if labelled else _with_labelled_cells(chunks), layout.width)
    if (labelled or layout.width) and ends_in_mid_write(sheet, cells.values()):
        warn(
            f"{sheet.place(lines[-1])} seems to be cut off, and is left out; "
            "if it is whole, end it with a newline"
        )
        lines, cells = _without_last_row(lines, cells)
    if layout.width:
        lines, cells = _without_summaries(sheet, lines, cells)
    if fractions:
        _warn_of_split_numbers(sheet, layout, cells)
    lines, cells = _list_as_column(lines, cells, layout.header)
    if not any(first_texts(text, 1) for text in cells.values()):
        raise NoTableError(f"{sheet.name} has no rows of measurements")
    if form is json_chunks:
        sheet = replace(sheet, row_word="record")
    columns = _columns(sheet, layout, cells, decimal, fractions)
    return Log(sheet, sheet.name, columns, lines, labelled, run_ends)
