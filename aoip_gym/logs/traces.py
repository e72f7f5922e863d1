"""Reading from a trace which of a link's packets arrived."""

import functools
import math
import re
from dataclasses import dataclass

import numpy as np

from aoip_gym.files.text import warn
from aoip_gym.logs.cells import is_value
from aoip_gym.logs.columns import DELIVERY_FLAG, argument, beginning, is_timed
from aoip_gym.logs.devices import check_trace_is_of_one
from aoip_gym.logs.failures import is_measured, is_time_taken, words_of_failure
from aoip_gym.logs.lines import REPLIED
from aoip_gym.logs.log import Column, Log
from aoip_gym.logs.outcomes import (
    ARRIVED,
    guessed_trace_columns,
    is_binary,
    is_worded,
    marks_losses,
    named_trace_columns,
)
from aoip_gym.logs.runs import joined_runs, with_unread_lines
from aoip_gym.network.fields import MIN_PROBABILITY
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError

_SENT = re.compile(r"(?i)\b(request|sent|send(ing)?|tx)\b")
_HEARD = re.compile(r"(?i)\b(reply|response|recv|received|rx)\b")
_LEAST_BELIEVED = 0.01  # Share of packets, below which a guessed column is more likely wrong.


@dataclass(frozen=True)
class Trace:
    """What became of a link's packets, in the order in which they were sent.

    Attributes:
        source: The log, for messages.
        column: What the columns that were read are called.
        arrivals: Which packets arrived, counted from 0.
        spacing: The slots from one packet to the next, which need not be whole. In slot t the
            link is as packet ``floor(t / spacing)`` found it.
    """

    source: str
    column: str
    arrivals: Ints
    sent: int
    spacing: float


def _checked(log: Log, column: Column, binary: bool) -> Floats:
    """A column's whole numbers, with NaN in rows of another kind."""
    values = log.values(column)
    whole = (np.abs(values) < 2**53) & (values == np.rint(values))
    good = np.isin(values, (0, 1)) if binary else whole
    if (bad := ~good & ~(np.isnan(values) & column.optional)).any():
        row = int(bad.argmax())
        value = "empty" if np.isnan(values[row]) else f"{values[row]:g}"
        wanted = "0 or 1" if binary else "a whole sequence number"
        raise InputError(f"{log.place(row)}: {column} is {value}, and must be {wanted}")
    return values


def _arrived(log: Log, column: Column, arrival: str | None) -> Floats:
    """For each row 1 if it arrived, 0 if it was lost, and NaN if it does not say."""
    if arrival is None and is_binary(column):
        values = _checked(log, column, binary=True)
        return 1 - values if marks_losses(column) else values
    worded = is_worded(column)
    time_taken = is_time_taken(column)
    times = column.sample
    if arrival is None and time_taken and 0 in times and times[times > 0].min(initial=math.inf) > 2:
        warn(f"{log.name}: 0 in {column} counts as an arrival; if it marks a loss, write NaN")

    @functools.cache
    def outcome(cell: str) -> float:
        text = cell.strip().lower()
        if arrival is None and not worded:  # A measurement, which a lost packet lacks.
            return is_measured(text, column.numeric, time_taken)
        if not text and column.optional:
            return math.nan
        if arrival is None:
            return bool(re.fullmatch(ARRIVED, text))
        return re.sub(r"(?<=\d)[.,]0+$", "", text) == arrival.lower()

    return np.fromiter(map(outcome, column.texts()), float)


def _with_other_records(log: Log, arrived: Floats) -> Floats:
    """Without a counter, lines with a measurement arrived, and any among them may be losses."""
    others = [each for each in log.numeric if each.title != REPLIED]
    if others and not (arrived == 1).any():
        fullest = max(others, key=lambda each: (is_timed(each), each.sample.size))
        arrived = np.where(np.isnan(arrived) & [*map(is_value, fullest.texts())], 1, arrived)
        warn(
            f"{log.place(int(np.argmax(arrived == 0)))} and its like are taken for lost packets, "
            f"and lines with {fullest} for packets that arrived"
        )
    return with_unread_lines(log, arrived)


