"""What `node_costs` and `array_masks` put in the info, in every kind of environment."""

import gymnasium as gym
import numpy as np
import pytest

from aoip_gym import load_network, split_observation
from aoip_gym.agents import AoIPVecEnv

BOTH = {"node_costs": True, "array_masks": True}


@pytest.mark.parametrize(("name", "power"), [("lossy-4", 1), ("square-4", 2), ("server-12", 1)])
def test_node_costs_are_the_weighted_penalties_whose_mean_is_the_cost(name, power):
    env = gym.make(f"AoIP/{name}-v0", **BOTH)
    weights = load_network(name).weights
    _, info = env.reset(seed=0)
    assert info["node_costs"].tolist() == list(weights)
    for _ in range(40):
        observation, reward, *_, info = env.step(env.action_space.sample(info["action_mask"]))
        ages = split_observation(observation, name)["aoip"]
        np.testing.assert_allclose(info["node_costs"], weights * ages**power)
        assert info["node_costs"].mean() == pytest.approx(-reward)


@pytest.mark.parametrize("network", ["lossy-4", "channels-4"])
def test_every_kind_of_environment_gives_the_same_infos(network):
    arguments = BOTH | {"network": network, "max_episode_steps": 5}
    singles = gym.make_vec("AoIP-v0", 2, "sync", **arguments)
    native = gym.make_vec("AoIP-v0", 2, **arguments)
    stable = AoIPVecEnv(2, **arguments)
    stable.seed(1)
    stable.reset()
    np.testing.assert_equal(native.reset(seed=1), singles.reset(seed=1))
    for _ in range(5):
        actions = native.action_space.sample()
        infos = native.step(actions)[4]
        np.testing.assert_equal(infos, singles.step(actions)[4])
        for env, info in enumerate(stable.step(actions)[3]):
            for key in ("node_costs", "action_mask"):
                np.testing.assert_array_equal(info[key], infos[key][env], strict=True)


@pytest.mark.parametrize("arguments", [{}, {"observation": "features", "shortlist": 3}])
def test_a_row_of_a_batchs_masks_can_be_sampled_from(arguments):
    envs = gym.make_vec("AoIP-v0", 3, network="channels-4", array_masks=True, **arguments)
    _, infos = envs.reset(seed=0)
    for _ in range(20):
        actions = [envs.single_action_space.sample(row) for row in infos["action_mask"]]
        infos = envs.step(actions)[4]
        assert not infos["wasteful"].any()


def test_a_batch_on_one_channel_samples_from_its_masks_at_once():
    envs = gym.make_vec("AoIP-v0", 3, network="mixed-4", array_masks=True)
    _, infos = envs.reset(seed=0)
    for _ in range(20):
        infos = envs.step(envs.action_space.sample(infos["action_mask"]))[4]
        assert not infos["wasteful"].any()


def test_both_are_off_unless_asked_for():
    env = gym.make("AoIP-v0", network="channels-4")
    _, info = env.reset()
    assert "node_costs" not in info
    assert isinstance(info["action_mask"], tuple)
    assert type(env.action_space) is gym.spaces.MultiDiscrete
    with pytest.raises(ValueError, match="node_costs must be True or False, not 'no'"):
        gym.make("AoIP-v0", node_costs="no")
