"""Turning a user's own Stable-Baselines3 model into an agent's file."""

from typing import Any

import gymnasium
import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecEnvWrapper, VecFrameStack, VecNormalize

from aoip_gym.agents.learning import weights_of
from aoip_gym.agents.policies import NodeDQNPolicy, NodePolicy
from aoip_gym.agents.storage import save_weights
from aoip_gym.relaxation.features import FEATURE_LIMIT
from aoip_gym.support.checks import InputError, show
from aoip_gym.support.paths import PathLike, user_path

_FREE_BLOCK = 2  # The feature that is 1 while a node's processor is free, and else 0.


def save_agent(model: BaseAlgorithm, path: PathLike) -> None:
    """Write your own model as an agent, which `load_agent` and ``--agent`` run in compiled code.

    The file holds plain tensors, so it is safe to share, and running it needs no torch. The agent
    takes the model's deterministic actions, on networks of any size.

    Args:
        model: A PPO, A2C or MaskablePPO with `NodePolicy`, or a DQN with `NodeDQNPolicy`. It must
            have learned on the features as they are, under no wrapper that changes them.
        path: The ``.safetensors`` file to write. One that exists is replaced.
    """
    if not isinstance(model, PPO | A2C | MaskablePPO | DQN):
        raise InputError(
            f"save_agent takes a PPO, A2C, MaskablePPO or DQN and then a path, not {show(model)}"
        )
    file = user_path("path", path)
    if file.suffix != ".safetensors":
        raise InputError(f"{file} must end in .safetensors")
    for part, ours in (
        (type(model.policy), NodeDQNPolicy if isinstance(model, DQN) else NodePolicy),
        (model.policy.features_extractor_class, FlattenExtractor),
    ):
        if part is not ours:
            raise InputError(
                f"an agent's file holds only our network, and this model has {part.__name__} in "
                f"place of {ours.__name__}; keep it with model.save, and give it to evaluate"
            )
    if wrapper := _wrapper_around(model.env) or _trace_of_wrapper(model):
        raise InputError(
            f"this model learned under {wrapper}, and an agent sees the plain features and acts "
            "directly; train without it, or keep the model with model.save"
        )
    try:
        weights = weights_of(model)
    except ValueError as error:
        raise InputError(f"this model cannot be an agent: {error}") from None
    save_weights(weights, file)


def _wrapper_around(env: Any) -> str | None:
    """A wrapper of these environments that stands between them and the policy."""
    while isinstance(env, VecEnvWrapper):
        if isinstance(env, VecFrameStack) or (isinstance(env, VecNormalize) and env.norm_obs):
            return type(env).__name__
        env = env.venv
    for kind in (gymnasium.ObservationWrapper, gymnasium.ActionWrapper):
        if env is not None and any(env.env_is_wrapped(kind)):
            return f"an {kind.__name__}"
    return None


def _trace_of_wrapper(model: Any) -> str | None:
    """A loaded model has no environment, but keeps its space and its last observations."""
    space, seen = model.observation_space, model._last_obs
    plain = np.all(space.high == FEATURE_LIMIT) and np.all(space.low == -FEATURE_LIMIT)
    if plain and seen is not None:
        blocks = np.reshape(seen, (len(seen), -1, model.action_space.n - 1))
        plain = np.isin(blocks[:, _FREE_BLOCK], (0, 1)).all()
    return None if plain else "a wrapper that changes the observations, such as VecNormalize"
