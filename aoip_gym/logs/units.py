"""Units of time, in headers and in durations such as ``10ms``."""

import re
import unicodedata
from fractions import Fraction

from aoip_gym.support.checks import InputError, show

SECONDS = {
    "s": Fraction(1),
    "ms": Fraction(1, 10**3),
    "us": Fraction(1, 10**6),
    "ns": Fraction(1, 10**9),
}

UNITS = "s, ms, us or ns"

_SPELLINGS = {
    "s": r"s|secs?|seconde?s?|sek(?:unden)?|秒",
    "ms": r"ms|millis|(?:m|milli)sec(?:onde?)?s?|millisekunden|мс|毫秒|ミリ秒",
    "us": r"(?:[uµμ]|micro)s(?:ec(?:onde?)?s?)?|mikrosekunden|мкс|微秒|マイクロ秒",
    "ns": r"(?:n|nano)s(?:ec(?:ond)?s?)?",
}
TIME_UNIT = "|".join(_SPELLINGS.values())
"""The pattern of any unit of time."""

_RATE = re.compile(
    r"(\bper |(frames?|packets?|images?|samples?|bits?|bytes?|\b[kmg]?b|\bm|1) ?/ ?)s"
)


def words_of(title: str) -> list[str]:
    """The words of a header such as ``infer_ms``, ``inferMs`` or ``Latency (µs)``."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", title))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def unit_spelt(text: str) -> str | None:
    """The unit of time that a word is, if any."""
    word = unicodedata.normalize("NFKC", text).strip().casefold()
    return next((unit for unit, each in _SPELLINGS.items() if re.fullmatch(each, word)), None)


def unit_in(title: str) -> str | None:
    """The unit of time that a header names, if it names just one. A rate has none."""
    units = {*map(unit_spelt, words_of(re.sub(r"(?<=\w)['\u2019]s\b", "", title)))} - {None}
    rate = _RATE.search(title.casefold().replace("_", " "))
    return units.pop() if len(units) == 1 and not rate else None


def unit_named(field: str, text: object) -> str:
    """The unit that a user spelt."""
    unit = unit_spelt(str(text))
    if unit is None:
        raise InputError(f"{field} must be {UNITS}, not {show(text)}")
    return unit


def duration(field: str, text: object) -> Fraction:
    """The seconds in a text such as ``10ms`` or ``0,5 s``, exactly."""
    tidy = unicodedata.normalize("NFKC", str(text)).strip().casefold()
    found = re.fullmatch(r"((?:[0-9]{0,12}[.,])?[0-9]{1,12}(?:e[+-]?[0-9]{1,2})?) *(\w+)", tidy)
    unit = found and unit_spelt(found[2])
    if not (found and unit and (number := Fraction(found[1].replace(",", ".")))):
        raise InputError(
            f"{field} must be a time above 0 with its unit ({UNITS}), "
            f"such as 10ms, not {show(text)}"
        )
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[1]):
        raise InputError(f"{field} is {show(text)}, where ',' may mark thousands or decimals")
    return number * SECONDS[unit]
