"""What the readers of logs share: a text in pieces, and what a cell may hold."""

import functools
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from aoip_gym.files.numbers import TRUTHS, UNSET, is_number
from aoip_gym.logs.units import TIME_UNIT
from aoip_gym.support.arrays import Ints
from aoip_gym.support.progress import advance_by

SAMPLE = 1000
"""How many rows tell what a log and its columns are."""

Chunk = tuple[Ints, Mapping[Any, str]]
"""Some rows of a log: their lines, and each column's `joined` cells by its title or position."""

MOMENT = re.compile(
    r"(?:(\d[\d./-]{5,9})[T ])?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?) ?(Z|UTC|[+-][\d:]+)?"
)
SUFFIX = re.compile(rf"(?m)(?<=\d)[ \xa0]?({TIME_UNIT})[ \t]*$")

_MISSING = {*UNSET, "nan", "#n/a"}
_PIECE = 2**15  # Characters. The work on a piece then fits the processor's cache.


def joined(cells: Sequence[str]) -> str:
    """A column as one text with a line for each cell, which takes little memory."""
    text = "\n".join(cells)
    if text.count("\n") < len(cells):
        return text
    return "\n".join(cell.replace("\n", " ") for cell in cells)


def first_texts(column: str, count: int = SAMPLE) -> list[str]:
    """The first cells of a `joined` column that are not blank."""
    cells = itertools.islice(re.finditer(r"\S[^\n]*", column), count)
    return [cell[0].rstrip() for cell in cells]


def bare(text: str) -> str:
    """A cell, or a column of them, without units of time."""
    return SUFFIX.sub("", text)


def suffix_of(text: str) -> str:
    """The unit of time in a cell, as it is spelt, if it has one."""
    return found[1] if (found := SUFFIX.search(text)) else ""


@functools.lru_cache(maxsize=SAMPLE)
def is_value(text: str) -> bool:
    """Whether a cell is a number, perhaps with a unit of time, or a word such as true."""
    return is_number(bare(text)) or text.strip().lower() in TRUTHS


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or says that it is."""
    return text.strip().lower() in _MISSING


def is_moment(text: str) -> bool:
    """Whether a cell is a time of day, with or without a date."""
    return bool(MOMENT.fullmatch(text.strip()))


def pieces(text: str, first: int = 1) -> Iterator[tuple[int, str]]:
    """A text from line `first` on, as runs of whole lines, each with its first line's number.

    They count as progress, by their characters.
    """
    start = 0
    for _ in range(first - 1):
        start = text.index("\n", start) + 1
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        for _ in range(100):  # A quoted cell may span lines.
            if text.find('"', start, end) < 0 or text.count('"', start, end) % 2 == 0:
                break
            end = text.find("\n", end) + 1 or len(text)
        piece = text[start:end].removesuffix("\n") + "\n"
        yield first, piece
        advance_by(end - start)
        start = end
        first += piece.count("\n")
