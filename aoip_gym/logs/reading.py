"""Logs of measurements. Tables, JSON and lines with labelled numbers all become named columns."""

import contextlib
import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from aoip_gym.files.numbers import decimal_marks, is_number, read_number
from aoip_gym.files.sheets import NoTableError, Sheet, find_sheet
from aoip_gym.files.summaries import summary_label
from aoip_gym.files.text import warn
from aoip_gym.logs.cells import SAMPLE, SUFFIX, WORDS, Block, bare, is_value, lines_of, pieces
from aoip_gym.logs.lines import (
    FIRST,
    REPLIED,
    is_labelled,
    is_reply,
    labelled_columns,
    line_blocks,
)
from aoip_gym.logs.records import is_json_array, is_json_lines, json_blocks, json_line_blocks
from aoip_gym.logs.tables import Layout, find_layout, table_blocks
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import show
from aoip_gym.support.progress import working

_Reader = Callable[[Sheet], Iterator[Block]]

_HEAD = 2**16  # Characters, which tell a log's form.


def _first_texts(column: str, count: int = SAMPLE) -> list[str]:
    cells = itertools.islice(re.finditer(r"\S[^\n]*", column), count)
    return [cell[0].rstrip() for cell in cells]


def _number(place: str, text: str, marks: set[str]) -> float:
    if (word := text.strip().lower()) in WORDS:
        return WORDS[word]
    return read_number(place, bare(text), marks, "give the decimal mark as --decimal")


def _plain_numbers(column: str) -> Floats:
    values = []
    with working("Reading numbers", len(column)):
        for _, piece in pieces(column + "\n"):
            cells = piece.split("\n")[:-1]
            filled = cells if all(cells) else [cell or "nan" for cell in cells]
            values.append(np.fromiter(map(float, filled), float, len(cells)))
    return np.concatenate(values)


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a log.

    Attributes:
        source: The log's name, for messages.
        position: Counted from 1, as users do.
        title: Its header, which is empty if it has none.
        text: Its cells as one text, with a line for each.
        marks: The log's decimal marks.
        numeric: Whether it holds numbers.
        optional: Whether rows of another kind lack it, so that a blank is no fault.
        inner: Whether it was found within the text of another.
    """

    source: str
    position: int
    title: str
    text: str
    marks: set[str]
    numeric: bool
    optional: bool
    inner: bool

    def __str__(self) -> str:
        return show(self.title) if self.title else f"column {self.position}"

    def texts(self, count: int | None = None) -> list[str]:
        """Its cells as they stand, or the first `count`."""
        return self.text.split("\n", count or -1)[:count]

    def head(self, count: int = SAMPLE) -> list[str]:
        """Its first cells that are not blank."""
        return _first_texts(self.text, count)

    @functools.cached_property
    def sample(self) -> Floats:
        """Its first numbers, less anything else."""
        texts, place = [*filter(is_value, self.head())], f"{self.source}: a cell of {self}"
        number = functools.cache(lambda text: _number(place, text, self.marks or {"."}))
        return np.fromiter(map(number, texts), float)

    @functools.cached_property
    def has_suffixes(self) -> bool:
        """Whether it has cells with a unit of time, as in ``12 ms``."""
        return ("s" in self.text or not self.text.isascii()) and bool(SUFFIX.search(self.text))


@dataclass(frozen=True, eq=False)
class Log:
    """The rows of a log, by column.

    Attributes:
        name: The file and any device, for messages.
        lines: Where each row is in the file.
        labelled: Whether it is lines with labelled numbers.
    """

    sheet: Sheet
    name: str
    columns: list[Column]
    lines: Ints
    labelled: bool

    @property
    def titles(self) -> list[str]:
        """Each column's header."""
        return [each.title for each in self.columns]

    @property
    def numeric(self) -> list[Column]:
        """The columns that hold numbers."""
        return [each for each in self.columns if each.numeric]

    @property
    def replies(self) -> Column | None:
        """The column that tells the lines of replies from those of losses, if it has such lines."""
        return next((c for c in self.columns if self.labelled and c.title == REPLIED), None)

    def place(self, row: int) -> str:
        """Where a row is, for messages."""
        return self.sheet.place(self.lines[row])

    def values(self, column: Column) -> Floats:
        """A column's numbers, with NaN for a cell that is empty."""
        text, mark = column.text, next(iter(column.marks)) if len(column.marks) == 1 else ""
        if not text.encode(errors="replace").translate(None, f"0123456789eE+-\n {mark}".encode()):
            with contextlib.suppress(ValueError):  # All are plain, as is usual.
                return _plain_numbers(text.replace(",", "."))
        numbers: dict[str, float] = {}
        texts, label = column.texts(), str(column)
        plain = re.compile(rf"\d+(?:[{mark or 'e'}]\d+)?", re.ASCII).fullmatch
        for row, cell in enumerate(texts):
            if cell not in numbers:
                numbers[cell] = (
                    float(digits.replace(",", "."))
                    if plain(digits := bare(cell))
                    else _number(f"{self.place(row)}: {label}", cell, column.marks)
                )
        return np.array([numbers[cell] for cell in texts], dtype=np.float64)

    def split(self, by: Column) -> dict[str, "Log"]:
        """A log for each value in a column, in the order in which they first appear."""
        groups = defaultdict(list)
        for row, text in enumerate(by.texts()):
            groups[text.strip()].append(row)
        parts = {
            key: replace(self, name=f"{self.name}, {show(key)}", columns=[], lines=self.lines[rows])
            for key, rows in groups.items()
        }
        for column in self.columns:
            cells, numeric = column.texts(), column.numeric and column is not by
            for key, part in parts.items():
                text = "\n".join([cells[row] for row in groups[key]])
                part.columns.append(replace(column, source=part.name, text=text, numeric=numeric))
        return parts


