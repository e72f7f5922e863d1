"""Finding the observations that a model learned on, and refusing a model that would get others."""

import copy
import math
import warnings
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from aoip_gym.engine.arguments import OBSERVATIONS
from aoip_gym.engine.batch import Batch
from aoip_gym.engine.shortlisting import choices_in, new_batch
from aoip_gym.engine.spaces import LAYOUT_NOTE
from aoip_gym.evaluation.adapters.feeds import Feed, WrappedFeed
from aoip_gym.evaluation.adapters.model_checks import fits, learned_under, same_space
from aoip_gym.evaluation.adapters.outside import Outside
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.evaluation.adapters.wrappers import is_a, is_bystander, unwrap
from aoip_gym.model.parameters import Layout, layout_of
from aoip_gym.network import Network
from aoip_gym.signals.scales import FEATURE_LIMIT
from aoip_gym.support.checks import InputError

_ADVICE = (
    "give evaluate the same ones, as in wrappers=model.get_env() or "
    "wrappers=lambda env: VecNormalize.load(path, env), or use Wrapped(model, wrappers)"
)
_OPTIONS_ADVICE = "If it learned with more options, pass such an environment as wrappers"


def match(model: Any, wrapped: Wrapped, network: Network) -> tuple[Any, Feed]:
    """The model to ask on this network, and what shows it the observations that it learned on."""
    if wrapped._custom:
        warnings.warn(
            f"the wrappers are around a {wrapped._custom}, but this run has the plain network's "
            f"physics and cost; for its own, give a {wrapped._custom} in place of the network",
            stacklevel=2,
        )
    shortlist = getattr(getattr(model, "action_space", None), "shortlist", None)
    shares_weights = hasattr(getattr(model, "policy", model), "_for_spaces")
    if shares_weights and not wrapped._wraps and wrapped.observation != "default":
        feed = Feed(new_batch(1, np.inf, network, observation="features", shortlist=shortlist))
        if (twin := _resized(model, wrapped, feed)) is not None:
            return twin, feed
    errors: list[Exception] = []
    given = wrapped.observation or ("features" if shortlist else None)
    for observation in [given] if given else OBSERVATIONS:
        layout = _layout_for(model, wrapped, network, observation)
        batch = new_batch(
            1, np.inf, network, observation=observation, shortlist=shortlist, wider_layout=layout
        )
        try:
            feed = _fitting_feed(model, wrapped, batch)
        except Exception as error:  # Wrappers refuse another shape in ways of their own.
            errors.append(error)
        else:
            _check_wrappers(model, wrapped, batch.spaces()[0], batch.idle, feed.layers)
            return model, feed
    raise errors[0]


def match_outside(model: Any, wrapped: Wrapped, env: Any) -> Outside:
    """A user's environment under the policy's wrappers, or an error if the model misfits that."""
    core = env.unwrapped
    if wrapped.observation not in (None, core._batch.observation):
        raise InputError(
            f"this environment has observation={core._batch.observation!r}; for another, "
            "give the observation to the environment"
        )
    outside = Outside(core, wrapped._wraps) if wrapped._wraps else Outside(env)
    kept = set(map(type, outside.layers))
    if any(type(each) not in kept and not is_bystander(each) for each in unwrap(env)[1]):
        raise InputError("this environment has wrappers already; give them all in one place")
    _check_spaces(model, outside.env, len(core.network), outside.layers)
    plain = core._batch.spaces()[0]
    if same_space(core.observation_space, plain):  # Of a user's own observation we know nothing.
        _check_wrappers(model, wrapped, plain, core._batch.idle, outside.layers)
    return outside


def _layout_for(model: Any, wrapped: Wrapped, network: Network, observation: str) -> Layout:
    """The network's layout, with room for the options of the networks that the model learned on."""
    own = layout_of(network)
    space = wrapped._space or getattr(model, "observation_space", None)
    if not hasattr(space, LAYOUT_NOTE):
        return own
    learned = Layout(*getattr(space, LAYOUT_NOTE))
    if observation == "features":
        blocks = own.blocks
    elif set(own.blocks) < set(learned.blocks):
        blocks = learned.blocks
    else:
        return own
    return Layout(blocks, own.has_options or learned.has_options, own.extended or learned.extended)


def _check_wrappers(model: Any, wrapped: Wrapped, plain: Any, size: int, layers: list[Any]) -> None:
    if other := learned_under(model, plain, size, layers, wrapped._left_behind):
        raise InputError(f"this model learned under {other}; {_ADVICE}")


def _same_actions(first: Any, second: Any) -> bool:
    return (first.shape, choices_in(first)) == (second.shape, choices_in(second))


def _resized(model: Any, wrapped: Wrapped, feed: Feed) -> Any:
    """A model whose nodes share their weights, rebuilt if it learned on other features."""
    space = feed.observation_space
    actions = feed.action_space
    own = Box(-FEATURE_LIMIT, FEATURE_LIMIT, model.observation_space.shape)
    if (own == space and _same_actions(model.action_space, actions)) or not fits(model, own):
        return None
    if is_a(getattr(model, "policy", model), "DQNPolicy"):  # It takes one action a slot.
        _check_channels(model.action_space, actions)
    _check_wrappers(model, wrapped, own, choices_in(model.action_space), feed.layers)
    if not hasattr(model, "policy"):
        return model._for_spaces(space, actions)
    twin = copy.copy(model)
    twin.policy = model.policy._for_spaces(space, actions)
    twin.observation_space = space
    twin.action_space = actions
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
    _check_spaces(model, feed, batch.size, feed.layers)
    return feed


def _check_spaces(model: Any, shown: Any, size: int, layers: list[Any]) -> None:
    """Refuse a model whose spaces are not those of this feed or environment."""
    given = getattr(model, "action_space", None)
    offered = shown.action_space
    _check_channels(given, offered)
    if not fits(model, shown.observation_space):
        raise InputError(_misfit(model.observation_space, shown.observation_space, layers))
    if hasattr(given, "nvec") != hasattr(offered, "nvec") and is_a(model, "BaseAlgorithm"):
        raise InputError(f"the model's actions are {given}, but this network's are {offered}")
    is_comparable = (hasattr(given, "n") or _is_ours(given)) and _is_ours(offered)
    if is_comparable and choices_in(given) != choices_in(offered):
        raise InputError(f"the model is for {choices_in(given)} nodes, and the network has {size}")


def _is_ours(actions: Any) -> bool:
    """Whether this space is of the kind that our environments have."""
    return isinstance(actions, Discrete) or (
        isinstance(actions, MultiDiscrete) and actions.nvec.ndim == 1
    )


def _check_channels(given: Any, offered: Any) -> None:
    if _is_ours(given) and _is_ours(offered):
        learned = math.prod(given.shape)
        present = math.prod(offered.shape)
        if learned != present:
            raise InputError(f"the model is for channels={learned}, and the network has {present}")


def _misfit(learned: Any, shown: Any, layers: list[Any]) -> str:
    """The message for a model whose observations are not those that it would be shown."""
    found = shown.shape
    message = (
        f"the model takes observations of shape {learned.shape}, but this network's have "
        f"{'other bounds or blocks' if learned.shape == found else found}"
    )
    if layers:
        return f"{message} under these wrappers. If it learned under others, {_ADVICE}"
    return f"{message}. If it learned under wrappers, {_ADVICE}. {_OPTIONS_ADVICE}"
