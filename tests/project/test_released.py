"""Everything that 0.1.0 answered still holds."""

import dataclasses
import gzip
import json
import pickle

import numpy as np
import pytest
from sb3_contrib import MaskablePPO

from aoip_gym import NetworkGenerator, lower_bound
from aoip_gym.agents import NodePolicy

from helpers import recording
from helpers.manual import ROOT

TESTS = ROOT / "tests"
FOLDER = TESTS / "released" / "0.1.0"
ANSWERS = json.loads(gzip.decompress((FOLDER / "answers.json.gz").read_bytes()))


def assert_same(now, then, tolerance, place=""):
    if isinstance(then, dict):
        for key in then:
            assert_same(now[key], then[key], tolerance, f"{place}/{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), place
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_same(*pair, tolerance, f"{place}/{index}")
    else:
        assert type(now) is type(then), place
        assert now == then or abs(now - then) <= tolerance * (1 + abs(then)), place


def test_calls_that_worked_still_do():
    signatures = recording.signatures()
    for name, then in ANSWERS["signatures"].items():
        now = signatures[name]
        positional = [each for each in then if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(positional)] == positional, name
        assert all(each in now for each in then), name
        assert all(each[2] or "VAR" in each[1] for each in now if each not in then), name


@pytest.mark.parametrize("command", ANSWERS["flags"])
def test_flags(command):
    assert set(ANSWERS["flags"][command]) <= set(recording.flags(command))


@pytest.mark.parametrize("name", ANSWERS["trajectories"])
def test_trajectories(name):
    now, then = recording.trajectories(name), ANSWERS["trajectories"][name]
    for kind in then:
        # Features are float32, and the price behind them comes from a search.
        assert_same(now[kind], then[kind], 1e-6 if kind in ("shaped", "generator") else 1e-14, kind)
        assert np.shape(now[kind][0][0]) == np.shape(then[kind][0][0])


@pytest.mark.parametrize("name", ANSWERS["bounds"])
def test_bounds(name):
    assert_same(recording.bounds(name), ANSWERS["bounds"][name], 1e-9)


@pytest.mark.parametrize("name", ANSWERS["evaluations"])
def test_evaluations(name):
    now, then = recording.evaluations(name), ANSWERS["evaluations"][name]
    if name == "paper-45":  # BLAS's rounding decided which of its equal nodes went first.
        for each in (now["agent"], then["agent"]):
            each |= {key: sorted(each[key]) for key in each if key.startswith("node_")}
    assert_same(now, then, 1e-9)


def test_pickles():
    network, generator, bound = pickle.loads((FOLDER / "objects.pickle").read_bytes())
    expected = recording.NETWORKS["queue-lossy"]
    assert (network, hash(network), repr(network)) == (expected, hash(expected), repr(expected))
    assert lower_bound(network).value == lower_bound(expected).value
    assert generator.sample(0) == NetworkGenerator(3).sample(0)
    assert bound.value == pytest.approx(lower_bound("lossy-4", "tight").value)


def test_replacing_the_released_fields_can_resize_a_network():
    fields = {"processing_times": [2], "weights": [1], "success_probabilities": [1]}
    assert len(dataclasses.replace(recording.NETWORKS["drop-lossy"], **fields)) == 1


def test_a_model_zip_finds_its_policy_class():
    model = MaskablePPO.load(TESTS / "stored" / "1" / "run" / "model.zip", device="cpu")
    assert type(model.policy) is NodePolicy
    action, _ = model.predict(np.zeros(model.observation_space.shape, dtype=np.float32))
    assert model.action_space.contains(action)