def _is_table(layout: Layout, lines: list[str]) -> bool:
    """Whether a layout is real, since spaces and commas also split lines of prose."""
    data = [line for line in lines[layout.start - 1 :] if re.match(r"(?!#).*\d", line)]
    titles, spaced = " ".join(layout.header), layout.delimiter == " "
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
    names = layout.start == 1 < len(data) and all(len(_first_texts(each, 2)) == 1 for each in found)
    return names or 2 * sum(map(is_labelled, lines)) <= len(data)


def _form(sheet: Sheet, decimal_commas: bool, by_position: bool) -> Layout | _Reader:
    """A table's layout, or the reader of a log that is no table."""
    head, is_text = sheet.text[:_HEAD], sheet.is_text
    if is_text and is_json_lines(head):
        return json_line_blocks
    if is_text and (is_json_array(head) or re.match(r'\s*\{\s*"', head)):
        return json_blocks
    layout, lines = find_layout(sheet, decimal_commas), lines_of(head)[:SAMPLE]
    if layout and (by_position or not is_text or _is_table(layout, lines)):
        return layout
    if is_text and labelled_columns(lines_of(sheet.text[: 16 * _HEAD])):
        return line_blocks
    raise NoTableError(
        f"{sheet.name} has no column of plain numbers, and no labelled ones such as time=4.1 ms"
    )


def _with_labelled_cells(blocks: Iterable[Block]) -> Iterable[Block]:
    """Labelled numbers within a column of text, as in a packet capture, become columns too.

    Their keys are pairs of that column's key and the label.
    """
    wordy: list[Any] | None = None
    for lines, columns in blocks:
        if wordy is None:
            wordy = [
                key
                for key, cells in columns.items()
                if any(map(is_labelled, _first_texts(cells, 200)))
            ]
        more = {
            (key, label): cells
            for key in wordy
            for label, cells in labelled_columns(columns.get(key, "").split("\n")).items()
            if label != FIRST
        }
        yield lines, {**columns, **more}


def _gathered(blocks: Iterable[Block], width: int) -> tuple[Ints, dict[Any, str]]:
    """All blocks as one, whose first `width` columns go by position."""
    lines, count = [np.arange(0)], 0
    parts: dict[Any, list[str]] = {index: [] for index in range(width)}
    filled: dict[Any, int] = defaultdict(int)
    for own, columns in blocks:
        for key, text in columns.items():
            parts.setdefault(key, []).extend(("\n" * (count - filled[key]), text))
            filled[key] = count + own.size - 1
        lines.append(own)
        count += own.size
    return np.concatenate(lines), {
        key: "".join([*texts, "\n" * (count - 1 - filled[key])]) for key, texts in parts.items()
    }


