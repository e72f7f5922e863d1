"""Agents on networks with several channels, shared processors, penalties and batteries."""

import dataclasses
import json
import shutil

import gymnasium as gym
import numpy as np
import pytest

from aoip_gym import evaluate, load_network
from aoip_gym.agents import load_agent, save_agent, train
from aoip_gym.agents.agent import Agent
from aoip_gym.agents.curriculum import sharing_network
from aoip_gym.agents.learning import build_model, learn, weights_of
from aoip_gym.agents.selection import latest_is_best, score
from aoip_gym.agents.settings import Settings
from aoip_gym.agents.storage import find_weights, save_weights
from aoip_gym.agents.weights import checksum
from aoip_gym.baselines import MaxWeight, Whittle

from helpers.manual import STORED
from helpers.reference import ID

pytestmark = pytest.mark.slow  # Shortlists and agents under these fields take long to compile.

QUICK = {"envs": 8, "rollout": 16, "batch_size": 64}


def briefly_trained(name, **settings):
    model = build_model(load_network(name), Settings(**QUICK, **settings))
    learn(model, 256, 1, lambda: None)
    return model


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("server-12", {}),
        ("server-12", {"algorithm": "ppo", "shortlist": 5}),
        ("server-12", {"policy": "mlp", "shortlist": 8}),
        ("server-12", {"policy": "mlp", "algorithm": "a2c", "shortlist": 8}),
        ("uplink-4", {"algorithm": "dqn"}),
    ],
)
def test_the_compiled_agent_sends_what_the_model_does(name, settings, tmp_path):
    model = briefly_trained(name, **settings)
    save_weights(weights_of(model), tmp_path / "agent.safetensors")
    agent = load_agent(tmp_path / "agent.safetensors", name)
    ours, theirs = (evaluate(each, name, slots=2500) for each in (agent, model))
    assert ours.node_rates.any()
    assert ours.node_rates.tolist() == theirs.node_rates.tolist()


def test_a_model_of_one_channel_runs_on_two(tmp_path):
    model = briefly_trained("long-4")
    save_agent(model, tmp_path / "agent.safetensors")
    agent = load_agent(tmp_path / "agent.safetensors", "channels-4")
    ours, theirs = (evaluate(each, "channels-4", slots=2500) for each in (agent, model))
    assert ours.node_rates.tolist() == theirs.node_rates.tolist()


