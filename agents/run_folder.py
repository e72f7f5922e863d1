"""The folder that holds everything about one training run."""

import contextlib
import csv
import dataclasses
import platform
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import aoip_gym
from aoip_gym.agents.settings import Settings
from aoip_gym.files.networks import read_network, save_network
from aoip_gym.files.text import checked_fields, parse_json, read_text
from aoip_gym.files.writing import VERSION_KEY, make_folder, unused_folder, write_json
from aoip_gym.network import Network, format_version_of
from aoip_gym.support.checks import InputError
from aoip_gym.support.locks import LOCK, sole_use

RUN, NETWORK, LOG, MODEL = "run.json", "network.json", "log.csv", "model.zip"
RESULTS, CURVE = "results.csv", "curve.png"
DEFAULT_NETWORK = "mixed-4"

Log = list[dict[str, Any]]
"""One row of numbers per checkpoint: the steps, the seconds, and whatever `score` returns."""

# Every release has logged these. Older rows lack the columns that were added since.
_REQUIRED_COLUMNS = {"steps", "seconds", "average_aoip", "standard_error", "ratio"}
_LIBRARIES = ("gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")


def new_folder(title: str, settings: Settings) -> Path:
    """Where a run on the network with this name or path goes, unless the user says."""
    name = f"{Path(title).stem}-{settings.algorithm}-seed{settings.seed}"
    return unused_folder(Path("runs", name))


@dataclasses.dataclass(frozen=True)
class RunFolder:
    """A run's folder, and what it was started with."""

    path: Path
    network: Network
    settings: Settings

    @contextlib.contextmanager
    def held(self, *, new: bool) -> Iterator[None]:
        """Keep every other process out of the folder. That of a `new` run must be empty."""
        made = not self.path.exists()
        make_folder(self.path)
        try:
            with sole_use(self.path):
                if new and any(each.name != LOCK for each in self.path.iterdir()):
                    resumable = ", or go on with --resume" * (self.path / RUN).exists()
                    raise InputError(f"{self.path} exists; choose another --out{resumable}")
                yield
        finally:
            if made and not any(self.path.iterdir()):
                self.path.rmdir()

    def begin(self) -> None:
        """Clear what a kill left half written, and note what a new run is started with."""
        for leftover in self.path.glob(".partial-*"):
            leftover.unlink()
        if (self.path / RUN).exists():
            return
        save_network(self.network, self.path / NETWORK)
        versions = {"aoip-gym": aoip_gym.__version__, "python": platform.python_version()}
        versions |= {name: metadata.version(name) for name in _LIBRARIES}
        document = {"settings": self.settings.to_stored(self.network), "versions": versions}
        listing = self.settings.settled(self.network).shortlist
        write_json(
            self.path / RUN, document, max(format_version_of(self.network), 2 if listing else 1)
        )

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        """Read an existing run's network and settings."""
        file = path / RUN
        if not file.is_file():
            raise InputError(f"{path} is no run folder: it has no {RUN}")
        text = read_text(file)
        fields = checked_fields(file, text, parse_json(file, text), "settings", ["versions"])
        try:
            settings = Settings.from_stored(fields["settings"])
        except (ValueError, TypeError) as error:
            raise InputError(f"{file}: {error}") from None
        return cls(path, read_network(path / NETWORK), settings)

    def read_log(self, up_to: int) -> Log:
        """The log's rows up to this many steps. Later ones were never saved with the model."""
        if up_to == 0 and not (self.path / LOG).exists():
            return []
        text = read_text(self.path / LOG)
        log = []
        try:
            for cells in csv.DictReader(text.splitlines()):
                filled = [name for name in cells if cells[name] != "" and name != VERSION_KEY]
                row = {name: float(cells[name]) for name in (*filled, *_REQUIRED_COLUMNS)}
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
