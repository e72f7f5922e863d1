"""Training on the raw observation, the mask and the nodes' costs."""

import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy
import torch

from aoip_gym import CustomEnv, evaluate, load_network
from aoip_gym.agents import load_agent, train, training
from aoip_gym.agents.agent import Agent
from aoip_gym.agents.model_free import ModelFreeLearner, choose_in_turn
from aoip_gym.agents.model_free_envs import model_free_envs
from aoip_gym.agents.raw_network import raw_inputs
from aoip_gym.agents.settings import Settings
from aoip_gym.agents.storage import find_weights, save_weights
from aoip_gym.agents.weights import INPUT_LIMIT
from aoip_gym.model.blocks import block_names

QUICK = {"model_free": True, "steps": 1024, "envs": 8, "rollout": 16, "checkpoints": 2}


@pytest.fixture(autouse=True)
def one_baseline(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(training, "usual_policies", lambda _: ["max-weight"])


def new_learner(name, **settings):
    network = load_network(name)
    settled = Settings(**QUICK | settings).settled(network)
    envs = model_free_envs(network, None, settled)
    return ModelFreeLearner(envs, block_names(network), settled, 0)


def trained(name, **settings):
    learner = new_learner(name, **settings)
    learner.learn(lambda: None, None)
    return learner


def likeliest(chances, allowed):
    """On each channel the likeliest node that is left, unless idling is likelier than sending."""
    idle = chances.shape[1] - 1
    actions = []
    for own_chances, own_allowed in zip(chances, allowed, strict=True):
        nodes = own_chances[:idle] * own_allowed[:idle] * ~np.isin(range(idle), actions)
        sends = idle not in actions and nodes.sum() >= own_chances[idle]
        actions.append(nodes.argmax() if sends else idle)
    return actions


def test_no_node_is_chosen_twice_and_idling_is_final():
    scores = np.array([[[3, 2, 1]] * 3, [[3, 2, 1], [3, 2, 9], [3, 2, 0]]], float)
    allowed = np.ones((2, 3, 3), bool)
    assert choose_in_turn(scores, allowed).tolist() == [[0, 1, 2], [0, 2, 2]]
    assert allowed[1].tolist() == [[True] * 3, [False, True, True], [False, False, True]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"algorithm": "dqn"}, "takes no algorithm"),
        ({"reward": "regret"}, "takes no reward"),
        ({"shortlist": 8}, "takes no shortlist"),
        ({"model_free": "yes"}, "True or False"),
        ({"envs": 10**6}, "over 2 GB"),
    ],
)
def test_settings_that_do_not_fit_leave_nothing(tmp_path, settings, message):
    with pytest.raises(ValueError, match=message):
        train(**QUICK | settings, out="run")
    assert not list(tmp_path.iterdir())


def test_every_network_gets_the_same_settings():
    settings = Settings(model_free=True)
    small, large = (settings.to_stored(load_network(name)) for name in ("mixed-4", "server-40"))
    assert small == large
    assert Settings.from_stored(small).to_stored(load_network("mixed-4")) == small


def test_a_restored_learner_goes_on_as_the_saved_one_does(tmp_path):
    saved = trained("mixed-4", episode=40)
    saved.save(tmp_path / "learner")
    restored = new_learner("mixed-4", episode=40)
    restored.restore(tmp_path / "learner")
    for learner in (saved, restored):
        learner._settings = learner._settings._replace(steps=1536)
        learner.learn(lambda: None, None)
    assert restored.steps_taken == 1536
    for ours, theirs in zip(saved.weights().layers, restored.weights().layers, strict=True):
        assert np.array_equal(ours, theirs)


def test_another_runs_checkpoint_is_refused(tmp_path):
    new_learner("paper-example").save(tmp_path / "other")
    safetensors.numpy.save_file({"steps_taken": np.array([5])}, tmp_path / "empty")
    (tmp_path / "cut").write_bytes((tmp_path / "other").read_bytes()[:-9])
    for name in ("other", "empty", "cut"):
        with pytest.raises(ValueError, match="is damaged, or is not this run's"):
            new_learner("mixed-4").restore(tmp_path / name)


def test_an_agent_fits_only_the_observation_that_it_learned_on(tmp_path):
    weights = new_learner("mixed-4").weights()
    save_weights(weights, tmp_path / "agent.safetensors")
    assert load_agent(tmp_path / "agent.safetensors", "lossy-4").model_free
    for name, message in [
        ("paper-5", "for 4 nodes"),
        ("channels-4", "for channels=1"),
        ("bursty-4", "observation has aoiu, busy, progress, aoip, chance"),
    ]:
        with pytest.raises(ValueError, match=message):
            load_agent(tmp_path / "agent.safetensors", name)
    with pytest.raises(ValueError, match="do not fit together"):
        dataclasses.replace(weights, observed=weights.observed[:3])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mixed-4", "server-12", "edge-20"])
