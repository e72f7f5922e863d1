"""Environments that stand in place of a network, and the policies that are asked in them."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from aoip_gym.catalogue.scenarios import load_network
from aoip_gym.evaluation.adapters.calling import Caller
from aoip_gym.evaluation.adapters.wrappers import is_custom, is_environment
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError


def is_parallel(source: Any) -> bool:
    """Whether this is a `parallel_env`, under any wrappers."""
    return hasattr(getattr(source, "unwrapped", None), "_has_no_scheduler")


def is_access_rule(policy: Any) -> bool:
    """Whether this is one of our rules for random access, and still follows its compiled rule."""
    return not isinstance(policy, type) and getattr(policy, "_follows_habits", False)


def network_of(source: Any) -> Network:
    """The network of one of those environments, or the one that `source` names."""
    if is_custom(source) or is_parallel(source):
        return source.unwrapped.network
    if is_environment(source):
        raise InputError(
            "of environments, only a CustomEnv or a parallel_env can be evaluated; for any other "
            "give its network or the CustomEnv inside it, and its wrappers as wrappers=env"
        )
    return load_network(source)


@contextlib.contextmanager
def running_on(env: Any, limit_name: str, caller: Caller | None, seed: int) -> Iterator[None]:
    """Lift the attribute that limits an environment's episodes, and seed a model's samples."""
    limit = getattr(env, limit_name)
    setattr(env, limit_name, math.inf)
    try:
        with caller.seeded(seed) if caller else contextlib.nullcontext():
            yield
    finally:
        setattr(env, limit_name, limit)