@pytest.mark.parametrize("by_distribution", [False, True])
def test_sampled_senders_are_distinct_allowed_and_as_likely_as_stated(by_distribution):
    import torch

    policy = briefly_trained("channels-4").policy
    envs = gym.make_vec(ID, 4000 // 20, network="channels-4", observation="features", shortlist=8)
    seen = torch.as_tensor(envs.reset(seed=0)[0][:1]).repeat(4000, 1)
    actions, _, logarithms = policy(seen)
    if by_distribution:
        distribution = policy.get_distribution(seen)
        assert torch.equal(distribution.mode(), policy(seen, deterministic=True)[0])
        actions = distribution.sample()
        logarithms = distribution.log_prob(actions)
        entropy = distribution.entropy().mean().item()
        assert entropy == pytest.approx(-logarithms.mean().item(), abs=0.08)
    assert torch.allclose(policy.evaluate_actions(seen, actions)[1], logarithms)
    first, second = actions.T.numpy()
    assert ((first != second) | (first == 4)).all()
    assert (second[first == 4] == 4).all()
    _, where, counts = np.unique(5 * first + second, return_index=True, return_counts=True)
    assert counts / 4000 == pytest.approx(logarithms[where].exp().tolist(), abs=0.03)


def test_what_cannot_take_several_channels_says_so(tmp_path):
    with pytest.raises(ValueError, match=r"DQN .* cannot take 2 channels"):
        train("channels-4", algorithm="dqn", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    weights = weights_of(briefly_trained("long-4", policy="mlp", shortlist=8))
    with pytest.raises(ValueError, match="MLP for channels=1, and the network has 2"):
        Agent(weights, "channels-4")


def test_checkpoints_go_by_the_penalty():
    row = score(find_weights("pretrained-2"), load_network("square-4"))
    assert row["average_penalty"] > 5 * row["average_aoip"]
    younger = row | {"average_aoip": 1, "average_penalty": 2 * row["average_penalty"]}
    assert not latest_is_best([row, younger])


def test_an_earlier_agent_fills_several_channels():
    result = evaluate(load_agent("pretrained-2", "channels-4"), "channels-4", slots=50_000)
    assert result.wasteful_share == 0
    assert result.average_aoip < 90  # On one channel the optimum is 97.9.


def test_an_agent_that_fails_its_audition_hands_over_and_says_so(tmp_path):
    good = find_weights("pretrained-2")
    *rest, idle = good.layers
    idler = dataclasses.replace(good, layers=(*rest, idle + 1000), auditions=True)
    save_weights(idler, tmp_path / "idler.safetensors")
    with pytest.warns(UserWarning, match="the agent hands over to"):
        agent = load_agent(tmp_path / "idler.safetensors", "bursty-4")
    rule = {"Whittle": Whittle, "Max-Weight": MaxWeight}[agent.hand_over]
    ours, theirs = (evaluate(each, "bursty-4", slots=20_000) for each in (agent, rule("bursty-4")))
    assert ours.average_aoip == theirs.average_aoip
    assert Agent(dataclasses.replace(good, auditions=True), "periodic-4").notes == ()
    alone = load_agent(tmp_path / "idler.safetensors", "bursty-4", audition=False)
    assert alone.hand_over is None
    assert evaluate(alone, "bursty-4", slots=20_000).idle_share > 0.5


def test_the_guard_for_debts_is_a_hand_over_too():
    assert load_agent("pretrained-2", "throughput-4").hand_over == "Max-Weight when behind"
    assert load_agent("pretrained-2", "throughput-4", audition=False).hand_over is None
    owing = load_agent("pretrained-2", "throughput-4")
    assert ", as Max-Weight when behind" in str(evaluate(owing, "throughput-4", slots=5000))
    with pytest.raises(ValueError, match="audition must be True or False"):
        load_agent("pretrained", "mixed-4", audition="no")


def test_the_shipped_agent_beats_the_rules_where_nodes_share():
    ratios = []
    for seed in range(6):
        network = sharing_network(6, 1, "drop", 1, 7_000_000 + seed)
        policies = load_agent("pretrained", network), MaxWeight(network), Whittle(network)
        own, *rules = (evaluate(each, network, slots=50_000).average_penalty for each in policies)
        ratios.append(own / min(rules))
    assert np.mean(ratios) < 1
    assert max(ratios) < 1.02


def test_on_earlier_models_the_shipped_agent_has_the_earlier_networks():
    new, old = find_weights("pretrained"), find_weights("pretrained-2")
    for blocks in (16, 26):
        assert checksum(new.for_features(blocks)) == checksum(old.for_features(blocks))
    assert new.for_features(40).blocks == 40


def test_pretraining_adds_a_network_for_what_nodes_share():
    from aoip_gym.agents.pretraining import extend_to_sharing

    kinds = [(3, 1, "drop", 1), (4, 2, "queue", 1)]
    weights = extend_to_sharing(find_weights("pretrained-2"), 1, 0, kinds, envs=4)
    assert (weights.blocks, weights.simpler.blocks, weights.auditions) == (40, 26, True)
    unaided = Agent(dataclasses.replace(weights, auditions=False), "long-4")
    assert evaluate(unaided, "long-4").average_aoip < 115


def test_a_stored_run_of_version_3_opens_and_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr("aoip_gym.agents.training.usual_policies", lambda _: ["max-weight"])
    folder = shutil.copytree(STORED / "3" / "run", tmp_path / "run")
    result = evaluate(load_agent(folder, "channels-4"), "channels-4", slots=100_000)
    assert result.average_aoip == pytest.approx(82.33, rel=0.01)
    stored = json.loads((folder / "run.json").read_text())
    assert stored["format_version"] == 3
    stored["settings"]["steps"] += 512
    (folder / "run.json").write_text(json.dumps(stored))
    assert train(resume=folder).log[-1]["steps"] == stored["settings"]["steps"]


def test_a_stored_mlp_for_two_channels_opens():
    agent = load_agent(STORED / "3" / "mlp.safetensors", "channels-4")
    assert evaluate(agent, "channels-4", slots=50_000).average_aoip < 90


def test_the_untrained_start_is_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("aoip_gym.agents.training.usual_policies", lambda _: ["max-weight"])
    with pytest.warns(UserWarning, match="no checkpoint clearly beat the untrained start"):
        run = train("uplink-4", out=tmp_path, steps=256, checkpoints=1, learning_rate=1, **QUICK)
    assert [row["steps"] for row in run.log] == [0, 256]
    assert run.results["agent"].average_aoip == run.untrained.average_aoip == 57.4375
    assert "a rule as its start" in (tmp_path / "results.csv").read_text()
    assert train(resume=tmp_path).log == run.log
