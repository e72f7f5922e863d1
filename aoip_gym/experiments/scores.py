"""One figure for each method over the tasks of the suite."""

from typing import Any

import numpy as np

from aoip_gym.evaluation.references import objective
from aoip_gym.support.rows import Rows, grouped

_RESAMPLES = 10_000


def _score(row: dict[str, Any]) -> float:
    """The reference over the cost: 1 at best, and 0 for a run that is no answer to the task."""
    if row["error"] or row.get("unmet"):
        return 0.0
    return row["reference"] / max(objective(row), row["reference"])


def scores_over_tasks(rows: Rows) -> Rows:
    """Each method's mean score with its 95% bootstrap interval, best first."""
    summary = []
    for method, own in grouped(rows, "method").items():
        tasks = {task: [*map(_score, runs)] for task, runs in grouped(own, "network").items()}
        scores = np.array([*tasks.values()])
        low, high = _interval(scores)
        failed = "; ".join(task for task, each in tasks.items() if 0 in each)
        summary.append(
            {"method": method, "score": float(scores.mean()), "low": low, "high": high}
            | {"tasks": len(tasks), "failed": failed}
        )
    return sorted(summary, key=lambda row: -row["score"])


def _interval(scores: np.ndarray) -> list[float]:
    """Draw tasks again, and then seeds within each. Every method gets the same draws."""
    rng = np.random.default_rng(0)
    (tasks, seeds) = scores.shape
    means = np.zeros(_RESAMPLES)
    for drawn in rng.integers(tasks, size=(tasks, _RESAMPLES, 1)):
        means += scores[drawn, rng.integers(seeds, size=(_RESAMPLES, seeds))].mean(axis=1)
    return np.quantile(means / tasks, [0.025, 0.975]).tolist()
