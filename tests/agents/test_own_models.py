"""Users' own Stable-Baselines3 models, with our environments and policy networks."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from aoip_gym.agents import AoIPVecEnv, NodePolicy, load_agent, save_agent

from helpers import models

FEATURES = {"network": "mixed-4", "observation": "features", "start": "random"}
MODELS = (PPO, MaskablePPO, A2C, DQN)


def single(**changes):
    return gym.make("AoIP-v0", **FEATURES | changes)


@pytest.mark.parametrize("kind", MODELS)
def test_a_saved_agent_acts_as_its_model(kind, tmp_path):
    model = models.trained(
        VecNormalize(AoIPVecEnv(2, **FEATURES), norm_obs=False), kind, nodes=True
    )
    model.save(tmp_path / "model.zip")
    save_agent(model, tmp_path / "live.safetensors")
    save_agent(kind.load(tmp_path / "model.zip"), tmp_path / "loaded.safetensors")
    assert len({each.read_bytes() for each in tmp_path.glob("*.safetensors")}) == 1
    agent = load_agent(tmp_path / "live.safetensors", "mixed-4")
    plain, rich = single(observation="default"), single()
    for seed in range(30):
        observation, info = plain.reset(seed=seed)
        masks = {"action_masks": info["action_mask"]} if kind is MaskablePPO else {}
        expected, _ = model.predict(rich.reset(seed=seed)[0], deterministic=True, **masks)
        assert agent.predict(observation)[0] == expected


@pytest.mark.parametrize(
    "wrapped",
    [
        lambda: VecNormalize(AoIPVecEnv(2, **FEATURES)),
        lambda: gym.wrappers.NormalizeObservation(single()),
        lambda: gym.wrappers.TransformObservation(single(), lambda seen: seen / 2, None),
        lambda: gym.wrappers.FlattenObservation(
            gym.wrappers.FrameStackObservation(single(observation="default"), 4)
        ),
    ],
)
def test_a_model_that_saw_other_observations_is_refused(wrapped, tmp_path):
    model = models.trained(wrapped(), PPO, nodes=True)
    model.save(tmp_path / "model.zip")
    for each in (model, PPO.load(tmp_path / "model.zip")):
        with pytest.raises(ValueError, match="learned under"):
            save_agent(each, tmp_path / "agent.safetensors")
    assert not (tmp_path / "agent.safetensors").exists()


def test_other_networks_and_files_are_refused(tmp_path):
    for model, name, message in (
        (PPO("MlpPolicy", single()), "a.safetensors", "ActorCriticPolicy in place of NodePolicy"),
        (PPO(NodePolicy, single()), "model.zip", r"must end in \.safetensors"),
        ("a.safetensors", "a.safetensors", "and then a path"),
    ):
        with pytest.raises(ValueError, match=message):
            save_agent(model, tmp_path / name)


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize("kind", [DQN, PPO])
def test_traced_and_exported_networks_take_any_batch(kind):
    policy = models.trained(single(), kind, nodes=True).policy
    network = policy.q_net if kind is DQN else policy.mlp_extractor
    example, batch = torch.rand(2, 64), torch.rand(5, 64)
    exported = torch.export.export(network, (example,), dynamic_shapes=[{0: torch.export.Dim("n")}])
    for copy in (torch.jit.trace(network, example[:1]), exported.module()):
        torch.testing.assert_close(copy(batch), network(batch))


def test_each_network_is_saved_and_loaded_by_itself(tmp_path):
    dqn = models.trained(single(), DQN, nodes=True).policy
    for network in (dqn, dqn.q_net, models.trained(single(), MaskablePPO, nodes=True).policy):
        network.save(tmp_path / "network.pt")
        loaded = type(network).load(tmp_path / "network.pt")
        torch.testing.assert_close(loaded.state_dict(), network.state_dict())


def test_episodes_are_reported_as_by_a_monitor():
    options = {"network": "lossy-4", "max_episode_steps": 7}
    reports = []
    for envs in (
        AoIPVecEnv(2, **options),
        DummyVecEnv([lambda: Monitor(gym.make("AoIP-v0", **options))] * 2),
    ):
        envs.seed(3)
        reports.append([])
        for steps in (3, 15):
            envs.reset()
            infos = [
                info for step in range(steps) for info in envs.step(np.array([step % 5, 1]))[3]
            ]
            reports[-1] += [
                [each["episode"][key] for key in "rl"] for each in infos if "episode" in each
            ]
    assert len(reports[0]) == 4
    np.testing.assert_allclose(*reports)


@pytest.mark.filterwarnings("error:.*Monitor")
def test_stable_baselines3_finds_the_episodes():
    envs = AoIPVecEnv(2, max_episode_steps=5, **FEATURES)
    model = models.trained(envs, nodes=True)
    assert [each["l"] for each in model.ep_info_buffer] == [5] * 6
    assert evaluate_policy(model, envs, 2, return_episode_rewards=True)[1] == [5, 5]
