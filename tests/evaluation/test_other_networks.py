"""A model on a network with other options than those that it learned on."""

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

from aoip_gym import Network, NetworkGenerator, evaluate, load_network
from aoip_gym.agents import NodeDQNPolicy

SIMPLE = Network([2, 3, 2], success_probabilities=0.8)
CURRICULUM = NetworkGenerator(
    3, success_probabilities=(0.6, 0.9), burst_lengths=(2, 5), sample_periods=(1, 3)
)


def untrained(network, kind=PPO, **options):
    env = gym.make("AoIP-v0", network=network, **options)
    return kind("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8]})


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["default", "features"])
def test_a_saved_model_sees_a_simpler_network_as_its_environment_shows_it(observation, tmp_path):
    untrained(CURRICULUM, observation=observation).save(tmp_path / "model.zip")
    model = PPO.load(tmp_path / "model.zip")
    seen = []
    model.predict = lambda observation, **_: (seen.append(observation), len(seen) % 3)[1]
    network = load_network(SIMPLE, success_probabilities=1)
    result = evaluate(model, network, slots=300)
    assert result.average_aoip == pytest.approx(np.mean([4, 5, 4]))

    env = gym.make("AoIP-v0", network=CURRICULUM, observation=observation)
    shown = [env.reset(options={"network": network})[0]]
    shown += [env.step(slot % 3)[0] for slot in range(1, 20)]
    np.testing.assert_equal(seen[:20], shown)


def test_a_function_is_given_the_blocks_of_the_environment_that_is_passed():
    env = gym.make("AoIP-v0", network=CURRICULUM)
    shapes = set()
    evaluate(lambda obs: shapes.add(obs.shape) or 0, SIMPLE, slots=100, wrappers=env)
    assert shapes == {env.observation_space.shape}


def test_blocks_with_the_same_bounds_are_told_apart():
    model = untrained(load_network(SIMPLE, min_throughputs=0.01))
    with pytest.raises(ValueError, match="other bounds or blocks"):
        evaluate(model, Network([2, 3, 2], fading={0.2: 0.5, 0.9: 0.5}, known_fading=False))


@pytest.mark.parametrize("observation", ["default", "features"])
@pytest.mark.parametrize(("learned", "given"), [(1, 2), (2, 1), (2, 3)])
def test_another_number_of_channels_is_named(learned, given, observation):
    model = untrained(load_network(SIMPLE, channels=learned), MaskablePPO, observation=observation)
    with pytest.raises(ValueError, match=f"for channels={learned}, and the network has {given}"):
        evaluate(model, load_network(SIMPLE, channels=given))


def test_a_dqn_whose_nodes_share_weights_takes_no_second_channel():
    env = gym.make("AoIP-v0", network=SIMPLE, observation="features")
    with pytest.raises(ValueError, match="for channels=1, and the network has 2"):
        evaluate(DQN(NodeDQNPolicy, env, buffer_size=8), load_network(SIMPLE, channels=2))
