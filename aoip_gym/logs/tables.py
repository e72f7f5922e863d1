"""Logs that are tables, with or without a header."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aoip_gym.files.sheets import Row, Sheet
from aoip_gym.files.summaries import summary_label
from aoip_gym.logs.cells import (
    SAMPLE,
    Chunk,
    bare,
    is_missing,
    is_moment,
    is_value,
    joined,
    pieces,
)
from aoip_gym.logs.units import TIME_UNIT
from aoip_gym.support.checks import InputError

_COMMENT = "#"
_UNIT = re.compile(rf"|\W+|[(\[].*[)\]]|dBm?|{TIME_UNIT}")  # A cell in a row of units.
_FAULT = re.compile(r"(?i)\s*(nan|#?n/a|null|[+-]?inf(inity)?|#[a-z/0]+[!?]|[a-z~<> ]+\d+\.\d+)\s*")


@dataclass(frozen=True)
class TableLayout:
    """Where a table is in its file.

    Attributes:
        header: The titles, of which there may be none, or fewer than columns.
        width: The cells in a usual row.
        start: The first line of data.
        names: The first cells of the first rows, or None if those are numbers or times.
    """

    delimiter: str
    header: list[str]
    width: int
    start: int
    names: frozenset[str] | None = None


def _has_hash(cells: list[str]) -> bool:
    return cells[0][:1] == _COMMENT and not _FAULT.fullmatch(cells[0])


def _looks_like_row(cells: list[str]) -> bool:
    """Whether a line that begins with # goes on as a row of data does."""
    return bool(re.match(r"#\w[^=]*$", cells[0])) and any(map(is_value, cells[1:]))


def _is_comment(cells: list[str], names: frozenset[str] | None) -> bool:
    """Whether a line is a remark or a row that was struck out, and no row with a name like #1."""
    if not _has_hash(cells):
        return False
    return names is None or not _looks_like_row(cells) or cells[0][1:] in names


def _splits_a_quotation(cells: list[str]) -> bool:
    return sum(cell.count('"') % 2 for cell in cells) > 1


def _share_of_values(rows: list[Row]) -> float:
    """The share of the cells that are values, or 0 unless most rows split and have one."""
    split = [cells for _, cells in rows if len(cells) > 1 and any(map(is_value, cells))]
    split = [cells for cells in split if not _splits_a_quotation(cells)]
    below_titles = rows if rows and rows[0][1] in split else rows[1:]
    if 2 * len(split) <= sum(bool(re.search(r"\d", "".join(cells))) for _, cells in below_titles):
        return 0
    return sum(sum(map(is_value, cells)) / len(cells) for cells in split) / len(split)


def _has_decimal_commas(rows: list[Row]) -> bool:
    """Whether rows such as ``12,5`` are one number each, and not two."""
    data = [cells for _, cells in rows if is_value(cells[0])]
    if not (data and all(re.fullmatch(r"\d+(,\d+)?", bare(",".join(c))) for c in data)):
        return False
    above = [cells for line, cells in rows[: len(rows) - len(data)] if not is_value(cells[0])]
    if above and len(above[-1]) > 1:
        return False
    firsts = np.array([float(bare(cells[0]).replace(",", ".")) for cells in data])
    steps = np.diff(firsts)
    rises = steps.size > 1 and steps.min() > 0 and (steps.size > 6 or not np.ptp(steps))
    counts = rises or firsts.min() > 1e9  # A counter or a clock, and then the values.
    return not (counts and min(map(len, data)) == 2)


def _fitting_header(rows: list[Row]) -> list[str]:
    """The row above the first with a value, if it is as wide as most that have one."""
    data = [index for index, (_, cells) in enumerate(rows) if any(map(is_value, cells))]
    if not data or not data[0]:
        return []
    _, header = rows[data[0] - 1]
    fitting = sum(len(rows[index][1]) == len(header) for index in data)
    return header if 2 * fitting > len(data) else []


