"""Logs of measurements: many rows of numbers, with or without a header."""

import dataclasses
import functools
import math
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from aoip_gym.files.numbers import decimal_marks, is_number, read_number
from aoip_gym.files.sheets import NoTableError, Row, Sheet, find_sheet
from aoip_gym.files.summaries import aggregate_named
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import InputError, show

SAMPLE = 1000
"""How many rows tell what a log and its columns are."""

_WORDS = {
    **dict.fromkeys(("", "nan", "na", "n/a", "#n/a", "null", "none", "-"), math.nan),
    **dict.fromkeys(("true", "yes"), 1.0),
    **dict.fromkeys(("false", "no"), 0.0),
}
_COMMENT = "#"
_FAULT = re.compile(r"(?i)\s*(nan|#?n/a|null|[+-]?inf(inity)?|#[a-z/0]+[!?]|[a-z~<> ]+\d+\.\d+)\s*")
_TIME_UNIT = re.compile(r"(?<=\d) ?([mnuµμ]?s)\s*$")


@dataclasses.dataclass(frozen=True)
class Log:
    """The rows of a log.

    Attributes:
        titles: Each column's header, which is empty if it has none.
        numeric: The columns that hold numbers.
        marks: Its decimal marks.
    """

    sheet: Sheet
    titles: list[str]
    numeric: list[int]
    marks: set[str]
    lines: list[int]
    cells: list[tuple[str, ...]]

    def place(self, row: int) -> str:
        """Where a row is, for messages."""
        return self.sheet.place(self.lines[row])

    def label(self, column: int) -> str:
        """What to call a column."""
        return show(self.titles[column]) if self.titles[column] else f"column {column + 1}"

    def sample(self, column: int) -> Floats:
        """The numbers in a column's first rows, less anything else."""
        texts = (row[column] for row in self.cells[:SAMPLE] if column < len(row))
        values = np.array([self._number(text, "", {"."}) for text in texts if _is_value(text)])
        return np.extract(~np.isnan(values), values)

    def texts(self, column: int) -> list[str]:
        """A column's cells, as they stand."""
        return [row[column] if column < len(row) else "" for row in self.cells]

    def suffixes(self, column: int) -> list[str]:
        """The unit of time in each cell, as in ``12 ms``, or no list if none has one."""
        texts = self.texts(column)
        if "s" not in "".join(texts):
            return []
        units = [found[1] if (found := _TIME_UNIT.search(text)) else "" for text in texts]
        return units if any(units) else []

    def values(self, column: int) -> Floats:
        """A column's numbers, with NaN for a cell that is empty."""
        texts = self.texts(column)
        joined = "\n".join(texts)
        if "s" in joined:
            joined = "\n".join(map(_bare, texts))
        mark = next(iter(self.marks)) if len(self.marks) == 1 else ""
        if not re.search(rf"[^0-9eE+\-\n {mark}]", joined):  # All are plain, as is usual.
            try:
                parts = joined.replace(",", ".").split("\n")
                return np.array([float(each or "nan") for each in parts]).reshape(len(texts))
            except ValueError:
                pass
        numbers: dict[str, float] = {}
        for row, text in enumerate(texts):
            if text not in numbers:
                numbers[text] = self._number(text, f"{self.place(row)}: {self.label(column)}")
        return np.array([numbers[text] for text in texts], dtype=np.float64)

    def _number(self, text: str, place: str, fallback: set[str] | None = None) -> float:
        word = text.strip().lower()
        marks = self.marks or fallback or set()
        if word in _WORDS:
            return _WORDS[word]
        return read_number(place, _bare(text), marks, "give the decimal mark as --decimal")


def _bare(text: str) -> str:
    return _TIME_UNIT.sub("", text)


@functools.lru_cache(maxsize=SAMPLE)
def _is_value(text: str) -> bool:
    return is_number(_bare(text)) or _WORDS.get(text.strip().lower()) in (0, 1)


def _is_missing(text: str) -> bool:
    return math.isnan(_WORDS.get(text.strip().lower(), 0))


def _is_comment(cells: list[str]) -> bool:
    return cells[0][:1] == _COMMENT and not _FAULT.fullmatch(cells[0])


def _share_of_values(rows: list[Row]) -> float:
    """The share of the cells that are values, or 0 unless most rows split and have one."""
    split = [cells for _, cells in rows if len(cells) > 1 and any(map(_is_value, cells))]
    if 2 * len(split) <= sum(any(re.search(r"\d", cell) for cell in cells) for _, cells in rows):
        return 0
    return sum(sum(map(_is_value, cells)) / len(cells) for cells in split) / len(split)


def _has_decimal_commas(rows: list[Row]) -> bool:
    """Whether rows such as ``12,5`` are one number each, and not two."""
    data = [cells for _, cells in rows if _is_value(cells[0])]
    if not (data and all(re.fullmatch(r"\d+(,\d+)?", _bare(",".join(c))) for c in data)):
        return False
    above = [cells for line, cells in rows[: len(rows) - len(data)] if not _is_value(cells[0])]
    if above and len(above[-1]) > 1:
        return False
    firsts = np.array([float(cells[0]) for cells in data])
    steps = np.diff(firsts)
    rises = steps.size > 1 and steps.min() > 0 and (steps.size > 6 or not np.ptp(steps))
    counts = rises or firsts.min() > 1e9  # A counter or a clock, and then the values.
    return not (counts and min(map(len, data)) == 2)


