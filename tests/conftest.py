import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from aoip_gym.cli import main
from aoip_gym.support.disk_cache import DiskCache

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_kept_solutions(monkeypatch):
    """Tests change the solver's limits, so they neither read nor leave solutions on disk."""
    monkeypatch.setattr("aoip_gym.relaxation.keeping.cache_named", lambda *_: DiskCache([], 0))


@dataclass
class Answer:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def aoip(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("aoip_gym.support.progress.FIRST_LINE_SECONDS", 1e9)  # However slow.

    def run(line, *more):
        capsys.readouterr()
        status = main([*line.split(), *map(str, more)])
        return Answer(status, *capsys.readouterr())

    return run
