"""A sweep's folder: one file per finished job, and the tables made from them."""

import contextlib
import csv
import json
import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aoip_gym.agents.run_folder import LOG, RUN
from aoip_gym.evaluation.references import objective
from aoip_gym.experiments.jobs import Job, Outcome
from aoip_gym.experiments.table import Table
from aoip_gym.files.writing import (
    VERSION_KEY,
    check_version,
    make_folder,
    unused_folder,
    write_bytes,
    write_csv,
    write_json,
)
from aoip_gym.network import format_version_of
from aoip_gym.support.checks import InputError
from aoip_gym.support.locks import sole_use
from aoip_gym.support.rows import Rows

LATEX = "means.tex"
TABLES = ("results.csv", "means.csv", "summary.csv", LATEX, "means.png", "means.pdf", "curves.png")
FILE_COLUMNS = ("agent", "curve")
"""The columns of a result that name a file in the folder."""

_UNRECORDED = "0.2.0 or earlier"  # These versions did not note themselves in a result.
_DAMAGED = (FileNotFoundError, LookupError, TypeError, ValueError, csv.Error)


@contextlib.contextmanager
def open_store(folder: Path) -> Iterator["Store"]:
    """The store in a folder, which no other process can open meanwhile."""
    taken = any((folder / name).exists() for name in (*TABLES, RUN))
    if taken and not (folder / "jobs").is_dir():
        raise InputError(f"{folder} holds results that are not a sweep's; choose another --out")
    make_folder(folder)
    with sole_use(folder):
        make_folder(folder / "jobs")
        yield Store(folder)


def _read_csv(path: Path) -> Rows:
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


class Store:
    """The results in a folder, found by what their jobs were given."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _file(self, job: Job, suffix: str) -> Path:
        return self._folder / "jobs" / f"{job.key}{suffix}"

    def checkpoints(self, job: Job) -> Path:
        """The run folder of a local job that trains, until the job is saved."""
        return self._file(job, "").absolute()

    def steps_trained(self, job: Job) -> int:
        """The steps at the last checkpoint of a local job that is training, or else 0."""
        with contextlib.suppress(OSError, *_DAMAGED):
            return int(_read_csv(self.checkpoints(job) / LOG)[-1]["steps"])
        return 0

    def _tables(self) -> list[Path]:
        return [self._folder / name for name in TABLES if (self._folder / name).exists()]

    def retire(self, jobs: list[Job]) -> Path:
        """Move these jobs' files and the last tables to a new folder, and return that."""
        earlier = unused_folder(self._folder / "earlier")
        files = {path for job in jobs for path in self._folder.glob(f"jobs/{job.key}.*")}
        for path in [*self._tables(), *files]:
            moved = earlier / path.relative_to(self._folder)
            make_folder(moved.parent)
            path.rename(moved)
        return earlier

    def set_aside(self, jobs: list[Job]) -> Path | None:
        """Clear the last tables. If they have results that this grid lacks, keep them there."""
        grid = self._folder / "grid.json"
        keys = sorted(job.key for job in jobs)
        covered = False
        with contextlib.suppress(*_DAMAGED):
            covered = {*json.loads(grid.read_bytes())["jobs"]} <= {*keys}
        earlier = self.retire([]) if self._tables() and not covered else None
        for path in self._tables():
            path.unlink()
        write_json(grid, {"jobs": keys})
        return earlier

    def write_tables(self, jobs: list[Job], table: Table) -> None:
        """Write the table of these jobs, and draw its pictures."""
        from aoip_gym.drawing.plots import plot_curves

        write_csv(self._folder / "results.csv", table.rows)
        table.to_latex(self._folder / LATEX)
        if summary := table.summary:
            write_csv(self._folder / "summary.csv", summary)
        if means := table.means:
            write_csv(self._folder / "means.csv", means)
            table.plot(self._folder / "means.png")
            table.plot(self._folder / "means.pdf")
        curves = map(self._curve, jobs, table.rows)  # Published rows come last, and have none.
        if points := [point for curve in curves for point in curve]:
            plot_curves(self._folder / "curves.png", points)

    def _curve(self, job: Job, row: dict[str, Any]) -> Rows:
        """The points of a job's learning curve. A damaged one is only left out of the picture."""
        labels = row | {"network": job.problem.place}
        with contextlib.suppress(*_DAMAGED):
            return [
                labels
                | {"steps": float(point["steps"]), "unmet": float(point.get("unmet") or 0)}
                | {"average_penalty": float(objective(point))}
                for point in _read_csv(self._file(job, ".csv"))
            ]
        return []

    def save(self, job: Job, outcome: Outcome) -> None:
        """Keep a job's result, and the agent and learning curve of one that trained."""
        result = outcome.result
        stem = f"jobs/{job.key}"
        if outcome.agent is not None:
            result = result | {"agent": f"{stem}.safetensors", "curve": f"{stem}.csv"}
            write_bytes(self._folder / result["agent"], outcome.agent)
            write_csv(self._folder / result["curve"], outcome.curve)
        document = {"inputs": job.inputs(), "result": result, "warnings": outcome.warnings}
        write_json(self._file(job, ".json"), document, format_version_of(job.network))
        shutil.rmtree(self.checkpoints(job), ignore_errors=True)

    def load(self, job: Job) -> Outcome | None:
        """A job's result and warnings, or None if it has yet to run or its file is damaged."""
        try:
            document = json.loads(self._file(job, ".json").read_bytes())
            version = document[VERSION_KEY]
            result = dict(document["result"])
        except _DAMAGED:
            return None
        check_version(self._file(job, ".json"), version)
        if not {"average_aoip", "lower_bound"} <= result.keys():
            return None
        result.setdefault("version", _UNRECORDED)
        outcome = Outcome({name: math.inf if x is None else x for name, x in result.items()})
        with contextlib.suppress(*_DAMAGED):
            outcome.warnings = list(map(str, document["warnings"]))
        return outcome