def _without_summaries(sheet: Sheet, lines: Ints, columns: list[str]) -> tuple[Ints, list[str]]:
    first = [each[:200].partition("\n")[0] for each in columns]
    while lines.size > 1:
        label = summary_label([each[each.rfind("\n") + 1 :] for each in columns])
        if not label or label in first:
            break
        warn(f"{sheet.place(lines[-1])}: {show(label)} sums up other rows, and is left out")
        lines, columns = lines[:-1], [each.rpartition("\n")[0] for each in columns]
    return lines, columns


def _marks(columns: list[str], delimiter: str, fractions: bool) -> set[str]:
    """Where no number shows whether 1.250 has decimals, go by the separator."""
    cells = set[str]()
    for text in columns:
        step = max(len(text) // 20, SAMPLE)
        for start in range(0, len(text), step):
            end = text.find("\n", start + SAMPLE)
            window = text[text.rfind("\n", 0, start) + 1 : end if end >= 0 else None]
            cells.update(bare(window).split("\n"))
    if marks := decimal_marks(cells, delimiter):
        return marks
    used = {mark for mark in ".," for cell in cells if mark in cell and is_number(cell)}
    usual = "," if delimiter == ";" else "."
    return {usual} if used <= {usual} or not fractions else set()


def _warn_of_split_numbers(sheet: Sheet, layout: Layout, columns: list[str]) -> None:
    """In rows that are one wider than their header, the last comma may mark decimals."""
    if layout.delimiter != "," or not 0 < len(layout.header) == layout.width - 1:
        return
    whole, decimals = map(_first_texts, columns[layout.width - 2 : layout.width])
    if decimals and all(map(str.isdigit, whole + decimals)):
        warn(
            f"{sheet.name}: rows have one cell more than the header; if it holds the decimals of "
            f"{show(layout.header[-1])}, save the log with decimal points"
        )


def _title(key: Any, header: list[str]) -> str:
    if isinstance(key, tuple):
        return f"{_title(key[0], header)}.{key[1]}".lstrip(".")
    return key if isinstance(key, str) else "".join(header[key : key + 1])


def read_log(
    path: Path,
    encoding: str | None,
    decimal: str | None,
    fractions: bool = True,
    by_position: bool = False,
) -> Log:
    """Read a log, whose `decimal` mark is found unless given.

    Unless it may hold `fractions`, a comma between digits separates columns. If columns will be
    chosen `by_position`, whatever can be a table is one.
    """
    commas = fractions and decimal != "."
    search = functools.partial(_form, decimal_commas=commas, by_position=by_position)
    sheet, form = find_sheet(path, encoding, search)
    if isinstance(form, Layout):
        layout, blocks = form, table_blocks(sheet, form)
    else:
        layout, blocks = Layout(" ", [], 0, 1), form(sheet)
    labelled = form is line_blocks
    with working(f"Reading {path.name}", len(sheet.text)):
        lines, found = _gathered(blocks if labelled else _with_labelled_cells(blocks), layout.width)
    titles, columns = [_title(key, layout.header) for key in found], [*found.values()]
    if layout.width:
        lines, columns = _without_summaries(sheet, lines, columns)
    if fractions:
        _warn_of_split_numbers(sheet, layout, columns)
    numeric = [
        index for index, each in enumerate(columns) if any(map(is_value, _first_texts(each)))
    ]
    if lines.size == 1 and len(numeric) > 2 and not any(titles):  # A list on one line.
        columns = ["\n".join(columns[index] for index in numeric)]
        lines, titles, numeric = lines.repeat(len(numeric)), [""], [0]
    if not any(_first_texts(each, 1) for each in columns):
        raise NoTableError(f"{sheet.name} has no rows of measurements")
    marks = (
        {decimal} if decimal else _marks([columns[i] for i in numeric], layout.delimiter, fractions)
    )
    if marks and not (decimal or layout.width) and any("." in columns[index] for index in numeric):
        marks.add(".")  # Programs print no points between thousands.
    if form is json_blocks:
        sheet = replace(sheet, row_word="record")
    inner = [isinstance(key, tuple) for key in found]
    made = [
        Column(sheet.name, i + 1, titles[i], text, marks, i in numeric, i >= layout.width, inner[i])
        for i, text in enumerate(columns)
    ]
    return Log(sheet, sheet.name, made, lines, labelled)
