"""The environments that model-free training learns from."""

import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

from aoip_gym.agents.settings import Settled
from aoip_gym.envs.vector import AoIPVectorEnv
from aoip_gym.model.blocks import block_names
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError

_MAX_ROLLOUT_NODES = 2**23  # Each takes about 250 bytes.
_WRAPPERS_OF_MAKE = (OrderEnforcing, PassiveEnvChecker, TimeLimit)


def model_free_envs(network: Network, custom: Any, settings: Settled) -> VectorEnv:
    """A batch of the network, or of copies of a `CustomEnv`, with masks and costs in its infos.

    Episodes start fresh, since a random start is drawn with the help of the solved model.
    """
    if settings.envs * settings.rollout * len(network) > _MAX_ROLLOUT_NODES:
        raise InputError(
            f"a rollout of {settings.envs} environments x {settings.rollout} slots x "
            f"{len(network):,} nodes takes over 2 GB; lower envs or rollout"
        )
    if custom is None:
        limit = -1 if settings.episode is None else settings.episode
        return AoIPVectorEnv(
            settings.envs, network=network, max_episode_steps=limit, node_costs=True
        )
    _check_custom(custom, network)

    def new_copy() -> gymnasium.Env[Any, Any]:
        env = _CostsAndMask(copy.deepcopy(custom))
        return env if settings.episode is None else TimeLimit(env, settings.episode)

    return SyncVectorEnv([new_copy] * settings.envs)


def _check_custom(env: Any, network: Network) -> None:
    while isinstance(env, _WRAPPERS_OF_MAKE):
        env = env.env
    if env is not env.unwrapped:
        raise InputError(
            f"an agent takes the plain observation and the nodes' costs, so it cannot learn under "
            f"{type(env).__name__}; give env.unwrapped, or train with Stable-Baselines3"
        )
    if env.observation_space.shape != (len(block_names(network)) * len(network),):
        raise InputError("model-free training takes the default observation, with no shortlist")


class _CostsAndMask(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Keeps the two infos that the learner reads. Gathering the others takes longer than a step."""

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**arguments)
        return observation, self._kept(info)

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, self._kept(info)

    def _kept(self, info: dict[str, Any]) -> dict[str, Any]:
        core: Any = self.unwrapped
        return {"action_mask": np.ravel(info["action_mask"]), "node_costs": core.node_costs()}
