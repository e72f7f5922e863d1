"""An example: train one policy that all nodes share, with SuperSuit and Stable-Baselines3.

python scripts/train_shared_policy.py [steps] [seed]
"""

import sys
from typing import Any

import numpy as np
import supersuit
import torch
from gymnasium.spaces import Box
from pettingzoo.utils import BaseParallelWrapper
from stable_baselines3 import PPO

from aoip_gym import evaluate, parallel_env

ByAgent = dict[str, Any]

AGES = 40
ONE_HOT = np.eye(AGES, dtype=np.float32)
TEAM_SPIRIT = 0.55  # With more the rota is longer. With much less, all nodes may always send.


class ForLearning(BaseParallelWrapper):
    """Shows a node its `since_ack` and `since_sent` one-hot, and rewards falls in `since_ack`.

    On this network that is the node's cost, but a slot sooner. A discounted sum of falls is that
    of the costs, scaled, less the present one. So it ranks actions alike, and the others' ages,
    which a node cannot see, add less noise. A node counts the others' falls only in part.
    """

    def observation_space(self, agent: str) -> Box:
        return Box(0, 1, (2 * AGES,))

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[ByAgent, ByAgent]:
        observations, infos = self.env.reset(seed=seed, options=options)
        self.since_ack = ages_in(observations)[:, 0]
        return one_hot(observations), infos

    def step(self, actions: ByAgent) -> tuple[ByAgent, ...]:
        observations, _, terminations, truncations, infos = self.env.step(actions)
        since_ack = ages_in(observations)[:, 0]
        falls = self.since_ack - since_ack
        self.since_ack = since_ack
        earned = (falls + TEAM_SPIRIT * (falls.sum() - falls)) / len(falls)
        rewards = dict(zip(observations, earned, strict=True))
        return one_hot(observations), rewards, terminations, truncations, infos


def ages_in(observations: ByAgent) -> np.ndarray:
    """A row for each node, with its `since_ack` and its `since_sent`."""
    return np.array(list(observations.values()), dtype=int)[:, :2]


def one_hot(observations: ByAgent) -> ByAgent:
    rows = ONE_HOT[ages_in(observations).clip(1, AGES) - 1]
    return dict(zip(observations, rows.reshape(len(rows), -1), strict=True))


def train(env: ForLearning, steps: int, seed: int) -> PPO:
    """Each node of each copy of the environment is one of PPO's environments."""
    envs = supersuit.pettingzoo_env_to_vec_env_v1(env)
    envs = supersuit.concat_vec_envs_v1(envs, 16, base_class="stable_baselines3")
    envs.venv.reset(seed=seed)  # SuperSuit's environments lack the method that PPO(seed=) calls.
    torch.manual_seed(seed)
    np.random.seed(seed)
    model = PPO(
        "MlpPolicy",
        envs,
        policy_kwargs={"net_arch": []},  # No hidden layer: one weight for each value of each age.
        learning_rate=0.03,
        n_steps=64,
        batch_size=2560,
        n_epochs=2,
        gamma=0.97,
        gae_lambda=0.3,
    )
    return model.learn(steps)


def main(steps: int = 1_000_000, seed: int = 0) -> None:
    env = ForLearning(parallel_env("equal-10"))
    model = train(env, steps, seed)
    print(evaluate(model, env, slots=10_000, deterministic=False))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
