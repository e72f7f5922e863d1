"""The commands on networks with channels, shared processors, penalties and batteries."""

import gymnasium as gym
import pytest

from aoip_gym import Network, load_network
from aoip_gym.baselines import RoundRobin
from aoip_gym.baselines.catalogue import POLICIES
from aoip_gym.experiments.grid import grid_of
from aoip_gym.experiments.jobs import run_job


def test_each_field_has_a_flag(aoip):
    line = (
        "bound --json --processing-times 2 3 4 --channels 2 --processors 2 --foresight false "
        "--transmission-times 1 2 1 --battery-sizes none 4 none --harvest-probabilities 0.5 "
        "--penalties power 2 none"
    )
    document = aoip(line, "10:0 20:5").json
    assert document["format_version"] == 3
    assert Network(**document["network"]) == Network(
        [2, 3, 4],
        channels=2,
        processors=2,
        foresight=False,
        transmission_times=[1, 2, 1],
        battery_sizes=[None, 4, None],
        harvest_probabilities=0.5,
        penalties=["power 2", None, {10: 0, 20: 5}],
    )


def test_a_bound_of_0_is_printed(aoip):
    out = aoip("bound --network deadline-4").out
    assert "lower bound on the mean penalty: 0\n" in out
    assert "deadline 16" in out


def test_the_penalty_ranks_and_the_gap_is_to_the_optimum(aoip):
    line = "evaluate --network square-4 --policy round-robin optimal"
    rows = {row["policy"]: row for row in aoip(f"{line} --json").json["results"]}
    assert rows["optimal"]["gap"] == pytest.approx(0, abs=1e-6)
    assert rows["round-robin"]["gap"] == pytest.approx(
        rows["round-robin"]["average_penalty"] / 545.65 - 1, abs=1e-3
    )
    out = aoip(line).out
    assert out.splitlines()[2].split()[:2] == ["policy", "penalty"]
    assert out.index("optimal") < out.index("round-robin")
    assert "above the optimum" in out


def test_a_solved_cycle_of_two_channels_replays(aoip):
    network = "--processing-times 1 2 3 --channels 2 --processors 2 --penalties power 2"
    best = aoip(f"solve {network} --out cycle.csv --json").json["average_penalty"]
    assert "Mean penalty" in aoip(f"solve {network} --out cycle.json").out
    for flags in f"{network} --schedule cycle.csv", "--schedule cycle.json":
        row = aoip(f"evaluate {flags} --policy round-robin --json").json["results"][0]
        assert row["average_penalty"] == pytest.approx(best, rel=1e-4)
    assert "serving" in aoip("evaluate --schedule cycle.json --policy round-robin").out


class Apologetic(RoundRobin):
    notes = ("guesses at node 2",)


def test_a_fallback_is_told(aoip, monkeypatch):
    monkeypatch.setitem(POLICIES, "round-robin", Apologetic)
    line = "evaluate --network mixed-4 --policy round-robin"
    assert "round-robin guesses at node 2." in aoip(line).out
    assert aoip(f"{line} --json").json["results"][0]["notes"] == ["guesses at node 2"]
    (job,) = grid_of(["round-robin"], "mixed-4", [0], 1000).jobs
    assert run_job(job, None).warnings == ["it guesses at node 2"]  # Which `compare` passes on.


def test_a_task_keeps_its_network():
    env, envs = gym.make("AoIP/mixed-4-v0"), gym.make_vec("AoIP/mixed-4-v0", 2)
    for change in (
        lambda: env.reset(options={"network": "lossy-4"}),
        lambda: env.set_wrapper_attr("network", "lossy-4"),
        lambda: envs.reset(options={"network": "lossy-4"}),
        lambda: envs.set_attr("network", "lossy-4"),
    ):
        with pytest.raises(ValueError, match="would change the task mixed-4"):
            change()
    env.reset(seed=0)
    assert env.unwrapped.network == load_network("mixed-4")
