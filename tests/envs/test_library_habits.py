"""What other libraries expect of an environment: specs, probes and members' attributes."""

import dataclasses
import json
import pickle
from fractions import Fraction
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from aoip_gym import Network, NetworkGenerator, load_network, save_network

OPTIONS = {
    "processing_times": [np.int64(3), {np.int64(2): np.float32(0.75), 6: Fraction(1, 4)}],
    "weights": range(1, 3),
    "success_probabilities": np.array([0.9, 0.5], dtype=np.float32),
    "burst_lengths": (None, np.float64(10)),
    "sample_periods": np.array([4, 1]),
    "sample_phases": [1, 0],
    "sample_probabilities": np.float32(0.5),
    "min_throughputs": [0.01, 0],
    "names": np.array(["door", "café"]),
    "on_busy": np.str_("queue"),
}
ARGUMENTS = {
    "network": {"network": load_network("lossy-4"), "start": "random", "max_episode_steps": 4},
    "options": {"network": Network(**OPTIONS), "max_episode_steps": -1},
    "fields": OPTIONS,
    "generator": {"network": NetworkGenerator(3, weights=np.array([1, 4]), load=np.float32(1))},
    "generator with options": {
        "network": NetworkGenerator(2, tail_probabilities=0.1, sample_periods=(1, 3))
    },
    "path": {"network": Path("nodes.csv"), "render_mode": "ansi"},
    "path like a scenario": {"network": Path("mixed-4")},
}


def trajectory(env):
    env.action_space.seed(0)
    return [env.reset(seed=1), *(env.step(env.action_space.sample()) for _ in range(12))]


def assert_round_trip(make, env):
    spec = EnvSpec.from_json(env.spec.to_json())
    again = make(spec)
    assert spec == env.spec == again.spec == pickle.loads(pickle.dumps(env.spec))
    assert data_equivalence(trajectory(again), trajectory(env), exact=True)
    return again


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_spec_survives_json(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_network(Network([7, 2]), "nodes.csv")
    Path("mixed-4").write_bytes(Path("nodes.csv").read_bytes())
    env = gym.wrappers.ClipReward(gym.make("AoIP-v0", **ARGUMENTS[name]), -50, 0)
    assert assert_round_trip(gym.make, env).unwrapped.network == env.unwrapped.network
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec("AoIP-v0", 2, mode, **ARGUMENTS[name])
        assert assert_round_trip(gym.make_vec, envs).call("network") == envs.call("network")


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_vector_spec_keeps_its_mode_and_its_networks(mode):
    networks = (load_network("lossy-4"), "mixed-4")
    native = {"autoreset_mode": mode, "network": networks, "max_episode_steps": np.int64(12)}
    sync = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    for options in (native, sync):
        again = assert_round_trip(gym.make_vec, gym.make_vec("AoIP-v0", np.int64(2), **options))
        assert again.metadata["autoreset_mode"] is mode


def test_a_spec_keeps_its_arguments_and_reads_what_gymnasium_alone_wrote():
    for network in (load_network("lossy-4"), NetworkGenerator(3)):
        env = gym.make("AoIP-v0", network=network)
        assert env.spec.kwargs["network"] == network
        assert env.spec != gym.make("AoIP-v0").spec
        again = gym.make("AoIP-v0", network=json.loads(json.dumps(dataclasses.asdict(network))))
        assert data_equivalence(trajectory(again), trajectory(env), exact=True)
    with pytest.raises(TypeError, match="did you mean 'weights'"):
        gym.make("AoIP-v0", network={"processing_times": [2], "weight": [1]})
    with pytest.raises(ValueError, match="needs a Network's processing_times"):
        gym.make("AoIP-v0", network={})


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("name", ["frameskip", "from_pixels"])
def test_a_probe_is_refused_in_pythons_words(make, name):
    with pytest.raises(TypeError, match=f"unexpected keyword argument '{name}'"):
        make("AoIP-v0", **{name: 1})


def pair(**options):
    return [gym.make_vec("AoIP-v0", 3, mode, **options) for mode in ("vector_entry_point", "sync")]


@pytest.mark.parametrize(("limit", "ends"), [(None, [1000]), (-1, [])])
def test_none_is_the_registered_limit(limit, ends):
    for envs in pair(max_episode_steps=limit):
        envs.reset()
        assert [slot for slot in range(1, 1002) if envs.step(np.zeros(3, int))[3].all()] == ends


def test_members_answer_as_in_a_sync_vector_env():
    ours, theirs = pair(network="lossy-4", render_mode="ansi", max_episode_steps=7)
    names = ["render_mode", "observation_space", "action_space", "blocks", "network", "render"]
    for envs in (ours, theirs):
        envs.reset(seed=4)
        envs.reset(seed=[9, 9, 9], options={"reset_mask": np.array([False, True, False])})
        envs.set_attr("label", ["a", "b", "c"])
        envs.set_attr("scale", lambda value, by: value * by)
        assert envs.call("scale", 2, by=3) == (6, 6, 6)
        with pytest.raises(ValueError, match="3 environments"):
            envs.set_attr("label", ["a"])
        with pytest.raises(AttributeError, match="lable"):
            envs.get_attr("lable")
        with pytest.raises(AttributeError, match="weights"):
            envs.set_attr("weights", 2)
    for name in (*names, "label", "np_random_seed", "_max_episode_steps"):
        assert ours.get_attr(name) == theirs.get_attr(name)
    assert ours.get_attr("metadata")[0]["render_modes"] == theirs.metadata["render_modes"]
    draws = [[rng.random() for rng in envs.get_attr("np_random")] for envs in (ours, theirs)]
    assert draws[0] == draws[1]


def test_a_members_spec_makes_that_member():
    envs = gym.make_vec("AoIP-v0", 2, network=["mixed-4", "lossy-4"], max_episode_steps=7)
    env = gym.make(envs.get_attr("spec")[1])
    assert (env.unwrapped.network, env.spec.max_episode_steps) == (load_network("lossy-4"), 7)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("begun", [False, True])
def test_generators_that_are_set_drive_the_episodes(shared, begun):
    def generators():
        rngs = [np.random.default_rng(seed) for seed in range(3)]
        return rngs[0] if shared else rngs

    network = NetworkGenerator(3, success_probabilities=0.5)
    ours, theirs = pair(network=network, start="random", max_episode_steps=3)
    runs = []
    for envs in (ours, theirs):
        if begun:
            envs.reset(seed=8)
        if envs is ours:
            gym.wrappers.vector.ClipReward(ours, -1, 0).np_random = generators()
        else:
            envs.set_attr("np_random", generators())
        assert envs.get_attr("np_random_seed") == (-1, -1, -1)
        first = [] if begun else [envs.reset()[0]]
        runs.append(first + [envs.step(np.arange(3))[0] for _ in range(9)])
    np.testing.assert_array_equal(*runs)
    assert (ours.np_random, ours.np_random_seed) == (ours.get_attr("np_random")[0], -1)
    with pytest.raises(ValueError, match="Generator, not 3"):
        ours.np_random = 3
