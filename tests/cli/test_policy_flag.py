"""``--policy module:name``."""

import sys
from pathlib import Path

import pytest

CODE = """
from aoip_gym.baselines import MaxWeight
print("loaded")

def make(network):
    return MaxWeight(network)

def oldest(observation):
    return int(observation[:4].argmax())

number = 5
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "ideas").mkdir()
    for name in ("mine.py", "random.py", "ideas/deep.py"):
        (tmp_path / name).write_text(CODE)
    (tmp_path / "faulty.py").write_text("\n1 / 0")
    yield
    for name in ("mine", "deep", "faulty", "ideas", "ideas.deep"):
        sys.modules.pop(name, None)


def test_evaluate(aoip):
    names = "mine:make random:make ideas/deep.py:make ideas.deep:make aoip_gym.baselines:MaxWeight"
    rows = aoip(f"evaluate --network mixed-4 --json --policy {names}").json["results"]
    assert {row["policy"]: row["average_aoip"] for row in rows} == dict.fromkeys(
        names.split(), 76.5
    )
    assert hasattr(sys.modules["random"], "shuffle")


def test_a_sweep_runs_an_edited_policy_again(aoip):
    line = "sweep --network mixed-4 --policy mine:make --seeds 0 --json"
    assert aoip(line).json["means"][0]["average_aoip"] == 76.5
    Path("mine.py").write_text(CODE.replace("MaxWeight", "Power2"))
    assert aoip(line).json["means"][0]["average_aoip"] == 86.125


def test_render(aoip):
    assert aoip("render --network mixed-4 --policy mine:oldest").status == 0
    assert Path("aoip.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mine:mak", "did you mean 'make'"),
        ("mine:", "module:name"),
        ("mine.py", "mine.py:NAME"),
        ("mine:number", "is 5; give a function or class"),
        ("absent:make", "No module named 'absent'"),
        ("absent.py:make", "no such file"),
        ("faulty:make", "division by zero (in <module>, line 2)"),
    ],
)
def test_mistakes(aoip, name, message):
    answer = aoip(f"evaluate --policy {name}")
    assert answer.status == 2
    assert message in answer.err
