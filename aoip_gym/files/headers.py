"""Telling what the columns of a table mean."""

import difflib
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from aoip_gym.files.text import warn
from aoip_gym.support.checks import InputError, show

_PERCENT = re.compile(r"%|(?<![a-z])(in[ _])?(percent(age)?|pct)(?![a-z])")


@dataclass(frozen=True)
class Heading:
    """How a column that a table may have is headed.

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

    def fits(self, header: str) -> bool:
        """Whether a header, with any note in brackets, matches the pattern."""
        texts = [_letters(header)]
        if says_percent(header):
            texts.append(_letters(header) + "%")
        return any(self.pattern and re.fullmatch(self.pattern, text) for text in texts)

    def check_meaning(self, place: str, header: str) -> None:
        """Refuse a header with words that change the column's meaning."""
        if self.not_if and re.search(self.not_if[0], header.replace("_", " "), re.IGNORECASE):
            raise InputError(f"{place}: column {show(header.strip())} {self.not_if[1]}")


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


def spellings_of(known: Mapping[str, Heading]) -> dict[str, str]:
    """For each plain header, the column that it means."""
    return {
        plain(each): name
        for name, heading in known.items()
        for each in (*heading.spellings, name)
        if heading.spellings or not heading.pattern
    }


def locate(place: str, header: list[str], known: Mapping[str, Heading]) -> dict[str, int]:
    """Where the known columns are. Others are ignored, unless one looks like a slip."""
    spellings = spellings_of(known)
    cells = dict(enumerate(header))
    loose = {i: name for i, cell in cells.items() for name in known if known[name].fits(cell)}
    others = {i: plain(cell) for i, cell in cells.items() if i not in loose}
    spelt = {i: spellings[word] for i, word in others.items() if word in spellings}
    meant = spelt | {
        index: name
        for index, name in loose.items()
        if name not in spelt.values() and known[name].yields_to not in (spelt | loose).values()
    }
    found: dict[str, int] = {}
    for index, name in meant.items():
        if found.setdefault(name, index) != index:
            both = f"{show(header[found[name]])} and {show(header[index])}"
            raise InputError(f"{place}: both {both} mean {name}")
        known[name].check_meaning(place, header[index])
    missing = {each: name for each, name in spellings.items() if name not in found}
    for index in (each for each in others if each not in spelt):
        _check_lookalike(place, header[index], missing, known)
    return found


def _check_lookalike(
    place: str, cell: str, missing: Mapping[str, str], known: Mapping[str, Heading]
) -> None:
    word = plain(cell)
    guarded = [each for each, name in missing.items() if known[name].lookalike != "ignore"]
    warned = [each for each in guarded if known[missing[each]].lookalike == "warn"]
    near = difflib.get_close_matches(word, guarded, n=1, cutoff=0.75)
    near += (each for each in guarded if len(each) > 4 and each in word)
    near += (each for each in warned if len(word) > 4 and word in each)
    if not near:
        return
    name = missing[near[0]]
    shown = show(cell.strip())
    if near[0] in warned:
        warn(f"{place}: ignored {shown}; to use it, head it {name!r}")
        return
    known[name].check_meaning(place, cell)
    raise InputError(
        f"{place}: unknown column {shown}; did you mean {name!r}? "
        "If it is something else, give it a less similar header"
    )
