"""Trained agents, and the pieces for training with Stable-Baselines3.

`load_agent` needs no torch. The other names need the ``train`` extra, and load it on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from aoip_gym.agents.storage import load_agent
from aoip_gym.support.checks import require_extra

if TYPE_CHECKING:
    from aoip_gym.agents.exporting import save_agent
    from aoip_gym.agents.policies import NodeDQNPolicy, NodePolicy
    from aoip_gym.agents.training import train
    from aoip_gym.agents.vec_env import AoIPVecEnv

__all__ = ["AoIPVecEnv", "NodeDQNPolicy", "NodePolicy", "load_agent", "save_agent", "train"]

_MODULES = {
    "AoIPVecEnv": "vec_env",
    "NodeDQNPolicy": "policies",
    "NodePolicy": "policies",
    "save_agent": "exporting",
    "train": "training",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("train", name)
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
