"""Telling which column of a log holds the latencies. One is taken unasked only on good evidence."""

import re

import numpy as np

from aoip_gym.files.text import warn
from aoip_gym.logs.columns import (
    CLOCK,
    DURATION,
    LATENCY,
    MAYBE_CLOCK,
    QUANTITY,
    SEQUENCE,
    SERIAL,
    argument,
    find,
    is_timed,
    names_senders,
    says,
    undecided,
    unknown,
)
from aoip_gym.logs.lines import REPLIED, UNLABELLED
from aoip_gym.logs.log import Column, Log
from aoip_gym.logs.percentiles import (
    is_percentile,
    is_statistic,
    refuse_percentiles,
    summary_refusal,
)
from aoip_gym.logs.units import unit_in

_NO_LATENCY = r"jitter|timeout|interval|period|deadline|budget"
_NEUTRAL = rf"{DURATION}|val|value|zeit|temps|tiempo|tempo|measurement|result"
_START = r"start\w*|begin|sent|send|tx|in|enqueued?|request\w*|captured?"
_END = r"end\w*|finish\w*|stop\w*|done|recv|received?|rx|out|complete\w*|response"


def _keeps_count(log: Log, column: Column) -> bool:
    """Whether a column is a counter or a clock, by its header or by how its values move."""
    clock = says(column, CLOCK)
    latency = says(column, LATENCY)
    if not latency and (clock or (says(column, f"{SERIAL}|{SEQUENCE}") and not is_timed(column))):
        return True
    steps = np.diff(column.sample)
    if latency and not clock:  # Unless the header is shifted over row numbers.
        shifted = column.position == 1 and "" in log.titles and steps.size > 1
        return bool(shifted and column.sample[0] <= 1 and (steps == 1).all())
    # A short log may rise by chance, so it takes a second sign, and a lone column takes more.
    hinted = says(column, MAYBE_CLOCK) or (not unit_in(column.title) and (steps == 1).all())
    printed = log.labelled and column.has_suffixes
    if len(log.numeric) == 1 or printed:
        enough = 20
    elif hinted:
        enough = 1
    else:
        enough = 7
    if steps.size < enough:
        return False
    rises = (steps > 0).mean() >= 0.9 or ((steps >= 0).all() and (steps > 0).sum() >= enough)
    return bool(rises or (steps < 0).all())


def _could_be_latency(log: Log, column: Column) -> bool:
    if column.title == UNLABELLED and any("/" in each for each in log.titles):  # A report of rates.
        return False
    if len(log.numeric) > 1 and not column.sample.any():
        return False
    if is_timed(column):
        other = says(column, _NO_LATENCY) and len(log.columns) > 1
    else:
        other = says(column, QUANTITY)
    other = other or names_senders(column) or column.title.endswith(REPLIED)
    return (says(column, LATENCY) or not other) and not _keeps_count(log, column)


def _difference_hint(log: Log) -> str:
    starts = [each for each in log.columns if says(each, _START)]
    ends = [each for each in log.columns if says(each, _END)]
    if not (starts and ends) or starts[0] is ends[-1]:
        return ""
    return f", or the time between two as --column {argument(ends[-1], f'-{starts[0].title}')}"


def _named_columns(log: Log, name: str | int) -> list[Column]:
    text = str(name)
    if text.strip() not in log.titles:
        for dash in re.finditer(r"[-\u2212\u2013]", text):
            end = find(log, text[: dash.start()])
            start = find(log, text[dash.end() :])
            if end and start:
                return [end, start]
    if found := find(log, name):
        return [found]
    raise unknown(log, name)


def latency_columns(log: Log, name: str | int | None) -> list[Column]:
    """Where the latencies are: one column, or the timestamps of their ends and their starts."""
    refuse_percentiles(log)
    if name is not None:
        named = _named_columns(log, name)
        if is_percentile(named[0]):
            warn(f"{log.name}: {named[0]} is a percentile, yet is taken for single latencies")
        return named
    possible = [each for each in log.numeric if _could_be_latency(log, each)]
    likely = [each for each in possible if is_timed(each) or says(each, f"{LATENCY}|time")]
    if likely:
        likely = [each for each in possible if each in likely or says(each, DURATION)]
    if any(map(is_percentile, possible)) and all(map(is_statistic, likely)):
        raise summary_refusal(log)
    likely = [each for each in likely if not each.inner] or likely
    if log.labelled:  # What is printed once, such as the time to load, is no series.
        likely = [each for each in likely if each.sample.size > 1] or likely
    if len(likely) == 1:
        return likely
    hint = _difference_hint(log)
    if likely or len(possible) != 1:
        raise undecided(log, likely or possible, "latencies", "--column", hint)
    [only] = possible
    beside = [each for each in log.numeric if each is not only]
    if any(log.titles) and beside and not says(only, _NEUTRAL):
        if hint or only.optional or not all(_keeps_count(log, each) for each in beside):
            raise undecided(log, [], "latencies", "--column", hint)
        warn(
            f"{log.name}: {only} is taken for the latencies, since the other columns only count; "
            f"to confirm it, give --column {argument(only)}"
        )
    return possible
