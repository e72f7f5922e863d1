"""A sweep's folder: one file per finished job, and the tables made from them."""

import json
import math
import statistics
from pathlib import Path
from typing import Any

from aoip_gym.experiments.jobs import Job, Outcome
from aoip_gym.files.writing import (
    VERSION_KEY,
    check_version,
    make_folder,
    unused_folder,
    write_bytes,
    write_json,
)
from aoip_gym.support.checks import InputError

TABLES = ("results.csv", "means.csv", "means.png")


class Store:
    """The results in a folder, found by what their jobs were given."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        if not (folder / "jobs").is_dir() and any((folder / name).exists() for name in TABLES):
            raise InputError(f"{folder} holds results that are not a sweep's; choose another --out")
        make_folder(folder / "jobs")

    def set_aside(self, jobs: list[Job]) -> Path | None:
        """Clear the last tables. If they have results that this grid lacks, keep them there."""
        tables = [self._folder / name for name in TABLES if (self._folder / name).exists()]
        grid, keys = self._folder / "grid.json", sorted(job.key() for job in jobs)
        try:
            covered = {*json.loads(grid.read_bytes())["jobs"]} <= {*keys}
        except (FileNotFoundError, KeyError, TypeError, ValueError):
            covered = False
        earlier = None if covered or not tables else unused_folder(self._folder / "earlier")
        for path in tables:
            if earlier is None:
                path.unlink()
            else:
                make_folder(earlier)
                path.rename(earlier / path.name)
        write_json(grid, {"jobs": keys})
        return earlier

    def save(self, job: Job, outcome: Outcome) -> None:
        """Keep a job's result and its agent."""
        (result, agent), stem = outcome, f"jobs/{job.key()}"
        if agent is not None:
            write_bytes(self._folder / f"{stem}.safetensors", agent)
            result = result | {"agent": f"{stem}.safetensors"}
        write_json(self._folder / f"{stem}.json", {"inputs": job.inputs(), "result": result})

    def load(self, job: Job) -> dict[str, Any] | None:
        """A job's result, or None if it has yet to run or its file is damaged."""
        path = self._folder / "jobs" / f"{job.key()}.json"
        try:
            document = json.loads(path.read_bytes())
            version, result = document[VERSION_KEY], dict(document["result"])
        except (FileNotFoundError, KeyError, TypeError, ValueError):
            return None
        check_version(path, version)
        if not {"average_aoip", "lower_bound"} <= result.keys():
            return None
        return {name: math.inf if value is None else value for name, value in result.items()}


def means_over_seeds(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """For each network and method, the mean and the half-width of Student's 95% interval."""
    from scipy.stats import t as student

    groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in rows:
        if not row["error"]:
            groups.setdefault((row["network"], row["method"]), []).append(row)
    means = []
    for (network, method), group in groups.items():
        values, bound = [row["average_aoip"] for row in group], group[0]["lower_bound"]
        mean, count, half_width = statistics.fmean(values), len(values), math.nan
        if count > 1 and math.isfinite(mean):
            half_width = (
                float(student.ppf(0.975, count - 1)) * statistics.stdev(values) / count**0.5
            )
        means.append(
            {"network": network, "method": method, "seeds": count, "average_aoip": mean}
            | {"ci95": half_width, "ratio": mean / bound, "lower_bound": bound}
        )
    return means
