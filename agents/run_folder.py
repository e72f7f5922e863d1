"""The folder that holds everything about one training run."""

import csv
import dataclasses
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import aoip_gym
from aoip_gym.agents.settings import Settings, settings_from
from aoip_gym.files.networks import read_network, save_network
from aoip_gym.files.text import checked_fields, parse_json, read_text
from aoip_gym.files.writing import make_folder, write_json
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError

RUN, NETWORK, LOG, MODEL = "run.json", "network.json", "log.csv", "model.zip"

RESULTS = "results.csv"
LOG_COLUMNS = ("steps", "seconds", "average_aoip", "standard_error", "ratio")

_LIBRARIES = ("gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")


@dataclasses.dataclass(frozen=True)
class RunFolder:
    """A run's folder, and what it was started with."""

    path: Path
    network: Network
    settings: Settings

    def create(self) -> None:
        """Make the folder. One that holds anything is left alone."""
        if self.path.exists() and (not self.path.is_dir() or any(self.path.iterdir())):
            resumable = ", or go on with --resume" * (self.path / RUN).exists()
            raise InputError(f"{self.path} exists; choose another --out{resumable}")
        make_folder(self.path)
        (self.path / NETWORK).touch(exist_ok=False)  # Of two runs that start at once, one stops.
        save_network(self.network, self.path / NETWORK)
        versions = {"aoip-gym": aoip_gym.__version__, "python": platform.python_version()}
        versions |= {name: metadata.version(name) for name in _LIBRARIES}
        steps = self.settings.total_steps(self.network)
        settings = dataclasses.asdict(self.settings) | {"steps": steps}
        write_json(self.path / RUN, {"settings": settings, "versions": versions})

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        """Read an existing run's network and settings."""
        file = path / RUN
        if not file.is_file():
            raise InputError(f"{path} is no run folder: it has no {RUN}")
        text = read_text(file)
        fields = checked_fields(file, text, parse_json(file, text), "settings", ["versions"])
        try:
            settings = settings_from(dict(fields["settings"]))
        except (ValueError, TypeError) as error:
            raise InputError(f"{file}: {error}") from None
        return cls(path, read_network(path / NETWORK), settings)

    def read_log(self, up_to: int) -> list[dict[str, Any]]:
        """The log's rows up to this many steps. Later ones were never saved with the model."""
        if up_to == 0 and not (self.path / LOG).exists():
            return []
        text, log = read_text(self.path / LOG), []
        try:
            for cells in csv.DictReader(text.splitlines()):
                row = {name: float(cells[name]) for name in LOG_COLUMNS}
                log.append(row | {"steps": int(row["steps"])})
        except (KeyError, TypeError, ValueError, OverflowError, csv.Error):
            raise InputError(f"{self.path / LOG} is damaged near line {len(log) + 2}") from None
        if not log:
            raise InputError(f"{self.path / LOG} is damaged: it has no rows")
        kept = [row for row in log if row["steps"] <= up_to]
        # A kill leaves the log at most one checkpoint ahead, and never after the results.
        if len(log) - len(kept) > (not (self.path / RESULTS).exists()):
            raise InputError(
                f"{self.path / MODEL} is missing or out of date, so the run cannot go on"
            )
        return kept
