"""Telling what the columns of a table mean."""

import difflib
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from aoip_gym.support.checks import InputError, show


@dataclass(frozen=True)
class Column:
    """A column that a table may have.

    Attributes:
        spellings: Its other headers.
        guarded: Whether a header that only resembles it is refused, as a likely slip.
        not_if: A pattern of words that change its meaning, and what to tell the user then.
    """

    spellings: tuple[str, ...] = ()
    guarded: bool = True
    not_if: tuple[str, str] | None = None


def plain(header: str) -> str:
    """A header without case, spacing, punctuation or a note in brackets."""
    header = unicodedata.normalize("NFKC", header).casefold()
    return re.sub(r"[\W_]", "", re.sub(r"(?<=.)[(\[].{0,40}[)\]]", "", header))


def spellings_of(known: Mapping[str, Column]) -> dict[str, str]:
    """For each plain header, the column that it means."""
    return {
        plain(each): name for name, column in known.items() for each in (name, *column.spellings)
    }


def locate(place: str, header: list[str], known: Mapping[str, Column]) -> dict[str, int]:
    """Where the known columns are. Others are ignored, unless one looks like a slip."""
    spellings, found = spellings_of(known), dict[str, int]()
    for index, cell in enumerate(header):
        name = spellings.get(plain(cell))
        if name in found:
            raise InputError(
                f"{place}: both {show(header[found[name]])} and {show(cell)} mean {name}"
            )
        if name is not None:
            _check_meaning(place, cell, known[name])
            found[name] = index
    missing = [
        each for each, name in spellings.items() if name not in found and known[name].guarded
    ]
    for cell in (cell for cell in header if plain(cell) not in spellings):
        near = difflib.get_close_matches(plain(cell), missing, n=1, cutoff=0.75)
        for each in near or [each for each in missing if len(each) > 4 and each in plain(cell)]:
            _check_meaning(place, cell, known[spellings[each]])
            raise InputError(
                f"{place}: unknown column {show(cell.strip())}; did you mean "
                f"{spellings[each]!r}? If it is something else, give it a less similar header"
            )
    return found


def _check_meaning(place: str, cell: str, column: Column) -> None:
    if column.not_if and re.search(column.not_if[0], cell.replace("_", " "), re.IGNORECASE):
        raise InputError(f"{place}: column {show(cell.strip())} {column.not_if[1]}")
