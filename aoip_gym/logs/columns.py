"""What a column's title says, finding a column by name, and naming columns in messages."""

import itertools
import re
import shlex
from collections.abc import Iterable

from aoip_gym.logs.lines import SENDER
from aoip_gym.logs.log import Column, Log
from aoip_gym.logs.units import unit_in, words_of
from aoip_gym.support.checks import InputError, show

LATENCY = r"lat|latenc\w+|latenz|delay|dur|duration|infer\w*|proc|process\w+|exec\w*|rtt|runtime"
DURATION = r"elapsed|took|dauer|durée"
CLOCK = r"ts|\w*stamp|epoch|date\w*|clock|unix|utc|uptime|start\w*|end|begin|finish\w*"
MAYBE_CLOCK = rf"{CLOCK}|t|time"
SERIAL = r"index|idx|i|id|row|line|frame|iter\w*|step|run|sample|no|nr|n|unnamed"
SEQUENCE = r"seq\w*|sn|fcnt|counter"
# What is measured beside latencies and counters, and is neither.
QUANTITY = (
    r"len|length|size|[kmg]?(bytes?|bits?|bps)|rssi|snr|lqi|temp|temperature|fps|ttl|port|rate"
    r"|throughput|bandwidth|power|voltage|battery|mem|memory|freq|frequency|channel|jitter"
)
DELIVERY_FLAG = "--delivery-column"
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
    return first_few(column.head(4))


def first_few(values: Iterable[str]) -> str:
    """The first of some values in brackets, for messages."""
    texts = [text[:26] for text in itertools.islice(values, 4)]
    if len(texts) > 3:
        texts[3] = "..."
    return f"({', '.join(texts)})"


def _first_values(columns: list[Column]) -> str:
    shown = ", ".join(f"{each} {beginning(each)}" for each in columns[:_MOST_LISTED])
    if len(columns) > _MOST_LISTED:
        shown += f" and {len(columns) - _MOST_LISTED} more columns"
    return f". First values: {shown}"


def undecided(log: Log, columns: list[Column], what: str, flag: str, hint: str = "") -> InputError:
    """The refusal where several columns could be meant, or none."""
    fault = f"found no {what}; name the column with {flag}"
    if labels := ", ".join(map(str, columns[:_MOST_LISTED])):
        fault = f"the {what} could be {labels}; choose with {flag}"
    if lists := [each for each in log.columns if re.match(r"\[\s*-?\d", "".join(each.head(1)))]:
        hint += f". {lists[0]} holds lists, which are not read; write a row for each number"
    values = _first_values(columns or log.numeric or log.columns)
    return InputError(f"{log.name}: {fault}{hint}{values}")


def find(log: Log, name: str | int) -> Column | None:
    """The column at this position from 1, or with this title, even less its start or unit."""
    wanted = str(name).strip()
    words = words_of(wanted)
    digits = re.findall(r"[\d=]", wanted)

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
        f"from 1 to {len(log.columns)}{_first_values(log.columns)}"
    )
