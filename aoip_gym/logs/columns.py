"""Telling what a log's columns are. One is taken unasked only on good evidence."""

import re
import shlex

import numpy as np

from aoip_gym.files.text import warn
from aoip_gym.logs.lines import REPLIED, SENDER, UNLABELLED
from aoip_gym.logs.reading import Column, Log
from aoip_gym.logs.units import unit_in, words_of
from aoip_gym.support.checks import InputError, show

LATENCY = r"lat|latenc\w+|latenz|delay|dur|duration|infer\w*|proc|process\w+|exec\w*|rtt|runtime"
CLOCK = r"ts|\w*stamp|epoch|date\w*|clock|unix|utc|uptime|start\w*|end|begin|finish\w*"
MAYBE_CLOCK = rf"{CLOCK}|t|time"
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


def leaf(column: Column) -> list[str]:
    """The words of a column's title, less those of the records that it is nested in."""
    return words_of(re.split(r"\.(?=[^\W\d])", column.title)[-1])


def says(column: Column, words: str) -> bool:
    """Whether one of these words is in a column's title."""
    return any(re.fullmatch(words, word) for word in words_of(column.title))


def is_timed(column: Column) -> bool:
    """Whether a column's title or cells have a unit of time."""
    return bool(unit_in(column.title) or column.has_suffixes)


def names_senders(column: Column) -> bool:
    """Whether a column's title is one for devices."""
    name = rf"(({SENDER}) ?)+(id|name|addr(ess)?|eui|mac|ip)?|mac( addr(ess)?)?|imei"
    return bool(re.fullmatch(name, " ".join(leaf(column))))


def argument(column: Column, suffix: str = "") -> str:
    """What to type after a flag to choose a column."""
    return shlex.quote(f"{column.title or column.position}{suffix}")


def beginning(column: Column) -> str:
    """A column's first values in brackets, for messages."""
    texts = [text[:26] for text in column.head(4)]
    return f"({', '.join(texts[:3] + ['...'] * (len(texts) > 3))})"


def _listed(columns: list[Column]) -> str:
    shown = ", ".join(f"{each} {beginning(each)}" for each in columns[:_MOST_LISTED])
    more = len(columns) - _MOST_LISTED
    return f". First values: {shown}" + f" and {more} more columns" * (more > 0)


def undecided(log: Log, columns: list[Column], what: str, flag: str, hint: str = "") -> InputError:
    """The refusal where several columns could be meant, or none."""
    fault = f"found no {what}; name the column with {flag}"
    if labels := ", ".join(map(str, columns[:_MOST_LISTED])):
        fault = f"the {what} could be {labels}; choose with {flag}"
    return InputError(f"{log.name}: {fault}{hint}{_listed(columns or log.numeric or log.columns)}")


def find(log: Log, name: str | int) -> Column | None:
    """The column at this position from 1, or with this title, even less its start or unit."""
    wanted = str(name).strip()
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
        if len(found := [each for each in log.columns if each.title and matches(each.title)]) == 1:
            return found[0]
    return next((each for each in log.columns if str(each.position) == wanted.lstrip("0")), None)


def unknown(log: Log, name: object) -> InputError:
    """The refusal of a column that a log does not have."""
    return InputError(
        f"{log.name} has no single column {show(name)}; give a header or a position "
        f"from 1 to {len(log.columns)}{_listed(log.columns)}"
    )


def _keeps_count(log: Log, column: Column) -> bool:
    """Whether a column is a counter or a clock, by its header or by how its values move."""
    clock, latency = says(column, CLOCK), says(column, LATENCY)
    if not latency and (clock or (says(column, f"{SERIAL}|{SEQUENCE}") and not is_timed(column))):
        return True
    steps = np.diff(column.sample)
    if latency and not clock:  # Unless the header is shifted over row numbers.
        shifted = column.position == 1 and "" in log.titles and steps.size > 1
        return bool(shifted and column.sample[0] <= 1 and (steps == 1).all())
    # A short log may rise by chance, so it takes a second sign, and a lone column takes more.
    hinted = says(column, MAYBE_CLOCK) or (not unit_in(column.title) and (steps == 1).all())
    printed = log.labelled and column.has_suffixes
    enough = 20 if len(log.numeric) == 1 or printed else 1 if hinted else 7
    if steps.size < enough:
        return False
    rises = (steps > 0).mean() >= 0.9 or ((steps >= 0).all() and (steps > 0).sum() >= enough)
    return bool(rises or (steps < 0).all())


def _could_be_latency(log: Log, column: Column) -> bool:
    if column.title == UNLABELLED and any("/" in each for each in log.titles):  # A report of rates.
        return False
    if len(log.numeric) > 1 and not column.sample.any():
        return False
    timed = is_timed(column)
    other = says(column, _NO_LATENCY if timed else QUANTITY) and (len(log.columns) > 1 or not timed)
    other = other or names_senders(column) or column.title.endswith(REPLIED)
    return (says(column, LATENCY) or not other) and not _keeps_count(log, column)


def _difference_hint(log: Log) -> str:
    starts, ends = ([c for c in log.columns if says(c, words)] for words in (_START, _END))
    if not (starts and ends) or starts[0] is ends[-1]:
        return ""
    return f", or the time between two as --column {argument(ends[-1], f'-{starts[0].title}')}"


def _named_columns(log: Log, name: str | int) -> list[Column]:
    text = str(name)
    for dash in () if text.strip() in log.titles else re.finditer(r"[-\u2212\u2013]", text):
        if (end := find(log, text[: dash.start()])) and (start := find(log, text[dash.end() :])):
            return [end, start]
    if found := find(log, name):
        return [found]
    raise unknown(log, name)


def latency_columns(log: Log, name: str | int | None) -> list[Column]:
    """Where the latencies are: one column, or the timestamps of their ends and their starts."""
    if name is not None:
        return _named_columns(log, name)
    possible = [each for each in log.numeric if _could_be_latency(log, each)]
    likely = [each for each in possible if is_timed(each) or says(each, f"{LATENCY}|time")]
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
