"""Tables with a header, as spreadsheets and people save them."""

import functools
import itertools
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, NoReturn

from aoip_gym.files.headers import Heading, locate, plain, spellings_of
from aoip_gym.files.numbers import decimal_marks, is_number, read_number
from aoip_gym.files.sheets import NoTableError, Row, Sheet, find_sheet
from aoip_gym.files.summaries import summary_label
from aoip_gym.files.text import refuse_other_formats, warn
from aoip_gym.files.workbooks import FAULTY_CELL, RECALCULATE, UNSAVED
from aoip_gym.files.writing import TEXT_MARK, VERSION_KEY, check_version
from aoip_gym.support.checks import InputError, show

_HEADER_WITHIN = 50  # Rows, not counting blank ones.


@dataclass(frozen=True)
class HeadedTable:
    """The rows of a sheet, where its known `columns` are in them, and its format `version`."""

    sheet: Sheet
    delimiter: str
    header: list[str]
    columns: dict[str, int]
    rows: list[Row]
    version: int = 1

    def place(self, row: int) -> str:
        """Where a row is, for messages."""
        return self.sheet.place(self.rows[row][0])

    def title(self, column: str) -> str:
        """How the user headed a known column."""
        return self.header[self.columns[column]].strip()

    def without(self, columns: Collection[str]) -> "HeadedTable":
        """The table, with these columns taken for unknown ones."""
        kept = {name: index for name, index in self.columns.items() if name not in columns}
        return replace(self, columns=kept)

    def texts(self, index: int) -> Iterator[str]:
        """The cells of a column, as they stand."""
        return (cells[index] if index < len(cells) else "" for _, cells in self.rows)

    def cells(self, column: str, blanks: bool = True) -> Iterator[tuple[str, str]]:
        """Each row's place, for messages, and its text in this column, if the table has that."""
        if column not in self:
            return
        ours = VERSION_KEY in self.columns
        for row, text in enumerate(self.texts(self.columns[column])):
            place = f"{self.place(row)}: {column}"
            if not (blanks or text.strip()):
                raise InputError(f"{place} is empty")
            yield place, text.removeprefix(TEXT_MARK) if ours else text.strip()

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def number(self, place: str, text: str) -> float:
        """The number in one cell."""
        if text.isascii() and text.isdigit() and len(text) < 16:
            return int(text)
        return read_number(place, text, self._decimal_marks)

    def number_or_none(self, text: str) -> float | None:
        """The same, for a cell that need not hold one."""
        try:
            return self.number("", text)
        except InputError:
            return None

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        texts = (text for index in self.columns.values() for text in self.texts(index))
        return decimal_marks(texts, self.delimiter)

    def warn_of_ignored_numbers(self, consequence: str, used: Collection[int] = ()) -> None:
        """Name the unknown columns of numbers, one of which may have been meant to count."""
        ignored = [
            show(title.strip())
            for index, title in enumerate(self.header)
            if index not in (*self.columns.values(), *used)
            and plain(title) not in ("", "id", "index", "no")
            and any(map(is_number, itertools.islice(self.texts(index), 20)))
        ]
        if ignored:
            warn(f"{self.sheet.name}: ignored {', '.join(ignored)}; {consequence}")


class _Candidate(NamedTuple):
    """A row that may be the header, under one separator, and the known columns that it `names`."""

    names: set[str]
    delimiter: str
    line: int
    cells: list[str]


