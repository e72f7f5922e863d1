"""The processes that run a sweep's jobs."""

import importlib
import os
import signal
import subprocess
import sys

import pytest

from aoip_gym.experiments.executors import executor

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ((signal.raise_signal, signal.SIGKILL), "killed, perhaps for lack of memory"),
        ((signal.raise_signal, signal.SIGSEGV), "ended by signal 11"),
        ((importlib.import_module, "absent"), "ModuleNotFoundError: No module named 'absent'"),
    ],
)
def test_a_workers_death_is_reported_with_its_cause(call, cause):
    with executor(1, None) as pool:
        assert cause in str(pool.submit(*call).exception())


def test_the_working_folder_is_importable_but_hides_no_library(tmp_path, monkeypatch):
    (tmp_path / "coverage").mkdir()
    (tmp_path / "gymnasium.py").write_text("raise SystemExit")
    (tmp_path / "mine.py").write_text("ANSWER = 42")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    with executor(1, None) as pool:
        assert pool.submit(eval, "__import__('mine').ANSWER").result() == 42


def test_a_folder_named_coverage_does_not_stop_the_import(tmp_path):
    (tmp_path / "coverage").mkdir()
    path = os.pathsep.join(sys.path)
    line = [sys.executable, "-c", "import aoip_gym"]
    assert subprocess.run(line, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}).returncode == 0
