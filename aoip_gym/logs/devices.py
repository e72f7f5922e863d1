"""Logs that mix several devices: noticing them, and taking them apart."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from aoip_gym.files.text import warn
from aoip_gym.logs.cells import is_missing, is_moment
from aoip_gym.logs.columns import QUANTITY, argument, find, first_few, names_senders, says
from aoip_gym.logs.lines import REPLIED
from aoip_gym.logs.log import Column, Log
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import InputError

_ROWS = 5000  # That are looked at.
_MAX_DEVICES = 1000
# These vary from packet to packet of one device.
_NOT_DEVICES = rf"{QUANTITY}|gw|gateway\w*|chan|sf|dr|datr|datarate|codr|level|status|info|date|day"
_UNLIKE = 1.25  # The ratio of two devices' median latencies.
_AS_ONE = "but all rows are fitted as one node"


def _groupings(
    log: Log, used: list[Column], values: Floats
) -> Iterator[tuple[Column, dict[str, Floats]]]:
    """Each column whose few values recur, with the `values` that go with each of them."""
    rows = np.flatnonzero(~np.isnan(values[:_ROWS])).tolist()
    for column in sorted(log.columns, key=names_senders, reverse=True):
        named = names_senders(column)
        if column in used or column.title.endswith(REPLIED):
            continue
        if not named and (says(column, _NOT_DEVICES) or any(map(is_moment, column.head(1)))):
            continue
        texts = column.texts(_ROWS)
        groups = defaultdict(list)
        for row in rows:
            groups[texts[row].strip()].append(row)
        found = {text: each for text, each in groups.items() if not is_missing(text)}
        if 1 < len(found) <= (len(rows) - 1 if named else min(len(rows) // 2, _MAX_DEVICES)):
            yield column, {text: values[each] for text, each in found.items()}


def _looks_like_names(column: Column) -> bool:
    """Whether a column holds addresses or serial numbers, such as A1 or 10.0.0.2."""
    if column.numeric and column.sample.size == len(column.head()):
        return says(column, "id|addr|address|eui")
    return all(re.fullmatch(r"\S*\d\S*|[a-fA-F:]{6,}", text) for text in column.head())


def _mixed(column: Column, groups: dict[str, Floats], verdict: str) -> str:
    return (
        f"{column.source}: {column} has {len(groups):,} values {first_few(groups)}, {verdict}; "
        f"for a node of each, give --by {argument(column)}"
    )


def check_latencies_are_of_one(log: Log, used: list[Column], latencies: Floats) -> None:
    """Warn if a column names devices, or has words that go with unlike latencies."""
    for column, groups in _groupings(log, used, latencies):
        medians = [float(np.median(each)) for each in groups.values() if each.size > 1] or [0.0]
        unlike = not column.numeric and max(medians) > _UNLIKE * min(medians)
        if unlike or names_senders(column) or _looks_like_names(column):
            warn(_mixed(column, groups, _AS_ONE))
            return


def _disorder(counters: Iterable[Floats]) -> float:
    """The share of the steps that do not go up."""
    return float((np.concatenate([*map(np.diff, counters)]) <= 0).mean())


def check_trace_is_of_one(
    log: Log, used: list[Column], values: Floats, counted: bool, confirmed: bool
) -> None:
    """Refuse the counters of several devices, unless the user has `confirmed` the column."""
    every = values[:_ROWS][~np.isnan(values[:_ROWS])]
    for column, groups in _groupings(log, used, values):
        named = names_senders(column)
        worded = not column.numeric
        apart = counted and _disorder([every]) > 0.2 and _disorder(groups.values()) < 0.05
        apart = apart and (worded or every.size >= 4 * len(groups))
        if counted and not confirmed and (named or (apart and (np.diff(every) < 0).mean() > 0.1)):
            verdict = "so the counter seems to be of several devices"
            raise InputError(_mixed(column, groups, verdict))
        if named or apart or _looks_like_names(column) or (counted and worded):
            warn(_mixed(column, groups, _AS_ONE))
            return


def column_of_counters(log: Log) -> str:
    """The end of a refusal, if a column counts up only within the values of another."""
    for counter in log.numeric:
        if not counter.optional and counter.sample.size > 3 and not (counter.sample % 1).any():
            for column, groups in _groupings(log, [counter], counter.sample):
                if _disorder(groups.values()) < 0.05 < _disorder([counter.sample]):
                    return f", or give --by {argument(column)} if {column} names devices"
    return ""


def devices_in(log: Log, by: Sequence[str | int]) -> dict[str, Log] | None:
    """Each device's own log, if the log has one of the columns `by`."""
    column = next((found for each in by if (found := find(log, each))), None)
    if column is None:
        return None
    devices = log.split(column)
    left_out = f"{log.name}: left out rows that have no {column}"
    for rest in [devices.pop(name) for name in [*devices] if is_missing(name)]:
        if not log.labelled:
            warn(f"{left_out} ({rest.lines.size:,} in all)")
        elif rest.replies and rest.replies.head(1):
            warn(f"{left_out}, although they tell of losses")
    if not devices or len(devices) > max(_MAX_DEVICES, log.lines.size // 10):
        raise InputError(
            f"{log.name}: {column} has {len(devices):,} values, so it names no devices"
        )
    return devices