def _find_header(
    path: Path, known: Mapping[str, Heading], one_of: Collection[str], sheet: Sheet
) -> _Candidate:
    """The row that names most columns, since a title may name one too."""
    spellings = spellings_of(known)
    delimiters = ",;\t|" if sheet.is_text else ","
    starts = {each: sheet.head(each, _HEADER_WITHIN) for each in delimiters}
    named = [
        _Candidate(
            {spellings.get(plain(cell), "") for cell in cells} - {""}, delimiter, line, cells
        )
        for delimiter, rows in starts.items()
        for line, cells in rows
    ]
    found = [each for each in named if each.names & {*one_of}]
    if not found:
        likeliest = max(
            named,
            key=lambda each: (len(each.names), sum(map(bool, each.cells))),
            default=_Candidate(set(), ",", 1, []),
        )
        row = likeliest.line, likeliest.cells
        _explain_no_header(path, sheet, row, known, " or ".join(map(repr, one_of)))
    header = max(found, key=lambda each: (len(each.names), -each.line, len(each.cells)))
    earliest = min(each.line for each in found if each.delimiter == header.delimiter)
    for line, cells in starts[header.delimiter]:
        if earliest < line < header.line and any(map(is_number, cells)):
            raise InputError(
                f"{sheet.place(header.line)}: a second table begins; keep one to a file"
            )
    return header


def _explain_no_header(
    path: Path, sheet: Sheet, likeliest: Row, known: Mapping[str, Heading], wanted: str
) -> NoReturn:
    line, cells = likeliest
    place = sheet.place(line)
    try:
        refuse_other_formats(path, sheet.text)
        with warnings.catch_warnings(action="ignore"):
            locate(place, cells, known)
    except InputError as error:
        raise NoTableError(error) from None
    if not cells or any(map(is_number, cells)):
        raise NoTableError(f"{place}: found no header row; add one, with a column {wanted}")
    message = f"{place}: there is no column {wanted}, only {show(cells)}"
    if len(cells) == 1 and " " in cells[0].strip():
        message += "; separate the cells with commas, semicolons or tabs"
    raise NoTableError(message)


def _check_widths(table: HeadedTable) -> None:
    width = max(index for index, cell in enumerate(table.header) if cell.strip()) + 1
    for line, cells in table.rows:
        if any(map(str.strip, cells[width:])):
            raise InputError(
                f"{table.sheet.place(line)}: this row has more cells than the header; "
                f"is there an unquoted {table.delimiter!r} in a name or a number?"
            )


def _without_faulty_cells(table: HeadedTable) -> HeadedTable:
    """Refuse a workbook's errors where they count, and drop the rows that hold nothing else."""
    for column, index in table.columns.items():
        for line, cells in table.rows:
            if not FAULTY_CELL.fullmatch(cells[index]) or summary_label(cells):
                continue
            place = f"{table.sheet.place(line)}: {show(table.title(column))}"
            if cells[index] == UNSAVED:
                raise InputError(f"{place} is a formula with no saved value; {RECALCULATE}")
            raise InputError(f"{place} is the error {cells[index]}; mend or clear the cell")
    rows = [row for row in table.rows if FAULTY_CELL.sub("", "".join(row[1])).strip()]
    return replace(table, rows=rows)


def read_table(
    path: Path, encoding: str | None, known: Mapping[str, Heading], one_of: list[str], max_rows: int
) -> HeadedTable:
    """Find the header, which must name `one_of` the `known` columns, and read the rows below."""
    known = {**known, VERSION_KEY: Heading(lookalike="ignore")}
    search = functools.partial(_find_header, path, known, one_of)
    sheet, (_, delimiter, header_line, header) = find_sheet(path, encoding, search)
    if len(header) == 1 and re.search("[:=]", header[0]):
        refuse_other_formats(path, sheet.text)
    columns = locate(sheet.place(header_line), header, known)
    below = (row for row in sheet.rows(delimiter) if row[0] > header_line)
    rows = list(itertools.islice(below, max_rows + 1))
    if len(rows) > max_rows:
        raise InputError(f"{path} has more than {max_rows:,} rows, which is the limit")
    table = HeadedTable(sheet, delimiter, header, columns, rows)
    if sheet.is_text:  # In a workbook no cell can split, so one beyond the header is a note.
        _check_widths(table)
    else:
        table = _without_faulty_cells(table)
    if not table.rows:
        raise InputError(f"{sheet.place(header_line)}: there are no rows below the header")
    for place, text in table.cells(VERSION_KEY):
        if text.strip():
            stated = re.sub(r"[.,]0*$", "", text.strip())
            return replace(table, version=check_version(place.rpartition(":")[0], stated))
    return table
