"""A policy keeps its room to work in between calls of `predict`."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

from aoip_gym.agents import load_agent
from aoip_gym.baselines import MaxWeight


@pytest.mark.parametrize("build", [MaxWeight, lambda network: load_agent("pretrained", network)])
def test_threads_and_pickles_of_a_used_policy_choose_as_it_does(build):
    policy, envs = build("throughput-4"), gym.make_vec("AoIP-v0", 200, network="throughput-4")
    envs.reset(seed=0)
    envs.action_space.seed(0)
    batches = [envs.step(envs.action_space.sample())[0] for _ in range(60)]
    expected = [policy.predict(each)[0] for each in batches]
    for twin in (policy, pickle.loads(pickle.dumps(policy))):
        with ThreadPoolExecutor(4) as pool:
            np.testing.assert_equal([each for each, _ in pool.map(twin.predict, batches)], expected)
