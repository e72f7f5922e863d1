"""Files that a release wrote keep opening. The samples in `stored/` are never rewritten."""

import shutil
from pathlib import Path

import pytest

from aoip_gym import Network, evaluate, load_network, save_network
from aoip_gym.agents import load_agent
from aoip_gym.files.schedules import read_schedule

from helpers.manual import STORED

EVERY_OPTION = Network(
    [3, {2: 0.9, 16: 0.1}, 2],
    [7, 1.5, 11],
    success_probabilities=[0.9, 0.5, 1],
    on_busy="preempt",
    names=["Tür", "=1+1", "roof"],
    burst_lengths=[None, 10, None],
    sample_periods=[4, 1, 1],
    sample_phases=[1, 0, 0],
    sample_probabilities=[1, 1, 0.3],
    min_throughputs=[0.125, 0, 0],
)

EVERY_FIELD = load_network(
    EVERY_OPTION,
    channels=2,
    transmission_times=[1, 4, 2],
    processors=2,
    penalties=["power 2", {10: 0, 20.5: 5}, None],
    battery_sizes=[None, 6, None],
    harvest_probabilities=[0, 0.25, 0],
    foresight=False,
)


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch):
    shutil.copytree(STORED / "1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("suffix", ["csv", "toml", "json"])
def test_networks(suffix):
    assert load_network(f"network.{suffix}") == Network(
        [3, 5, 2],
        [7, 1.5, 11],
        success_probabilities=[0.9, 0.5, 1],
        on_busy="queue",
        names=["Tür", "=1+1", "roof"],
    )


@pytest.mark.parametrize("suffix", ["csv", "toml", "json"])
def test_a_network_without_options_is_written_as_in_version_1(suffix):
    save_network(load_network(f"network.{suffix}"), f"again.{suffix}")
    assert Path(f"again.{suffix}").read_bytes() == Path(f"network.{suffix}").read_bytes()


@pytest.mark.parametrize("suffix", ["csv", "tsv", "toml", "json"])
def test_networks_with_options(suffix):
    assert load_network(STORED / "2" / f"network.{suffix}") == EVERY_OPTION


@pytest.mark.parametrize("suffix", ["csv", "tsv", "toml", "json"])
def test_networks_with_options_are_written_as_in_version_2(suffix):
    save_network(EVERY_OPTION, again := Path(f"again.{suffix}"))
    assert again.read_bytes() == (STORED / "2" / f"network.{suffix}").read_bytes()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["csv", "tsv", "toml", "json"])
def test_networks_of_version_3(suffix):
    assert load_network(STORED / "3" / f"network.{suffix}") == EVERY_FIELD


@pytest.mark.parametrize(("suffix", "network"), [("json", None), ("csv", EVERY_FIELD)])
def test_schedules_of_several_channels(suffix, network):
    found = read_schedule(STORED / "3" / f"schedule.{suffix}", network)
    assert found == (EVERY_FIELD, [[1, 0], [2, 3], [3, 3]])


def test_a_schedule_with_options():
    assert read_schedule(STORED / "2" / "schedule.json", None) == (EVERY_OPTION, [1, 0, 2, 3])


@pytest.mark.parametrize(
    ("flags", "average"),
    [
        ("--schedule schedule.json", 74.65),
        ("--schedule schedule.csv --network mixed-4", 74.65),
        ("--agent run", 74.95),
        ("--agent run/last.safetensors --network mixed-4", 74.95),
        ("--agent mlp.safetensors --network mixed-4", 74.95),
    ],
)
def test_schedules_and_agents(aoip, flags, average):
    results = aoip(f"evaluate {flags} --policy power2 --json").json["results"]
    assert [row["average_aoip"] for row in results] == pytest.approx([average, 86.125])


@pytest.mark.parametrize(
    ("agent", "average"), [("run", 259 / 3), ("two-networks.safetensors", 83.8125)]
)
def test_agents_with_options(agent, average):
    result = evaluate(load_agent(STORED / "2" / agent, "periodic-4"), "periodic-4")
    assert result.average_aoip == pytest.approx(average)


@pytest.mark.parametrize("version", ["1", "2"])
def test_a_run_goes_on(aoip, version):
    run = shutil.copytree(STORED / version / "run", Path("again"))
    settings = run / "run.json"
    settings.write_text(settings.read_text().replace('"steps": 8192', '"steps": 16384'))
    before = (run / "log.csv").read_text().splitlines()
    assert aoip("train --resume again").status == 0
    after = (run / "log.csv").read_text().splitlines()
    assert after[:3] == before
    assert after[-1].startswith("16384,")


@pytest.mark.parametrize(
    ("version", "network", "average"),
    [("1", "mixed-4", "76.5"), ("2", "periodic-4", "85.6667"), ("3", "uplink-4", "57.4375")],
)
def test_a_sweep_is_not_run_again(aoip, version, network, average):
    shutil.copytree(STORED / version / "sweep", "again")
    answer = aoip(f"sweep --network {network} --policy max-weight --seeds 0 --out again")
    assert "0 jobs to run" in answer.out + answer.err
    assert average in answer.out
