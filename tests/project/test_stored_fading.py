"""The files of format 4 that a release wrote keep opening. `helpers.sampling` writes them."""

import json
import shutil
from pathlib import Path

import pytest

from aoip_gym import load_network, save_network
from aoip_gym.files.schedules import read_schedule

from helpers import sampling
from helpers.manual import STORED

SAMPLES = STORED / "4"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", sampling.SUFFIXES)
def test_networks(suffix, tmp_path):
    sample = SAMPLES / f"network.{suffix}"
    assert load_network(sample) == sampling.FADING
    save_network(sampling.FADING, again := tmp_path / sample.name)
    assert again.read_bytes() == sample.read_bytes()


@pytest.mark.parametrize(("suffix", "network"), [("json", None), ("csv", sampling.FADING)])
def test_schedules(suffix, network):
    found = read_schedule(SAMPLES / f"schedule.{suffix}", network)
    assert found == (sampling.FADING, sampling.CYCLE)


def test_a_sweep_is_not_run_again(aoip):
    shutil.copytree(SAMPLES / "sweep", "again")
    answer = aoip(f"{sampling.SWEEP} again")
    assert "0 jobs to run" in answer.out + answer.err


@pytest.mark.slow
@pytest.mark.parametrize("name", sampling.RUNS)
def test_a_run_has_its_agent(name):
    averages = json.loads((SAMPLES / "averages.json").read_text())
    assert sampling.average_of(SAMPLES / name) == pytest.approx(averages[name], rel=0.01)


@pytest.mark.slow
def test_a_model_free_run_goes_on(aoip):
    run = shutil.copytree(SAMPLES / "model-free-run", Path("again"))
    settings = run / "run.json"
    settings.write_text(settings.read_text().replace('"steps": 8192', '"steps": 16384'))
    before = (run / "log.csv").read_text().splitlines()
    assert aoip("train --resume again").status == 0
    after = (run / "log.csv").read_text().splitlines()
    assert after[: len(before)] == before
    assert after[-1].startswith("16384,")
