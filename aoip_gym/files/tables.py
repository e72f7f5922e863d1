"""Reading CSV and TSV as spreadsheets and people save them."""

import csv
import functools
import io
import itertools
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from aoip_gym.files.headers import Column, locate, plain, spellings_of
from aoip_gym.files.numbers import decimal_marks, is_number, read_number
from aoip_gym.files.writing import TEXT_MARK, VERSION_KEY, check_version
from aoip_gym.support.checks import InputError, show

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # Rows, not counting blank ones.
_HEAD = 2**18  # Characters.
_TOTAL = re.compile(r"\W*((grand |sub)?totals?\b|(sum|mean|average)\W*$)", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """The rows of a file, and where its known `columns` are in them."""

    path: Path
    delimiter: str
    header: list[str]
    columns: dict[str, int]
    rows: list[Row]

    def _texts(self, index: int) -> Iterator[str]:
        return (cells[index] if index < len(cells) else "" for _, cells in self.rows)

    def cells(self, column: str, blanks: bool = False) -> Iterator[tuple[str, str]]:
        """Each row's place, for messages, and its text in this column."""
        ours = VERSION_KEY in self.columns
        for (line, _), text in zip(self.rows, self._texts(self.columns[column]), strict=True):
            place = f"{self.path}, line {line}: {column}"
            if not (blanks or text.strip()):
                raise InputError(f"{place} is empty")
            yield place, text.removeprefix(TEXT_MARK) if ours else text.strip()

    def numbers(self, column: str) -> Iterator[tuple[str, float]]:
        """Like `cells`, as numbers. A percent sign in the header counts for every cell."""
        percent = "%" in self.header[self.columns[column]]
        for place, text in self.cells(column):
            yield place, self.number(place, text + "%" * (percent and "%" not in text))

    def number(self, place: str, text: str) -> float:
        """The number in one cell."""
        if text.isascii() and text.isdigit() and len(text) < 16:
            return int(text)
        return read_number(place, text, self._decimal_marks)

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        texts = (text for index in self.columns.values() for text in self._texts(index))
        return decimal_marks(texts, self.delimiter)

    def warn_of_ignored_numbers(self, consequence: str) -> None:
        """Name the unknown columns of numbers, one of which may have been meant to count."""
        ignored = [
            show(title.strip())
            for index, title in enumerate(self.header)
            if index not in self.columns.values()
            and plain(title) not in ("", "id", "index", "no")
            and any(map(is_number, itertools.islice(self._texts(index), 20)))
        ]
        if ignored:
            warnings.warn(f"{self.path}: ignored {', '.join(ignored)}; {consequence}", stacklevel=2)


def _rows(path: Path, text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    """The rows that are not blank. Unless `strict`, a malformed one is simply the end."""
    lines = io.StringIO(f"{text}\n\0", newline="")  # A quotation left open swallows the NUL.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            if cells and cells[-1].endswith("\0"):
                raise csv.Error("a quotation mark is never closed")
            if any(map(str.strip, cells)):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}, line {line}: {error}") from None


def _find_header(
    path: Path, text: str, known: Mapping[str, Column], one_of: Collection[str]
) -> tuple[str, Row]:
    """The separator, and the row that names most columns, since a title may name one too."""
    spellings = spellings_of(known)
    starts = {
        delimiter: list(
            itertools.islice(_rows(path, text[:_HEAD], delimiter, False), _HEADER_WITHIN)
        )
        for delimiter in _DELIMITERS
    }
    found = [
        ((len(named), -line, len(cells)), delimiter, (line, cells))
        for delimiter, rows in starts.items()
        for line, cells in rows
        if (named := {spellings.get(plain(cell), "") for cell in cells} - {""}) & {*one_of}
    ]
    if not found:
        every = (row for rows in starts.values() for row in rows)
        line, cells = max(every, key=lambda row: len([*filter(None, row[1])]), default=(1, []))
        locate(f"{path}, line {line}", cells, known)
        wanted = " or ".join(map(repr, one_of))
        raise InputError(
            f"{path}, line {line}: found no header row with a column {wanted}, "
            f"only {show(cells)}; separate the cells with commas, semicolons or tabs"
        )
    _, delimiter, header = max(found, key=lambda each: each[0])
    earliest = min(row[0] for _, own, row in found if own == delimiter)
    for line, cells in starts[delimiter]:
        if earliest < line < header[0] and any(map(is_number, cells)):
            raise InputError(f"{path}, line {header[0]}: a second table begins; keep one to a file")
    return delimiter, header


def read_table(
    path: Path, text: str, known: Mapping[str, Column], one_of: Collection[str], max_rows: int
) -> Table:
    """Find the header, which must name `one_of` the `known` columns, and read the rows below."""
    known = {**known, VERSION_KEY: Column(guarded=False)}
    delimiter, (header_line, header) = _find_header(path, text, known, one_of)
    columns = locate(f"{path}, line {header_line}", header, known)
    below = (row for row in _rows(path, text, delimiter, True) if row[0] > header_line)
    table = Table(path, delimiter, header, columns, list(itertools.islice(below, max_rows + 1)))
    if len(table.rows) > max_rows:
        raise InputError(f"{path} has more than {max_rows:,} rows, which is the limit")
    if not table.rows:
        raise InputError(f"{path}, line {header_line}: there are no rows below the header")
    _check_rows(table)
    return table


def _check_rows(table: Table) -> None:
    width = max(index for index, cell in enumerate(table.header) if cell.strip()) + 1
    for line, cells in table.rows:
        if any(map(str.strip, cells[width:])):
            raise InputError(
                f"{table.path}, line {line}: this row has more cells than the header; "
                f"is there an unquoted {table.delimiter!r} in a name or a number?"
            )
    if VERSION_KEY in table.columns:
        place, version = next(table.cells(VERSION_KEY, blanks=True))
        check_version(place.rpartition(":")[0], re.sub(r"[.,]0*$", "", version.strip()) or 1)
        return
    line, cells = table.rows[-1]
    for cell in [next(filter(str.strip, cells)), *cells[table.columns.get("name", width) :][:1]]:
        if _TOTAL.match(cell):
            raise InputError(
                f"{table.path}, line {line}: {show(cell)} looks like a row that sums up the "
                "others; remove the row, or change that cell"
            )
