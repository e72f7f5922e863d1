"""Logs that mix several devices: noticing them, and taking them apart."""

import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from aoip_gym.files.log_cells import is_missing, is_moment
from aoip_gym.files.log_lines import REPLIED
from aoip_gym.files.logs import Log
from aoip_gym.fitting.columns import QUANTITY, argument, beginning, find, names_senders, says
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import InputError, show

_ROWS = 5000  # That are looked at.
_MAX_DEVICES = 1000
# These vary from packet to packet of one device.
_NOT_DEVICES = rf"{QUANTITY}|gw|gateway\w*|chan|sf|dr|datr|datarate|codr|level|status|info|date|day"
_UNLIKE = 1.25  # The ratio of two devices' median latencies.


def _groupings(
    log: Log, used: Collection[int], values: Floats
) -> Iterator[tuple[int, list[Floats]]]:
    """Each column whose few values recur, with the `values` that go with each of them."""
    rows = np.flatnonzero(~np.isnan(values[:_ROWS])).tolist()
    for column in sorted(range(len(log.titles)), key=lambda each: not names_senders(log, each)):
        named = names_senders(log, column)
        if column in used or log.titles[column].endswith(REPLIED):
            continue
        if not named and (
            says(log, column, _NOT_DEVICES) or any(map(is_moment, log.first_texts(column, 1)))
        ):
            continue
        texts, groups = log.texts(column, _ROWS), defaultdict(list)
        for row in rows:
            groups[texts[row].strip()].append(row)
        found = [each for text, each in groups.items() if not is_missing(text)]
        if 1 < len(found) <= (len(rows) - 1 if named else min(len(rows) // 2, _MAX_DEVICES)):
            yield column, [values[each] for each in found]


def _looks_like_names(log: Log, column: int) -> bool:
    """Whether a column holds addresses or serial numbers, such as A1 or 10.0.0.2."""
    if column in log.numeric and log.sample(column).size == len(log.first_texts(column)):
        return says(log, column, "id|addr|address|eui")
    return all(re.fullmatch(r"\S*\d\S*|[a-fA-F:]{6,}", text) for text in log.first_texts(column))


def _mixed(log: Log, column: int, count: int) -> tuple[str, str]:
    return (
        f"{log.name}: {log.label(column)} has {count:,} values ({beginning(log, column)})",
        f"for a node of each, give --by {argument(log, column)}",
    )


def _warn(log: Log, column: int, count: int) -> None:
    fact, remedy = _mixed(log, column, count)
    warnings.warn(f"{fact}, but all rows are fitted as one node; {remedy}", stacklevel=2)


def check_latencies_are_of_one(log: Log, used: Collection[int], latencies: Floats) -> None:
    """Warn if a column names devices, or has words that go with unlike latencies."""
    for column, groups in _groupings(log, used, latencies):
        medians = [float(np.median(each)) for each in groups if each.size > 1] or [0.0]
        unlike = column not in log.numeric and max(medians) > _UNLIKE * min(medians)
        if unlike or names_senders(log, column) or _looks_like_names(log, column):
            return _warn(log, column, len(groups))
    return None


def _disorder(counters: Sequence[Floats]) -> float:
    """The share of the steps that do not go up."""
    return float((np.concatenate([*map(np.diff, counters)]) <= 0).mean())


def check_trace_is_of_one(
    log: Log, used: Collection[int], values: Floats, counted: bool, confirmed: bool
) -> None:
    """Refuse the counters of several devices, unless the user has `confirmed` the column."""
    every = values[:_ROWS][~np.isnan(values[:_ROWS])]
    for column, groups in _groupings(log, used, values):
        named, worded = names_senders(log, column), column not in log.numeric
        apart = counted and _disorder([every]) > 0.2 and _disorder(groups) < 0.05
        apart = apart and (worded or every.size >= 4 * len(groups))
        if counted and not confirmed and (named or (apart and (np.diff(every) < 0).mean() > 0.1)):
            fact, remedy = _mixed(log, column, len(groups))
            raise InputError(f"{fact}, so the counter seems to be of several devices; {remedy}")
        if named or apart or _looks_like_names(log, column) or (counted and worded):
            return _warn(log, column, len(groups))
    return None


def column_of_counters(log: Log) -> str:
    """The end of a refusal, if a column counts up only within the values of another."""
    for counter in log.numeric:
        values = log.sample(counter)
        if counter not in log.optional and values.size > 3 and not (values % 1).any():
            for column, groups in _groupings(log, [counter], values):
                if _disorder(groups) < 0.05 < _disorder([values]):
                    flag = f"--by {argument(log, column)}"
                    return f", or give {flag} if {log.label(column)} names devices"
    return ""


def devices_in(log: Log, by: Sequence[str | int]) -> dict[str, Log] | None:
    """Each device's own log, if the log has one of the columns `by`."""
    column = next((found for each in by if (found := find(log, each)) is not None), None)
    if column is None:
        return None
    devices = log.split(column)
    for blank in [name for name in devices if is_missing(name)]:
        rest = devices.pop(blank)
        lost = (
            log.labelled
            and REPLIED in log.titles
            and rest.first_texts(log.titles.index(REPLIED), 1)
        )
        if lost or not log.labelled:
            warnings.warn(
                f"{log.name}: left out rows that have no {log.label(column)}"
                + (", although they tell of losses" if lost else f" ({rest.lines.size:,} in all)"),
                stacklevel=2,
            )
    if not devices or len(devices) > max(_MAX_DEVICES, log.lines.size // 10):
        raise InputError(
            f"{log.name}: {show(log.titles[column])} has {len(devices):,} values, "
            "so it names no devices"
        )
    return devices
