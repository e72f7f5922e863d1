"""Telling which columns of a trace say what arrived."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from aoip_gym.files.text import warn
from aoip_gym.logs import columns
from aoip_gym.logs.cells import is_missing
from aoip_gym.logs.columns import (
    DELIVERY_FLAG,
    argument,
    is_timed,
    leaf,
    names_senders,
    says,
    undecided,
)
from aoip_gym.logs.counters import counts_up
from aoip_gym.logs.devices import column_of_counters
from aoip_gym.logs.failures import is_measured, is_time_taken
from aoip_gym.logs.lines import LOSS
from aoip_gym.logs.log import Column, Log
from aoip_gym.support.checks import InputError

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


class TraceColumns(NamedTuple):
    """How to read a trace, which has a counter, marks or both.

    Attributes:
        counter: The column of sequence numbers.
        marks: The column that tells of each row whether it arrived.
        arrival: The mark of an arrival, if the user gave it.
    """

    counter: Column | None
    marks: Column | None
    arrival: str | None = None


def _is_sequence(column: Column) -> bool:
    words = leaf(column)
    named = words == ["f", "cnt"] or any(re.fullmatch(columns.SEQUENCE, each) for each in words)
    return named and not says(column, f"{LOST}|retry|retries|len|length")


def is_binary(column: Column) -> bool:
    """Whether a column begins with nothing but 0 and 1, and those are neither times nor counts."""
    bits = column.sample.size and np.isin(column.sample, (0, 1)).all()
    counts = _is_sequence(column) and not says(column, ARRIVED)
    return bool(bits) and not counts and not is_timed(column)


def is_worded(column: Column) -> bool:
    """Whether a column has only words such as OK and timeout."""
    texts = {text for text in column.head() if not is_missing(text)}
    known = re.compile(rf"(?i){ARRIVED}|{LOST}|{LOSS}").fullmatch
    return bool(texts) and all(map(known, texts))


def marks_losses(column: Column) -> bool:
    """Whether a column of 0 and 1 has its 1 for a packet that did not arrive."""
    words = " ".join(leaf(column))
    negated = bool(re.search(r"\b(no|not)\b", words))
    if re.search(rf"\b({LOST})\b", words):
        return not negated
    return negated and bool(re.search(rf"\b({ARRIVED})\b", words))


def _names_outcomes(column: Column) -> bool:
    """Whether a title speaks of arrival or loss and of nothing else, unlike rx_antenna."""
    words = [each for each in leaf(column) if not re.fullmatch(_FILLER, each)]
    return bool(words) and all(re.fullmatch(f"{ARRIVED}|{LOST}", each) for each in words)


def _varies(column: Column) -> bool:
    return bool(np.diff(column.sample).any())


def _wanders(column: Column) -> bool:
    """Whether a column moves as a measurement does: it often falls, or has -1 for a gap."""
    steps = np.diff(column.sample)
    gaps = (column.sample == -1).any() and column.sample.min() == -1
    return bool(gaps or 4 * (steps < 0).sum() > max(steps.size, 4))


def _counts_packets(log: Log, column: Column) -> bool:
    """Whether a column that is not named as sequence numbers behaves like them."""
    if says(column, columns.QUANTITY) or names_senders(column) or not counts_up(column.sample):
        return False
    if len(log.columns) == 1 or not any(log.titles):
        return True
    if column.title == "frame.number":  # A capture numbers all frames that it saw.
        return False
    steps = np.diff(column.sample)
    if not column.title or says(column, _ROW_NUMBER):  # And a table numbers its own rows.
        captured = any(each.lower() in ("info", "protocol", "length") for each in log.titles)
        return not captured and bool((steps > 1).any())
    telling = column.sample.size >= 8 or says(column, _NUMBERING)
    return says(column, _PACKET) or (telling and bool((steps == 1).any()))


def _counters(log: Log, only_named: bool = False) -> list[Column]:
    """The columns that could be the counter, less those that only repeat an earlier one."""
    whole = [
        each
        for each in log.numeric
        if each.sample.size and not is_binary(each) and not is_timed(each)
        if not any(re.fullmatch(columns.MAYBE_CLOCK, word) for word in leaf(each))
    ]
    found = [*filter(_is_sequence, whole)]
    found = [each for each in found if not each.inner] or found
    if not found and not only_named:
        found = [each for each in whole if _counts_packets(log, each)]
    found = [each for each in found if (np.diff(each.sample) == 1).any()] or found
    earliest = {np.diff(each.sample).tobytes(): each for each in reversed(found)}
    return [each for each in found if each in earliest.values() or log.lines.size > 1000]


def _comes_with_arrival(column: Column) -> bool:
    """Whether a column measures what only a packet that arrived has."""
    if says(column, f"{columns.LATENCY}|rssi|snr|lqi") or is_timed(column):
        return True
    return says(column, f"{ARRIVED}|arrival") and says(column, f"{columns.CLOCK}|time|at")


def _is_header_bit(column: Column, counter: Column) -> bool:
    """Beside a frame counter, ACK is a bit in the header of a packet that arrived."""
    return "".join(leaf(counter)).startswith("fcnt") and leaf(column) == ["ack"]


def _warn_of_outcomes_beside(log: Log, named: Column) -> None:
    """Warn if another column tells of losses, which a counter or a measurement would not show."""
    time_taken = is_time_taken(named)
    arrivals = [is_measured(cell, named.numeric, time_taken) for cell in named.texts(20_000)]
    for each in log.columns:
        if each in (named, log.replies) or _is_header_bit(each, named):
            continue
        cells = {*itertools.compress(each.texts(20_000), arrivals)}
        if is_worded(each):
            tells = any(re.fullmatch(f"(?i){LOST}|{LOSS}", cell) for cell in cells)
        else:
            is_flag = each.numeric and is_binary(each) and _names_outcomes(each)
            tells = is_flag and sum(not is_missing(cell) for cell in cells) > 1
        if tells:
            warn(
                f"{log.name}: arrivals are read from {named}, and {each} is passed over; if that "
                f"marks losses, give {DELIVERY_FLAG} {argument(each)}"
            )


def named_trace_columns(log: Log, name: str | int) -> TraceColumns:
    """How to read a trace by the column that the user named."""
    column = columns.find(log, name)
    arrival = None
    if column is None and "=" in str(name):
        name, _, mark = str(name).rpartition("=")
        column = columns.find(log, name)
        arrival = mark.strip()
    if column is None:
        raise columns.unknown(log, name)
    counters = [each for each in _counters(log, only_named=True) if each is not column]
    counter = counters[0] if len(counters) == 1 else None
    if arrival is not None or is_worded(column) or column is log.replies:
        return TraceColumns(counter, column, arrival)
    if is_binary(column):
        return TraceColumns(None, column)
    _warn_of_outcomes_beside(log, column)
    wanders = _wanders(column) and not _is_sequence(column)
    if _comes_with_arrival(column) or (wanders and is_time_taken(column)):
        return TraceColumns(counter, log.replies or column)
    if not column.numeric:
        raise InputError(
            f"{log.name}: {column} holds no numbers; say which value is an arrival, "
            f"as in {DELIVERY_FLAG} {argument(column, '=' + ''.join(column.head(1)))}"
        )
    if wanders:
        warn(
            f"{log.name}: {column} often falls, yet is taken for sequence numbers; "
            "if it holds times, put their unit in its header"
        )
    return TraceColumns(column, log.replies)


def _unnamed_marks(log: Log, counter: Column | None, binary: list[Column]) -> list[Column]:
    """The columns of 0 and 1 that may hold the outcomes, though no title says so."""
    found = [*filter(_varies, binary)] or ([] if counter else binary)
    if len(found) != 1:
        return found
    [only] = found
    status = says(only, _STATUS)
    if not only.title or (len(log.columns) == 1 and not status):
        return found
    clocks = all(says(each, columns.MAYBE_CLOCK) for each in log.numeric if each is not only)
    likely = only.sample.mean() >= 0.5 if status else clocks and not counter
    ways = f"{argument(only, '=1')} or {argument(only, '=0')}, whichever is an arrival"
    if counter:
        ways += f", or {DELIVERY_FLAG} {argument(counter)} if each row is one"
    if not likely:
        raise undecided(
            log, [counter, only] if counter else found, "deliveries", DELIVERY_FLAG, f" {ways}"
        )
    if len(log.columns) > 1:
        taken = f"1 in {only} is taken for a packet that arrived"
        warn(f"{log.name}: {taken}; to be sure, give {DELIVERY_FLAG} {ways}")
    return found


def _without_header_bits(
    log: Log, counter: Column, marks: list[Column], gapless: bool
) -> list[Column]:
    """The marks that are no `_is_header_bit`. A receiver's own count of its gaps is refused."""
    bits = [each for each in marks if _is_header_bit(each, counter)]
    if bits and gapless and (_varies(bits[0]) or not bits[0].numeric):
        warn(
            f"{log.name}: {bits[0]} beside {counter} is taken for a bit of the header; "
            f"if it marks arrivals, give {DELIVERY_FLAG} {argument(bits[0])}"
        )
    rest = [each for each in marks if each not in bits]
    for each in rest:
        if not gapless and each.numeric and says(each, r"ack|lost|loss|miss\w*") and _varies(each):
            raise undecided(log, [counter, each], "deliveries", DELIVERY_FLAG)
    return rest


