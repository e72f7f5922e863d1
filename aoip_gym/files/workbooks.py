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

UNSAVED = "#UNSAVED!"
"""The text of a formula that has no saved value."""
FAULTY_CELL = re.compile(r"#N/A|#[A-Z/0]+[!?]")
"""The text of that, or of an error such as #DIV/0!."""
RECALCULATE = "open the workbook in a spreadsheet program, recalculate it and save it"

_XLSX_CELL = re.compile(rb"(?s)<(\w+:|)c((?: [^>]*)?)(?<!/)>(.*?)</\1c>")
_ODS_CELL = re.compile(rb"(?s)<table:table-cell( [^>]*?)(?:/>|>(.*?)</table:table-cell>)")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, calamine.CalamineError)


def sheets_of(path: Path, content: bytes) -> dict[str, str]:
    """The text of each visible sheet that is not blank, by name. A line is a row."""
    try:
        parts = _unpacked(path, content)
        for part in parts.values():
            _check_size(path, _far_cells(part))
        if (spelt_out := _with_faults_as_text(parts)) != parts:
            content = _packed(spelt_out)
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


def _packed(parts: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def _error_text(content: bytes) -> bytes:
    found = FAULTY_CELL.search(content.decode(errors="replace"))
    return found[0].encode() if found else b"#ERROR!"


def _is_unsaved(cell: re.Match[bytes], never_calculated: bool) -> bool:
    prefix, attributes, content = cell.groups()
    if not re.search(rb"<%bf\b" % prefix, content) or b't="inlineStr"' in attributes:
        return False
    saved = re.search(rb"<%bv\b[^>]*>([^<]*)" % prefix, content)
    if saved is None:
        return True
    if not saved[1]:
        return b't="str"' not in attributes  # A formula may give an empty text.
    return never_calculated and saved[1] == b"0"


def _xlsx_cell(never_calculated: bool, cell: re.Match[bytes]) -> bytes:
    prefix, attributes, content = cell.groups()
    if b't="e"' in attributes:
        text = _error_text(content)
    elif _is_unsaved(cell, never_calculated):
        text = UNSAVED.encode()
    else:
        return cell[0]
    attributes = re.sub(rb' t="\w+"', b"", attributes)
    return b'<%bc%b t="str"><v>%b</v></%bc>' % (prefix, attributes, text, prefix)


def _ods_cell(cell: re.Match[bytes]) -> bytes:
    attributes, content = cell.groups(b"")
    if b'value-type="error"' in attributes:
        text = _error_text(content)
    elif b"table:formula" in attributes and b"value-type" not in attributes and not content:
        text = UNSAVED.encode()
    else:
        return cell[0]
    kept = b"".join(re.findall(rb' table:number-[\w-]+="\d+"', attributes))
    value = b'office:value-type="string" office:string-value="%b"' % text
    return b"<table:table-cell%b %b/>" % (kept, value)


def _with_faults_as_text(parts: dict[str, bytes]) -> dict[str, bytes]:
    """Spell out errors and formulas with no saved value, which the reader would give as blanks."""
    # A library that writes formulas saves nothing or 0 for each, and asks for a calculation.
    never_calculated = b'fullCalcOnLoad="1"' in parts.get("xl/workbook.xml", b"")
    changed = dict(parts)
    for name, part in parts.items():
        if name.startswith("xl/worksheets/") and re.search(rb't="e"|[<:]f[ >/]', part):
            changed[name] = _XLSX_CELL.sub(functools.partial(_xlsx_cell, never_calculated), part)
        elif name == "content.xml" and re.search(rb'table:formula|value-type="error"', part):
            changed[name] = _ODS_CELL.sub(_ods_cell, part)
    return changed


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
