"""A leading ``~`` is the home folder, though no shell has expanded it."""

import os
from pathlib import Path

import pytest

from aoip_gym import evaluate, load_network, save_network
from aoip_gym.agents.storage import PRETRAINED
from aoip_gym.baselines import Power2
from aoip_gym.experiments import compare, plot_ages


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    save_network(load_network("mixed-4"), "~/n.csv")
    yield tmp_path / "home"
    assert os.listdir() == ["home"]


def test_commands_read_from_home(aoip, home):
    (home / "a.safetensors").write_bytes(PRETRAINED.read_bytes())
    (home / "s.json").write_text("[0, 1, 2, 3]")
    flags = "--network=~/n.csv --agent=~/a.safetensors --schedule=~/s.json --policy power2"
    assert len(aoip(f"evaluate {flags} --json").json["results"]) == 3


@pytest.mark.parametrize("line", ["solve --out=~/kept.json", "render --out=~/kept.png"])
def test_a_file_at_home_is_not_replaced_unasked(aoip, home, line):
    kept = home / Path(line).name
    kept.write_text("mine")
    assert "exists" in aoip(line).err
    assert kept.read_text() == "mine"


def test_a_sweep_stays_in_one_place(aoip, home):
    assert aoip("sweep --network=~/n.csv --policy power2 --seeds 0 --out=~/s").status == 0
    assert {"jobs", "results.csv", "means.png"} <= {*os.listdir(home / "s")}


def test_python_writes_to_home(home):
    compare("power2", "~/n.csv", seeds=[0], out="~/s", workers=1).plot("~/means.png")
    plot_ages(evaluate(Power2("~/n.csv"), "~/n.csv"), "~/ages.png")
    assert {"s", "means.png", "ages.png"} <= {*os.listdir(home)}


def test_an_unknown_user_is_a_missing_file(aoip):
    answer = aoip("bound --network=~nobody-known/n.csv")
    assert (answer.status, "~nobody-known" in answer.err) == (2, True)
