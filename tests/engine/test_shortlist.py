"""Shortlists, the appended features, and models and agents on networks unlike their own."""

import dataclasses
import json
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

from aoip_gym import Network, evaluate, load_network
from aoip_gym.agents import load_agent
from aoip_gym.agents.agent import Agent
from aoip_gym.agents.settings import Settings
from aoip_gym.agents.storage import SHIPPED, find_weights
from aoip_gym.baselines import MaxWeight

from helpers.reference import ID, make

FEATURES = {"observation": "features", "reward": "regret", "start": "random"}


@pytest.mark.parametrize("name", ["lossy-20", "edge-20"])
@pytest.mark.slow
def test_a_shortlist_is_the_best_part_of_the_whole(name):
    whole, short = make(name, **FEATURES), make(name, shortlist=5, **FEATURES)
    (features, all_info), (seen, info) = whole.reset(seed=1), short.reset(seed=1)
    for action in np.random.default_rng(0).integers(6, size=200):
        blocks, nodes = features.reshape(-1, 20), info["shortlist"]
        assert blocks[3, nodes].tolist() == sorted(blocks[3], reverse=True)[:5]
        assert seen.reshape(-1, 5) == pytest.approx(blocks[:, nodes], abs=1e-6)
        assert info["action_mask"].tolist() == all_info["action_mask"][[*nodes, 20]].tolist()
        assert (short.unwrapped.action_masks() == info["action_mask"]).all()
        features, expected, *_, all_info = whole.step([*nodes, 20][action])
        seen, reward, *_, info = short.step(action)
        assert reward == pytest.approx(expected)
        assert seen in short.observation_space


def test_vector_environments_list_as_single_ones_do():
    options = {"network": "lossy-20", "shortlist": 3, "max_episode_steps": 4, **FEATURES}
    pair = [gym.make_vec(ID, 2, mode, **options) for mode in ("vector_entry_point", "sync")]
    for envs in pair:
        envs.reset(seed=0)
    for slot in range(12):
        ours, theirs = (envs.step(np.array([slot % 4, 0])) for envs in pair)
        assert (ours[0] == theirs[0]).all()
        assert (ours[4]["shortlist"] == theirs[4]["shortlist"]).all()


def test_a_bad_shortlist_or_place_is_refused():
    with pytest.raises(ValueError, match='shortlist needs observation="features"'):
        make(shortlist=2)
    with pytest.raises(ValueError, match="shortlist must be"):
        make(shortlist=0, **FEATURES)
    env = make("lossy-20", shortlist=2, **FEATURES)
    env.reset()
    with pytest.raises(ValueError, match="from 0 to 2"):
        env.step(3)
    assert make("mixed-4", shortlist=9, **FEATURES).action_space.n == 5


def test_beside_networks_with_options_one_without_has_zeros_appended():
    envs = gym.make_vec(ID, 2, network=["lossy-4", "bursty-4"], observation="features")
    alone = make("lossy-4", observation="features")
    envs.reset(seed=0), alone.reset(seed=0)
    for slot in range(30):
        plain, bursty = envs.step([slot % 4] * 2)[0].reshape(2, 26, 4)
        assert plain[:16].ravel() == pytest.approx(alone.step(slot % 4)[0], abs=1e-6)
        assert not plain[16:].any()
    assert bursty[16].any()
    assert not bursty[17:21].any()


@pytest.mark.parametrize("settings", [{}, {"shortlist": 0}, {"algorithm": "dqn"}])
@pytest.mark.slow
def test_a_model_scores_as_its_agent_on_other_sizes_and_options(settings, tmp_path):
    from aoip_gym.agents import save_agent
    from aoip_gym.agents.learning import build_model, learn

    network = load_network("lossy-20" if settings else "edge-20")
    model = build_model(network, Settings(envs=16, batch_size=128, **settings))
    learn(model, 4096, 1, lambda: None)
    model.save(tmp_path / "model.zip")
    model = type(model).load(tmp_path / "model.zip")
    save_agent(model, tmp_path / "agent.safetensors")
    for name in ("lossy-4", "edge-20"):
        agent = load_agent(tmp_path / "agent.safetensors", name)
        ours, theirs = (evaluate(each, name, slots=500) for each in (agent, model))
        assert ours.node_rates.tolist() == theirs.node_rates.tolist()


@pytest.mark.slow
def test_large_networks_train_on_a_shortlist_and_old_runs_go_on_without(aoip, tmp_path):
    quick = "--steps 256 --envs 8 --rollout 16 --checkpoints 1"
    assert aoip(f"train --network paper-10 {quick} --out run").status == 0
    stored = json.loads((tmp_path / "run" / "run.json").read_text())
    assert (stored["format_version"], stored["settings"].pop("shortlist")) == (2, 8)
    assert find_weights(tmp_path / "run").shortlist == 8
    assert Settings.from_stored(stored["settings"]).settled(load_network("paper-10")).shortlist == 0


@pytest.mark.slow
def test_training_learns_to_meet_requirements():
    from aoip_gym.agents.learning import build_model, learn, weights_of

    network = load_network("throughput-4")
    model = build_model(network, Settings())
    learn(model, 130_000, 1, lambda: None)
    result = evaluate(Agent(weights_of(model), network), network, slots=100_000)
    assert (result.unmet, result.average_aoip < 110) == ((), True)


