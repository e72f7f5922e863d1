"""Turning a user's own Stable-Baselines3 model into an agent's file."""

from typing import Any

from gymnasium.spaces import Box
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.torch_layers import FlattenExtractor

from aoip_gym.agents.learning import weights_of
from aoip_gym.agents.policies import NodeDQNPolicy, NodePolicy
from aoip_gym.agents.storage import save_weights
from aoip_gym.engine.shortlisting import choices_in
from aoip_gym.evaluation.adapters.model_checks import fits, learned_under
from aoip_gym.signals.scales import FEATURE_LIMIT
from aoip_gym.support.checks import InputError, show
from aoip_gym.support.paths import PathLike, user_path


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
    if wrapper := _wrapper_of(model):
        raise InputError(
            f"this model learned under {wrapper}, and an agent sees the plain features and acts "
            "directly; train without it, or keep the model with model.save"
        )
    try:
        weights = weights_of(model)
    except ValueError as error:
        raise InputError(f"this model cannot be an agent: {error}") from None
    save_weights(weights, file)


def _wrapper_of(model: Any) -> str | None:
    plain = Box(-FEATURE_LIMIT, FEATURE_LIMIT, model.observation_space.shape)
    if not fits(model, plain):
        return "a wrapper that changes the observation space"
    return learned_under(model, plain, choices_in(model.action_space))
