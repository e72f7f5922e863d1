"""An environment as a policy meets it, from outside Gymnasium's or Stable-Baselines3's wrappers."""

import contextlib
import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from aoip_gym.evaluation.adapters.calling import Caller
from aoip_gym.evaluation.adapters.wrappers import Wrap, apply, freeze, is_a, unwrap
from aoip_gym.support.checks import InputError

NO_EPISODES = "a long run has no episodes"


class Outside:
    """One way to reset and step either kind, with `wraps` put around it first.

    Attributes:
        env: The outermost wrapper.
        layers: All the wrappers, from the inside out.
    """

    def __init__(self, env: Any, wraps: Iterable[Wrap] = ()) -> None:
        for wrap in wraps:
            env = apply(wrap, env)
        self.env = env
        self.layers = unwrap(env)[1]
        self._vectorized = is_a(env, "VecEnv")
        self._warned_of_rewards = False

    def freeze(self) -> None:
        """Stop the wrappers from learning, and refuse one that needs episodes."""
        for layer in self.layers:
            if is_a(layer, "TimeAwareObservation"):
                raise InputError(f"TimeAwareObservation shows an episode's time; {NO_EPISODES}")
            freeze(layer)

    @contextlib.contextmanager
    def frozen(self) -> Iterator[None]:
        """`freeze` for a while, since the wrappers may be the user's very own."""
        learners = [each for each in self.layers if is_a(each, "NormalizeObservation")]
        were_learning = [each.update_running_mean for each in learners]
        try:
            self.freeze()
            yield
        finally:
            for layer, was_learning in zip(learners, were_learning, strict=True):
                layer.update_running_mean = was_learning

    def reset(self, seed: int) -> None:
        """Begin an episode."""
        if self._vectorized:
            self.env.seed(seed)
            self._observation = _first(self.env.reset())
        else:
            self._observation = self.env.reset(seed=seed)[0]

    def answer_of(self, policy: Caller) -> Any:
        """The policy's action on the present observation."""
        if not policy.takes_masks:
            return policy(self._observation, None)
        if self._vectorized:
            return policy(self._observation, self.env.env_method("action_masks")[0])
        return policy(self._observation, self.env.get_wrapper_attr("action_masks")())

    def step(self, action: Any) -> tuple[Any, bool, bool]:
        """Play an action. Return its reward, and whether the episode terminated or is truncated."""
        if self._vectorized:
            observations, (reward,), (ended,), _ = self.env.step(np.asarray(action)[None])
            self._observation = _first(observations)
            return reward, ended, False
        self._observation, reward, terminated, truncated, _ = self.env.step(action)
        return reward, terminated, truncated

    def check_reward(self, reward: Any, ours: Iterable[float], advice: str) -> None:
        """Warn once if the reward that came out is none of those that went into the wrappers."""
        if self._warned_of_rewards:
            return
        if np.ndim(reward) == 0 and any(math.isclose(reward, x, rel_tol=1e-6) for x in ours):
            return
        self._warned_of_rewards = True
        message = "a wrapper changes the reward, but evaluate measures ages and ignores rewards"
        warnings.warn(f"{message}; {advice}", stacklevel=2)


def _first(observations: Any) -> Any:
    if isinstance(observations, dict):
        return {name: each[0] for name, each in observations.items()}
    if isinstance(observations, tuple):
        return tuple(each[0] for each in observations)
    return observations[0]