def test_the_compiled_agent_sends_what_the_network_does(name):
    learner = trained(name, steps=8192)
    weights = learner.weights()
    agent = Agent(weights, name)
    means, spreads = weights.layers[:2]
    observations, infos = learner._envs.reset(seed=1)
    sent = 0
    for _ in range(60):
        allowed = infos["action_mask"].reshape(8, weights.channels, -1) > 0
        inputs = (raw_inputs(observations, allowed[:, 0, :-1]) - means) / spreads
        scores = learner.net(torch.from_numpy(inputs.clip(-INPUT_LIMIT, INPUT_LIMIT)))[0]
        actions = agent.predict(observations)[0].reshape(8, -1)
        for env in range(8):
            chances = scores[env].double().softmax(1).detach().numpy()
            assert actions[env].tolist() == likeliest(chances, allowed[env])
        sent += (actions < len(agent.network)).sum()
        observations, *_, infos = learner._envs.step(actions.squeeze())
    assert sent > 50


def refuse(*_):
    raise AssertionError("the model was solved")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["server-12", "drift-4"])
def test_learning_calls_no_solver(monkeypatch, name):
    monkeypatch.setattr("aoip_gym.relaxation._kept", refuse)  # Every solution is sought there.
    assert trained(name).steps_taken == QUICK["steps"]
    with pytest.raises(AssertionError, match="was solved"):
        load_agent("pretrained", name, audition=False)


@pytest.mark.slow
def test_it_beats_max_weight_with_nothing_solved(monkeypatch):
    monkeypatch.setattr("aoip_gym.engine.batch.relax", refuse)
    monkeypatch.setattr("aoip_gym.agents.agent.relax", refuse)
    run = train("server-4", model_free=True, steps=100_000, checkpoints=2)
    assert run.results["agent"].average_aoip < run.results["max-weight"].average_aoip
    assert run.untrained.average_aoip > 1.2 * run.results["agent"].average_aoip
    assert (run.track, run.folder.name) == ("model-free", "server-4-model-free-seed0")
    assert find_weights(run.folder).format_version == 4
    again = evaluate(load_agent(run.folder, "server-4"), "server-4")
    assert again.average_aoip == run.results["agent"].average_aoip

    stored = json.loads((run.folder / "run.json").read_text())
    assert stored["format_version"] == 4
    stored["settings"]["steps"] = 102_400
    (run.folder / "run.json").write_text(json.dumps(stored))
    assert train(resume=run.folder).log[-1]["steps"] == 102_400


class FirstMatters(CustomEnv):
    """The network says that both nodes count alike."""

    def cost(self, node):
        return self.state["aoip"][node] * (30 if node == 0 else 1)


@pytest.mark.parametrize(
    ("env", "settings", "message"),
    [
        (lambda: FirstMatters("mixed-4"), {}, "needs model_free=True"),
        (lambda: gym.make("aoip_gym:AoIP-v0"), QUICK, "takes only a CustomEnv"),
        (
            lambda: gym.wrappers.NormalizeObservation(FirstMatters("mixed-4")),
            QUICK,
            "cannot learn under NormalizeObservation",
        ),
    ],
)
def test_environments_that_it_would_misread_are_refused(env, settings, message):
    with pytest.raises(ValueError, match=message):
        train(env(), **settings)


@pytest.mark.slow
def test_it_learns_a_users_own_cost(monkeypatch, aoip):
    monkeypatch.setattr(training, "_CUSTOM_SLOTS", 3000)
    monkeypatch.setattr("aoip_gym.agents.selection._CUSTOM_SLOTS", 3000)
    env = FirstMatters(processing_times=[1, 1], max_episode_steps=100)
    run = train(env, **QUICK | {"steps": 12_800})
    assert env.slot == 0
    assert run.results["agent"].average_penalty < 0.92 * run.results["max-weight"].average_penalty
    with pytest.raises(ValueError, match="learned in a FirstMatters"):
        train(resume=run.folder)
    answer = aoip("evaluate --policy max-weight --agent", run.folder)
    assert "learned in a FirstMatters, but these figures have the plain" in answer.err
    assert [row["steps"] for row in train(env, resume=run.folder).log] == [6400, 12_800]
