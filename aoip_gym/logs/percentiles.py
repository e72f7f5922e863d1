"""Noticing a table of percentiles, which sums up a log and cannot stand in for one."""

import re

import numpy as np

from aoip_gym.files.summaries import aggregate_named
from aoip_gym.logs.columns import says
from aoip_gym.logs.log import Column, Log
from aoip_gym.logs.units import words_of
from aoip_gym.support.checks import InputError

# The ranks that tools report, as in p95, 95% or 95th. A device may be called p1, or a load be 40%.
_RANK = r"(?:50|75|90|95|98|99|999+)(?:[._]\d+)?"
PERCENTILE = re.compile(rf"(?i)(?<![a-z\d.])(?:p\(?{_RANK}(?!\d)|{_RANK} ?(?:%|th(?![a-z])))")
_ANY_RANK = re.compile(r"(?i)\W*(p\(?\d+|[\d.]+ ?(%|th\b))")
_SHARE = r"cpu|gpu|load|util\w*|usage|progress|battery|mem|memory"
_LONGEST = 2**14  # Characters of a summary.


def is_percentile(column: Column) -> bool:
    """Whether a column is headed as one percentile, such as p99_ms."""
    return bool(PERCENTILE.search(column.title))


def is_statistic(column: Column) -> bool:
    """Whether a column is headed as a percentile, a mean or the like."""
    return is_percentile(column) or any(map(aggregate_named, words_of(column.title)))


def summary_refusal(log: Log) -> InputError:
    """The refusal of a table of percentiles."""
    return InputError(
        f"{log.name} is a table of percentiles, which is a summary and no log; "
        "have the tool write each measurement"
    )


def _has_ranks_in_a_column(log: Log) -> bool:
    for column in log.numeric:
        ranks = says(column, "percentiles?|quantiles?|pctl|cdf")
        ranks = ranks or words_of(column.title) == ["percentage", "served"]
        if ranks and column.sample.size > 1 and abs(np.sign(np.diff(column.sample)).mean()) > 0.8:
            return True
    return False


def _has_ranks_as_labels(log: Log) -> bool:
    if len(log.sheet.text) > _LONGEST or says(log.columns[0], _SHARE):
        return False
    lines = log.sheet.text.split("\n")
    ranks = [found[0] for line in lines if (found := _ANY_RANK.match(line))]
    others = sum(bool(aggregate_named("".join(words_of(line)[:1]))) for line in lines)
    longest = max((each.sample.size for each in log.numeric), default=0)
    usual = sum(bool(PERCENTILE.search(each)) for each in ranks)
    return usual > 1 and len({*ranks}) == len(ranks) and longest < 2 * (len(ranks) + others)


def refuse_percentiles(log: Log) -> None:
    """Refuse a log whose rows are percentiles."""
    if _has_ranks_in_a_column(log) or _has_ranks_as_labels(log):
        raise summary_refusal(log)
