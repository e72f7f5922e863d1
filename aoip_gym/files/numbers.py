"""Numbers, truths and blanks as spreadsheets write them, in any country."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from aoip_gym.files.writing import TEXT_MARK
from aoip_gym.support.checks import InputError, show

UNSET = ("", "none", "null", "n/a", "na", "-", "\u2013", "\u2014")
TRUTHS = dict.fromkeys(("true", "yes", "1", "wahr", "vrai", "verdadero"), True)
TRUTHS |= dict.fromkeys(("false", "no", "0", "falsch", "faux", "falso"), False)

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII)
_SHARE = r"-?\d*[.,]?\d+(?:[eE][+-]?\d{1,3})?(?:\s*%)?"
_AFTER_KEY = rf"""["']?\s*[:=]\s*({_SHARE})(?:[\s,;|]+|$)"""
_PAIR = re.compile(rf"""["']?(\d{{1,9}}){_AFTER_KEY}""", re.ASCII)
_LEVEL = re.compile(rf"""["']?({_SHARE}){_AFTER_KEY}""", re.ASCII)


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    return re.sub(r"\s+%$", "%", text.strip().removeprefix(TEXT_MARK))


def is_number(text: str) -> bool:
    """Whether a cell can be read as a number."""
    digits = _tidy(text).removesuffix("%")
    return bool(_NUMBER.fullmatch(digits.replace(",", ".")) or _GROUPED.fullmatch(digits))


def decimal_marks(cells: Iterable[str], delimiter: str) -> set[str]:
    """The marks in the numbers that can be read in only one way, such as 0,5 but not 1,500."""
    texts = {_tidy(cell).removesuffix("%") for cell in set(cells) if is_number(cell)}
    if delimiter == "," and not any("," in text for text in texts):
        return {"."}
    clear = [text for text in texts if not _GROUPED.fullmatch(text)]
    return {mark for mark in ".," if any(mark in text for text in clear)}


def read_number(place: str, cell: str, marks: set[str], remedy: str = "") -> float:
    """The number in a cell, given the file's decimal marks and any `remedy` for doubt of them."""
    text = _tidy(cell)
    digits = text.removesuffix("%")
    if grouped := _GROUPED.fullmatch(digits):
        separator = grouped[1]
        if separator in " '" or grouped[2] or grouped[3] or (marks and separator not in marks):
            digits = digits.replace(separator, "")
        elif marks != {separator}:
            raise InputError(
                f"{place} is {show(text)}, where {separator!r} may mark thousands or decimals; "
                + (remedy or f"write {digits.replace(separator, '')} or {digits}0")
            )
    digits = digits.replace(",", ".")
    if not _NUMBER.fullmatch(digits):
        raise InputError(f"{place} must be a number, not {show(text)}")
    value = float(Decimal(digits).scaleb(-2) if text.endswith("%") else digits)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def number_text(value: float, percent: bool = False) -> str:
    """A cell that is read as this number, whatever the file's decimal marks."""
    text = f"{Decimal(repr(value)).scaleb(2):f}" if percent else repr(value).removesuffix(".0")
    if text[-4:-3] == "." and "e" not in text:  # Three decimals could be taken for thousands.
        text += "0"
    return f"{text}%" if percent else text


def _pairs(place: str, cell: str, pair: re.Pattern[str], wanted: str) -> list[tuple[float, float]]:
    text = _tidy(cell).strip("{} ")
    if pair.sub("", text):
        raise InputError(f"{place} must be {wanted}, not {show(cell)}")

    def number(part: str) -> float:
        return read_number(place, part.replace(",", "."), {"."})

    return [(number(key), number(value)) for key, value in pair.findall(text)]


def read_chances(place: str, cell: str) -> list[tuple[float, float]]:
    """The pairs in a cell: ``2:0.9 16:0.1``, ``2: 0,9; 16: 0,1`` or ``{2: 90%, 16: 10%}``."""
    return _pairs(place, cell, _PAIR, "slots with their chances, such as 2:0.9 16:0.1")


def read_levels(place: str, cell: str) -> list[tuple[float, float]]:
    """A link's levels in a cell: ``0.2:0.5 0.9:0.5``, or in any way that `read_chances` takes."""
    wanted = "chances of arrival with their shares of the time, such as 0.2:0.5 0.9:0.5"
    return _pairs(place, cell, _LEVEL, wanted)


def points_text(pairs: Iterable[tuple[float, float]]) -> str:
    """Ages with their penalties as a cell: ``10:0 20:5``."""
    return " ".join(":".join(repr(each).removesuffix(".0") for each in pair) for pair in pairs)


def read_points(place: str, cell: str) -> str | list[tuple[float, float]]:
    """Ages with their penalties, as `points_text` writes them or as `read_chances` takes them."""
    try:
        return read_chances(place, cell)
    except InputError:
        return cell  # Its ages are not whole, or else the penalty's own check names the fault.
