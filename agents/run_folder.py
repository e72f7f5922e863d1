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

RUN = "run.json"
NETWORK = "network.json"
LOG = "log.csv"
MODEL = "model.zip"
LEARNER = "learner.safetensors"
RESULTS = "results.csv"
CURVE = "curve.png"
DEFAULT_NETWORK = "mixed-4"

Log = list[dict[str, Any]]
"""One row of numbers per checkpoint: the steps, the seconds, and whatever `score` returns."""

# Every release has logged these. Older rows lack the columns that were added since.
_REQUIRED_COLUMNS = {"steps", "seconds", "average_aoip", "standard_error", "ratio"}
_LIBRARIES = ("gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")


def new_folder(title: str, settings: Settings) -> Path:
    """Where a run on the network with this name or path goes, unless the user says."""
    method = settings.track if settings.model_free else settings.algorithm
    name = f"{Path(title).stem}-{method}-seed{settings.seed}"
    return unused_folder(Path("runs", name))


@dataclasses.dataclass(frozen=True)
class RunFolder:
    """A run's folder, and what it was started with.

    Attributes:
        custom: The `CustomEnv` that it learns in, if any. The folder holds only its class's name.
    """

    path: Path
    network: Network
    settings: Settings
    custom: Any = None

    @property
    def checkpoint(self) -> Path:
        """The file that the run goes on from."""
        return self.path / (LEARNER if self.settings.model_free else MODEL)

    @contextlib.contextmanager
    def held(self, *, new: bool) -> Iterator[None]:
        """Keep every other process out of the folder. That of a `new` run must be empty."""
        made = not self.path.exists()
        make_folder(self.path)
        try:
            with sole_use(self.path):
                if new and any(each.name != LOCK for each in self.path.iterdir()):
                    resumable = ", or go on with --resume" if (self.path / RUN).exists() else ""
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
        document: dict[str, Any] = {
            "settings": self.settings.to_stored(self.network),
            "versions": versions,
        }
        if self.custom is not None:
            document["environment"] = _class_name(self.custom)
        write_json(self.path / RUN, document, self._format_version())

    def _format_version(self) -> int:
        if self.settings.model_free:
            return 4
        least = 2 if self.settings.settled(self.network).shortlist else 1
        return max(format_version_of(self.network), least)

    @classmethod
    def read(cls, path: Path) -> tuple["RunFolder", str | None]:
        """An existing run, and the class of the `CustomEnv` that it learned in, if any."""
        file = path / RUN
        if not file.is_file():
            raise InputError(f"{path} is no run folder: it has no {RUN}")
        text = read_text(file)
        optional = ["versions", "environment"]
        fields = checked_fields(file, text, parse_json(file, text), "settings", optional)
        try:
            settings = Settings.from_stored(fields["settings"])
        except (ValueError, TypeError) as error:
            raise InputError(f"{file}: {error}") from None
        return cls(path, read_network(path / NETWORK), settings), fields.get("environment")

    @classmethod
    def open(cls, path: Path, custom: Any = None) -> "RunFolder":
        """An existing run, to go on with. Its `CustomEnv` must be given again."""
        run, learned_in = cls.read(path)
        if learned_in is None and custom is not None:
            raise InputError(f"{path} did not learn in a CustomEnv; leave that out")
        if learned_in != _class_name(custom) or (
            custom and custom.unwrapped.network != run.network
        ):
            raise InputError(
                f"{path} learned in a {learned_in}, which a folder cannot hold; go on from Python "
                "with the same environment: train(env, resume=folder)"
            )
        return dataclasses.replace(run, custom=custom)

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
        most_ahead = 0 if (self.path / RESULTS).exists() else 1
        if len(log) - len(kept) > most_ahead:
            raise InputError(
                f"{self.checkpoint} is missing or out of date, so the run cannot go on"
            )
        return kept


def _class_name(custom: Any) -> str | None:
    return None if custom is None else type(custom.unwrapped).__name__
