"""Everything that a release answered still holds. Each question is asked once, for all releases."""

import dataclasses
import gzip
import json
import math
import pickle

import numpy as np
import pytest
from sb3_contrib import MaskablePPO

from aoip_gym import NetworkGenerator, load_network, lower_bound
from aoip_gym.agents import NodePolicy

from helpers import recording
from helpers.manual import ROOT
from helpers.recording import assert_same

TESTS = ROOT / "tests"
RELEASES = {
    folder.name: json.loads(gzip.decompress((folder / "answers.json.gz").read_bytes()))
    for folder in sorted((TESTS / "released").iterdir())
}
# Our rules choose otherwise here. baselines/test_shared_servers.py holds them to the earlier costs.
CHOSEN_BETTER_SINCE = {
    "0.3.0": {
        "MaxWeight": ("server-4", "uplink-4", "server-12", "deadline-4", "battery-2"),
        "RoundRobin": ("server-12",),
    }
}


def asked(topic):
    return list(dict.fromkeys(name for each in RELEASES.values() for name in each.get(topic, ())))


def answers(topic, name):
    """What each release that was asked answered."""
    return {key: each[topic][name] for key, each in RELEASES.items() if name in each.get(topic, ())}


@pytest.mark.parametrize("release", RELEASES)
def test_calls_that_worked_still_do(release):
    signatures = recording.signatures()
    for name, then in RELEASES[release]["signatures"].items():
        now = signatures[name]
        positional = [each for each in then if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(positional)] == positional, name
        assert all(each in now for each in then), name
        assert all(each[2] or "VAR" in each[1] for each in now if each not in then), name


@pytest.mark.parametrize("command", asked("flags"))
def test_flags(command):
    assert set().union(*answers("flags", command).values()) <= set(recording.flags(command))


@pytest.mark.parametrize("name", asked("trajectories"))
def test_trajectories(name):
    now = recording.trajectories(name)
    for release, then in answers("trajectories", name).items():
        for kind in then:
            # Features are float32, and the price behind them comes from a search.
            tolerance = 1e-6 if kind in ("shaped", "generator") else 1e-14
            assert_same(now[kind], then[kind], tolerance, f"{release}/{kind}")


@pytest.mark.parametrize("name", asked("bounds"))
def test_bounds(name):
    now = recording.bounds(name)
    for release, then in answers("bounds", name).items():
        assert_same(now, then, 1e-9, release)


@pytest.mark.parametrize("name", asked("evaluations"))
def test_evaluations(name):
    now = recording.evaluations(name)
    for release, then in answers("evaluations", name).items():
        if name == "paper-45":  # BLAS's rounding decided which of its equal nodes went first.
            for each in (now["agent"], then["agent"]):
                each |= {key: sorted(each[key]) for key in each if key.startswith("node_")}
        assert_same(now, then, 1e-9, release)


@pytest.mark.filterwarnings("ignore:too few slots")
@pytest.mark.parametrize("name", asked("runs"))
def test_runs_with_options(name):
    now = recording.runs(recording.WITH_OPTIONS[name])
    for release, then in answers("runs", name).items():
        assert_same(now, then, 1e-14, release)


@pytest.mark.slow
@pytest.mark.parametrize("name", asked("solutions"))
def test_solutions_with_options(name):
    now = recording.solutions(recording.WITH_OPTIONS[name], "pretrained-2")
    then = RELEASES["0.2.0"]["solutions"][name]
    assert now["tight"] == pytest.approx(then["tight"], rel=2e-6)
    for policy, (average, error) in then["scores"].items():
        noise = math.hypot(error, now["scores"][policy][1])
        assert now["scores"][policy][0] <= average + 2 * noise + 1e-9, policy
    steps = list(zip(now["shaped"], then["shaped"], strict=True))
    assert_same([step[-1] for step, _ in steps], [step[-1] for _, step in steps], 1e-14, "infos")
    # 0.2.0 solved the nodes to 2e-3 of their cost. That left its prices a few percent off.
    features = np.abs([np.subtract(step[0], earlier[0]) for step, earlier in steps])
    regrets = np.abs([step[1] - earlier[1] for step, earlier in steps[1:]]) / then["tight"]
    assert features.mean() < 0.01
    assert features.max() < 0.15
    assert regrets.mean() < 2e-3
    assert regrets.max() < 0.025


@pytest.mark.parametrize("name", asked("fields"))
def test_runs_with_fields(name):
    now = recording.with_fields(name)
    for release, then in answers("fields", name).items():
        changed = CHOSEN_BETTER_SINCE.get(release, {})
        rates = then["exact"]["rates"]
        kept = {rule: each for rule, each in rates.items() if name not in changed.get(rule, ())}
        exact = then["exact"] | {"rates": kept}
        assert_same(now["exact"], exact, 1e-6, release)  # The bound comes from a search.
        assert_same(now["solved"], then["solved"], 1e-3, release)


@pytest.mark.parametrize("name", asked("fading"))
def test_runs_with_fading(name):
    now = recording.with_fading(name)
    for release, then in answers("fading", name).items():
        assert_same(now["exact"], then["exact"], 1e-6, release)
        assert_same(now["solved"], then["solved"], 1e-3, release)


@pytest.mark.parametrize("feedback", asked("access"))
def test_random_access(feedback):
    now = recording.random_access(feedback)
    for release, then in answers("access", feedback).items():
        assert_same(now, then, 1e-6, release)


@pytest.mark.parametrize("release", RELEASES)
def test_pickles(release):
    things = pickle.loads((TESTS / "released" / release / "objects.pickle").read_bytes())
    networks = recording.NETWORKS["queue-lossy"], recording.WITH_OPTIONS["options-queue"]
    for network, expected in zip(things[0::3], networks, strict=False):
        assert (network, hash(network), repr(network)) == (expected, hash(expected), repr(expected))
        assert lower_bound(network).value == lower_bound(expected).value
    generators = NetworkGenerator(3), NetworkGenerator(3, sample_periods=(1, 4))
    for generator, expected in zip(things[1::3], generators, strict=False):
        assert generator.sample(0) == expected.sample(0)
    for network, name in zip(things[5:], ("server-12", "deadline-4"), strict=False):
        assert network == load_network(name)
    assert things[2].value == pytest.approx(lower_bound("lossy-4", "tight").value)
    assert (things[2].processor_price, things[2].weakened) == (0, ())


def test_replacing_the_released_fields_can_resize_a_network():
    fields = {"processing_times": [2], "weights": [1], "success_probabilities": [1]}
    assert len(dataclasses.replace(recording.NETWORKS["drop-lossy"], **fields)) == 1


def test_a_model_zip_finds_its_policy_class():
    model = MaskablePPO.load(TESTS / "stored" / "1" / "run" / "model.zip", device="cpu")
    assert type(model.policy) is NodePolicy
    action, _ = model.predict(np.zeros(model.observation_space.shape, dtype=np.float32))
    assert model.action_space.contains(action)
