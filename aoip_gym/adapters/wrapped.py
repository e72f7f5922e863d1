"""A policy together with its wrappers, and the environment that they go around in a long run."""

import collections
import copy
import operator
from typing import Any

import gymnasium
import numpy as np

from aoip_gym.adapters.wrappers import (
    Wrap,
    apply,
    changing_kinds,
    copiers,
    freeze,
    is_a,
    is_environment,
    unwrap,
)
from aoip_gym.engine.arguments import OBSERVATIONS
from aoip_gym.engine.batch import Batch
from aoip_gym.support.arrays import Bools, Singles
from aoip_gym.support.checks import InputError, choice, show

_NO_EPISODES = "a long run has no episodes"


class Wrapped:
    """A model or function with the wrappers that it learned under, for `evaluate` and `compare`.

    Args:
        policy: A model, an object with ``predict``, or a function of the observation.
        wrappers: The environment that it learned in, such as ``model.get_env()``, whose wrappers
            are copied. Or a function that wraps an environment, or a list of those from the
            inside out. Both Gymnasium's wrappers and Stable-Baselines3's ``VecEnv`` wrappers
            work. Running statistics are frozen, and yours never change.
        observation: What the wrappers take, ``"default"`` or ``"features"``, if neither the
            model nor the environment shows it.
    """

    def __init__(self, policy: Any, wrappers: Any = (), *, observation: str | None = None) -> None:
        if isinstance(policy, Wrapped):
            raise InputError("this policy has its wrappers already; give them all in one place")
        if observation is not None:
            choice("observation", observation, OBSERVATIONS)
        self.policy, self.observation = policy, observation
        self._space: Any = None
        self._wraps: list[Wrap]
        self._left_behind: list[type] = []
        if is_environment(wrappers):
            self._space, self._wraps = copiers(wrappers)
            return
        self._wraps = list(wrappers) if isinstance(wrappers, list | tuple) else [wrappers]
        for each in self._wraps:
            if not callable(each):
                raise InputError(
                    "wrappers must be one Gymnasium or Stable-Baselines3 environment, or functions "
                    f"such as lambda env: VecFrameStack(env, 4), not {show(each)}"
                )

    def __getstate__(self) -> dict[str, Any]:
        """A model travels without its environment, since ``VecEnv`` wrappers do not unpickle."""
        if not is_a(self.policy, "BaseAlgorithm"):
            return vars(self)
        model = copy.copy(self.policy)
        kinds = self._left_behind + changing_kinds(model.env)
        model.env = model._vec_normalize_env = None
        return vars(self) | {"policy": model, "_left_behind": kinds}


class _Core(gymnasium.Env[Singles, Any]):
    """One endless episode that notes the actions which reach it."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self.network, self.blocks = batch, batch.network(0), batch.blocks
        self.observation_space, self.action_space = batch.spaces()
        self.played: collections.deque[int] = collections.deque()
        self.slot = 0

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Singles, Any]:
        if self.slot:
            raise InputError(_ended(self.slot))
        super().reset(seed=seed)
        observations, masks = self._batch.observe()
        return observations[0], self._batch.infos(masks)[0]

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        batch = self._batch
        self.slot += 1
        observations, masks = batch.step(checked_action(action, batch, self.slot))
        self.played.append(int(batch.actions[0]))
        return observations[0], float(batch.rewards[0]), False, False, batch.infos(masks)[0]

    def action_masks(self) -> Bools:
        return self._batch.action_masks()[0]


def _ended(slot: int) -> str:
    return f"slot {slot}: a wrapper ended the episode, but {_NO_EPISODES}; leave out time limits"


def checked_action(answer: Any, batch: Batch, slot: int) -> int:
    """The action that a policy's answer for this slot stands for."""
    try:
        action = operator.index(answer)
    except TypeError:
        action = -1
    if not 0 <= action <= batch.idle:
        raise InputError(f"slot {slot}: {batch.wrong_action(answer)}")
    return action


class WrappedEnv:
    """A user's wrappers around a batch of one.

    A wrapper may change an action or play many slots for one, so this runs ahead of the
    simulation, which then plays the actions in `played` with the same random numbers.
    """

    def __init__(self, wraps: list[Wrap], batch: Batch) -> None:
        self._core, self._batch = _Core(batch), batch
        self.played = self._core.played
        self.env: Any = self._core
        for wrap in wraps:
            self.env = apply(wrap, self.env)
        self.layers = unwrap(self.env)[1]
        self._vectorized = is_a(self.env, "VecEnv")
        self.observation: Any = None

    def begin(self, rng: np.random.Generator) -> None:
        """Start as a simulation does with this generator."""
        for layer in self.layers:
            if is_a(layer, "TimeAwareObservation"):
                raise InputError(f"TimeAwareObservation shows an episode's time; {_NO_EPISODES}")
            freeze(layer)
        self._batch.reset([0], [rng], "fresh")
        seed = int(rng.integers(2**31))
        if self._vectorized:
            self.env.seed(seed)
            self.observation = _first(self.env.reset())
        else:
            self.observation = self.env.reset(seed=seed)[0]

    def action_masks(self) -> Any:
        """The outermost mask."""
        if self._vectorized:
            return self.env.env_method("action_masks")[0]
        return self.env.get_wrapper_attr("action_masks")()

    def step(self, action: Any) -> None:
        """Give the wrappers one action."""
        if self._vectorized:
            observations, _, (ended,), _ = self.env.step(np.asarray(action)[None])
            self.observation = _first(observations)
        else:
            self.observation, _, terminated, truncated, _ = self.env.step(action)
            ended = terminated or truncated
        if ended:
            raise InputError(_ended(self._core.slot))
        if not self.played:
            raise InputError(f"slot {self._core.slot + 1}: the wrappers passed on no action")


def _first(observations: Any) -> Any:
    if isinstance(observations, dict):
        return {name: each[0] for name, each in observations.items()}
    if isinstance(observations, tuple):
        return tuple(each[0] for each in observations)
    return observations[0]
