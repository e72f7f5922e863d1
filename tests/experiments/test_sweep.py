"""`aoip sweep`: its store, its lock, its training jobs, and where they run."""

import csv
import math
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from aoip_gym import __version__
from aoip_gym.agents import training
from aoip_gym.baselines import Whittle
from aoip_gym.experiments import compare, comparison
from aoip_gym.experiments.executors import executor
from aoip_gym.experiments.grid import grid_of
from aoip_gym.experiments.jobs import run_job
from aoip_gym.experiments.table import Table
from aoip_gym.support import progress

from helpers.manual import STORED

pytestmark = pytest.mark.slow  # Each test starts processes.

PPO = {"ppo": {"algorithm": "ppo", "steps": 384, "envs": 8, "rollout": 16, "batch_size": 64}}


def test_a_sweep_goes_on_where_it_stopped_and_survives_failures(aoip, tmp_path):
    line = "sweep --network paper-45 mixed-4 --policy max-weight optimal --seeds 0 1 --workers 1"
    first = aoip(line)
    assert first.status == 1
    assert re.search("paper-45, optimal, seed 0 failed: .*Planner", first.err)
    with (tmp_path / "sweep" / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [bool(row["error"]) for row in rows] == [False, False, True, True, *[False] * 4]
    assert float(rows[-1]["average_aoip"]) == pytest.approx(74.65)
    assert (tmp_path / "sweep" / "means.png").exists()

    next((tmp_path / "sweep" / "jobs").iterdir()).write_text("{")
    second = aoip(line)
    assert "3 jobs to run, 5 done before" in second.err
    assert second.out == first.out


def test_a_changed_network_file_is_run_again(aoip, tmp_path):
    averages = []
    for time_ in (3, 5):
        (tmp_path / "n.csv").write_text(f"D\n{time_}\n")
        answer = aoip("sweep --network n.csv --policy max-weight --seeds 0 --json")
        averages.append(answer.json["means"][0]["average_aoip"])
    assert averages == [5, 8]
    assert ",5.0," in (tmp_path / "sweep" / "earlier" / "results.csv").read_text()


def test_rows_of_an_earlier_version_are_named_and_can_be_redone(aoip):
    shutil.copytree(STORED / "1" / "sweep", "sweep")
    (file,) = Path("sweep/jobs").iterdir()
    file.write_text(old := file.read_text().replace("76.5", "99.5"))
    line = "sweep --network mixed-4 --policy max-weight --seeds 0 --json"
    kept, redone = aoip(line), aoip(line, "--redo")
    assert "mixed-4, max-weight: 0.2.0 or earlier\nTo run them again, add --redo" in kept.err
    rows = [each.json["results"][0] for each in (kept, redone)]
    assert [row["average_aoip"] for row in rows] == [99.5, 76.5]
    assert rows[1]["version"] == __version__
    assert Path("sweep/earlier/jobs", file.name).read_text() == old
    assert aoip(line, "--redo").err == "0 jobs to run, 1 done before.\n"
    file.write_text(file.read_text().replace(__version__, "0.0.1"))
    assert "mixed-4, max-weight: 0.0.1" in aoip(line).err


def test_a_stored_result_keeps_its_warning(tmp_path):
    grid = {"vary": {"success_probabilities": [0.9]}, "seeds": [0], "slots": 1000, "out": tmp_path}
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"^mixed-4, success_probabilities = 0.9: too few"):
            compare("max-weight", "mixed-4", **grid)


def test_intervals_are_students():
    common = {"network": "n", "method": "m", "lower_bound": 1, "error": ""}
    (mean,) = Table([common | {"average_aoip": value} for value in (1, 2, 3)]).means
    assert (mean["average_aoip"], mean["ci95"]) == pytest.approx((2, 4.302653 / 3**0.5))
    assert math.isnan(Table([common | {"average_aoip": 1}]).means[0]["ci95"])


def test_a_job_that_ends_its_process_fails_alone():
    with executor(1, None) as pool:
        fatal, harmless = pool.submit(os._exit, 7), pool.submit(abs, -3)
        assert "exited with status 7" in str(fatal.exception())
        assert harmless.result() == 3


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="no affinity on this system")
def test_the_pool_has_the_cores_that_we_were_given(monkeypatch):
    def refuse(workers, scheduler):
        raise RuntimeError(f"{workers} workers")

    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {4, 5, 6})
    monkeypatch.setattr(comparison, "executor", refuse)
    with pytest.raises(RuntimeError, match=r"^3 workers"):
        compare("max-weight", "mixed-4")


