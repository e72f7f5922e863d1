"""Telling which column of a log holds the latencies, and which the deliveries."""

import re
import warnings
from collections.abc import Callable

import numpy as np

from aoip_gym.files.logs import Log
from aoip_gym.fitting.counters import counts_up
from aoip_gym.fitting.units import unit_in, words_of
from aoip_gym.support.checks import InputError, show

_LATENCY = r"lat|latenc\w+|latenz|delay|dur|duration|infer\w*|proc|process\w+|exec\w*|rtt|runtime"
_CLOCK = r"ts|\w*stamp|epoch|date\w*|clock|unix|utc|uptime|start\w*|end|begin|finish\w*"
_MAYBE_CLOCK = r"t|time"
_SERIAL = r"index|idx|i|id|row|line|frame|iter\w*|step|run|sample|no|nr|n|unnamed"
_SEQUENCE = r"seq\w*|sn|fcnt|counter"
_ARRIVED = r"received?|recv|rx|ok|ack\w*|success\w*|deliver\w+|arrived"
_LOST = r"lost|loss|drop|dropped|miss\w*|fail\w*|err|error|timeout|nack"
_SENDER = r"(node|sensor|device|src|source|sender|mote)( (id|name|addr))?"


def _says(log: Log, column: int, words: str) -> bool:
    return any(re.fullmatch(words, word) for word in words_of(log.titles[column]))


def _is_timed(log: Log, column: int) -> bool:
    return bool(unit_in(log.titles[column]) or log.suffixes(column))


def _preferring(columns: list[int], *tests: Callable[[int], object]) -> list[int]:
    """The columns that pass the first test that any passes, or else all."""
    return next((passed for test in tests if (passed := [*filter(test, columns)])), columns)


def _listed(log: Log, columns: list[int]) -> str:
    return ", ".join(map(log.label, columns))


def _only(log: Log, columns: list[int], what: str, flag: str) -> int:
    if len(columns) == 1:
        return columns[0]
    name = log.sheet.name
    if columns:
        raise InputError(f"{name}: the {what} could be {_listed(log, columns)}; choose with {flag}")
    raise InputError(
        f"{name}: found no {what} in {_listed(log, log.numeric)}; name the column with {flag}"
    )


def _chosen(log: Log, column: str | int) -> int:
    """The column with this header, or at this position from 1."""
    wanted, every = str(column).strip(), list(range(len(log.titles)))
    for key in (str, words_of):
        found = [index for index in every if key(wanted) and key(log.titles[index]) == key(wanted)]
        if len(found) == 1:
            return found[0]
    if wanted.isascii() and wanted.isdigit() and 1 <= int(wanted) <= len(every):
        return int(wanted) - 1
    raise InputError(
        f"{log.sheet.name} has no single column {show(column)}; give a header or a position "
        f"from 1 to {len(every)}, of {_listed(log, every)}"
    )


def _keeps_count(log: Log, column: int) -> bool:
    """Whether a column is a counter or a clock, by its header or by how its values move."""
    timed, latency = unit_in(log.titles[column]), _says(log, column, _LATENCY)
    if _says(log, column, _CLOCK) and not latency:
        return True
    if _says(log, column, f"{_SERIAL}|{_SEQUENCE}") and not (timed or latency):
        return True
    values = log.sample(column)
    steps = np.diff(values)
    if (latency and not _says(log, column, _CLOCK)) or not steps.size:
        return False
    # A short log may rise by chance, so it takes a second sign, and a lone column takes more.
    hinted = _says(log, column, f"{_MAYBE_CLOCK}|{_CLOCK}") or (not timed and (steps == 1).all())
    enough = 20 if len(log.numeric) == 1 else 1 if hinted else 7
    rises = (steps > 0).mean() >= 0.9 or ((steps >= 0).all() and (steps > 0).sum() >= enough)
    return bool(steps.size >= enough and (rises or (steps < 0).all()))


def latency_column(log: Log, column: str | int | None) -> int:
    """Where the latencies are. Counters and timestamps are passed over."""
    if column is not None:
        return _chosen(log, column)
    candidates = _preferring(
        [each for each in log.numeric if not _keeps_count(log, each)],
        lambda each: _is_timed(log, each) or _says(log, each, f"{_LATENCY}|time"),
    )
    return _only(log, candidates, "latencies", "--column")


def _is_binary(log: Log, column: int) -> bool:
    values = log.sample(column)
    return bool(values.size and np.isin(values, (0, 1)).all())


def marks_losses(log: Log, column: int) -> bool:
    """Whether a column of 0 and 1 has its 1 for a packet that did not arrive."""
    said = _says(log, column, f"{_ARRIVED}|{_LOST}")
    return _says(log, column, _LOST) != (said and _says(log, column, "no|not"))


def warn_of_several_nodes(log: Log) -> None:
    """A gateway's log may mix nodes, which would be fitted as one."""
    for column, title in enumerate(log.titles):
        if re.fullmatch(_SENDER, " ".join(words_of(title))):
            count = len({*map(str.strip, log.texts(column))} - {""})
            if 1 < count < len(log.lines):
                warnings.warn(
                    f"{log.sheet.name}: {log.label(column)} has {count:,} values, but all rows are "
                    "fitted as one node; give each node a file of its own",
                    stacklevel=2,
                )


def _sequence_columns(log: Log) -> list[int]:
    def is_clock(column: int) -> bool:
        return bool(unit_in(log.titles[column])) or _says(log, column, f"{_CLOCK}|{_MAYBE_CLOCK}")

    candidates = [each for each in log.numeric if not _is_binary(log, each) and not is_clock(each)]
    named = [each for each in candidates if _says(log, each, _SEQUENCE)]
    counting = named or [each for each in candidates if counts_up(log.sample(each))]
    return _preferring(counting, lambda each: (np.diff(log.sample(each)) == 1).any())


def delivery_columns(log: Log, column: str | int | None) -> tuple[int | None, int | None]:
    """Where the sequence numbers and the marks of 0 and 1 are. A log has either, or both."""
    what, flag = "deliveries (sequence numbers, or 0 and 1)", "--delivery-column"
    if column is not None:
        index = _chosen(log, column)
        return (None, index) if _is_binary(log, index) else (index, None)
    counters = _sequence_columns(log)
    binary = [each for each in log.numeric if _is_binary(log, each)]
    marks = [each for each in binary if _says(log, each, f"{_ARRIVED}|{_LOST}")]
    gapless = all((np.diff(log.sample(each)) <= 1).all() for each in counters)
    if not marks and gapless:  # Every packet has a row, so the outcome must be beside it.
        varied = [each for each in binary if np.ptp(log.sample(each))]
        marks = varied if counters else varied or binary
        if counters and len(marks) == 1 and log.titles[marks[0]]:
            warnings.warn(
                f"{log.sheet.name}: 1 in {log.label(marks[0])} is taken for a packet that arrived; "
                f"if each row is one, give {flag} {log.label(counters[0])}",
                stacklevel=2,
            )
    if not marks:
        return _only(log, counters, what, flag), None
    return None if gapless else _only(log, counters, what, flag), _only(log, marks, what, flag)