def _delimiter(sheet: Sheet, decimal_commas: bool) -> str:
    if sheet.delimiters("") == ",":
        return ","
    heads = {each: sheet.head(each, SAMPLE // 5) for each in "\t;|, "}
    shares = {each: _share_of_values(rows) for each, rows in heads.items()}
    if decimal_commas and _has_decimal_commas(heads[","]):
        shares[","] = 0
    best = next((each for each in "\t;|" if shares[each]), max(", ", key=shares.__getitem__))
    return best if shares[best] else "\t"


def _titles(cells: list[str], delimiter: str) -> list[str]:
    text = "\0".join(cells).lstrip(_COMMENT + " ")
    if delimiter == " ":  # A unit in brackets belongs to the word before it.
        text = re.sub(r"\0(?=[(\[])", " ", text.lstrip("\0"))
    return [each.strip() for each in text.split("\0")]


def _first_line(above: list[Row], columns: list[int]) -> int | None:
    """Where faulty rows of data, such as a NaN, begin among those above the first sound one."""
    first = None
    for line, cells in reversed(above):
        own = [cells[index] for index in columns if index < len(cells)]
        headed = any(at < line and len(row) == len(cells) for at, row in above)
        partly = headed and any(map(_is_value, own)) and not _summary_label(cells)
        if _is_comment(cells) or not (partly or any(map(_FAULT.fullmatch, own))):
            break
        first = line
    return first


def _layout(sheet: Sheet, decimal_commas: bool) -> tuple[str, list[str], list[int], int]:
    """The separator, the titles, the columns of numbers and the first line of data."""
    delimiter = _delimiter(sheet, decimal_commas)
    head = sheet.head(delimiter, SAMPLE)
    if re.match(r"\s*(\[\s*[-\d{]|\{)", sheet.text) and sheet.text.rstrip()[-1] in "]}":
        raise NoTableError(f"{sheet.name} seems to be JSON; write a log as a table, such as CSV")
    rows = [row for row in head if any(map(_is_value, row[1])) and not _is_comment(row[1])]
    counts = Counter(i for _, cells in rows for i, cell in enumerate(cells) if _is_value(cell))
    common = [index for index, count in counts.items() if 2 * count > len(rows)] or [*counts]

    def is_data(cells: list[str]) -> bool:
        own = [cells[index] for index in common if index < len(cells)]
        return any(map(_is_value, own)) and all(_is_value(c) or _is_missing(c) for c in own)

    start = next((line for line, cells in rows if is_data(cells)), None)
    pairs = delimiter == " " and all(re.search(r"\w=\d", " ".join(cells)) for _, cells in rows)
    if start is None or pairs:
        raise NoTableError(f"{sheet.name} has no column of plain numbers, with one to a row")
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    start = _first_line([row for row in head if row[0] < start], common) or start
    summaries = {line for line, cells in rows if line < start and _summary_label(cells)}
    above = [
        _titles(row, delimiter) for line, row in head if line < start and line not in summaries
    ]
    header = next((cells for cells in reversed(above) if len(cells) > max(common)), [])
    if len(header) > width and delimiter == " ":  # A sentence, and no header.
        header = []
    numeric = {
        i for line, cells in rows if line >= start for i, c in enumerate(cells) if _is_value(c)
    }
    titles = header + [""] * (max(width, max(common if header else numeric) + 1) - len(header))
    return delimiter, titles, sorted(numeric), start


def _marks(cells: set[str], delimiter: str, fractions: bool) -> set[str]:
    """Where no number shows whether 1.250 has decimals, go by the separator."""
    if marks := decimal_marks(cells, delimiter):
        return marks
    used = {mark for mark in ".," for cell in cells if mark in cell and is_number(cell)}
    usual = "," if delimiter == ";" else "."
    return {usual} if used <= {usual} or not fractions else set()


def read_log(path: Path, encoding: str | None, decimal: str | None, fractions: bool = True) -> Log:
    """Read a log, whose `decimal` mark is found unless given.

    Unless it may hold `fractions`, a comma between digits separates columns.
    """
    search = functools.partial(_layout, decimal_commas=fractions and decimal != ".")
    sheet, (delimiter, titles, numeric, start) = find_sheet(path, encoding, search)
    lines, cells = [], []
    for line, row in sheet.rows(delimiter):
        if line >= start and not _is_comment(row) and row != titles:
            if len(row) > len(titles) and any(map(str.strip, row[len(titles) :])):
                raise InputError(f"{sheet.place(line)}: this row has more cells than the others")
            lines.append(line)
            cells.append(tuple(row))  # The garbage collector soon leaves a tuple alone.
    while len(cells) > 1 and (label := _summary_label(cells[-1])) and label not in cells[0]:
        place, _ = sheet.place(lines.pop()), cells.pop()
        warnings.warn(f"{place}: {show(label)} sums up other rows, and is left out", stacklevel=2)
    if len(cells) == 1 and len(numeric) > 2 and not any(titles):  # A list on one line.
        cells = [(cells[0][index],) for index in numeric]
        lines, titles, numeric = lines * len(cells), [""], [0]
    sampled = {_bare(cell) for row in cells[:: len(cells) // SAMPLE + 1] for cell in row}
    marks = {decimal} if decimal else _marks(sampled, delimiter, fractions)
    return Log(sheet, titles, numeric, marks, lines, cells)


def _summary_label(row: Sequence[str]) -> str:
    first = next(filter(str.strip, row))
    return first if aggregate_named(first) else ""
