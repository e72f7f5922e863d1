"""One figure for each method over the tasks of a suite, and its difference from another's."""

import math
from typing import Any

import numpy as np

from aoip_gym.catalogue.suite import SUITE
from aoip_gym.evaluation.references import objective
from aoip_gym.experiments.tracks import help_in
from aoip_gym.support.arrays import Floats
from aoip_gym.support.rows import Rows, grouped

_RESAMPLES = 10_000


def _score(row: dict[str, Any]) -> float:
    """The reference over the cost, or 0 for a run that is no answer to the task."""
    if row["error"] or row.get("unmet"):
        return 0.0
    return row["reference"] / max(objective(row), row["reference"])  # Below it is only noise.


def _scores(rows: Rows) -> Floats:
    """One method's scores, by task and then by seed."""
    tasks = grouped(rows, "network").values()
    by_seed = [sorted(runs, key=lambda row: row.get("seed", 0)) for runs in tasks]
    return np.array([[_score(row) for row in runs] for runs in by_seed])


def by_suite(rows: Rows) -> dict[str, Rows]:
    """The rows of each suite. A table that 0.3.0 pickled has only one, and does not name it."""
    return grouped([{"suite": SUITE} | row for row in rows], "suite")


def untrained_rows(rows: Rows) -> Rows:
    """The rows of one method as they were before training, or none if it did not train."""
    if not all("untrained" in row or row["error"] for row in rows):
        return []
    if all(row["error"] for row in rows):
        return []
    return [row | {"average_penalty": row.get("untrained"), "unmet": ""} for row in rows]


def scores_over_tasks(rows: Rows) -> Rows:
    """For each suite, each method's summary, best first."""
    summaries = []
    for suite, runs in by_suite(rows).items():
        own: Rows = [
            summary_of(each) | {"suite": suite} for each in grouped(runs, "method").values()
        ]
        summaries += sorted(own, key=lambda row: -row["score"])
    return summaries


def summary_of(rows: Rows) -> dict[str, Any]:
    """One method's mean score and interquartile mean on one suite, with 95% intervals."""
    scores = _scores(rows)
    draws = _resampled(scores)
    low, high = _interval(draws.mean(axis=1))
    iqm_low, iqm_high = _interval(_interquartile_mean(draws))
    failed = (row["network"] for row in rows if _score(row) == 0)
    handed_over = (row["network"] for row in rows if row.get("hand_over"))
    untrained = untrained_rows(rows)
    return {
        "method": rows[0]["method"],
        "score": float(scores.mean()),
        "low": low,
        "high": high,
        "tasks": len(scores),
        "failed": "; ".join(dict.fromkeys(failed)),
        "iqm": float(_interquartile_mean(scores.ravel())),
        "iqm_low": iqm_low,
        "iqm_high": iqm_high,
        "untrained": float(_scores(untrained).mean()) if untrained else math.nan,
        "hand_over": "; ".join(dict.fromkeys(handed_over)),
        **help_in(rows)._asdict(),
    }


def score_difference(rows: Rows, others: Rows) -> tuple[float, float, float]:
    """By how much one method's mean score is above another's, and that figure's 95% interval.

    If they have seeds in common, only those count, since the others would add unpaired noise.
    """
    if common := {row["seed"] for row in rows} & {row["seed"] for row in others}:
        rows = [row for row in rows if row["seed"] in common]
        others = [row for row in others if row["seed"] in common]
    own = _scores(rows)
    other = _scores(others)
    low, high = _interval(_resampled(own).mean(axis=1) - _resampled(other).mean(axis=1))
    return float(own.mean() - other.mean()), low, high


def _resampled(scores: Floats) -> Floats:
    """The bootstrap: each row draws the tasks again, and then the seeds within each.

    Every method gets the same tasks, and with as many seeds the same seeds too. That is what
    pairs two methods' rows.
    """
    rng = np.random.default_rng(0)
    tasks, seeds = scores.shape
    drawn_tasks = rng.integers(tasks, size=(tasks, _RESAMPLES, 1))
    runs = [scores[task, rng.integers(seeds, size=(_RESAMPLES, seeds))] for task in drawn_tasks]
    return np.hstack(runs)


def _interquartile_mean(scores: Floats) -> Floats:
    """Along the last axis, the mean without the lowest and the highest quarter."""
    from scipy.stats import trim_mean

    return trim_mean(scores, 0.25, axis=-1)


def _interval(draws: Floats) -> list[float]:
    return np.quantile(draws, [0.025, 0.975]).tolist()
