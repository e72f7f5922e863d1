"""A user's file as rows of cells, whether it is text or a workbook."""

import contextlib
import csv
import io
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from aoip_gym.files.text import ARCHIVE, as_text, read_bytes, warn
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

    name: str
    text: str
    row_word: str = "line"

    @property
    def is_text(self) -> bool:
        """Whether its rows are the lines of a text file, whose separator is yet to be found."""
        return self.row_word == "line"

    def place(self, line: int) -> str:
        """Where a row is, for messages."""
        return f"{self.name}, {self.row_word} {line}"

    def warn_of(self, lines: Sequence[int], finding: str) -> None:
        """Tell what was found in these rows, if there are any, by the first and their number."""
        if lines:
            warn(f"{self.place(lines[0])} {finding} ({len(lines):,} in all)")

    def rows(self, delimiter: str, part: str | None = None, first: int = 1) -> Iterator[Row]:
        """The rows that are not blank, or those in a `part` that begins at line `first`."""
        # A quotation left open swallows the NUL.
        lines = io.StringIO(f"{self.text if part is None else part}\n\0", newline="")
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
            raise InputError(f"{self.place(line)}: {error}") from None

    def head(self, delimiter: str, count: int) -> list[Row]:
        """The first rows, up to any that is malformed."""
        rows: list[Row] = []
        with contextlib.suppress(InputError):
            rows.extend(itertools.islice(self.rows(delimiter, self.text[:_HEAD]), count))
        return rows


def find_sheet(
    path: Path, encoding: str | None, search: Callable[[Sheet], _Found], zeros: bool = False
) -> tuple[Sheet, _Found]:
    """The first sheet in which `search` finds what it looks for, and what it found.

    With `zeros`, a text may have runs of zero bytes, which `search` must deal with.
    """
    content = read_bytes(path)
    if not content.startswith(ARCHIVE):
        sheet = Sheet(str(path), as_text(path, content, encoding, zeros))
        return sheet, search(sheet)
    found = {}
    failures = []
    for title, text in sheets_of(path, content).items():
        sheet = Sheet(f"{path}, sheet {show(title)}", text, "row")
        try:
            found[title] = sheet, search(sheet)
        except NoTableError as error:
            failures.append(error)
    if not found:
        raise failures[0]
    first, *others = found
    if others:
        warn(f"read {found[first][0].name} only, and not {', '.join(map(show, others))}")
    return found[first]
