"""Training from Python, and going on from a run folder."""

import io
import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import torch

from aoip_gym import evaluate, load_network
from aoip_gym.agents import load_agent, train, training
from aoip_gym.agents.learning import build_model, learn
from aoip_gym.agents.restoring import restore
from aoip_gym.agents.settings import ALGORITHMS, Settings
from aoip_gym.support.locks import sole_use

from helpers.manual import ROOT

STORED = ROOT / "tests" / "stored" / "1" / "run"
QUICK = {"steps": 256, "envs": 8, "rollout": 16, "batch_size": 64, "checkpoints": 2}


@pytest.fixture(autouse=True)
def one_baseline(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(training, "usual_policies", lambda _: ["max-weight"])


@pytest.fixture
def unfinished(tmp_path):
    """A run of 0.1.0 with one more checkpoint to go."""
    folder = shutil.copytree(STORED, tmp_path / "run")
    file = folder / "run.json"
    file.write_text(file.read_text().replace('"steps": 8192', '"steps": 8704'))
    return folder


def test_train_returns_the_agent_and_keeps_it_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    run = train("paper-example", out="~/run", **QUICK)
    assert run.folder == tmp_path / "home" / "run"
    assert [each.name for each in tmp_path.iterdir()] == ["home"]
    assert [row["steps"] for row in run.log] == [128, 256]
    saved = evaluate(load_agent("~/run", "paper-example"), "paper-example")
    assert saved.average_aoip == run.results["agent"].average_aoip
    assert f"max-weight: {run.results['max-weight']}" in str(run)
    assert train(resume="~/run").log == run.log


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"step": 5}, "did you mean 'steps'"),
        ({"resume": "run", "seed": 1}, "leave them out"),
        ({"out": 5}, "out must be a path"),
        ({"out": "run", "envs": 10**7}, "over 2 GB"),
        ({"out": "run", "algorithm": "dqn", "batch_size": 10**9}, "lower batch_size"),
    ],
)
def test_bad_arguments_leave_nothing(tmp_path, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        train(**arguments)
    assert not list(tmp_path.iterdir())


def test_the_log_gains_the_columns_of_the_score(unfinished, monkeypatch):
    score = training.score
    monkeypatch.setattr(training, "score", lambda *given: score(*given) | {"debt": 3})
    log = train(resume=unfinished).log
    assert [row.get("debt") for row in log] == [None, None, 3]
    assert train(resume=unfinished).log == log


def test_a_later_setting_is_stored_only_when_it_is_changed():
    network, stored = load_network("mixed-4"), json.loads((STORED / "run.json").read_text())
    assert Settings.from_stored(stored["settings"]).to_stored(network) == stored["settings"]
    assert Settings(**stored["settings"]).to_stored(network) == stored["settings"]
    assert Settings(shortlist=2).to_stored(network)["shortlist"] == 2


def test_no_minibatch_holds_one_sample():
    settings = Settings(envs=5, rollout=5, batch_size=3, epochs=1)  # 25 = 8 * 3 + 1 = 6 * 4 + 1
    with pytest.warns(UserWarning, match="batch_size is raised to 5"):
        model = build_model(load_network("mixed-4"), settings)
    learn(model, 50, 1, lambda: None)
    assert all(each.isfinite().all() for each in model.policy.parameters())


@pytest.mark.parametrize("algorithm", ["maskable-ppo", "dqn"])
def test_divergence_is_explained(algorithm, monkeypatch):
    monkeypatch.setattr("aoip_gym.agents.learning.LinearSchedule", lambda *_: 1e30)
    with pytest.raises(ValueError, match="training diverged"):
        train(algorithm=algorithm, **QUICK)


@pytest.mark.parametrize("policy", ["nodes", "mlp"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_model_is_restored_without_torch_load(algorithm, policy, tmp_path, monkeypatch):
    settings = Settings(algorithm=algorithm, policy=policy, **QUICK)
    saved, restored = (build_model(load_network("mixed-4"), settings) for _ in range(2))
    learn(saved, 128, 1, lambda: None)
    saved.save(tmp_path / "model.zip")
    monkeypatch.delattr(torch, "load")
    restore(restored, tmp_path / "model.zip")
    assert restored.num_timesteps == saved.num_timesteps
    states = [
        (each.policy.state_dict(), each.policy.optimizer.state_dict()["state"])
        for each in (saved, restored)
    ]
    assert states[0][1]
    torch.testing.assert_close(*states, rtol=0, atol=0)


class MakesAFile:
    def __reduce__(self):
        return Path.touch, (Path("made"),)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda weights: MakesAFile(), "which is no tensor"),
        (lambda weights: weights[:1], "other shapes"),
        (lambda weights: weights * torch.nan, "not finite"),
        (lambda weights: None, "is damaged"),
    ],
)
def test_a_zip_with_anything_but_our_tensors_is_refused(unfinished, change, message):
    with zipfile.ZipFile(unfinished / "model.zip") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    state, changed = torch.load(io.BytesIO(members["policy.pth"])), io.BytesIO()
    torch.save({name: change(each) for name, each in state.items()}, changed)
    with zipfile.ZipFile(unfinished / "model.zip", "w") as archive:
        for name, content in (members | {"policy.pth": changed.getvalue()}).items():
            archive.writestr(name, content)
    with pytest.raises(ValueError, match=message):
        train(resume=unfinished)
    assert not Path("made").exists()


def test_a_folder_has_one_user_until_that_one_is_killed(aoip, unfinished):
    code = (
        "import pathlib; from aoip_gym.support.locks import sole_use\n"
        "with sole_use(pathlib.Path('run')): input('held\\n')"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as holder:
        assert holder.stdout.readline().strip() == b"held"
        answer = aoip("train --resume run")
        holder.kill()
    assert (answer.status, "run is in use" in answer.err) == (2, True)

    def try_it_too(*_):
        with pytest.raises(ValueError, match="in use"), sole_use(unfinished):
            pass

    assert train(resume=unfinished, on_progress=try_it_too).log[-1]["steps"] == 8704
    assert not list(unfinished.glob(".*"))
