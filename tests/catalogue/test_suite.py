"""The suite: its fixed tasks, their references, and the summary of a comparison on it."""

import csv
import hashlib
import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from aoip_gym import Network, evaluate, load_network, lower_bound, parallel_env
from aoip_gym.baselines import Aloha, MaxWeight, Optimal
from aoip_gym.catalogue.suite import SUITES, TASKS
from aoip_gym.drawing import plots
from aoip_gym.evaluation import references
from aoip_gym.experiments import compare
from aoip_gym.network import fields_of
from aoip_gym.support.checks import InputError

ID = "aoip_gym:AoIP/mixed-4-v0"


def digest(task):
    """Of the network, and of all that an agent sees and earns in a run of random actions."""
    env = gym.make("AoIP-v0", network=task.name) if task.access else gym.make(f"aoip_gym:{task.id}")
    rng = np.random.RandomState(0)
    network, figures = env.unwrapped.network, [*env.reset(seed=0)[0]]
    for _ in range(300):
        action = rng.randint(len(network) + 1, size=env.action_space.shape, dtype=np.int64)
        observation, reward, *_ = env.step(action)
        figures += [*observation, reward]
    text = json.dumps(fields_of(network), sort_keys=True) + " ".join(f"{x:z.7g}" for x in figures)
    return hashlib.sha256(text.encode()).hexdigest()[:10]


@pytest.mark.slow
@pytest.mark.parametrize("task", {task.name: task for task in TASKS}.values(), ids=lambda t: t.name)
def test_a_stored_reference_is_the_solvers(task):
    assert {each.reference for each in TASKS if each.name == task.name} == {task.reference}
    if task.kind == "optimum":
        assert task.reference == pytest.approx(references.objective(Optimal(task.name)), rel=2e-4)
    else:
        assert task.reference == pytest.approx(lower_bound(task.name, "tight").value, rel=2e-4)
    if task.name in {each.name for each in SUITES["suite"]} and task.kind == "tight bound":
        with pytest.raises(InputError, match=r"too large|does not take"):
            Optimal(task.name)


@pytest.mark.parametrize("task", TASKS, ids=lambda task: task.label)
def test_a_task_never_changes(task):
    found = digest(task)
    assert task.digest == found, f"a new task's digest is {found}; a changed one needs a version"
    assert task.reference > 0
    assert task.reference >= lower_bound(task.name).value * (1 - 1e-9)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_a_task_has_vector_environments(mode):
    envs = gym.make_vec(ID, 2, mode, start="random")
    plain = gym.make_vec("AoIP-v0", 2, mode, network="mixed-4", start="random")
    assert envs.reset(seed=1)[0].tolist() == plain.reset(seed=1)[0].tolist()
    assert envs.step([0, 1])[1].tolist() == plain.step([0, 1])[1].tolist()


def test_a_task_takes_other_arguments_and_is_rebuilt_from_its_spec():
    env = gym.make(ID, render_mode="ansi", observation="features", max_episode_steps=5)
    for again in (gym.make(EnvSpec.from_json(env.spec.to_json())), pickle.loads(pickle.dumps(env))):
        assert again.unwrapped.network == load_network("mixed-4")
        assert again.reset(seed=0)[0].tolist() == env.reset(seed=0)[0].tolist()


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("change", [{"network": "lossy-4"}, {"success_probabilities": 0.5}])
def test_a_task_refuses_another_network(make, change):
    with pytest.raises(ValueError, match="would change the task mixed-4"):
        make(ID, **change)


def test_the_reference_is_the_best_that_is_known(monkeypatch):
    assert references.reference_of(Network([3, 5, 5, 2], [7, 15, 12, 11])) == (74.65, "optimum")
    other = Network([3, 5, 5, 2], [7, 15, 12, 12])
    assert references.reference_of(other) == (lower_bound(other, "tight").value, "tight bound")

    def refusing(network, method="water-filling"):
        return lower_bound(network, method.replace("tight", "refused"))

    monkeypatch.setattr(references, "lower_bound", refusing)
    assert references.best_bound.__wrapped__(other) == (lower_bound(other).value, "lower bound")


def test_a_learning_curve_is_measured_against_the_optimum(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(plots, "gap_axis", lambda axes, _, kind: figures.append((axes, kind)))
    results = {"agent": evaluate(MaxWeight("mixed-4"), "mixed-4")}
    plots.plot_learning_curve(tmp_path / "c.png", [{"steps": 1, "average_aoip": 74.65}], results)
    ((axes, kind),) = figures
    assert (kind, axes.lines[0].get_xydata().tolist()) == ("optimum", [[1, 0]])
    assert axes.lines[0].get_label() == f"agent (best {76.5 / 74.65 - 1:.2%})"


def test_the_command_runs_the_suite(aoip, monkeypatch):
    monkeypatch.setitem(SUITES, "suite", SUITES["suite"][:2])
    line = "sweep --network suite paper-5 --policy optimal max-weight --seeds 0 --workers 1"
    answer = aoip(line)
    assert answer.status == 1
    assert answer.out.count("0.5000  0.0000 to 1.0000  0.5000  paper-45") == 1
    document = json.loads(aoip(line, "--json").out)
    assert [row["reference_kind"] for row in document["results"][::2]] == [
        *("optimum", "tight bound", "tight bound")
    ]
    assert document["results"][1]["gap"] == pytest.approx(76.5 / 74.65 - 1)
    with Path("sweep/summary.csv").open() as file:
        best = next(csv.DictReader(file))
    assert (best["method"], best["tasks"]) == ("max-weight", "2")
    assert float(best["score"]) == pytest.approx((74.65 / 76.5 + 438.6 / 443.53) / 2, rel=1e-4)


def test_the_suite_cannot_be_changed(aoip):
    assert "tasks are fixed" in aoip("sweep --network suite --on-busy queue").err
    assert "tasks are fixed" in aoip("sweep --network suite --vary nodes 2 3").err
    assert "several networks" in aoip("evaluate --network suite").err
    with pytest.raises(ValueError, match="another label"):
        compare("max-weight", {"all": "suite", "mixed-4": "lossy-4"})
    assert "tasks are fixed" in aoip("sweep --network AoIP/mixed-4-v0 --on-busy queue").err
    assert "several networks" in aoip("evaluate --network suite-unseen").err
    assert "did you mean 'suite-unseen'" in aoip("sweep --network suite-unsen").err
    assert "met none of them" in aoip("sweep --network suite-unseen --algorithm ppo").err
    assert not [*Path().iterdir()]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_task_of_random_access_is_not_given_a_scheduler_in_silence():
    task = "AoIP/mixed-4-access-v0"
    assert evaluate(Aloha(task, probabilities=0.2), task, slots=5000).collision_share > 0
    with pytest.warns(UserWarning, match="allows no scheduler.*parallel_env"):
        assert load_network(task) == parallel_env(task).network
