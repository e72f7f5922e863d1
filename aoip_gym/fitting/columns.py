"""Telling what a log's columns are. One is taken unasked only on good evidence."""

import re
import shlex
import warnings
from collections.abc import Sequence

import numpy as np

from aoip_gym.files.log_lines import REPLIED, SENDER, UNLABELLED
from aoip_gym.files.logs import Log
from aoip_gym.fitting.units import unit_in, words_of
from aoip_gym.support.checks import InputError, show

LATENCY = r"lat|latenc\w+|latenz|delay|dur|duration|infer\w*|proc|process\w+|exec\w*|rtt|runtime"
CLOCK = r"ts|\w*stamp|epoch|date\w*|clock|unix|utc|uptime|start\w*|end|begin|finish\w*"
MAYBE_CLOCK = r"t|time"
SERIAL = r"index|idx|i|id|row|line|frame|iter\w*|step|run|sample|no|nr|n|unnamed"
SEQUENCE = r"seq\w*|sn|fcnt|counter"
# What is measured beside latencies and counters, and is neither.
QUANTITY = (
    r"len|length|size|[kmg]?(bytes?|bits?|bps)|rssi|snr|lqi|temp|temperature|fps|ttl|port|rate"
    r"|throughput|bandwidth|power|voltage|battery|mem|memory|freq|frequency|channel|jitter"
)
_NO_LATENCY = r"jitter|timeout|interval|period|deadline|budget"
_NEUTRAL = r"val|value|elapsed|took|dauer|zeit|durée|temps|tiempo|tempo|measurement|result"
_START = r"start\w*|begin|sent|send|tx|in|enqueued?|request\w*|captured?"
_END = r"end\w*|finish\w*|stop\w*|done|recv|received?|rx|out|complete\w*|response"
_MOST_LISTED = 12


def leaf(title: str) -> list[str]:
    """The words of a title, less those of the records that it is nested in."""
    return words_of(re.split(r"\.(?=[^\W\d])", title)[-1])


def says(log: Log, column: int, words: str) -> bool:
    """Whether one of these words is in a column's title."""
    return any(re.fullmatch(words, word) for word in words_of(log.titles[column]))


def is_timed(log: Log, column: int) -> bool:
    """Whether a column's title or cells have a unit of time."""
    return bool(unit_in(log.titles[column]) or log.has_suffixes(column))


def names_senders(log: Log, column: int) -> bool:
    """Whether a column's title is one for devices."""
    name = rf"(({SENDER}) ?)+(id|name|addr(ess)?|eui|mac|ip)?|mac( addr(ess)?)?|imei"
    return bool(re.fullmatch(name, " ".join(leaf(log.titles[column]))))


def argument(log: Log, column: int, suffix: str = "") -> str:
    """What to type after a flag to choose a column."""
    return shlex.quote((log.titles[column] or str(column + 1)) + suffix)


def beginning(log: Log, column: int) -> str:
    """A column's first values, for messages."""
    texts = [text[:26] for text in log.first_texts(column, 4)]
    return ", ".join(texts[:3] + ["..."] * (len(texts) > 3))


def _listed(log: Log, columns: Sequence[int]) -> str:
    shown = [f"{log.label(each)} ({beginning(log, each)})" for each in columns[:_MOST_LISTED]]
    more = len(columns) - _MOST_LISTED
    return f". First values: {', '.join(shown)}" + f" and {more} more columns" * (more > 0)


def undecided(log: Log, columns: list[int], what: str, flag: str, hint: str = "") -> InputError:
    """The refusal where several columns could be meant, or none."""
    if columns:
        labels = ", ".join(map(log.label, columns[:_MOST_LISTED]))
        fault = f"the {what} could be {labels}; choose with {flag}"
    else:
        fault = f"found no {what}; name the column with {flag}"
    shown = _listed(log, columns or log.numeric or range(len(log.titles)))
    return InputError(f"{log.name}: {fault}{hint}{shown}")


def find(log: Log, column: str | int) -> int | None:
    """The column at this position from 1, or with this title, even less its start or unit."""
    wanted = str(column).strip()
    words, digits = words_of(wanted), re.findall(r"[\d=]", wanted)

    def spelt(title: str, own: list[str]) -> bool:
        return bool(words) and own == words and re.findall(r"[\d=]", title) == digits

    for matches in (
        lambda title: title == wanted,
        lambda title: spelt(title, words_of(title)),
        lambda title: title.endswith(f".{wanted}"),
        lambda title: log.labelled and spelt(title, words_of(title)[-len(words) :]),
        lambda title: unit_in(title) and spelt(title, words_of(title)[:-1]),
    ):
        if len(found := [i for i, title in enumerate(log.titles) if title and matches(title)]) == 1:
            return found[0]
    if wanted.isascii() and wanted.isdigit() and 1 <= int(wanted) <= len(log.titles):
        return int(wanted) - 1
    return None


