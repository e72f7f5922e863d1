"""A log that has been read: its rows, by column."""

import contextlib
import functools
import itertools
import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from aoip_gym.files.numbers import TRUTHS, read_number
from aoip_gym.files.sheets import Sheet
from aoip_gym.logs.cells import SAMPLE, SUFFIX, bare, first_texts, is_missing, is_value, pieces
from aoip_gym.logs.lines import REPLIED
from aoip_gym.logs.tallies import RunEnds
from aoip_gym.support.arrays import Bools, Floats, Ints
from aoip_gym.support.checks import InputError, show
from aoip_gym.support.progress import working


def _number(place: str, text: str, marks: set[str]) -> float:
    if is_missing(text):
        return np.nan
    if (word := text.strip().lower()) in TRUTHS:
        return float(TRUTHS[word])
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
        return first_texts(self.text, count)

    @functools.cached_property
    def sample(self) -> Floats:
        """Its first numbers, less anything else."""
        texts = [*filter(is_value, self.head())]
        place = f"{self.source}: a cell of {self}"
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
        run_ends: Where a tally closes a run, or one was broken off, in order.
    """

    sheet: Sheet
    name: str
    columns: list[Column]
    lines: Ints
    labelled: bool
    run_ends: RunEnds

    @property
    def titles(self) -> list[str]:
        """Each column's header."""
        return [each.title for each in self.columns]

    @property
    def numeric(self) -> list[Column]:
        """The columns that hold numbers."""
        return [each for each in self.columns if each.numeric]

    @property
    def is_table(self) -> bool:
        """Whether every row has its first column, unlike printed lines or records."""
        return not self.columns[0].optional

    @property
    def replies(self) -> Column | None:
        """The column that tells the lines of replies from those of losses, if it has such lines."""
        return next((c for c in self.columns if self.labelled and c.title == REPLIED), None)

    def place(self, row: int) -> str:
        """Where a row is, for messages."""
        return self.sheet.place(self.lines[row])

    def warn_of(self, rows: Ints | Bools | list[int], finding: str) -> None:
        """Like `Sheet.warn_of`, for rows that are given by their indices or by a mask."""
        self.sheet.warn_of(self.lines[rows].tolist(), finding)

    def values(self, column: Column) -> Floats:
        """A column's numbers, with NaN for a cell that is empty."""
        text = column.text
        mark = next(iter(column.marks)) if len(column.marks) == 1 else ""
        if not text.encode(errors="replace").translate(None, f"0123456789eE+-\n {mark}".encode()):
            with contextlib.suppress(ValueError):  # All are plain, as is usual.
                return _plain_numbers(text.replace(",", "."))
        numbers: dict[str, float] = {}
        texts = column.texts()
        label = str(column)
        plain = re.compile(rf"\d+(?:[{mark or 'e'}]\d+)?", re.ASCII).fullmatch
        for row, cell in enumerate(texts):
            if cell in numbers:
                continue
            if plain(digits := bare(cell)):
                numbers[cell] = float(digits.replace(",", "."))
                continue
            try:
                numbers[cell] = _number(f"{self.place(row)}: {label}", cell, column.marks)
            except InputError as error:
                raise InputError(f"{error}{self._hint_at(row)}") from None
        return np.array([numbers[cell] for cell in texts], dtype=np.float64)

    def _hint_at(self, row: int) -> str:
        """What to add to a refusal of a table's row that has no number at all."""
        if not self.is_table or any(is_value(each.texts(row + 1)[row]) for each in self.columns):
            return ""
        return ". If the row is a remark, remove it; if it is another header, split the file there"

    def _part(self, name: str, lines: Ints) -> "Log":
        """A log of some lines, with no columns yet. It keeps the ends of the runs that it is in."""
        counts = np.diff(np.searchsorted(lines, [*self.run_ends]), prepend=0)
        ends = dict(itertools.compress(self.run_ends.items(), counts))
        return Log(self.sheet, f"{self.name}, {show(name)}", [], lines, self.labelled, ends)

    def split(self, by: Column) -> dict[str, "Log"]:
        """A log for each value in a column, in the order in which they first appear."""
        groups = defaultdict(list)
        for row, text in enumerate(by.texts()):
            groups[text.strip()].append(row)
        parts = {key: self._part(key, self.lines[rows]) for key, rows in groups.items()}
        for column in self.columns:
            cells = column.texts()
            numeric = column.numeric and column is not by
            for key, part in parts.items():
                text = "\n".join([cells[row] for row in groups[key]])
                part.columns.append(replace(column, source=part.name, text=text, numeric=numeric))
        return parts
