"""Rows that tell of a failure, whose time is therefore no latency."""

import re

import numpy as np
from numpy.typing import NDArray

from aoip_gym.files.text import warn
from aoip_gym.logs.cells import is_missing
from aoip_gym.logs.columns import LATENCY, is_timed, leaf, says
from aoip_gym.logs.lines import LOSS
from aoip_gym.logs.log import Column, Log
from aoip_gym.support.arrays import Floats

_SUCCESS = r"ok|success\w*|succeeded"
_FAILURE = r"fail\w*|err|errno|errors?|exception|timeout|timed|exit|returncode"
_STATUS = r"status|result|outcome|response|return|http|code"
_NEUTRAL = r"is|was|has|flag|request|out|message|msg"
_FAILED = re.compile(rf"(?i){LOSS}|\b(fail(ed|ure)?|err(or)?|exception|aborted|ko)\b")
_CLEAR = re.compile(r"(?i)0([.,]0*)?|false|no|\[\]|\{\}")


def is_time_taken(column: Column) -> bool:
    """Whether a column holds times that cannot be negative, unless to mark a failure."""
    timed = says(column, LATENCY) or is_timed(column)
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


def _marks_of_failure(column: Column) -> set[str]:
    """Those of a column's cells that say that their row failed."""
    words = [each for each in leaf(column) if not re.fullmatch(_NEUTRAL, each)]
    if not words or not all(re.fullmatch(f"{_SUCCESS}|{_FAILURE}|{_STATUS}", w) for w in words):
        return set()
    if column.has_suffixes or len({*column.sample}) > 20:  # A measurement, such as a model's error.
        return set()
    cells = {cell for cell in _distinct(column) if not is_missing(cell)}
    worded = {cell for cell in cells if _FAILED.search(cell)}
    clear = {cell for cell in cells if _CLEAR.fullmatch(cell.strip())}
    if says(column, _SUCCESS):
        return worded | clear
    if says(column, _FAILURE) or words == ["return", "code"]:
        flags = np.isin(column.sample, (0, 1)).all() or says(column, r"\w*code|status|errno")
        fine = {cell for cell in cells if re.fullmatch(rf"(?i)\s*({_SUCCESS}|no error)\s*", cell)}
        return cells - clear - fine if flags else worded
    if any(re.match(r"\s*20\d\b", cell) for cell in cells):  # The codes of HTTP.
        return worded | {cell for cell in cells if re.match(r"\s*[45]\d\d\b", cell)}
    if says(column, "status") and {cell.strip() for cell in cells} == {"0", "1"}:
        warn(f"{column.source}: {column} has 0 and 1, and either may mark failures; all are used")
    return worded | {cell for cell in clear if says(column, "status") and not cell[0].isdigit()}


def failed_rows(log: Log, used: list[Column], times: Floats) -> NDArray[np.bool_]:
    """Which of the `times`, read from the `used` columns, are those of a failure."""
    timed = ~np.isnan(times)
    failed = np.zeros(times.size, dtype=bool)
    for column in log.columns:
        if column in used or not (marks := _marks_of_failure(column)):
            continue
        own = np.fromiter(map(marks.__contains__, column.texts()), bool) & timed & ~failed
        if own.any() and ((own | failed) == timed).all():
            warn(f"{log.name}: by {column} every row failed, yet their times are used")
        else:
            log.warn_of(own, f"failed, by {column}, and is left out")
            failed |= own
    if len(used) == 1 and says(used[0], "rtt|ping|round|roundtrip"):
        lost = (times < 0) & ~failed
        log.warn_of(lost, "has a negative time, which marks a loss and is left out")
        failed |= lost
    return failed
