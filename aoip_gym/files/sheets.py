"""A user's file as rows of cells, whether it is text or a workbook."""

import csv
import io
import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from aoip_gym.files.text import ARCHIVE, as_text, read_bytes
from aoip_gym.files.workbooks import sheets_of
from aoip_gym.support.checks import InputError, show

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_Found = TypeVar("_Found")
_HEAD = 2**18  # Characters.


class NoTableError(InputError):
    """A sheet does not hold what we look for, though another may."""


@dataclass(frozen=True)
class Sheet:
    """A text file, or one sheet of a workbook as comma-separated text.

    Attributes:
        name: The file and the sheet, for messages.
        row_word: What a user calls one of its rows.
    """

    path: Path
    name: str
    text: str
    row_word: str = "line"

    def place(self, line: int) -> str:
        """Where a row is, for messages."""
        return f"{self.name}, {self.row_word} {line}"

    def delimiters(self, usual: str) -> str:
        """Which of the `usual` separators it may have."""
        return usual if self.row_word == "line" else ","

    def rows(self, delimiter: str, part: str | None = None, line: int = 1) -> Iterator[Row]:
        """The rows that are not blank, or those in a `part` of the text that begins at `line`."""
        return self._rows(self.text if part is None else part, delimiter, True, line)

    def head(self, delimiter: str, count: int) -> list[Row]:
        """The first rows, up to any that is malformed."""
        return list(itertools.islice(self._rows(self.text[:_HEAD], delimiter, False), count))

    def _rows(self, text: str, delimiter: str, strict: bool, first: int = 1) -> Iterator[Row]:
        lines = io.StringIO(f"{text}\n\0", newline="")  # A quotation left open swallows the NUL.
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        line = first
        try:
            for cells in reader:
                if cells == ["\0"]:
                    return
                if cells and cells[-1].endswith("\0"):
                    raise csv.Error("a quotation mark is never closed")
                if any(map(str.strip, cells)):
                    yield line, cells
                line = reader.line_num + first
        except csv.Error as error:
            if strict:
                raise InputError(f"{self.place(line)}: {error}") from None


def find_sheet(
    path: Path, encoding: str | None, search: Callable[[Sheet], _Found]
) -> tuple[Sheet, _Found]:
    """The first sheet in which `search` finds what it looks for, and what it found."""
    content = read_bytes(path)
    if not content.startswith(ARCHIVE):
        sheet = Sheet(path, str(path), as_text(path, content, encoding))
        return sheet, search(sheet)
    found, failures = [], []
    for title, text in sheets_of(path, content).items():
        sheet = Sheet(path, f"{path}, sheet {show(title)}", text, "row")
        try:
            found.append((title, sheet, search(sheet)))
        except NoTableError as error:
            failures.append(error)
    if not found:
        raise failures[0]
    (_, sheet, result), *others = found
    if others:
        titles = ", ".join(show(title) for title, _, _ in others)
        warnings.warn(f"read {sheet.name} only, and not {titles}", stacklevel=2)
    return sheet, result
