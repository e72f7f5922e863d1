import numpy as np
import pytest
from hypothesis import given, strategies as st

from aoip_gym import Network, evaluate
from aoip_gym.baselines import Schedule

from helpers.reference import MODELS, PacketModel, PaperModel, make, networks

seeds = st.integers(0, 2**32)


@given(networks(), seeds)
def test_every_slot_follows_the_papers_equations(network, seed):
    env, paper, size = make(network), PaperModel(network.processing_times), len(network)
    env.reset()
    rewards = []
    for action in np.random.default_rng(seed).integers(size + 1, size=80):
        wasteful = action < size and paper.f(action)
        paper.step(action)
        observation, reward, terminated, _, info = env.step(action)
        aoiu, busy, _, aoip = observation.reshape(4, size).tolist()
        assert (aoiu, busy, aoip) == (paper.AU, [paper.f(i) for i in range(size)], paper.AP)
        assert reward == pytest.approx(-np.dot(network.weights, paper.AP) / size)
        rewards.append(reward)
        assert info["average_aoip"] == pytest.approx(-np.mean(rewards))
        assert info["wasteful"] == bool(wasteful)
        assert info["action_mask"].tolist() == [1 - each for each in busy] + [1]
        assert not terminated


@pytest.mark.parametrize("model", MODELS)
@given(data=st.data(), seed=seeds)
def test_every_model_follows_its_packets(model, data, seed):
    network = data.draw(networks(max_size=3, lossy=True, models=[model]))
    env, packets = make(network), PacketModel(network)
    assert (env.reset(seed=seed)[0] == packets.observation()).all()
    for action in np.random.default_rng(seed).integers(len(network) + 1, size=120):
        observation, *_, info = env.step(action)
        packets.step(action if info["delivered"] else None)
        assert observation.tolist() == packets.observation().tolist()


@pytest.mark.parametrize("model", MODELS)
@given(data=st.data(), seed=seeds)
def test_a_random_start_is_reached_by_some_history(model, data, seed):
    network = data.draw(networks(models=[model]))
    start = make(network).reset(seed=seed, options={"start": "random"})[0]
    aoiu, _, _, aoip = start.reshape(-1, len(network))[:4].astype(int)
    senders = {}
    for node, ages in enumerate(zip(aoiu, aoip, strict=True)):
        assert all(senders.setdefault(age, node) == node for age in ages)
    packets = PacketModel(network)
    for age in range(max(senders), 0, -1):
        packets.step(senders.get(age))
    assert start.tolist() == packets.observation().tolist()


@pytest.mark.parametrize(
    ("time", "success", "model", "expected"),
    [
        (3, 0.5, "drop", 5.75),
        (3, 0.5, "queue", 5.73),
        (3, 0.5, "preempt", 9),
        (5, 0.3, "drop", 9.697),
        (5, 0.3, "queue", 9.63),
        (5, 0.3, "preempt", 14.883),
    ],
)
def test_one_node_that_always_transmits(time, success, model, expected):
    network = Network([time], success_probabilities=success, on_busy=model)
    result = evaluate(Schedule(network, [0]), network, slots=4_000_000)
    slack = 0.02 if model == "queue" else 0.001
    assert result.average_aoip == pytest.approx(expected, abs=slack + 3 * result.standard_error)
    assert 0 < result.standard_error < 0.03
    assert not result.exact


def test_each_node_has_its_own_chance():
    env = make(Network([1, 1], success_probabilities=[0.2, 0.9]), max_episode_steps=-1)
    env.reset(seed=0)
    delivered = np.reshape([env.step(slot % 2)[4]["delivered"] for slot in range(10_000)], (-1, 2))
    assert delivered.mean(axis=0) == pytest.approx([0.2, 0.9], abs=0.02)


@pytest.mark.parametrize(
    ("model", "success", "allowed"),
    [("drop", 0.9, 0), ("queue", 0.9, 1), ("queue", 1, 1), ("preempt", 0.9, 1), ("preempt", 1, 0)],
)
def test_the_mask_forbids_only_what_cannot_help(model, success, allowed):
    env = make(Network([5, 5], success_probabilities=[1, success], on_busy=model))
    env.reset(seed=0)
    assert env.step(0)[4]["action_mask"].tolist() == [allowed, 1, 1]
    assert env.step(0)[4]["wasteful"] is not bool(allowed)
