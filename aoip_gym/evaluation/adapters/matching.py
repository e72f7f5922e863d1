"""Finding the observations that a model learned on, and refusing a model that would get others."""

import copy
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from aoip_gym.engine.arguments import OBSERVATIONS
from aoip_gym.engine.batch import Batch
from aoip_gym.engine.shortlisting import choices_in, new_batch
from aoip_gym.evaluation.adapters.feeds import Feed, WrappedFeed
from aoip_gym.evaluation.adapters.model_checks import fits, learned_under, same_space
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.evaluation.adapters.wrappers import is_a
from aoip_gym.network import Network
from aoip_gym.signals.scales import FEATURE_LIMIT
from aoip_gym.support.checks import InputError

_ADVICE = (
    "give evaluate the same ones, as in wrappers=model.get_env() or "
    "wrappers=lambda env: VecNormalize.load(path, env), or use Wrapped(model, wrappers)"
)


def match(model: Any, wrapped: Wrapped, network: Network) -> tuple[Any, Feed]:
    """The model to ask on this network, and what shows it the observations that it learned on."""
    shortlist = getattr(getattr(model, "action_space", None), "shortlist", None)
    shares_weights = hasattr(getattr(model, "policy", model), "_for_spaces")
    if shares_weights and not wrapped._wraps and wrapped.observation != "default":
        feed = Feed(new_batch(1, np.inf, network, observation="features", shortlist=shortlist))
        if (twin := _resized(model, wrapped, feed)) is not None:
            return twin, feed
    errors: list[Exception] = []
    given = wrapped.observation or ("features" if shortlist else None)
    for observation in [given] if given else OBSERVATIONS:
        batch = new_batch(1, np.inf, network, observation=observation, shortlist=shortlist)
        try:
            feed = _fitting_feed(model, wrapped, batch)
        except Exception as error:  # Wrappers refuse another shape in ways of their own.
            errors.append(error)
        else:
            _check_wrappers(model, wrapped, batch.spaces()[0], batch.idle, feed)
            return model, feed
    raise errors[0]


def _check_wrappers(model: Any, wrapped: Wrapped, plain: Any, size: int, feed: Feed) -> None:
    if other := learned_under(model, plain, size, feed.layers, wrapped._left_behind):
        raise InputError(f"this model learned under {other}; {_ADVICE}")


def _same_actions(first: Any, second: Any) -> bool:
    return (first.shape, choices_in(first)) == (second.shape, choices_in(second))


def _resized(model: Any, wrapped: Wrapped, feed: Feed) -> Any:
    """A model whose nodes share their weights, rebuilt if it learned on other features."""
    space, actions = feed.observation_space, feed.action_space
    own = Box(-FEATURE_LIMIT, FEATURE_LIMIT, model.observation_space.shape)
    if (own == space and _same_actions(model.action_space, actions)) or not fits(model, own):
        return None
    _check_wrappers(model, wrapped, own, choices_in(model.action_space), feed)
    if not hasattr(model, "policy"):
        return model._for_spaces(space, actions)
    twin = copy.copy(model)
    twin.policy = model.policy._for_spaces(space, actions)
    twin.observation_space, twin.action_space = space, actions
    return twin


def _fitting_feed(model: Any, wrapped: Wrapped, batch: Batch) -> Feed:
    """The feed of this batch's observations, or an error if the model's spaces are not its own."""
    plain = batch.spaces()[0]
    if wrapped._space is not None and not same_space(wrapped._space, plain):
        raise InputError(
            f"the wrappers are around observations of shape {wrapped._space.shape} that are not "
            f"this network's, of shape {plain.shape}; are they from another size or other options?"
        )
    feed = WrappedFeed(batch, wrapped._wraps) if wrapped._wraps else Feed(batch)
    if not fits(model, feed.observation_space):
        shape, found = model.observation_space.shape, feed.observation_space.shape
        raise InputError(
            f"the model takes observations of shape {shape}, but this network's have "
            f"{'other bounds' if shape == found else found}"
            f"{' under these wrappers' if wrapped._wraps else ''}. If it learned under "
            f"{'others' if wrapped._wraps else 'wrappers'}, {_ADVICE}"
        )
    given, offered = getattr(model, "action_space", None), feed.action_space
    if hasattr(given, "nvec") != hasattr(offered, "nvec") and is_a(model, "BaseAlgorithm"):
        raise InputError(f"the model's actions are {given}, but this network's are {offered}")
    own = getattr(given, "n", None)
    if own is not None and own != getattr(feed.action_space, "n", own):
        raise InputError(f"the model is for {own - 1} nodes, and the network has {batch.size}")
    return feed
