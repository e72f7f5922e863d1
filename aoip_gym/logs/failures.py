"""Rows that tell of a failure, whose time is therefore no latency."""

import re
from collections.abc import Iterator

import numpy as np

from aoip_gym.files.numbers import TRUTHS
from aoip_gym.files.text import warn
from aoip_gym.logs.cells import is_missing
from aoip_gym.logs.columns import DURATION, LATENCY, first_few, is_timed, leaf, says
from aoip_gym.logs.lines import LOSS
from aoip_gym.logs.log import Column, Log
from aoip_gym.support.arrays import Bools, Floats

_SUCCESS = r"ok|success\w*|succeeded|valid|erfolg\w*"
_FAILURE = r"fail\w*|err|errno|errors?|fehler|exception|timeout|timed|exit|returncode|rc"
_STATUS = r"status|state|result|outcome|response|return|http|code|level|severity"
_NEUTRAL = r"is|was|has|flag|request|out|message|msg|job|task|g?rpc|infer\w*|proc\w*"
_FAILED = re.compile(
    rf"(?i){LOSS}|\b(fail(ed|ure)?|err(or)?|exception|aborted|cancell?ed|ko|nok)\b"
)
_FINE = re.compile(rf"(?i)\s*({_SUCCESS}|no error)\s*")
_NO = re.compile(r"(?i)\s*(0([.,]0*)?|[nf]|\[\]|\{\})\s*")
_WORD_OF_FAILURE = re.compile(r"\b(?:[Ff]ailed|FAILED|ERROR|FATAL)\b")
# Where such a word only labels a figure, as in "0 failed", "failed 0" or "ERROR=0.3".
_COUNT_OF_FAILURES = re.compile(
    r"(?i)(?<![\w=:.,])\d+ failed|failed 0\b|failed\W*[=:]\W*(\d|false|no)|error ?=\W*\d"
)


def is_time_taken(column: Column) -> bool:
    """Whether a column holds times that cannot be negative, unless to mark a failure."""
    timed = says(column, rf"{LATENCY}|{DURATION}|ping|time|\w*zeit") or is_timed(column)
    return timed and not says(column, "offset|skew|drift|jitter|delta|diff|err|error")


def is_measured(cell: str, numeric: bool, time_taken: bool) -> bool:
    """Whether a cell holds a measurement, and not what a tool writes for lack of one."""
    if cell.replace(".", "").isdigit():  # As is usual, and quick to see.
        return True
    if is_missing(cell) or _FAILED.search(cell):
        return False
    if time_taken and cell.lstrip().startswith(("-", "\u2212")):
        return False
    return not numeric or bool(re.search(r"\d", cell))


def _distinct(column: Column) -> set[str]:
    """A column's cells, once each. Often all are alike, which is far quicker to see."""
    first = column.text[: column.text.find("\n")]
    if f"{column.text}\n" == f"{first}\n" * (len(column.text) // (len(first) + 1) + 1):
        return {first}
    return set(column.texts())


def _matching(pattern: str | re.Pattern[str], cells: set[str]) -> set[str]:
    return {cell for cell in cells if re.search(pattern, cell)}


def _says_no(cell: str) -> bool:
    return TRUTHS.get(cell.strip().lower()) is False or bool(_NO.fullmatch(cell))


def _is_prose(column: Column) -> bool:
    phrases = [" " in cell and cell[0].isalpha() for cell in column.head()]
    return 2 * sum(phrases) > len(phrases)


def _errors(column: Column, cells: set[str]) -> set[str]:
    """The failures in a column such as `error`, where anything but a blank or a no is one."""
    none = {cell for cell in cells if is_missing(cell) or _says_no(cell) or _FINE.fullmatch(cell)}
    if column.numeric:
        tells = np.isin(column.sample, (0, 1)).all() or says(column, r"\w*code|rc|status|errno")
    else:
        tells = bool(none)
    return cells - none if tells else _matching(_FAILED, cells - none)


def _bad_statuses(column: Column, cells: set[str]) -> set[str]:
    """The failures in a column such as `status`. A value that may be one gets a warning."""
    cells = {cell for cell in cells if not is_missing(cell)}
    good = {*filter(_FINE.fullmatch, cells)}
    bad = _matching(_FAILED, cells - good)
    if _matching(r"^\s*20[0-4]\b", cells):  # The codes of HTTP.
        good |= _matching(r"^\s*[123]\d\d\b", cells)
        bad |= _matching(r"^\s*[45]\d\d\b", cells)
    is_status = says(column, "status")
    if is_status:
        bad |= {cell for cell in cells if _says_no(cell) and cell.strip().isalpha()}
    binary = is_status and {cell.strip() for cell in cells} == {"0", "1"}
    if (good or binary) and (others := sorted(cells - good - bad)):
        warn(
            f"{column.source}: other values of {column} {first_few(others)} may mark failures; "
            "their times are used unless you remove those rows"
        )
    return bad


def _marks_of_failure(column: Column) -> set[str]:
    """Those of a column's cells that say that their row failed."""
    words = [each for each in leaf(column) if not re.fullmatch(_NEUTRAL, each)]
    if not words or not all(re.fullmatch(f"{_SUCCESS}|{_FAILURE}|{_STATUS}", w) for w in words):
        return set()
    if column.has_suffixes or len({*column.sample}) > 20:  # A measurement, such as a model's error.
        return set()
    if words in (["response"], ["result"]) and _is_prose(column):  # As a model writes it.
        return set()
    cells = _distinct(column)
    if says(column, _SUCCESS):
        return _matching(_FAILED, cells) | {*filter(_says_no, cells)}
    if says(column, _FAILURE) or words == ["return", "code"]:
        return _errors(column, cells)
    return _bad_statuses(column, cells)


def _signs_of_failure(log: Log, used: list[Column]) -> Iterator[tuple[str, Bools]]:
    """Each thing in a log that tells of failures, with the rows that it marks."""
    for column in log.columns:
        if column not in used and (marks := _marks_of_failure(column)):
            yield str(column), np.fromiter(map(marks.__contains__, column.texts()), bool)
    yield from words_of_failure(log)


def words_of_failure(log: Log) -> Iterator[tuple[str, Bools]]:
    """Each word such as ERROR that a log of printed lines has, with the rows that it marks."""
    text = log.sheet.text
    if not (log.labelled and any(each in text for each in ("ailed", "AILED", "ERROR", "FATAL"))):
        return
    lines = text.split("\n")
    words = []
    for line in log.lines.tolist():
        found = _WORD_OF_FAILURE.search(_COUNT_OF_FAILURES.sub("", lines[line - 1]))
        words.append(found[0] if found else "")
    by_row = np.array(words)
    for word in sorted({*words} - {""}):
        yield f"the word {word!r}", by_row == word


def failed_rows(log: Log, used: list[Column], times: Floats) -> Bools:
    """Which of the `times`, read from the `used` columns, are those of a failure."""
    timed = ~np.isnan(times)
    failed = np.zeros(times.size, dtype=bool)
    for sign, marked in _signs_of_failure(log, used):
        own = marked & timed & ~failed
        if own.any() and ((own | failed) == timed).all():
            warn(f"{log.name}: by {sign} every row failed, yet their times are used")
        else:
            log.warn_of(own, f"failed, by {sign}, and is left out")
            failed |= own
    if len(used) == 1 and says(used[0], "rtt|ping|round|roundtrip"):
        lost = (times < 0) & ~failed
        log.warn_of(lost, "has a negative time, which marks a loss and is left out")
        failed |= lost
    return failed