def unknown(log: Log, column: object) -> InputError:
    """The refusal of a column that a log does not have."""
    return InputError(
        f"{log.name} has no single column {show(column)}; give a header or a position "
        f"from 1 to {len(log.titles)}{_listed(log, range(len(log.titles)))}"
    )


def _keeps_count(log: Log, column: int) -> bool:
    """Whether a column is a counter or a clock, by its header or by how its values move."""
    timed, latency = unit_in(log.titles[column]), says(log, column, LATENCY)
    if says(log, column, CLOCK) and not latency:
        return True
    if says(log, column, f"{SERIAL}|{SEQUENCE}") and not (is_timed(log, column) or latency):
        return True
    values = log.sample(column)
    steps = np.diff(values)
    if not steps.size:
        return False
    if latency and not says(log, column, CLOCK):  # Unless the header is shifted over row numbers.
        shifted = column == 0 and "" in log.titles and steps.size > 1
        return bool(shifted and values[0] <= 1 and (steps == 1).all())
    # A short log may rise by chance, so it takes a second sign, and a lone column takes more.
    hinted = says(log, column, f"{MAYBE_CLOCK}|{CLOCK}") or (not timed and (steps == 1).all())
    printed = log.labelled and log.has_suffixes(column)
    enough = 20 if len(log.numeric) == 1 or printed else 1 if hinted else 7
    rises = (steps > 0).mean() >= 0.9 or ((steps >= 0).all() and (steps > 0).sum() >= enough)
    return bool(steps.size >= enough and (rises or (steps < 0).all()))


def _could_be_latency(log: Log, column: int) -> bool:
    title = log.titles[column]
    if title == UNLABELLED and any("/" in each for each in log.titles):  # A report of rates.
        return False
    if len(log.numeric) > 1 and not log.sample(column).any():
        return False
    timed = is_timed(log, column)
    other = says(log, column, _NO_LATENCY if timed else QUANTITY) and (
        len(log.titles) > 1 or not timed
    )
    other = other or names_senders(log, column) or title.endswith(REPLIED)
    return (says(log, column, LATENCY) or not other) and not _keeps_count(log, column)


def _difference_hint(log: Log) -> str:
    every = range(len(log.titles))
    starts, ends = ([i for i in every if says(log, i, words)] for words in (_START, _END))
    if not (starts and ends) or starts[0] == ends[-1]:
        return ""
    pair = argument(log, ends[-1], f"-{log.titles[starts[0]]}")
    return f", or the time between two as --column {pair}"


def _named_columns(log: Log, column: str | int) -> list[int]:
    text = str(column)
    if text.strip() not in log.titles:
        for dash in re.finditer(r"[-\u2212\u2013]", text):
            end, start = find(log, text[: dash.start()]), find(log, text[dash.end() :])
            if end is not None and start is not None:
                return [end, start]
    if (found := find(log, column)) is None:
        raise unknown(log, column)
    return [found]


def latency_columns(log: Log, column: str | int | None) -> list[int]:
    """Where the latencies are: one column, or the timestamps of their ends and their starts."""
    if column is not None:
        return _named_columns(log, column)
    possible = [each for each in log.numeric if _could_be_latency(log, each)]
    likely = [
        each for each in possible if is_timed(log, each) or says(log, each, f"{LATENCY}|time")
    ]
    likely = [each for each in likely if each not in log.inner] or likely
    if log.labelled:  # What is printed once, such as the time to load, is no series.
        likely = [each for each in likely if log.sample(each).size > 1] or likely
    if len(likely) == 1:
        return likely
    hint = _difference_hint(log)
    if likely or len(possible) != 1:
        raise undecided(log, likely or possible, "latencies", "--column", hint)
    [only] = possible
    beside = [each for each in log.numeric if each != only]
    if any(log.titles) and beside and not says(log, only, _NEUTRAL):
        if hint or only in log.optional or not all(_keeps_count(log, each) for each in beside):
            raise undecided(log, [], "latencies", "--column", hint)
        warnings.warn(
            f"{log.name}: {log.label(only)} is taken for the latencies, since the other "
            f"columns only count; to confirm it, give --column {argument(log, only)}",
            stacklevel=2,
        )
    return possible