def _refuse_other_signs(log: Log, counters: list[Column], binary: list[Column]) -> None:
    """Refuse a trace whose losses may be blank measurements, or codes that we cannot read."""
    measured = [*filter(_comes_with_arrival, log.columns)]
    if counters:
        counter = counters[0]
        if sparse := [each for each in measured if _lacks_some(each, counter)]:
            hint = (
                f" {argument(sparse[0])} if a row without it is a loss, or else {argument(counter)}"
            )
            raise undecided(log, [counter, *sparse], "deliveries", DELIVERY_FLAG, hint)
    for each in log.columns:
        coded = each not in binary and says(each, "status|result|outcome|code|rc|error")
        if coded and 1 < len({*each.head()}) <= 10:
            example = argument(each, f"={each.head(1)[0]}")
            hint = f", as in {DELIVERY_FLAG} {example} if that is an arrival"
            raise undecided(log, [*counters, each], "deliveries", DELIVERY_FLAG, hint)


def _lacks_some(column: Column, counter: Column) -> bool:
    """Whether a column is filled in some of the rows that have a counter, and not in others."""
    pairs = zip(column.texts(20_000), counter.texts(20_000), strict=True)
    cells = {cell for cell, number in pairs if number}
    time_taken = is_time_taken(column)
    return len({is_measured(cell, column.numeric, time_taken) for cell in cells}) > 1