@pytest.mark.slow
def test_a_run_that_never_meets_its_requirements_has_no_best(tmp_path, monkeypatch):
    from aoip_gym.agents import train

    row = {"average_aoip": 100, "standard_error": 1, "ratio": 1, "unmet": 1}
    monkeypatch.setattr("aoip_gym.agents.training.score", lambda *_: row)
    with pytest.raises(ValueError, match="no checkpoint met every minimum throughput"):
        train("throughput-4", out=tmp_path, steps=64, envs=4, rollout=8, checkpoints=2)
    assert {path.stem for path in tmp_path.glob("*.safetensors")} == {"start", "last"}


@pytest.mark.slow
def test_pretraining_extends_the_first_agent_to_the_options():
    from aoip_gym.agents.pretraining import extend

    weights = extend(find_weights("pretrained-1"), 1, 0, [(2, "drop"), (3, "drop")], envs=4)
    assert (weights.blocks, weights.simpler.blocks) == (26, 16)
    assert evaluate(Agent(weights, "bursty-4"), "bursty-4", slots=50_000).average_aoip < 140


def test_without_options_the_shipped_agent_is_the_first_one():
    network = dataclasses.replace(load_network("lossy-20"), weights=range(1, 21))
    new, old = (
        evaluate(load_agent(name, network), network, slots=20_000).average_aoip
        for name in ("pretrained", "pretrained-1")
    )
    assert new == old


@pytest.mark.parametrize(
    ("name", "most"),
    [("periodic-4", 1.01 * 83.8125), ("tail-preempt-4", 1.04 * 79.43), ("throughput-4", 110)],
)
@pytest.mark.slow
def test_the_shipped_agent_knows_the_options(name, most):
    result = evaluate(load_agent("pretrained", name), name, slots=100_000)
    assert result.average_aoip < most
    assert result.unmet == ()
    assert SHIPPED["pretrained"].stat().st_size < 10**6


@pytest.mark.parametrize(
    ("name", "given", "settled"),
    [
        ("mixed-4", {}, (500_000, 0, 0.01, 0.98, 0.01)),
        ("lossy-4", {}, (1_500_000, 0, 0.01, 0.98, 0.01)),
        ("paper-45", {"shortlist": 0}, (1_500_000, 0, 0.01, 0.98, 0.01)),
        ("edge-20", {}, (500_000, 8, 0.003, 0.9, 0.01)),
        ("paper-45", {}, (500_000, 8, 0.01, 0.9, 0.04)),
        ("server-40", {}, (3_600_000, 8, 0.005, 0.9967, 0.001)),
        ("edge-20", {"steps": 9, "learning_rate": 0, "gamma": 0}, (9, 8, 0, 0, 0.01)),
    ],
)
def test_defaults_follow_the_network_unless_they_are_given(name, given, settled):
    assert Settings(**given).settled(load_network(name))[:5] == settled


@pytest.mark.parametrize(("name", "price"), [("paper-200", 0.6), ("paper-100", 0)])
def test_training_charges_for_collisions_where_a_round_is_long(name, price):
    from aoip_gym.agents import AoIPVecEnv
    from aoip_gym.agents.training_env import TrainingEnv

    ours = TrainingEnv(load_network(name), Settings(envs=9))
    plain = AoIPVecEnv(9, network=name, shortlist=8, **FEATURES)
    ours.seed(0), plain.seed(0), plain.reset()
    seen, actions, met = ours.reset(), np.arange(9), 0  # Each place, and idling.
    for _ in range(20):
        collisions = np.append(seen.reshape(9, 16, 8)[:8, 6].diagonal(), 0)
        seen, rewards, *_ = ours.step(actions)
        unshaped = plain.step(actions)[1] / (5 * ours._batch.regret_units())
        assert rewards == pytest.approx(unshaped - price * collisions, rel=1e-5, abs=1e-5)
        met += collisions.sum()
    assert met > 0


@pytest.mark.slow
def test_max_weight_acts_for_the_shipped_agent_while_a_debt_is_high():
    weights = find_weights("pretrained-2")
    unguarded = Agent(dataclasses.replace(weights, debt_limit=0), "throughput-4")
    policies = Agent(weights, "throughput-4"), unguarded, MaxWeight("throughput-4")
    envs = gym.make_vec("aoip_gym:AoIP-v0", 200, network="throughput-4", start="random")
    observations = envs.reset(seed=0)[0]
    for debt, same, other in ((8, 1, 2), (8.5, 2, 1)):
        observations[:, -4:] = debt, 0, 0, 1
        actions = [each.predict(observations)[0].tolist() for each in policies]
        assert actions[0] == actions[same] != actions[other]


def test_threads_may_share_an_agent():
    network = Network(range(20, 60), success_probabilities=0.8)
    agent = load_agent("pretrained", network)

    def average(seed):
        return evaluate(agent, network, slots=20_000, seed=seed).average_aoip

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(average, range(2))) == list(map(average, range(2)))
