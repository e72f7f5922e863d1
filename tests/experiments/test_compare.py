"""`compare`, with users' own policies."""

import os
import runpy
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from PIL import Image

from aoip_gym import Network, evaluate
from aoip_gym.baselines import IndexPolicy, MaxWeight, Whittle
from aoip_gym.experiments import compare
from aoip_gym.experiments.grid import grid_of

SCRIPT = """
import dataclasses, functools, numba, numpy as np
import extras
from extras import bonus
from aoip_gym.experiments import compare

POWER, TABLE, NAMES = 1, np.arange(4), {"a", "b", "c", "d"}

@functools.cache
def cached(x): return x + 10

@numba.njit
def compiled(x): return x + 20

def ranks(ages, scale=30): return scale * ages**POWER + TABLE + bonus() + extras.OFFSET

@dataclasses.dataclass
class Base:
    shift: int = 40
    @property
    def extra(self): return cached(50) + compiled(len(NAMES))

class Mine(Base):
    def predict(self, observation):
        return int(ranks(observation[:4] + self.shift + self.extra).argmax()), None

def closing(shift):
    return lambda network: Mine(shift + int(open("shift.txt").read()))

policy, unrelated = closing(60), 70
"""
FILES = {
    "script.py": SCRIPT,
    "extras.py": "OFFSET = 80\ndef bonus(): return inner()\ndef inner(): return 90\n",
    "shift.txt": "100",
}


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


def key_after(old="", new=""):
    """The name under which the script's result is stored, after an edit to the user's files."""
    for name, text in FILES.items():
        Path(name).write_text(text.replace(old, new))
    try:
        return grid_of(runpy.run_path("script.py")["policy"], "mixed-4", [0], 1000).jobs[0].key
    finally:
        del sys.modules["extras"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((number, number + "1") for number in ("x + 10", "x + 20", "30", "50", "60", "80", "90")),
        *((number, number + "1") for number in ("int = 40", "100")),
        ("= 1, np", "= 2, np"),
        ("arange", "ones"),
        ('"d"', '"e"'),
        ("argmax", "argmin"),
    ],
)
def test_a_change_to_anything_that_a_policy_uses_is_noticed(old, new):
    assert key_after(old, new) != key_after()


@pytest.mark.parametrize(("old", "new"), [("70", "71"), ("class Mine", "# A note.\n\nclass Mine")])
def test_other_changes_are_not(old, new):
    assert key_after(old, new) == key_after()


@pytest.mark.parametrize(
    ("path", "file"),
    [
        ("'model'", "model.zip"),
        ("Path('run/model.v2')", "run/model.v2.zip"),
        ("Path('run') / 'model'", "run/model.zip"),
        ("f'{FOLDER}/table.csv'", "run/table.csv"),
    ],
)
def test_a_file_that_is_named_in_part_is_noticed(path, file):
    exec(f"def policy(network): return load({path})", space := {"Path": Path, "FOLDER": "run"})
    Path("run").mkdir()

    def key_with(name, text):
        Path(name).write_text(text)
        return grid_of(space["policy"], "mixed-4", [0], 1000).jobs[0].key

    assert key_with(file, "old") != key_with(file, "new") == key_with("run/model.png", "other")


def test_a_class_that_claims_to_be_pythons_own_is_looked_into():
    def key(node):
        exec(f"class Fixed:\n  def predict(self, observation): return {node}, None", space := {})
        return grid_of(space["Fixed"], "mixed-4", [0], 1000).jobs[0].key

    assert key(0) == key(0) != key(1)


@pytest.mark.slow
def test_a_script_without_a_main_guard_finds_its_results_again():
    key_after()
    Path("script.py").write_text(
        SCRIPT + "print(compare({'mine': policy}, 'mixed-4', seeds=[0], slots=2000, out='o').rows)"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "script.py"], text=True, env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second
    assert first.count("'error': ''") == 1
    assert len(list(Path("o/jobs").iterdir())) == 1


def test_every_form_of_policy_runs_and_a_failure_costs_only_its_row():
    class Fixed:
        def __init__(self, network, seed):
            self.node = seed

        def predict(self, observation):
            return self.node, None

    def broken(network):
        return network.nodes

    policies = {
        "class": MaxWeight,
        "lambda": lambda network: Whittle(network),
        "built": Whittle("lossy-4"),
        "function": lambda observation: int(observation[:4].argmax()),
        "seeded": Fixed,
        "broken": broken,
        "exits": lambda network: sys.exit("enough"),
        "misfit": Whittle("mixed-4"),
        "refuses": "planner",
    }
    table = compare(policies, "lossy-4", seeds=[1], slots=2000, workers=1)
    rows = {row["method"]: row for row in table.rows}
    expected = {"class": MaxWeight("lossy-4"), "lambda": policies["built"]}
    for label, policy in (expected | {key: policies[key] for key in ("built", "function")}).items():
        result = evaluate(policy, "lossy-4", slots=2000, seed=1)
        assert rows[label]["average_aoip"] == result.average_aoip
    assert rows["seeded"]["starved"] == "0; 2; 3"
    assert "no attribute 'nodes' (in broken, line" in rows["broken"]["error"]
    assert "SystemExit: enough" in rows["exits"]["error"]
    assert "another network" in rows["misfit"]["error"]
    assert [each["method"] for each in table.means] == list(policies)[:5]
    assert "lossy-4, seeded, seed 1 starves: 0; 2; 3" in str(table)
    assert "lossy-4, refuses, seed 1 failed" in str(table)
    assert not os.listdir()
    table.plot("means.png")
    assert Image.open("means.png").width > 600
    assert table.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_an_edited_score_runs_again_and_unmet_requirements_are_flagged():
    def run(field, *networks):
        exec(f"def score(node): return node.weight / node.rate * node.{field}", space := {})
        policies = {"mine": lambda network: IndexPolicy(network, space["score"]), "no": "optimal"}
        return compare(policies, networks, seeds=[0], slots=9000, out="o", workers=1)

    first, edited = run("aoiu", "throughput-4", Network([1])), run("aoip", "throughput-4")
    assert [row["unmet"] for row in first.rows] == ["0; 3", "", "", ""]
    assert "does not take min_throughputs" in first.rows[1]["error"]
    assert str(first).splitlines()[1].endswith("*")
    assert edited.rows[0]["average_aoip"] != first.rows[0]["average_aoip"]


def test_what_cannot_be_sent_to_a_worker_is_refused():
    local = threading.local()
    with pytest.raises(ValueError, match="mine cannot be sent to a worker"):
        compare({"mine": lambda network: local}, "mixed-4")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": "maxweight"}, "did you mean 'max-weight'"),
        ({"policies": []}, "policies is empty"),
        ({"policies": {"mine": 5}}, "mine is 5"),
        ({"policies": [lambda network: 1, lambda network: 2]}, "name them in a dictionary"),
        ({"policies": {"ppo": {"seed": 1}}}, "leave seed out"),
        ({"networks": [Network([2]), "mixed4"]}, "did you mean 'mixed-4'"),
        ({"seeds": 3}, "seeds must be a list"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "a cluster brings its own"),
    ],
)
def test_bad_arguments_leave_nothing(arguments, message):
    with pytest.raises(ValueError, match=message):
        compare(**{"policies": MaxWeight, "networks": "mixed-4", "out": "o"} | arguments)
    assert not os.listdir()
