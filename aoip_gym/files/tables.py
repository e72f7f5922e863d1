"""Tables with a header, as spreadsheets and people save them."""

import functools
import itertools
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from aoip_gym.files.headers import Column, locate, plain, spellings_of
from aoip_gym.files.numbers import decimal_marks, is_number, read_number
from aoip_gym.files.sheets import NoTableError, Row, Sheet, find_sheet
from aoip_gym.files.text import refuse_other_formats
from aoip_gym.files.writing import TEXT_MARK, VERSION_KEY, check_version
from aoip_gym.support.checks import InputError, show

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # Rows, not counting blank ones.


@dataclass(frozen=True)
class Table:
    """The rows of a file, and where its known `columns` are in them."""

    path: str
    delimiter: str
    header: list[str]
    columns: dict[str, int]
    rows: list[Row]
    row_word: str = "line"

    def place(self, line: int) -> str:
        """Where a row is, for messages."""
        return f"{self.path}, {self.row_word} {line}"

    def texts(self, index: int) -> Iterator[str]:
        """The cells of a column, as they stand."""
        return (cells[index] if index < len(cells) else "" for _, cells in self.rows)

    def cells(self, column: str, blanks: bool = False) -> Iterator[tuple[str, str]]:
        """Each row's place, for messages, and its text in this column."""
        ours = VERSION_KEY in self.columns
        for (line, _), text in zip(self.rows, self.texts(self.columns[column]), strict=True):
            place = f"{self.place(line)}: {column}"
            if not (blanks or text.strip()):
                raise InputError(f"{place} is empty")
            yield place, text.removeprefix(TEXT_MARK) if ours else text.strip()

    def number(self, place: str, text: str) -> float:
        """The number in one cell."""
        if text.isascii() and text.isdigit() and len(text) < 16:
            return int(text)
        return read_number(place, text, self._decimal_marks)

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
            warnings.warn(f"{self.path}: ignored {', '.join(ignored)}; {consequence}", stacklevel=2)


def _find_header(
    sheet: Sheet, known: Mapping[str, Column], one_of: Collection[str]
) -> tuple[str, Row]:
    """The separator, and the row that names most columns, since a title may name one too."""
    spellings = spellings_of(known)
    starts = {each: sheet.head(each, _HEADER_WITHIN) for each in sheet.delimiters(_DELIMITERS)}
    named = [
        ({spellings.get(plain(cell), "") for cell in cells} - {""}, delimiter, (line, cells))
        for delimiter, rows in starts.items()
        for line, cells in rows
    ]
    found = [each for each in named if each[0] & {*one_of}]
    if not found:
        _explain_no_header(sheet, [(len(names), row) for names, _, row in named], known, one_of)
    _, delimiter, header = max(found, key=lambda each: (len(each[0]), -each[2][0], len(each[2][1])))
    earliest = min(row[0] for _, own, row in found if own == delimiter)
    for line, cells in starts[delimiter]:
        if earliest < line < header[0] and any(map(is_number, cells)):
            raise InputError(f"{sheet.place(header[0])}: a second table begins; keep one to a file")
    return delimiter, header


def _explain_no_header(
    sheet: Sheet, rows: list[tuple[int, Row]], known: Mapping[str, Column], one_of: Collection[str]
) -> NoReturn:
    """Name the cause, given each row and how many known columns it names."""
    _, (line, cells) = max(
        rows, key=lambda each: (each[0], len([*filter(None, each[1][1])])), default=(0, (1, []))
    )
    place, wanted = sheet.place(line), " or ".join(map(repr, one_of))
    try:
        refuse_other_formats(sheet.path, sheet.text)
        with warnings.catch_warnings(action="ignore"):
            locate(place, cells, known)
    except InputError as error:
        raise NoTableError(error) from None
    if not cells or any(map(is_number, cells)):
        raise NoTableError(f"{place}: found no header row; add one, with a column {wanted}")
    hint = "; separate the cells with commas, semicolons or tabs" * (
        len(cells) == 1 and " " in cells[0].strip()
    )
    raise NoTableError(f"{place}: there is no column {wanted}, only {show(cells)}{hint}")


def read_table(
    path: Path,
    encoding: str | None,
    known: Mapping[str, Column],
    one_of: Collection[str],
    max_rows: int,
) -> Table:
    """Find the header, which must name `one_of` the `known` columns, and read the rows below."""
    known = {**known, VERSION_KEY: Column(lookalike="ignore")}
    search = functools.partial(_find_header, known=known, one_of=one_of)
    sheet, (delimiter, (header_line, header)) = find_sheet(path, encoding, search)
    if len(header) == 1 and re.search("[:=]", header[0]):
        refuse_other_formats(path, sheet.text)
    columns = locate(sheet.place(header_line), header, known)
    below = (row for row in sheet.rows(delimiter) if row[0] > header_line)
    rows = list(itertools.islice(below, max_rows + 1))
    if len(rows) > max_rows:
        raise InputError(f"{path} has more than {max_rows:,} rows, which is the limit")
    if not rows:
        raise InputError(f"{sheet.place(header_line)}: there are no rows below the header")
    table = Table(sheet.name, delimiter, header, columns, rows, sheet.row_word)
    _check_rows(table)
    return table


def _check_rows(table: Table) -> None:
    width = max(index for index, cell in enumerate(table.header) if cell.strip()) + 1
    # In a workbook no cell can split, so one beyond the header is a note.
    for line, cells in table.rows if table.row_word == "line" else ():
        if any(map(str.strip, cells[width:])):
            raise InputError(
                f"{table.place(line)}: this row has more cells than the header; "
                f"is there an unquoted {table.delimiter!r} in a name or a number?"
            )
    if VERSION_KEY in table.columns:
        filled = (each for each in table.cells(VERSION_KEY, blanks=True) if each[1].strip())
        for place, version in itertools.islice(filled, 1):
            check_version(place.rpartition(":")[0], re.sub(r"[.,]0*$", "", version.strip()))
