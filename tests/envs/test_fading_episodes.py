"""Fading links in the environments: resets, seeds, batches and generators."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from aoip_gym import Network, NetworkGenerator, split_observation
from aoip_gym.envs.single import AoIPEnv

LEVELS = {0.0: 0.25, 1.0: 0.75}  # So that an arrival shows the level.


def fading(known, coherence=5):
    return Network([1, 1, 1], fading=LEVELS, coherence_times=coherence, known_fading=known)


def arrivals(env, actions):
    return [env.step(action)[4]["delivered"] for action in actions]


@pytest.mark.parametrize("known", [True, False])
def test_a_seed_gives_the_same_levels_whatever_is_sent(known):
    env = AoIPEnv(fading(known))
    env.reset(seed=4)
    always = arrivals(env, [0] * 200)
    env.reset(seed=4)
    assert arrivals(env, [0, 1, 3, 2] * 50)[::4] == always[::4]
    env.reset()
    assert arrivals(env, [0] * 200) != always


@pytest.mark.parametrize("start", ["fresh", "random"])
@pytest.mark.parametrize("known", [True, False])
def test_the_first_levels_are_drawn_by_their_shares(known, start):
    network = fading(known, coherence=1000)
    envs = gym.make_vec("AoIP-v0", 200, network=network, start=start)
    observations, _ = envs.reset(seed=0)
    delivered = envs.step(np.zeros(200, int))[4]["delivered"]
    assert delivered.mean() == pytest.approx(0.75, abs=0.1)
    blocks = split_observation(observations, network)
    if known:
        assert (blocks["chance"][:, 0] == delivered).all()
    else:
        assert "chance" not in blocks


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("drawn", [False, True])
def test_a_batch_fades_as_single_environments_do(known, drawn):
    network = fading(known)
    if drawn:
        network = NetworkGenerator(
            3, fading=[LEVELS, None], coherence_times=(1, 9), known_fading=known
        )
    runs = []
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec("AoIP-v0", 3, mode, network=network, max_episode_steps=6)
        first = envs.reset(seed=2)[0]
        runs.append([first] + [envs.step((np.arange(3) + slot) % 3)[:2] for slot in range(40)])
    np.testing.assert_equal(*runs)


def test_a_copy_keeps_the_hidden_levels():
    env = AoIPEnv(fading(known=False))
    env.reset(seed=1)
    arrivals(env, [0] * 10)
    assert arrivals(copy.deepcopy(env), [0, 1, 2] * 20) == arrivals(env, [0, 1, 2] * 20)


def test_a_fading_networks_spec_builds_it_again():
    env = gym.make("AoIP-v0", network=fading(known=False))
    spec = gym.envs.registration.EnvSpec.from_json(env.spec.to_json())
    assert gym.make(spec).unwrapped.network == fading(known=False)
