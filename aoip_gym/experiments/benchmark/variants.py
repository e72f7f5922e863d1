"""The speed of the other ways to play a network: with a user's hooks, and without a scheduler."""

import importlib.util
from collections.abc import Iterator
from typing import Any

import gymnasium as gym

from aoip_gym.access.parallel import parallel_env
from aoip_gym.envs.custom import CustomEnv
from aoip_gym.experiments.benchmark.timing import Row, Work, faster, race, stepper
from aoip_gym.support.checks import MissingExtraError


class _Hooked(CustomEnv):
    def arrives(self, node: int) -> bool:
        return self.np_random.random() < 0.8

    def service_time(self, node: int) -> int:
        return 1 + node

    def cost(self, node: int) -> float:
        return self.state["aoip"][node] ** 2


def custom(rounds: int) -> Iterator[Row]:
    """CustomEnv"""
    steps = 3000
    envs = _Hooked("paper-5"), gym.make("CartPole-v1")
    ours, cartpole = race(rounds, *(stepper(env, steps) for env in envs))
    yield faster("CustomEnv with three hooks, against CartPole", ours, cartpole, 0.25, steps)


def _parallel_stepper(env: Any, steps: int) -> Work:
    agents = env.possible_agents
    actions = [{each: env.action_space(each).sample() for each in agents} for _ in range(steps)]

    def work() -> None:
        env.reset(seed=0)
        for each in actions:
            env.step(each)

    return work


def random_access(rounds: int) -> Iterator[Row]:
    """Random access"""
    if not importlib.util.find_spec("mpe2"):
        raise MissingExtraError("that figure needs MPE's environments: pip install mpe2")
    from mpe2.simple_spread.simple_spread import parallel_env as simple_spread

    steps = 50
    envs = parallel_env("equal-10"), simple_spread(N=10, max_cycles=steps)
    ours, spread = race(rounds, *(_parallel_stepper(env, steps) for env in envs))
    yield faster("parallel_env, 10 agents, against simple_spread", ours, spread, 1, steps)