def test_a_folder_has_one_sweep_until_that_one_is_killed(aoip):
    Path("stuck.py").write_text(
        "import time\ndef policy(network):\n    print('busy', flush=True); time.sleep(600)"
    )
    flags = "sweep --network mixed-4 --seeds 0 --workers 1 --policy"
    command = [sys.executable, "-m", "aoip_gym", *flags.split(), "power2", "stuck:policy"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as first:
        # Two processes write here, and one's text may land inside the other's line.
        awaited = {"busy", "1/2 mixed-4, power2, seed 0"}
        while awaited and (line := first.stderr.readline()):
            awaited = {text for text in awaited if text not in line}
        second = aoip(flags, "power2")
        first.kill()
        first.stderr.read()  # It ends only once the worker has gone too.
    assert (second.status, "sweep is in use" in second.err) == (2, True)
    assert "0 jobs to run, 1 done before" in aoip(flags, "power2").err
    assert not list(Path("sweep").glob(".*"))


@pytest.fixture
def interrupted(tmp_path, monkeypatch):
    """A training job that was stopped after two of its three checkpoints, and its folder."""
    (job,) = grid_of(PPO, "paper-example", [0], 5000).jobs
    folder, score = tmp_path / "jobs" / job.key, training.score
    left = [{"ratio": 7}, {"ratio": 8}]

    def marked(*given):
        if not left:
            raise KeyboardInterrupt
        return score(*given) | left.pop()

    with monkeypatch.context() as patch:
        patch.setattr(training, "score", marked)
        with pytest.raises(KeyboardInterrupt):
            run_job(job, folder)
    return job, folder


def test_training_goes_on_from_its_checkpoint_and_keeps_its_curve(
    interrupted, tmp_path, monkeypatch
):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    reports = []
    with progress.listening(lambda task: reports.append(str(task))):
        (row,) = compare(PPO, "paper-example", seeds=[0], slots=5000, out=tmp_path).rows
    assert "Comparing: 0 of 1 jobs; Training: 66%" in reports
    with (tmp_path / row["curve"]).open() as file:
        curve = [(int(each["steps"]), float(each["ratio"])) for each in csv.DictReader(file)]
    assert curve[:2] == [(128, 8), (256, 7)]
    assert [steps for steps, _ in curve[2:]] == [384]
    assert (tmp_path / "curves.png").exists()
    assert not interrupted[1].exists()


def test_training_starts_over_from_a_damaged_checkpoint(interrupted):
    job, folder = interrupted
    (folder / "model.zip").write_text("no zip")
    outcome = run_job(job, folder)
    assert "its training starts over" in outcome.warnings[0]
    assert outcome.agent == run_job(job, None).agent


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(tmp_path):
    from distributed import LocalCluster

    def fatal_once(network):
        if not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return Whittle(network)

    policies = {"own": fatal_once, "randomized": "randomized", "shipped": "pretrained"} | PPO
    grid = {"networks": "mixed-4", "seeds": [1], "slots": 5000}
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        far = compare(policies, **grid, out=tmp_path, scheduler=cluster.scheduler_address).rows
    assert (tmp_path / "killed").exists()
    near = [run_job(job, None) for job in grid_of(policies, **grid).jobs]
    assert [row["average_aoip"] for row in far] == [each.result["average_aoip"] for each in near]
    assert (tmp_path / far[-1]["agent"]).read_bytes() == near[-1].agent
    assert len((tmp_path / far[-1]["curve"]).read_text().splitlines()) == 4


def test_a_run_folder_brings_its_help_its_steps_and_its_start(tmp_path):
    run = training.train("mixed-4", model_free=True, steps=256, envs=8, rollout=16, out=tmp_path)
    (job,) = grid_of([run.folder], "mixed-4", [0], 5000).jobs
    row = run_job(job, None).result
    assert (row["given"], row["steps"]) == (run.given, 256)
    assert row["untrained"] == pytest.approx(run.untrained.average_penalty)


def test_a_run_folder_does_not_hide_the_shipped_agent_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def key(source):
        return grid_of([source], "mixed-4", [0], 5000).jobs[0].key

    shipped = key("pretrained")
    training.train("mixed-4", model_free=True, steps=256, envs=8, rollout=16, out="pretrained")
    assert key("pretrained") == shipped != key("./pretrained")
