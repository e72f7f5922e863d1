"""Telling what the columns of a table mean."""

import difflib
import re
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from aoip_gym.support.checks import InputError, show

_PERCENT = re.compile(r"%|(?<![a-z])(in[ _])?(percent(age)?|pct)(?![a-z])")


@dataclass(frozen=True)
class Column:
    """A column that a table may have.

    Attributes:
        spellings: Its other headers.
        lookalike: What becomes of a header that only resembles it, which is a likely slip.
        not_if: A pattern of words that change its meaning, and what to tell the user then.
        pattern: Matches the letters of looser headers, which count if no spelling is there.
            It may end in % to ask for a header that says so.
        yields_to: A column that says the same, and beside which the pattern is not tried.
    """

    spellings: tuple[str, ...] = ()
    lookalike: Literal["refuse", "warn", "ignore"] = "refuse"
    not_if: tuple[str, str] | None = None
    pattern: str | None = None
    yields_to: str | None = None


def _folded(header: str) -> str:
    return unicodedata.normalize("NFKC", header).casefold()


def _letters(header: str) -> str:
    return re.sub(r"[\W_]", "", _PERCENT.sub("", _folded(header)))


def plain(header: str) -> str:
    """A header without case, spacing, punctuation or a note in brackets."""
    return _letters(re.sub(r"(?<=.)[(\[].{0,40}[)\]]", "", _folded(header)))


def says_percent(header: str) -> bool:
    """Whether a header says that its column counts in hundredths."""
    return bool(_PERCENT.search(_folded(header)))


def spellings_of(known: Mapping[str, Column]) -> dict[str, str]:
    """For each plain header, the column that it means."""
    return {
        plain(each): name
        for name, column in known.items()
        for each in (*column.spellings, name)
        if column.spellings or not column.pattern
    }


def fits(header: str, column: Column) -> bool:
    """Whether a header, with any note in brackets, matches the column's pattern."""
    texts = {_letters(header), _letters(header) + "%" * says_percent(header)}
    return any(column.pattern and re.fullmatch(column.pattern, text) for text in texts)


def locate(place: str, header: list[str], known: Mapping[str, Column]) -> dict[str, int]:
    """Where the known columns are. Others are ignored, unless one looks like a slip."""
    spellings, found = spellings_of(known), dict[str, int]()

    def claim(name: str, index: int) -> None:
        if name in found:
            both = f"{show(header[found[name]])} and {show(header[index])}"
            raise InputError(f"{place}: both {both} mean {name}")
        _check_meaning(place, header[index], known[name])
        found[name] = index

    loose = {
        index: name
        for index, cell in enumerate(header)
        for name, column in known.items()
        if fits(cell, column)
    }
    others = [index for index in range(len(header)) if index not in loose]
    for index in others:
        if name := spellings.get(plain(header[index])):
            claim(name, index)
    spelt = {*found}
    for index, name in loose.items():
        if name not in spelt and known[name].yields_to not in (*spelt, *loose.values()):
            claim(name, index)
    missing = {each: name for each, name in spellings.items() if name not in found}
    for index in others:
        if index not in found.values():
            _check_lookalike(place, header[index], missing, known)
    return found


def _check_lookalike(
    place: str, cell: str, missing: Mapping[str, str], known: Mapping[str, Column]
) -> None:
    word = plain(cell)
    guarded = [each for each, name in missing.items() if known[name].lookalike != "ignore"]
    near = [
        *difflib.get_close_matches(word, guarded, n=1, cutoff=0.75),
        *(each for each in guarded if len(each) > 4 and each in word),
        *(
            each
            for each in guarded
            if known[missing[each]].lookalike == "warn" and len(word) > 4 and word in each
        ),
    ]
    if not near:
        return
    name, shown = missing[near[0]], show(cell.strip())
    if known[name].lookalike == "warn":
        warnings.warn(f"{place}: ignored {shown}; to use it, head it {name!r}", stacklevel=2)
        return
    _check_meaning(place, cell, known[name])
    raise InputError(
        f"{place}: unknown column {shown}; did you mean {name!r}? "
        "If it is something else, give it a less similar header"
    )


def _check_meaning(place: str, cell: str, column: Column) -> None:
    if column.not_if and re.search(column.not_if[0], cell.replace("_", " "), re.IGNORECASE):
        raise InputError(f"{place}: column {show(cell.strip())} {column.not_if[1]}")