def guessed_trace_columns(log: Log) -> TraceColumns:
    """How to read a trace of which the user named no column."""
    counters = _counters(log)
    counter = next(iter(counters), None)
    if log.replies and len(counters) <= 1:
        return TraceColumns(counter, log.replies)
    binary = [each for each in log.numeric if is_binary(each) and not names_senders(each)]
    marks = [*filter(_names_outcomes, binary), *filter(is_worded, log.columns)]
    if not all(each.inner for each in counters):  # A remark is no outcome.
        marks = [each for each in marks if not each.inner]
    gapless = all((np.diff(each.sample) <= 1).all() for each in counters)
    if len(counters) > 1 and not (marks and gapless):
        raise undecided(log, counters, _WHAT, DELIVERY_FLAG)
    if counter and marks:
        rest = _without_header_bits(log, counter, marks, gapless)
        if rest != marks:  # The other columns of 0 and 1 are then bits of the header too.
            binary = []
        marks = rest
    if not marks and gapless:  # Every packet has a row, so the outcome must be beside it.
        _refuse_other_signs(log, counters, binary)
        plausible = [c for c in binary if says(c, _STATUS) or not (log.labelled or c.inner)]
        marks = _unnamed_marks(log, counter, plausible)
    if len(marks) > 1 or not (marks or counters):
        raise undecided(log, marks, _WHAT, DELIVERY_FLAG, "" if marks else column_of_counters(log))
    if marks and counter and gapless and not _is_sequence(counter):
        counter = None
    return TraceColumns(counter, next(iter(marks), None))
