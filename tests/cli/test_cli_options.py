"""What the commands show of model options, throughputs and tails."""

import subprocess
import sys

import pytest
from PIL import Image

from aoip_gym import Network, evaluate
from aoip_gym.baselines import MaxWeight, Schedule, catalogue
from aoip_gym.experiments import plot_ages
from aoip_gym.support.checks import InputError

# One node that always sends has AoIP 4, 5, 6, 4, ...
LONE = "evaluate --processing-times 3 --policy max-weight"


def rows_of(text):
    return [line.split() for line in text.splitlines() if line.strip(" ─")]


def test_an_agent_stops_once_it_is_precise_unless_slots_are_given(aoip):
    line = "evaluate --network paper-45 --agent pretrained --policy whittle --json"
    agent, baseline = aoip(line).json["results"]
    assert agent["standard_error"] <= 0.02
    assert agent["slots"] < 300_000
    assert baseline["slots"] == 1_000_000
    assert [row["slots"] for row in aoip(f"{line} --slots 9000").json["results"]] == [9000] * 2


def test_a_policy_that_misses_a_throughput_does_not_rank_first(aoip):
    line = "evaluate --network throughput-4 --policy paper-max-weight max-weight --slots 30000"
    blind, aware = aoip(f"{line} --json").json["results"]
    assert blind["average_aoip"] < aware["average_aoip"]
    assert (blind["unmet"], aware["unmet"]) == ([0, 3], [])
    assert aware["node_throughputs"][0] == pytest.approx(0.25, abs=0.01)
    out = aoip(line).out
    assert [row[0] for row in rows_of(out)[2:4]] == ["max-weight", "paper-max-weight*"]
    assert f"node 0 gets {blind['node_throughputs'][0]:.4g} of 0.25" in out
    assert max(map(len, out.splitlines())) <= 80


def test_nodes_have_tails_and_throughputs(aoip):
    rows = rows_of(aoip(f"{LONE} --deadline 5").out)
    assert ["0", "5.00000", "5", "6", "6", "6.00000", "33.3%"] in rows
    assert ["0", "3", "1", "0.3333", "0.3333"] in rows
    (row,) = aoip(f"{LONE} --deadline 4 --quantiles 0.2 --json").json["results"]
    assert (row["node_quantiles"], row["node_peak_aoip"]) == ({"0.2": [4]}, [6])
    assert row["node_share_above"] == pytest.approx([2 / 3])


def test_the_plot_of_ages(aoip):
    assert aoip(f"{LONE} --plot a.png").status == 0
    with Image.open("a.png") as picture:
        assert picture.width > 500
    assert "--force" in aoip(f"{LONE} --plot a.png").err

    network = Network([3, 2])
    result = evaluate(Schedule(network, [0, 2, 2]), network)
    served, starved = plot_ages({"mine": result}, deadline=5).axes
    ages, shares = served.lines[0].get_data()
    assert list(ages) == [*range(7)]
    assert shares == pytest.approx([1, 1, 1, 1, 2 / 3, 1 / 3, 0], abs=1e-4)
    assert starved.get_title("left") == "node 1 (starved by 1 of 1)"
    with pytest.raises(InputError, match="different networks"):
        plot_ages({"a": result, "b": evaluate(MaxWeight("mixed-4"), "mixed-4")})
    with pytest.raises(InputError, match="from 0 to 1"):
        plot_ages(result, nodes=[2])


def test_bound_shows_the_options_and_brief_times(aoip):
    spread = " ".join(f"{slots}:0.1" for slots in range(1, 11))
    out = aoip(
        "bound --sample-periods 1 4 --success-probabilities 0.5 --burst-lengths 3 none "
        "--min-throughputs 0.01 --processing-times",
        "2:0.666666666667 3:0.333333333333",
        spread,
    ).out
    assert "lossy, random times, bursts, periodic samples, minimum throughputs" in out
    first, second = map(" ".join, rows_of(out)[-2:])
    assert first.startswith("0 2:0.667 3:0.333 1 0.5 3 1 0.01 ")
    assert second.startswith("1 1 to 10, mean 5.5 1 0.5 none 4 0.01 ")


@pytest.mark.parametrize("command", ["bound", "evaluate --policy power2"])
def test_a_weakened_tight_bound_says_so(aoip, command):
    line = f"{command} --processing-times 5000 --success-probabilities 0.9 --on-busy preempt"
    assert "The tight bound gives node 0 " in aoip(line).out
    document = aoip(f"{line} --json").json
    assert list(document["weakened"].values()) == ["node 0"]
    assert document["tight_bound"] >= document["lower_bound"]


@pytest.mark.filterwarnings("always:whittle is left out")
def test_a_usual_baseline_that_refuses_is_left_out(aoip, monkeypatch):
    monkeypatch.setitem(catalogue.POLICIES, "whittle", catalogue.POLICIES["planner"])
    answer = aoip("evaluate --network lossy-4 --slots 1000 --json")
    assert len(answer.json["results"]) == 7
    assert "reliable channel" in answer.json["left_out"]["whittle"]
    assert "whittle is left out: a cyclic schedule needs" in answer.err
    assert aoip("evaluate --network lossy-4 --policy whittle").status == 2


@pytest.mark.filterwarnings("always:slots is raised")
def test_a_raised_setting_is_said_once(aoip):
    assert aoip("evaluate --network mixed-4 --slots 1").err.count("slots is raised from 1 to") == 1


def test_solve_under_options(aoip):
    assert "83.8125 (exact)" in aoip("solve --network periodic-4 --out s.json").out
    (row,) = aoip("evaluate --schedule s.json --policy power2 --json").json["results"][:1]
    assert row["average_aoip"] == pytest.approx(83.8125)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--deadline 1 2", "2 entries for 3 nodes"),
        ("--deadline=-1", "--deadline must be"),
        ("--quantiles 99", "from 0 to 1"),
        ("--plot a.txt", "--plot a.txt must end in"),
        ("--slots 0", "slots must be"),
    ],
)
def test_mistakes(aoip, flags, cause):
    answer = aoip(f"evaluate {flags}")
    assert (answer.status, answer.out, cause in answer.err) == (2, "", True)


def test_evaluate_loads_only_what_it_needs():
    code = """
import sys
from aoip_gym.cli import main
main(["evaluate", "--policy", "power2"])
others = "torch aoip_gym.experiments aoip_gym.cli.fit matplotlib filelock"
print([name for name in others.split() if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("\n[]\n")