def _delimiter(sheet: Sheet, decimal_commas: bool) -> str:
    if not sheet.is_text:
        return ","
    heads = {each: sheet.head(each, SAMPLE // 5) for each in "\t;|, "}
    shares = {each: _share_of_values(rows) for each, rows in heads.items()}
    if decimal_commas and _has_decimal_commas(heads[","]):
        shares[","] = 0
    best = next((each for each in "\t;|" if shares[each]), max(", ", key=shares.__getitem__))
    for each in "\t;|,":  # What a header lacks, such as ; in the row 12,1;2;3, is within a cell.
        header = _fitting_header(heads[each]) if shares[each] else []
        if header and best not in each.join(header):
            return each
    return best if shares[best] else "\t"


def _titles(cells: list[str], delimiter: str) -> list[str]:
    text = "\0".join(cells).lstrip(_COMMENT + " ")
    if delimiter == " ":  # A unit in brackets belongs to the word before it.
        text = re.sub(r"\0(?=[(\[])", " ", text.lstrip("\0"))
    return [each.strip() for each in text.split("\0")]


def _first_line(above: list[Row], columns: list[int], names: frozenset[str] | None) -> int | None:
    """Where faulty rows of data, such as a NaN, begin among those above the first sound one."""
    first = None
    for line, cells in reversed(above):
        own = [cells[index] for index in columns if index < len(cells)]
        higher = [row for at, row in above if at < line and not _looks_like_row(row)]
        headed = any(len(row) == len(cells) for row in higher)
        partly = headed and any(map(is_value, own)) and not summary_label(cells)
        if _is_comment(cells, names) or not (partly or any(map(_FAULT.fullmatch, own))):
            break
        first = line
    return first


def _header(above: list[list[str]], needed: int, width: int, delimiter: str) -> list[str]:
    """The nearest row with a title for each column of numbers, or else a shorter one just above."""
    if len(above) > 1 and len(above[-2]) == len(above[-1]) and all(map(_UNIT.fullmatch, above[-1])):
        return [
            f"{title} {unit}".strip() if re.fullmatch(TIME_UNIT, unit.strip("[]()")) else title
            for title, unit in zip(*above[-2:], strict=True)
        ]
    header = next((cells for cells in reversed(above) if len(cells) >= needed), [])
    if not header and above and len(above[-1]) > 1:
        words = " ".join(above[-1])
        if not re.search(r"[:=]|\b\d", words) and (delimiter != " " or words.islower()):
            return above[-1]
    return [] if len(header) > width and delimiter == " " else header  # That is a sentence.


def _layout_of_moments(sheet: Sheet) -> TableLayout | None:
    """That of a table with no numbers, but two columns of timestamps."""
    for delimiter in "\t;|," if sheet.is_text else ",":
        header: list[str] = []
        for line, cells in sheet.head(delimiter, SAMPLE):
            if sum(map(is_moment, cells)) > 1:
                return TableLayout(delimiter, header if len(header) > 1 else [], len(cells), line)
            header = _titles(cells, delimiter)
    return None


def find_layout(sheet: Sheet, decimal_commas: bool) -> TableLayout | None:
    """How a sheet is laid out, if it has a column of numbers."""
    delimiter = _delimiter(sheet, decimal_commas)
    head = sheet.head(delimiter, SAMPLE)
    rows = [row for row in head if any(map(is_value, row[1])) and not _has_hash(row[1])]
    firsts = frozenset(cells[0] for _, cells in rows)
    names = None if any(is_value(each) or is_moment(each) for each in firsts) else firsts
    rows = rows or [row for row in head if _looks_like_row(row[1])]
    counts = Counter(i for _, cells in rows for i, cell in enumerate(cells) if is_value(cell))
    common = [index for index, count in counts.items() if 2 * count > len(rows)] or [*counts]

    def is_data(cells: list[str]) -> bool:
        own = [cells[index] for index in common if index < len(cells)]
        return any(map(is_value, own)) and all(is_value(c) or is_missing(c) for c in own)

    start = next((line for line, cells in rows if is_data(cells)), None)
    if start is None:
        return _layout_of_moments(sheet)
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    start = _first_line([row for row in head if row[0] < start], common, names) or start
    summaries = {line for line, cells in rows if line < start and summary_label(cells)}
    above = [
        _titles(row, delimiter) for line, row in head if line < start and line not in summaries
    ]
    above = [cells for cells in above if "".join(cells).strip("-=:+ ")]  # Less any rule.
    header = _header(above, max(common) + 1, width, delimiter)
    return TableLayout(delimiter, header, max(width, len(header), max(common) + 1), start, names)


def _transposed(text: str, count: int, delimiter: str) -> list[str]:
    """Turn equally wide lines into columns by moving bytes, far faster than cell by cell."""
    content = np.frombuffer(text.encode(errors="replace"), np.uint8)
    ends = np.flatnonzero((content == ord(delimiter)) | (content == ord("\n"))) + 1
    if '"' in text:
        ends = ends[np.searchsorted(np.flatnonzero(content == ord('"')), ends - 1) % 2 == 0]
    width = ends.size // count
    if ends.size % count or not width or ends[-1] != content.size:
        return []
    if (content[ends[width - 1 :: width] - 1] != ord("\n")).any():
        return []
    sizes = np.diff(ends, prepend=0).reshape(count, width).T.ravel()
    new_ends = sizes.cumsum()
    shifts = ends.reshape(count, width).T.ravel() - new_ends
    moved = content.take(
        shifts.astype(np.int32).repeat(sizes) + np.arange(content.size, dtype=np.int32)
    )
    moved[new_ends - 1] = ord("\n")
    columns = np.split(moved, new_ends[count - 1 : -1 : count])
    return [each[:-1].tobytes().translate(None, b'"').decode() for each in columns]


def _regular_columns(text: str, count: int, layout: TableLayout) -> list[str]:
    """The columns of `count` lines, if each is a row of data and all are equally wide."""
    if '"' in text and layout.delimiter == " ":
        return []
    if " " in text and '"' not in text:  # Spaces before a cell are padding.
        for mark in (layout.delimiter, "\n"):
            while mark + " " in text:
                text = text.replace(mark + " ", mark)
        text = text.lstrip(" ")
    columns = _transposed(text, count, layout.delimiter)
    if len(columns) < layout.width or any(map(str.strip, columns[layout.width :])):
        return []
    firsts = f"\n{columns[0]}\n"
    others = ["\n\n", "\n\t", f"\n{_COMMENT}"]
    if layout.header:
        others.append(f"\n{layout.header[0]}\n")
    return [] if any(each in firsts for each in others) else columns[: layout.width]


def _rows(
    sheet: Sheet, text: str, first: int, layout: TableLayout, struck_out: list[int]
) -> Iterator[Row]:
    """The rows in a piece of a table. The lines of those that are `struck_out` are added there."""
    for line, cells in sheet.rows(layout.delimiter, text, first):
        if _has_hash(cells) and (len(cells) != layout.width or not _looks_like_row(cells)):
            continue
        if _is_comment(cells, layout.names):
            struck_out.append(line)
            continue
        if cells == layout.header:
            continue
        if any(map(is_value, cells[layout.width :])):  # A note there does no harm.
            raise InputError(f"{sheet.place(line)}: this row has more cells than the others")
        yield line, cells[: layout.width] + [""] * (layout.width - len(cells))


def _without_headers(text: str, first: int, header: str, halves: list[int]) -> str:
    """Blank the lines that end in the header. Those of rows that it cut are added to `halves`."""
    lines = text.split("\n")
    for index, line in enumerate(lines):
        if line.endswith(header) and not line.startswith(_COMMENT):
            if line.removesuffix(header).strip():
                halves.append(first + index)
            lines[index] = ""
    return "\n".join(lines)


def _header_line(sheet: Sheet, layout: TableLayout) -> str:
    """The header as it is written, unless a value could end in it, as 12ms does in ms."""
    for line in sheet.text[: 2**16].split("\n")[: layout.start - 1]:
        if layout.header and all(title in line for title in layout.header):
            return "" if is_value(f"1{line}") else line
    return ""


def table_chunks(sheet: Sheet, layout: TableLayout) -> Iterator[Chunk]:
    """The rows of data, with their columns by position."""
    header = _header_line(sheet, layout)
    halves: list[int] = []
    struck_out: list[int] = []
    for first, text in pieces(sheet.text, layout.start):
        count = text.count("\n")
        if header and header[-1] in text and f"{header}\n" in text:
            text = _without_headers(text, first, header, halves)
        if columns := _regular_columns(text, count, layout):
            yield np.arange(first, first + count), dict(enumerate(columns))
        elif rows := list(_rows(sheet, text, first, layout, struck_out)):
            lines, cells = zip(*rows, strict=True)
            yield np.array(lines), dict(enumerate(map(joined, zip(*cells, strict=True))))
    sheet.warn_of(halves, "is cut off by a header, and is left out")
    sheet.warn_of(struck_out, "begins with #, and is left out")