def _heard_back(log: Log, rows: Ints) -> Floats | None:
    """Where some rows tell of sending and others of receiving, 1 for each of the latter."""

    def heard(line: str) -> float:
        out = _SENT.search(line)
        back = _HEARD.search(line)
        if out and back:
            return back.start() < out.start()
        return bool(back) if out or back else math.nan

    def outcomes(text: str, rows: Ints) -> Floats:
        lines = f"{text}\n".split("\n")
        return np.array([heard(lines[at - 1]) for at in log.lines[rows] if at < len(lines)])

    head = log.sheet.text[: 2**16]
    if log.sheet.row_word == "record" or not {0, 1} <= {*outcomes(head, rows[:500])}:
        return None
    warn(f"{log.name} tells of packets both sent and received; only the latter count as arrivals")
    return np.nan_to_num(outcomes(log.sheet.text, np.arange(log.lines.size)))


def _warn_of_empty_rows(log: Log) -> None:
    """Where each row of a table is a packet, an empty one among them may be a loss."""
    is_whole_table = log.is_table and log.name == log.sheet.name
    gaps = np.diff(log.lines) > 1
    double_spaced = gaps.size > 1 and gaps.all()
    if not is_whole_table or not gaps.any() or double_spaced:
        return
    lines = log.sheet.text.split("\n")
    skipped = np.setdiff1d(np.arange(log.lines[0], log.lines[-1]), log.lines).tolist()
    empty = [line for line in skipped if not lines[line - 1].strip('\t\r ,;|"')]
    log.sheet.warn_of(empty, "is empty, and is passed over; if it is a loss, mark it as one")


def _warn_of_uncounted_losses(log: Log, rows: Ints, arrived: Floats) -> None:
    """Warn of lines that speak of a loss which the `rows` with a counter do not show."""
    counted = np.zeros(arrived.size, np.bool_)
    counted[rows] = arrived[rows] != 0
    for sign, marked in words_of_failure(log):
        log.warn_of(marked & counted, f"has {sign}, yet is an arrival; if it is a loss, remove it")
    if max(log.run_ends, default=0) < log.lines[rows[-1]]:  # No tally follows.
        late_losses = (np.arange(arrived.size) > rows[-1]) & (arrived == 0)
        log.warn_of(late_losses, "tells of a loss after the last number, and is left out")


def _refusal(trace: Trace, last: Column, marked: bool) -> InputError:
    """That of a trace with too few arrivals, whose `last` column may be one of marks."""
    ways = [f"name the right column with {DELIVERY_FLAG}"]
    if marked and last.title != REPLIED:
        usual = next(iter(last.head(1)), "0")
        ways.insert(
            0, f"if {usual} is an arrival, give {DELIVERY_FLAG} {argument(last, f'={usual}')}"
        )
    if trace.arrivals.size >= max(MIN_PROBABILITY * trace.sent, 1):
        ways.append(f"to confirm it, give {DELIVERY_FLAG} {argument(last)}")
    return InputError(
        f"{trace.source}: {trace.arrivals.size:,} of {trace.sent:,} packets arrived by "
        f"{trace.column} {beginning(last)}, which is too few to believe; "
        f"{', or '.join(ways)}"
    )


def read_trace(log: Log, *, column: str | int | None, spacing: float) -> Trace:
    """The trace in a log whose packets are `spacing` slots apart."""
    counter, marks, arrival = (
        guessed_trace_columns(log) if column is None else named_trace_columns(log, column)
    )
    used = [each for each in (counter, marks) if each is not None]
    arrived = np.ones(log.lines.size) if marks is None else _arrived(log, marks, arrival)
    if counter is None and marks is log.replies:
        arrived = _with_other_records(log, arrived)
    values = arrived if counter is None else _checked(log, counter, binary=False)
    rows = np.flatnonzero(~np.isnan(values))
    if not rows.size:
        raise InputError(f"{log.name}: {used[0]} is empty")
    printed = marks is None or marks.title.endswith(REPLIED)
    if counter is not None and printed and (back := _heard_back(log, rows)) is not None:
        arrived = np.where(back == 0, 0, arrived)
    heard = np.where(arrived == 0, math.nan, values) if printed else values
    check_trace_is_of_one(log, used, heard, counter is not None, confirmed=column is not None)
    if counter is None:
        _warn_of_empty_rows(log)
    elif printed:
        _warn_of_uncounted_losses(log, rows, arrived)
    arrivals, sent = joined_runs(log, counter, values, arrived)
    trace = Trace(log.name, " and ".join(map(str, used)), arrivals, sent, spacing)
    least = MIN_PROBABILITY if column is not None or REPLIED in log.titles else _LEAST_BELIEVED
    if arrivals.size < max(least * sent, 1):
        raise _refusal(trace, used[-1], marks is not None)
    return trace
