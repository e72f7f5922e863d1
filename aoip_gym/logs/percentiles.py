"""Noticing a table of percentiles, which sums up a log and cannot stand in for one."""

import re

import numpy as np

from aoip_gym.files.summaries import aggregate_named
from aoip_gym.logs.columns import DURATION, LATENCY, says
from aoip_gym.logs.failures import is_time_taken
from aoip_gym.logs.log import Column, Log
from aoip_gym.logs.units import words_of
from aoip_gym.support.checks import InputError

# The ranks that tools report, as in p95, 95% or 95th. A device may be called p1, or a load be 40%.
_RANK = r"(?:50|75|90|95|98|99|999+)(?:[._]\d+)?"
PERCENTILE = re.compile(rf"(?i)(?<![a-z\d.])(?:p\(?{_RANK}(?!\d)|{_RANK} ?(?:%|th(?![a-z])))")
_ANY_RANK = re.compile(r"(?i)\W*(p\(?\d+|[\d.]+ ?(%|th\b))")
_USUAL_RANKS = {0, 1, 5, 10, 25, 50, 75, 80, 90, 95, 98, 99, 99.5, 99.9, 99.99, 99.999, 100}
_SHARE = r"cpu|gpu|load|util\w*|usage|progress|battery|mem|memory"
_COUNT = r"counts?|freq|frequency|occurrences|n|samples|requests|probability|percent|share"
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
        f"{log.name} is a table of percentiles or counts, which is a summary and no log; "
        "have the tool write each measurement"
    )


def _holds_ranks(column: Column) -> bool:
    """Whether a column has percentiles' ranks, by its title or by values such as 50, 90, 99."""
    values = column.sample
    if values.size < 2 or abs(np.sign(np.diff(values)).mean()) <= 0.8:
        return False
    if says(column, "per[cz]entile?s?|quantile?s?|pctl|cdf"):
        return True
    if words_of(column.title) == ["percentage", "served"]:
        return True
    percents = {*np.round(100 * values if values.max() <= 1 else values, 6)}
    return {50, 99} < percents <= _USUAL_RANKS and not is_time_taken(column)


def _is_histogram(log: Log) -> bool:
    """Whether it has only counts and their bins, which are so named or are times in order."""
    if len(log.numeric) != 2:
        return False
    bins, counts = sorted(log.numeric, key=lambda each: says(each, _COUNT))
    if says(bins, "buckets?|bins?"):
        return says(counts, _COUNT)
    counts_rows = re.fullmatch(_COUNT, " ".join(words_of(counts.title)))  # Unlike object_count.
    numbers_rows = (np.diff(counts.sample) >= 0).all()
    is_latency = says(bins, f"{LATENCY}|{DURATION}") or words_of(bins.title) == ["ms"]
    rises = bins.sample.size > 2 and (np.diff(bins.sample) > 0).all()
    return bool(counts_rows and not numbers_rows and is_latency and rises)


def _has_ranks_as_labels(log: Log) -> bool:
    if len(log.sheet.text) > _LONGEST or says(log.columns[0], _SHARE):
        return False
    lines = log.sheet.text.split("\n")
    ranks = [found[0] for line in lines if (found := _ANY_RANK.match(line))]
    named = [aggregate_named("".join(words_of(line)[:1])) for line in lines]
    aggregates = list(filter(None, named))
    others = len(aggregates)
    longest = max((each.sample.size for each in log.numeric), default=0)
    usual = sum(bool(PERCENTILE.search(each)) for each in ranks)
    if len({*aggregates}) == others > 1 and longest <= len(ranks) + others:
        return True  # Each row is another one, such as the least or the mean.
    return usual > 1 and len({*ranks}) == len(ranks) and longest < 2 * (len(ranks) + others)


def refuse_percentiles(log: Log) -> None:
    """Refuse a log whose rows are percentiles, or the bins of a histogram."""
    ranked = len(log.numeric) > 1 and any(map(_holds_ranks, log.numeric))
    if ranked or _has_ranks_as_labels(log) or _is_histogram(log):
        raise summary_refusal(log)
