"""Telling which columns of a trace say what arrived."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from aoip_gym.files.log_cells import is_missing
from aoip_gym.files.log_lines import LOSS, REPLIED
from aoip_gym.files.logs import Log
from aoip_gym.fitting import columns
from aoip_gym.fitting.columns import argument, is_timed, leaf, says, undecided
from aoip_gym.fitting.counters import counts_up
from aoip_gym.fitting.devices import column_of_counters
from aoip_gym.support.checks import InputError

FLAG = "--delivery-column"
ARRIVED = r"received?|recv|rx|ok|ack\w*|success\w*|succeeded|deliver\w+|arrived|replied"
LOST = r"lost|loss|drop|dropped|miss\w*|fail\w*|err|error|timeout|nack"

_WHAT = "deliveries (sequence numbers, or 0 and 1)"
_PACKET = r"packets?|pkts?|paket|msg|message|frame|uplink|tx"
_FILLER = (
    rf"{_PACKET}|is|was|has|no|not|crc|fcs|flag|status|bool|link|at|by|gw|gateway"
    rf"|server|sink|base|station"
)
_NUMBERING = rf"{columns.SERIAL}|({_PACKET})?(num\w*|id|nr|no|count|cnt)?"
_ROW_NUMBER = r"index|idx|row|line|no|unnamed"
_STATUS = r"status|result|outcome|state|code|rc|value"


class Reading(NamedTuple):
    """How to read a trace, which has a counter, marks or both.

    Attributes:
        counter: The column of sequence numbers.
        marks: The column that tells of each row whether it arrived.
        arrival: The mark of an arrival, if the user gave it.
    """

    counter: int | None
    marks: int | None
    arrival: str | None = None


def _is_sequence(log: Log, column: int) -> bool:
    words = leaf(log.titles[column])
    named = words == ["f", "cnt"] or any(re.fullmatch(columns.SEQUENCE, each) for each in words)
    return named and not says(log, column, f"{LOST}|retry|retries|len|length")


def is_binary(log: Log, column: int) -> bool:
    """Whether a column begins with nothing but 0 and 1."""
    values = log.sample(column)
    counts = _is_sequence(log, column) and not says(log, column, ARRIVED)
    return bool(values.size and np.isin(values, (0, 1)).all()) and not counts


def is_worded(log: Log, column: int) -> bool:
    """Whether a column has only words such as OK and timeout."""
    texts = {text for text in log.first_texts(column) if not is_missing(text)}
    known = re.compile(rf"(?i){ARRIVED}|{LOST}|{LOSS}").fullmatch
    return bool(texts) and all(map(known, texts))


def marks_losses(log: Log, column: int) -> bool:
    """Whether a column of 0 and 1 has its 1 for a packet that did not arrive."""
    words = " ".join(leaf(log.titles[column]))
    lost, arrived, negated = (
        re.search(rf"\b({each})\b", words) for each in (LOST, ARRIVED, "no|not")
    )
    return bool(lost) != bool((lost or arrived) and negated)


def _names_outcomes(log: Log, column: int) -> bool:
    """Whether a title speaks of arrival or loss and of nothing else, unlike rx_antenna."""
    words = [each for each in leaf(log.titles[column]) if not re.fullmatch(_FILLER, each)]
    return bool(words) and all(re.fullmatch(f"{ARRIVED}|{LOST}", each) for each in words)


def _counts_packets(log: Log, column: int) -> bool:
    """Whether a column that is not named as sequence numbers behaves like them."""
    values = log.sample(column)
    if says(log, column, columns.QUANTITY) or columns.names_senders(log, column):
        return False
    if not counts_up(values):
        return False
    title, steps = log.titles[column], np.diff(values)
    if len(log.titles) == 1 or not any(log.titles):
        return True
    if not title or says(log, column, _ROW_NUMBER) or title == "frame.number":
        # A capture numbers all frames that it saw, and a table its own rows.
        captured = title == "frame.number" or {"info", "protocol", "length"} & {
            *map(str.lower, log.titles)
        }
        return not captured and bool((steps > 1).any())
    if says(log, column, _PACKET):
        return True
    return bool((steps == 1).any()) and (values.size >= 8 or says(log, column, _NUMBERING))


def _counters(log: Log, only_named: bool = False) -> list[int]:
    """The columns that could be the counter, less those that only repeat an earlier one."""
    clock = f"{columns.CLOCK}|{columns.MAYBE_CLOCK}"
    whole = [
        each
        for each in log.numeric
        if not is_binary(log, each) and not is_timed(log, each) and log.sample(each).size
        if not any(re.fullmatch(clock, word) for word in leaf(log.titles[each]))
    ]
    found = [each for each in whole if _is_sequence(log, each)]
    found = [each for each in found if each not in log.inner] or found
    if not found and not only_named:
        found = [each for each in whole if _counts_packets(log, each)]
    found = [each for each in found if (np.diff(log.sample(each)) == 1).any()] or found
    steps = {np.diff(log.sample(each)).tobytes(): each for each in reversed(found)}
    return sorted(steps.values()) if log.lines.size <= 1000 else found


def _comes_with_arrival(log: Log, column: int) -> bool:
    """Whether a column measures what only a packet that arrived has."""
    if says(log, column, f"{columns.LATENCY}|rssi|snr|lqi") or is_timed(log, column):
        return True
    return says(log, column, f"{ARRIVED}|arrival") and says(log, column, f"{columns.CLOCK}|time|at")


def _named(log: Log, column: str | int) -> Reading:
    title, equals, arrival = str(column).rpartition("=")
    index = columns.find(log, column)
    given = index is None and bool(equals)
    if (index := columns.find(log, title) if given else index) is None:
        raise columns.unknown(log, title if given else column)
    replies = log.titles.index(REPLIED) if log.labelled and REPLIED in log.titles else None
    counters = [each for each in _counters(log, only_named=True) if each != index]
    counter = counters[0] if len(counters) == 1 else None
    if given or is_worded(log, index) or index == replies:
        return Reading(counter, index, arrival.strip() if given else None)
    if is_binary(log, index) and not is_timed(log, index):
        return Reading(None, index)
    if _comes_with_arrival(log, index):
        return Reading(counter, index) if replies is None else Reading(counter, replies)
    if index not in log.numeric:
        raise InputError(
            f"{log.name}: {log.label(index)} holds no numbers; say which value is an arrival, "
            f"as in {FLAG} {argument(log, index, '=' + ''.join(log.first_texts(index, 1)))}"
        )
    return Reading(index, replies)


def _unnamed_marks(log: Log, counter: int | None, binary: list[int]) -> list[int]:
    """The columns of 0 and 1 that may hold the outcomes, though no title says so."""
    varied = [each for each in binary if np.ptp(log.sample(each))]
    found = varied if counter is not None else varied or binary
    if len(found) != 1:
        return found
    [only], others = found, [each for each in log.numeric if each not in (*found, counter)]
    if not log.titles[only] or (len(log.titles) == 1 and not says(log, only, _STATUS)):
        return found
    clocks = all(says(log, each, f"{columns.CLOCK}|{columns.MAYBE_CLOCK}") for each in others)
    if says(log, only, _STATUS) and log.sample(only).mean() >= 0.5:
        likely = True
    else:
        likely = counter is None and clocks and not says(log, only, _STATUS)
    ways = f"{argument(log, only, '=1')} or {argument(log, only, '=0')}, whichever is an arrival"
    if counter is not None:
        ways += f", or {FLAG} {argument(log, counter)} if each row is one"
    if not likely:
        both = found if counter is None else [counter, only]
        raise undecided(log, both, "deliveries", FLAG, f" {ways}")
    if len(log.titles) > 1:
        warnings.warn(
            f"{log.name}: 1 in {log.label(only)} is taken for a packet that arrived; "
            f"to be sure, give {FLAG} {ways}",
            stacklevel=2,
        )
    return found


def _without_header_bits(log: Log, counter: int, marks: list[int], gapless: bool) -> list[int]:
    """ACK is also a bit in the header of a packet that arrived, and a receiver counts its gaps."""
    framed = "".join(leaf(log.titles[counter])).startswith("fcnt")
    bits = [each for each in marks if framed and leaf(log.titles[each]) == ["ack"]]
    if bits and gapless and np.ptp(log.sample(bits[0])):
        warnings.warn(
            f"{log.name}: {log.label(bits[0])} beside {log.label(counter)} is taken for a bit of "
            f"the header; if it marks arrivals, give {FLAG} {argument(log, bits[0])}",
            stacklevel=2,
        )
    rest = [each for each in marks if each not in bits]
    for each in () if gapless else (each for each in rest if each in log.numeric):
        if says(log, each, r"ack|lost|loss|miss\w*") and np.ptp(log.sample(each)):
            raise undecided(log, [counter, each], "deliveries", FLAG)
    return rest


def _guessed(log: Log) -> Reading:
    counters = _counters(log)
    if log.labelled and REPLIED in log.titles and len(counters) <= 1:
        return Reading(next(iter(counters), None), log.titles.index(REPLIED))
    binary = [
        each
        for each in log.numeric
        if is_binary(log, each) and not is_timed(log, each) and not columns.names_senders(log, each)
    ]
    marks = [each for each in binary if _names_outcomes(log, each)]
    marks += (each for each in range(len(log.titles)) if is_worded(log, each))
    if counters and not log.inner.issuperset(counters):  # A remark is no outcome.
        marks = [each for each in marks if each not in log.inner]
    gapless = all((np.diff(log.sample(each)) <= 1).all() for each in counters)
    if len(counters) > 1 and not (marks and gapless):
        raise undecided(log, counters, _WHAT, FLAG)
    counter = next(iter(counters), None)
    if counter is not None and marks:
        rest = _without_header_bits(log, counter, marks, gapless)
        binary, marks = binary * (rest == marks), rest
    if not marks and gapless:  # Every packet has a row, so the outcome must be beside it.
        sparse = [each for each in range(len(log.titles)) if _comes_with_arrival(log, each)]
        if counter is not None and (sparse := [i for i in sparse if _lacks_some(log, i, counter)]):
            ways = argument(log, sparse[0]), argument(log, counter)
            hint = " {} if a row without it is a loss, or else {}".format(*ways)
            raise undecided(log, [counter, *sparse], "deliveries", FLAG, hint)
        for each in (i for i in range(len(log.titles)) if i not in binary and _is_status(log, i)):
            way = argument(log, each, f"={log.first_texts(each, 1)[0]}")
            hint = f", as in {FLAG} {way} if that is an arrival"
            raise undecided(log, [*counters, each], "deliveries", FLAG, hint)
        printed = log.inner | {*log.optional} if log.labelled else log.inner
        plausible = [each for each in binary if each not in printed or says(log, each, _STATUS)]
        marks = _unnamed_marks(log, counter, plausible)
    if len(marks) > 1 or not (marks or counters):
        raise undecided(log, marks, _WHAT, FLAG, "" if marks else column_of_counters(log))
    if marks and counter is not None and gapless and not _is_sequence(log, counter):
        counter = None
    return Reading(counter, next(iter(marks), None))


def _is_status(log: Log, column: int) -> bool:
    """Whether a column has codes or words for what became of each packet."""
    named = says(log, column, "status|result|outcome|code|rc|error")
    return named and 1 < len({*log.first_texts(column)}) <= 10


def _lacks_some(log: Log, column: int, counter: int) -> bool:
    """Whether a column is filled in some of the rows that have a counter, and not in others."""
    pairs = zip(log.texts(column, 20_000), log.texts(counter, 20_000), strict=True)
    cells = {cell for cell, number in pairs if number}
    return len({is_missing(cell) or bool(re.search(LOSS, cell.lower())) for cell in cells}) > 1


def reading_of(log: Log, column: str | int | None) -> Reading:
    """How to read a trace, given the column that the user named, if any."""
    return _guessed(log) if column is None else _named(log, column)
