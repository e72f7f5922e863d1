"""Telling whether a model learned on the observations that it is about to get."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from aoip_gym.engine.spaces import LAYOUT_NOTE
from aoip_gym.evaluation.adapters.wrappers import changing_kinds, is_a, keeps_numbers, normalizes
from aoip_gym.model.blocks import AOIP, AOIU, BUSY, PAPERS_BLOCKS
from aoip_gym.model.parameters import Layout

_FREE_FEATURE = 2  # The feature that is 1 while a node's processor is free, and else 0.


def same_space(first: Any, second: Any) -> bool:
    """Whether two spaces are equal but for their precision."""
    if not (isinstance(first, Box) and isinstance(second, Box)):
        return bool(first == second)
    if first.low.min() >= 0 and len(_noted_blocks(first) | _noted_blocks(second)) > 1:
        return False  # Some blocks have the same bounds.
    bounds = (first.low, second.low), (first.high, second.high)
    return first.shape == second.shape and all(np.allclose(*pair) for pair in bounds)


def _noted_blocks(space: Box) -> set[tuple[str, ...]]:
    note = getattr(space, LAYOUT_NOTE, None)
    return {Layout(*note).blocks} if note else set()


def fits(model: Any, space: Any) -> bool:
    """Whether the model's observation space, if it has one, agrees with this one."""
    own = getattr(model, "observation_space", None)
    if is_a(model, "BaseAlgorithm") or is_a(model, "BaseModel"):
        return same_space(own, space)
    # Others may have written their bounds by hand. Still, only stacked ages have no sign.
    if isinstance(own, Box) and isinstance(space, Box) and own.low.min() >= 0 > space.low.max():
        return False
    return getattr(own, "shape", None) in (None, space.shape)


def learned_under(
    model: Any, plain: Box, size: int, layers: Sequence[Any] = (), kinds: Sequence[type] = ()
) -> str | None:
    """What a Stable-Baselines3 model learned under, if it shows that it was not these wrappers.

    Args:
        model: One whose space fits. If it was loaded it has no environment, but it still has the
            last observations of its training.
        plain: The space of the default observation or of the features, under the wrappers.
        size: The number of nodes.
        layers: The wrappers.
        kinds: The `changing_kinds` of an environment that the model no longer has.
    """
    if not is_a(model, "BaseAlgorithm"):
        return None
    for kind in (*kinds, *changing_kinds(model.env)):
        if not any(isinstance(each, kind) for each in layers):
            return kind.__name__
    seen = model._last_obs
    normalized = any(map(normalizes, layers))
    if seen is None:  # Loading it with an environment has wiped them.
        original = model._last_original_obs
        off_policy = is_a(model, "OffPolicyAlgorithm")  # Those always keep an original.
        if not (original is None or off_policy or normalized or model.get_vec_normalize_env()):
            message = "this model learned under a VecNormalize, and now gets plain observations"
            warnings.warn(f"{message}; that is right only if it had norm_obs=False", stacklevel=2)
    elif all(keeps_numbers(each) or normalizes(each) for each in layers):
        newest = np.reshape(seen, (len(seen), -1))[:, -math.prod(plain.shape) :]
        if _could_be_ours(newest.reshape(len(seen), -1, size), plain) == normalized:
            if normalized:
                return "no wrapper that normalizes the observations"
            return "a wrapper that changes the observations, such as VecNormalize"
    return None


def _could_be_ours(blocks: np.ndarray, plain: Box) -> bool:
    if plain.low.min() < 0:
        return bool(np.isin(blocks[:, _FREE_FEATURE], (0, 1)).all())
    return bool(
        np.all(blocks[:, : len(PAPERS_BLOCKS)] % 1 == 0)
        and np.all(blocks[:, [AOIU, AOIP]] >= 1)
        and np.isin(blocks[:, BUSY], (0, 1)).all()
    )
