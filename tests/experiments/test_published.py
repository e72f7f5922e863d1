"""Our published rows: in `compare`, in the manual, and against a fresh run."""

import re
import runpy
from pathlib import Path

import pytest

from aoip_gym import Network
from aoip_gym.baselines.catalogue import POLICIES
from aoip_gym.catalogue.suite import SUITES, TASKS
from aoip_gym.experiments import compare
from aoip_gym.experiments.grid import grid_of
from aoip_gym.experiments.jobs import run_job
from aoip_gym.experiments.published import read_published
from aoip_gym.support.rows import grouped

from helpers.manual import ROOT


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(ROOT / "scripts" / "publish_results.py")


@pytest.fixture(scope="module")
def table():
    return compare([], list(SUITES), published=True)


def test_a_method_has_all_of_a_suite_with_three_seeds_or_none_of_it(table):
    assert {row["task"] for row in read_published()} == {task.id for task in TASKS}
    for (suite, _), rows in grouped(table.rows, "suite", "method").items():
        wanted = [(task.label, seed) for task in SUITES[suite] for seed in (0, 1, 2)]
        assert [(row["network"], row["seed"]) for row in rows] == wanted
    assert all(row["track"] and row["given"] for row in table.rows if not row["error"])
    assert all(row["untrained"] > 0 for row in table.rows if "steps" in row)


def test_every_rule_leaves_room_on_the_hard_tasks(table):
    for task in SUITES["suite-hard"]:
        runs = [row["average_penalty"] for row in table.rows if row["network"] == task.name]
        best = task.reference if task.kind == "optimum" else min(runs)
        for mean in table.means:
            if mean["network"] == task.name and mean["method"] in POLICIES:
                assert mean["average_penalty"] >= 1.08 * best, mean


def test_the_manuals_tables_are_the_data_files(script):
    page = script["MANUAL"].read_text("utf-8")
    assert script["with_tables"](page) == page, "run scripts/publish_results.py"
    assert script["with_tables"](page.replace("| 0.9", "| 0.1")) == page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "method"),
    [
        ("AoIP/lossy-4-v0", "max-weight"),
        ("AoIP/server-12-v0", "whittle"),
        ("AoIP/deadline-4-v0", "pretrained"),
        ("AoIP/unseen-12a-v0", "max-weight"),
        ("AoIP/drift-4-v0", "adaptive"),
        ("AoIP/video-12-v0", "whittle"),
        ("AoIP/mixed-4-access-v0", "aloha"),
    ],
)
def test_a_published_cell_comes_out_again(task, method):
    row = grouped(read_published(), "task", "method", "seed")[task, method, 1][0]
    (job,) = grid_of(method, task, [1], row["slots"]).jobs
    result = run_job(job, None).result
    cost = result.get("average_penalty", result["average_aoip"])
    assert cost == pytest.approx(row["average_penalty"], abs=row["standard_error"], rel=1e-8)
    assert (result["hand_over"], result["track"]) == (row["hand_over"], row["track"])


def test_published_rows_join_the_users_own_without_running(aoip):
    line = "sweep --network mixed-4 --policy whittle --seeds 0 --published --workers 1"
    answer = aoip(line, "--json", "--versus", "max-weight")
    assert "1 jobs to run" in answer.err
    methods = grouped(answer.json["results"], "method", "published")
    own, ours = methods["whittle", False][0], methods["whittle (published)", True][0]
    assert own["gap"] == pytest.approx(ours["gap"], abs=1e-8)
    differences = {row["method"]: row["difference"] for row in answer.json["versus"]}
    assert differences["round-robin"] == pytest.approx(74.95 - 76.5)
    assert aoip(line, "--latex").out.strip() == Path("sweep/means.tex").read_text().strip()
    assert "did you mean 'whittle'" in aoip(line, "--versus", "whitle").err
    assert "less whittle (published)" in aoip(line, "--versus", "whittle (published)").out


def test_a_published_refusal_is_no_failure_of_the_command(aoip):
    answer = aoip("sweep --network server-4 --published")
    assert (answer.status, answer.err) == (0, "0 jobs to run, 0 done before.\n")
    assert re.search(r"Not run here, but published by aoip-gym [\d.]+ \(", answer.out)
    assert "power2, seeds 0 1 2 failed" in answer.out


def test_only_tasks_have_published_rows():
    with pytest.raises(ValueError, match="only for the suites' tasks"):
        compare("whittle", Network([1, 2]), published=True)
