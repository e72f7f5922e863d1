"""Reading the sheets of .xlsx and .ods workbooks as comma-separated text."""

import csv
import functools
import io
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import python_calamine as calamine

from aoip_gym.files.numbers import number_text
from aoip_gym.support.checks import InputError, show

MAX_UNPACKED = 2**28
MAX_CELLS = 2**25  # Blank ones count, since the reader holds a sheet as a rectangle.

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, calamine.CalamineError)


def sheets_of(path: Path, content: bytes) -> dict[str, str]:
    """The text of each visible sheet that is not blank, by name. A line is a row."""
    try:
        parts = _unpacked(path, content)
        for part in parts.values():
            _check_size(path, _far_cells(part))
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        percentages = _percentages(parts)
        sheets = {
            each.name: _text(path, book.get_sheet_by_name(each.name), percentages)
            for each in book.sheets_metadata
            if each.visible == calamine.SheetVisibleEnum.Visible
            and each.typ == calamine.SheetTypeEnum.WorkSheet
        }
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged, or no .xlsx or .ods workbook ({show(str(error))}); "
            "save the sheet as CSV"
        ) from None
    if not any(sheets.values()):
        raise InputError(f"{path} is empty")
    return {name: text for name, text in sheets.items() if text}


def _unpacked(path: Path, content: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
            raise InputError(
                f"{path} unpacks to more than the limit of {MAX_UNPACKED >> 20} MB; "
                "save the sheet as CSV"
            )
        parts = {}
        for part in archive.infolist():
            with archive.open(part) as file:  # A part longer than it says fails its checksum.
                parts[part.filename] = file.read(part.file_size + 1)
        return parts


def _far_cells(part: bytes) -> int:
    """The size of an .xlsx sheet that has values beyond column Z, before it is read."""
    columns = {*re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>', part)}
    if not columns:
        return 0
    width = max(functools.reduce(lambda n, c: 26 * n + c - ord("@"), each, 0) for each in columns)
    return width * max(map(int, re.findall(rb'<c r="[A-Z]+(\d{1,9})"[^>/]*>', part)), default=0)


def _check_size(path: Path, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{path} has a sheet that spans more than {MAX_CELLS:,} cells; "
            "clear any stray cell far from the table"
        )


def _percentages(parts: dict[str, bytes]) -> set[float]:
    """The values that are shown as percentages, which the reader does not tell."""
    styles = parts.get("xl/styles.xml", b"")
    formats = {b"9", b"10"}  # Built in.
    for tag in re.findall(rb"<numFmt [^>]*>", styles):
        if b"%" in re.sub(rb"&quot;.*?&quot;|\\.", b"", tag):  # A quoted sign scales nothing.
            formats.update(re.findall(rb'numFmtId="(\d+)"', tag))
    used = re.findall(rb'<xf [^>]*?numFmtId="(\d+)"', styles.partition(b"<cellXfs")[2])
    chosen = b"|".join(b"%d" % index for index, each in enumerate(used) if each in formats)
    number = rb"(-?\d+\.?\d*(?:[eE][+-]?\d+)?)"
    pattern = rb'value-type="percentage" office:value="' + number
    if chosen:
        pattern = rb' s="(?:%b)"[^>/]*>(?:<f[^>]*>(?:[^<]*</f>)?)?<v>%b' % (chosen, number)
    return {float(each) for part in parts.values() for each in re.findall(pattern, part)}


def _cells(column: Iterable[Any], percentages: set[float]) -> list[str]:
    """A column as text. Percentages keep their sign where a header has one too."""
    percent = (
        bool(percentages)
        and any(isinstance(cell, str) and "%" in cell for cell in column)
        and all(cell in percentages for cell in column if isinstance(cell, float))
    )
    return [
        number_text(cell, percent) if isinstance(cell, float) else " ".join(str(cell).splitlines())
        for cell in column
    ]


def _text(path: Path, sheet: calamine.CalamineSheet, percentages: set[float]) -> str:
    if sheet.start is None:
        return ""
    _check_size(path, sheet.height * sheet.width)
    columns = [_cells(column, percentages) for column in zip(*sheet.to_python(), strict=True)]
    text = io.StringIO()
    text.write("\n" * sheet.start[0])
    csv.writer(text).writerows(zip(*columns, strict=True))
    return text.getvalue()
