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


class ForLearning(BaseParallelWrapper):
    """Shows a node its `since_ack` one-hot, and rewards the slot's fall in the cost.

    A discounted sum of falls is that of the rewards, scaled, less the present cost. So it ranks
    actions alike, and the others' ages, which a node cannot see, add less noise. A reward that
    favours a node's own cost can find a shorter rota, or end with all nodes always sending.
    """

    def observation_space(self, agent: str) -> Box:
        return Box(0, 1, (AGES,))

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[ByAgent, ByAgent]:
        observations, infos = self.env.reset(seed=seed, options=options)
        self.cost = np.mean([info["node_cost"] for info in infos.values()])
        return one_hot(observations), infos

    def step(self, actions: ByAgent) -> tuple[ByAgent, ...]:
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        cost = -rewards["node_0"]
        falls = dict.fromkeys(rewards, self.cost - cost)
        self.cost = cost
        return one_hot(observations), falls, terminations, truncations, infos


def one_hot(observations: ByAgent) -> ByAgent:
    return {agent: ONE_HOT[min(int(own[0]), AGES) - 1] for agent, own in observations.items()}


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
        policy_kwargs={"net_arch": []},  # A table, with one chance of sending for each age.
        learning_rate=0.03,
        n_steps=64,
        batch_size=2560,
        n_epochs=2,
        gamma=0.95,
        gae_lambda=0.8,
    )
    return model.learn(steps)


def main(steps: int = 1_000_000, seed: int = 0) -> None:
    env = ForLearning(parallel_env("equal-10"))
    model = train(env, steps, seed)
    print(evaluate(model, env, slots=10_000, deterministic=False))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
