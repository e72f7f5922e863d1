import csv
import importlib.util

import pytest
from PIL import Image

from aoip_gym.experiments import benchmark as measurements
from aoip_gym.experiments.benchmark import learning, timing
from aoip_gym.support import checks


def by_policy(answer):
    return {row["policy"]: row for row in answer.json["results"]}


def test_evaluate_prints_the_baselines_and_the_bounds(aoip):
    out = aoip("evaluate --network mixed-4").out
    assert all(text in out for text in ("max-weight", "76.5000", "exact", "74.4062", "74.4500"))


def test_flags_describe_a_network(aoip):
    results = by_policy(
        aoip("evaluate --processing-times 2 2 4 --weights 20 5 1 --agent pretrained --json")
    )
    assert results["max-weight"]["average_aoip"] == pytest.approx(295 / 9)
    assert results["pretrained"]["exact"]
    lossy = aoip("evaluate --success-probabilities 0.5 --on-busy queue --policy max-weight --json")
    assert lossy.json["network"]["success_probabilities"] == [0.5] * 3
    assert by_policy(lossy)["max-weight"]["standard_error"] > 0


@pytest.mark.parametrize("command", ["evaluate --policy power2 --nodes", "bound", "solve"])
def test_names_stay_text(aoip, command):
    names = ["[red]", "[/x]:smile:", "=1+1"]
    out = aoip(f"{command} --names", *names).out
    assert all(name in out for name in names)


def test_bound(aoip):
    found = aoip("bound --method cvxpy --json").json
    assert (found["lower_bound"], found["tight_bound"]) == pytest.approx((32.490712, 32.5))
    assert found["rates"] == pytest.approx([0.5, 0.34549, 0.15451], abs=1e-3)


@pytest.mark.parametrize(("file", "network"), [("s.json", ""), ("s.csv", "--network mixed-4")])
def test_a_solved_schedule_replays(aoip, file, network):
    assert "74.6500 (exact), proven optimal" in aoip(f"solve --network mixed-4 --out {file}").out
    assert by_policy(aoip(f"evaluate {network} --schedule {file} --json"))[file][
        "average_aoip"
    ] == pytest.approx(74.65)
    assert "--force" in aoip(f"solve --out {file}").err


def test_solve_falls_back_on_the_planner(aoip):
    found = aoip("solve --network paper-20 --effort 0.02 --json").json
    assert (found["solver"], found["proven_optimal"]) == ("planner", False)


def test_starvation_is_named_and_is_null_in_json(aoip, tmp_path):
    (tmp_path / "s.csv").write_text("node\n0\n1\n")
    line = "evaluate --network paper-example --schedule s.csv --policy power2 --slots 999"
    assert "s.csv starves node 2" in aoip(line).out
    row = by_policy(aoip(f"{line} --json"))["s.csv"]
    assert (row["average_aoip"], row["starved"]) == (None, [2])


def test_render(aoip):
    assert aoip("render --agent pretrained --network lossy-4").status == 0
    assert aoip("render --policy randomized --out a.gif --frames 3").status == 0
    with Image.open("aoip.png") as still, Image.open("a.gif") as moving:
        assert (still.size, moving.n_frames) == ((960, 720), 3)


def test_reproduce(aoip, tmp_path):
    found = aoip("reproduce --slots 20000 --json").json
    assert len(found["sizes"]) == 120
    disagreements = [each["paper"] for each in found["claims"] if each["verdict"] == "disagrees"]
    assert [text.split()[0] for text in disagreements] == [
        "A",
        "Power-2",
        "Nine",
        "Nine",
        "Max-Weight",
        "Queues",
    ]
    with (tmp_path / "reproduction" / "distributions.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert sum(float(row["share"]) for row in rows) == pytest.approx(4)
    assert {row["policy"] for row in rows if int(row["aoip"]) > int(row["limit"])} == {"max-weight"}
    assert len(list((tmp_path / "reproduction").glob("*.png"))) == 2


def test_the_benchmark_reports_each_measurement(aoip, monkeypatch):
    monkeypatch.setattr("aoip_gym.cli.benchmark.MEASUREMENTS", measurements.MEASUREMENTS[:1])
    rows = aoip("benchmark --rounds 1 --json").json["results"]
    assert [row["target"] for row in rows] == [3, 1, 2.5, 2]
    assert all(row["met"] == (row["value"] >= row["target"]) for row in rows[:3])
    assert rows[3]["met"] == (rows[3]["value"] <= rows[3]["target"])


def test_the_benchmark_skips_training_without_its_extra(aoip, monkeypatch):
    monkeypatch.setitem(checks._EXTRAS, "train", ["not_installed"])
    measures = learning.training, learning.training_at_size, learning.learning_at_size
    monkeypatch.setattr("aoip_gym.cli.benchmark.MEASUREMENTS", measures)
    answer = aoip("benchmark --json")
    assert answer.json["results"] == []
    assert answer.err.count("Skipped: that figure needs the train extra") == 3


def test_the_benchmark_counts_only_the_memory_of_the_process_that_it_measures():
    _, peak = timing.seconds_and_peak("held = b'1' * 30_000_000")
    assert 0.03 < peak < 0.06  # This process holds more.


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("evalute", "evaluate"),
        ("evaluate --netwrok mixed-4", "--network"),
        ("evaluate --network mixed4", "did you mean 'mixed-4'"),
        ("evaluate --network absent.csv", "no such file"),
        ("evaluate --policy maxweight", "did you mean 'max-weight'"),
        ("evaluate --processing-times 2 2.5", "node 1"),
        ("evaluate --processing-times 2 2 --weights 1 -1", "weights: node 1"),
        ("evaluate --slots many", "--slots"),
        ("evaluate --agent nowhere", "no agent at"),
        ("solve --network lossy-4 --solver planner", "reliable channel"),
        ("solve --network tail-3 --out s.json", "no cycle"),
        ("solve --network lossy-20", "too large for Optimal"),
        ("solve --network paper-45 --solver optimal", "Planner"),
        ("solve --out s.xlsx", "must end in"),
        ("train --steps 0", "steps must be"),
        ("train --algorithm sac", "--algorithm"),
        ("train --resume nowhere", "no run folder"),
        ("train --resume . --seed 1", "leave them out"),
        ("render --policy power2 --agent pretrained", "only one"),
        ("sweep", "--network"),
        ("sweep --network mixed-4 --seeds --workers 1", "--seeds"),
        ("evaluate mixed-4", "--network NAME"),
        ("evaluate --network paper-7", "'paper-5'"),
        ("evaluate --policy pretrained", "--agent pretrained"),
        ("evaluate --processing-times 2,2,4", "spaces between"),
        ("sweep --network mixed-4 --steps 5", "add --algorithm"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(aoip, tmp_path, line, cause):
    answer = aoip(line)
    assert (answer.status, answer.out, answer.err.count("\n")) == (2, "", 1)
    assert cause in answer.err
    assert not list(tmp_path.iterdir())


def test_training_without_the_extra_says_what_to_install(aoip, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    answer = aoip("train")
    assert (answer.status, "aoip-gym[train]" in answer.err) == (2, True)


def test_coherence_times_alone_are_not_called_fading(aoip):
    assert "fading" not in aoip("bound --network mixed-4 --coherence-times 5").out
