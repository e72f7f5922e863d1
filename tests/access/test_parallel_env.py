import copy
import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from pettingzoo.test import parallel_api_test, parallel_seed_test

from aoip_gym import Network, evaluate, parallel_env, split_observation
from aoip_gym.baselines import MaxAgeFirst

from helpers.manual import ROOT


def step(env, *choices):
    return env.step(dict(zip(env.possible_agents, choices, strict=True)))


def by_entry(env, observations):
    return dict(zip(env.entries, np.array(list(observations.values())).T.tolist(), strict=True))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("feedback", ["none", "ack", "channel"])
@pytest.mark.parametrize(("network", "channels"), [("lossy-4", 1), ("fading-3", 2), ("drift-4", 3)])
def test_it_passes_pettingzoos_tests(network, channels, feedback):
    def make():
        return parallel_env(network, feedback, channels=channels, max_cycles=40)

    parallel_api_test(make(), 40)
    parallel_seed_test(make, 10)
    env = make()
    env.reset(seed=0)
    while env.agents:
        observations, *_ = step(env, *(env.action_space(each).sample() for each in env.agents))
        assert all(each in env.observation_space("node_0") for each in observations.values())
        assert env.state() in env.state_space


def test_only_a_node_that_is_alone_on_its_channel_gets_through():
    network = Network([1] * 4, [1, 2, 3, 4], channels=3)
    env = parallel_env(network, "channel")
    before = by_entry(env, env.reset(seed=0)[0])["since_ack"]
    observations, rewards, _, _, infos = step(env, 1, 1, 3, 0)
    seen = by_entry(env, observations)
    assert seen["since_ack"] == [before[0] + 1, before[1] + 1, 1, before[3] + 1]
    assert seen["since_sent"] == [1, 1, 1, before[3] + 1]
    assert seen["misses"] == [1, 1, 0, 0]
    assert [seen[f"channel_{k}"][3] for k in (1, 2, 3)] == [2, 0, 1]
    state = split_observation(env.state(), network)
    assert state["aoiu"].tolist() == seen["since_ack"]
    costs = [info["node_cost"] for info in infos.values()]
    assert costs == (state["aoip"] * network.weights).tolist()
    assert set(rewards.values()) == {-np.mean(costs)}


@pytest.mark.parametrize("feedback", ["none", "ack"])
def test_a_node_learns_no_more_than_its_feedback(feedback):
    envs = [parallel_env("lossy-4", feedback) for _ in range(2)]
    for env in envs:
        env.reset(seed=0)
    own = int(feedback == "none")  # With acknowledgements, only a silent node learns nothing.
    for _ in range(20):
        quiet = step(envs[0], own, 0, 0, 0)[0]["node_0"]
        noisy = step(envs[1], own, 1, 1, 0)[0]["node_0"]
        assert quiet.tolist() == noisy.tolist()


def test_a_node_sees_its_level_only_if_fading_is_known():
    env = parallel_env("fading-3")
    env.reset(seed=0)
    for _ in range(10):
        seen = by_entry(env, step(env, 0, 0, 0)[0])
        assert seen["chance"] == split_observation(env.state(), "fading-3")["chance"].tolist()
    assert "chance" not in parallel_env("drift-4").entries


def test_nodes_cannot_count_off():
    """If node k sent when its count ends in k, they would take as many places as by chance."""
    env = parallel_env("equal-10")
    places = [
        {(node - own[0]) % 10 for node, own in enumerate(env.reset(seed=seed)[0].values())}
        for seed in range(50)
    ]
    assert np.mean(list(map(len, places))) == pytest.approx(10 * (1 - 0.9**10), abs=0.5)


def test_a_copy_goes_on_alike():
    env = parallel_env("drift-4", "channel", render_mode="ansi")
    env.reset(seed=0)
    step(env, 1, 1, 0, 0)
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    for slot in range(30):
        choices = np.eye(4, dtype=int)[slot % 4]
        expected = step(env, *choices)
        assert all(data_equivalence(step(twin, *choices), expected) for twin in twins)


@pytest.mark.parametrize("channels", [1, 2])
def test_frames_show_collisions(channels):
    text = parallel_env("mixed-4", channels=channels, render_mode="ansi")
    text.reset(seed=0)
    step(text, 1, 0, 1, 0)
    rows = {line.split()[0]: line for line in text.render().splitlines()}
    assert ["!" in rows[node] for node in "0123"] == [True, False, True, False]

    picture = parallel_env("mixed-4", channels=channels, render_mode="rgb_array")
    frames = []
    for choices in ([1, 0, 1, 0], [0, 0, 0, 0]):
        picture.reset(seed=0)
        step(picture, *choices)
        frames.append(picture.render())
    assert (frames[0] != frames[1]).any()


def test_bad_input_is_named_and_changes_nothing(monkeypatch):
    with pytest.raises(ValueError, match="does not take transmission_times"):
        parallel_env("mixed-4", transmission_times=2)
    with pytest.raises(ValueError, match="does not take battery_sizes"):
        parallel_env("mixed-4", battery_sizes=2, harvest_probabilities=0.5)
    with pytest.raises(ValueError, match="did you mean 'ack'"):
        parallel_env("mixed-4", "acks")
    env = parallel_env(Network([1, 1]), max_cycles=1)
    env.reset(seed=0)
    before = env.state()
    for actions, cause in [
        ({"node_0": 1, "node_1": 2}, "action of node_1 must be an integer from 0"),
        ({"node_0": 0.5, "node_1": 0}, "action of node_0"),
        ({"node_0": 1}, "none for node_1"),
        ({"node_0": 1, "node1": 0}, "did you mean 'node_1'"),
        ([1, 0], "dictionary by agent"),
    ]:
        with pytest.raises(ValueError, match=cause):
            env.step(actions)
    assert (env.state() == before).all()
    assert all(step(env, 0, 0)[3].values())
    with pytest.raises(ResetNeeded):
        step(env, 0, 0)
    with pytest.raises(ValueError, match="is a scheduler"):
        evaluate(MaxAgeFirst(env.network), env)
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    with pytest.raises(ImportError, match=r"pip install 'aoip-gym\[access\]'"):
        parallel_env("mixed-4")


@pytest.mark.slow
def test_the_training_example_learns():
    import runpy

    example = runpy.run_path(str(ROOT / "scripts" / "train_shared_policy.py"))
    env = example["ForLearning"](parallel_env("equal-10"))
    model = example["train"](env, 120_000, seed=0)
    result = evaluate(model, env, slots=2000, deterministic=False)
    assert result.average_aoip < 40  # Untrained, each node sends half the time, for about 1,000.
