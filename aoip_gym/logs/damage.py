"""What a power cut, a terminal or the joining of files leaves in a log."""

import re
from collections.abc import Iterable
from dataclasses import replace

from aoip_gym.files.sheets import Sheet
from aoip_gym.files.text import warn
from aoip_gym.files.workbooks import FAULTY_CELL, RECALCULATE, UNSAVED
from aoip_gym.logs.cells import bare, is_missing, is_moment, suffix_of
from aoip_gym.logs.tallies import RunEnds

_MARK = "\ufeff"  # Of byte order.
_TAIL = 2**14  # Characters of a column, with which its last cell is compared.
_HABIT = 20  # So many numbers with decimals show that a log writes none without.
_PLAIN = re.compile(r"[+-]?\d+([.,]\d*)?")


def _shape(line: str) -> str:
    return re.sub(r"[\d.]+", "0", line)


def _without_zeros(sheet: Sheet) -> tuple[Sheet, RunEnds]:
    """Drop each run of zero bytes, with the halves of lines on either side of it."""
    lines = sheet.text.split("\n")
    ends: RunEnds = {}
    for index, line in enumerate(lines):
        if "\0" not in line:
            continue
        after = line.rpartition("\0")[2]
        neighbours = map(_shape, lines[max(index - 1, 0) : index] + lines[index + 1 : index + 2])
        whole = line.startswith("\0") or (_shape(after) != "0" and _shape(after) in neighbours)
        lines[index] = after if whole else ""
        ends[index + 1] = None
    sheet.warn_of(
        [*ends],
        "has zero bytes, as after a power cut. They are left out with any row that they cut, "
        "and count as no loss",
    )
    return replace(sheet, text="\n".join(lines)), ends


def mended(sheet: Sheet) -> tuple[Sheet, RunEnds]:
    """A sheet of whole lines that end in a newline alone, and the lines at which it broke off."""
    text = sheet.text
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\x1b" in text:  # A terminal's colours.
        text = re.sub(r"\x1b\[[\d;]*[A-Za-z]", "", text)
    if _MARK in text:  # Each joined file has one, and the one before may lack its last newline.
        header = re.escape(text[: text.find("\n")])
        text = re.sub(rf"{_MARK}(?<![\n\0]{_MARK})(?={header})", "\n", text).replace(_MARK, "")
    if not sheet.is_text:
        if UNSAVED in text:
            warn(f"{sheet.name}: formulas with no saved value count as empty; {RECALCULATE}")
        text = FAULTY_CELL.sub("#N/A", text)
    sheet = replace(sheet, text=text)
    return _without_zeros(sheet) if "\0" in text else (sheet, {})


def _is_cut(last: str, others: list[str]) -> bool:
    """Whether a cell is more like the beginning of one of the others than like one itself."""
    if len(others) < 2 or is_missing(last):
        return False
    if all(map(suffix_of, others)):
        return not suffix_of(last)
    if all(map(is_moment, others)):
        return len(last) < min(map(len, others))
    begins = last not in others and any(each.startswith(last) for each in others)
    numbers = [found for each in others if (found := _PLAIN.fullmatch(bare(each)))]
    own = _PLAIN.fullmatch(last)
    if not (own and numbers):
        return begins
    sizes = [abs(float(each[0].replace(",", "."))) for each in (own, *numbers)]
    lacks_decimals = last.isdigit() and last != "0" and all(each[1] for each in numbers)
    if lacks_decimals and len(numbers) >= _HABIT:
        return True
    shortest = len(last) < min(len(each[0]) for each in numbers)
    return shortest and (begins or lacks_decimals) and 2 * sizes[0] < min(sizes[1:])


def ends_in_mid_write(sheet: Sheet, columns: Iterable[str]) -> bool:
    """Whether a text with no newline at its end breaks off within a cell of its last row.

    Files that people type lack that newline too, so the cell must look cut.
    """
    tails = [each[each.rfind("\n", 0, -_TAIL) + 1 :].split("\n") for each in columns]
    at_the_end = [cells for cells in tails if cells[-1] and sheet.text.endswith(cells[-1])]
    if not at_the_end:
        return False
    *others, last = max(reversed(at_the_end), key=lambda cells: len(cells[-1]))
    return _is_cut(last.strip(), [each.strip() for each in others if not is_missing(each)])
