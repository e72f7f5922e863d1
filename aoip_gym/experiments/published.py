"""Our own results on the suites' tasks, which ``scripts/publish_results.py`` measures."""

import csv
from collections.abc import Collection
from pathlib import Path

from aoip_gym.catalogue.scenarios import load_network
from aoip_gym.catalogue.suite import TASKS, Task
from aoip_gym.experiments.problems import Problem
from aoip_gym.files.writing import VERSION_KEY
from aoip_gym.support.checks import InputError
from aoip_gym.support.rows import Rows

FILE = Path(__file__).with_name("published.csv")

_COUNTS = ("seed", "slots", "steps")


def read_published() -> Rows:
    """One row for each task, method and seed. ``task`` is the task's id."""
    header, *lines = FILE.read_text("utf-8").splitlines()
    rows: Rows = list(csv.DictReader(lines, header.split(","), quoting=csv.QUOTE_NONNUMERIC))
    for row in rows:
        del row[VERSION_KEY]
        row.update({column: int(row[column]) for column in _COUNTS})
        if not row["steps"]:
            del row["steps"], row["untrained"]
    return rows


def published_label(method: str, taken: Collection[str]) -> str:
    """What tables call a method of ours. A label that the user has `taken` gets a suffix."""
    return f"{method} (published)" if method in taken else method


def published_rows(problems: list[Problem], taken: Collection[str]) -> dict[Problem, Rows]:
    """Our rows on each of these problems that is a task."""
    tasks = {problem: task for problem in problems if (task := _task_of(problem))}
    if not tasks:
        raise InputError(
            "there are published rows only for the suites' tasks, and none of these networks is "
            "one; give a suite, such as 'suite' or 'suite-hard'"
        )
    by_id: dict[str, Rows] = {}
    for row in read_published():
        row["method"] = published_label(row["method"], taken)
        by_id.setdefault(row.pop("task"), []).append(row)
    return {problem: by_id.get(task.id, []) for problem, task in tasks.items()}


def _task_of(problem: Problem) -> Task | None:
    if problem.task or problem.environment:
        return problem.task
    scheduled = (task for task in TASKS if not task.access)
    return next((task for task in scheduled if load_network(task.name) == problem.network), None)
