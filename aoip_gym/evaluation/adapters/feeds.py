"""What a policy sees in each slot of a long run, and the node that its answer sends."""

import collections
import contextlib
import math
import warnings
from typing import Any

import gymnasium
import numpy as np

from aoip_gym.engine.batch import Batch
from aoip_gym.evaluation.adapters.calling import Caller
from aoip_gym.evaluation.adapters.wrappers import Wrap, apply, freeze, is_a, memory_of, unwrap
from aoip_gym.support.arrays import Bools, Ints, Singles
from aoip_gym.support.checks import InputError

_NO_EPISODES = "a long run has no episodes"


class Feed:
    """Shows a policy the run's own state, as a batch of one observes it.

    Attributes:
        layers: The wrappers, from the inside out.
        memory: On how many past states an observation can depend, or None if unknown.
    """

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.observation_space, self.action_space = batch.spaces()
        self.layers: list[Any] = []
        self.memory: int | None = 0

    def begin(self, states: Ints, rng: np.random.Generator) -> None:
        """Follow the run that has these states, and began with a generator like this one."""
        self.batch.episodes = self.batch.episodes._replace(states=states)

    def next_action(self, ask: Caller, slot: int) -> Any:
        """The nodes that the policy sends in this slot. The network's size stands for idling."""
        observations, masks = self.batch.observe()
        action = _checked_action(ask(observations[0], masks[0].view(np.bool_)), self.batch, slot)
        return self.batch.nodes_of(np.array([action]))[0]


class WrappedFeed(Feed):
    """Shows a policy what a user's wrappers make of the observations.

    A wrapper may change an action or play many slots for one. So the wrappers get an environment
    of their own, which is ahead of the run and draws the same random numbers.
    """

    def __init__(self, batch: Batch, wraps: list[Wrap]) -> None:
        super().__init__(batch)
        self._core = _EndlessEnv(batch)
        self._env: Any = self._core
        for wrap in wraps:
            self._env = apply(wrap, self._env)
        self.observation_space = self._env.observation_space
        self.action_space = self._env.action_space
        self.layers = unwrap(self._env)[1]
        self.memory = memory_of(self.layers)
        self._vectorized = is_a(self._env, "VecEnv")
        self._warned_of_rewards = False

    def begin(self, states: Ints, rng: np.random.Generator) -> None:
        """Freeze the wrappers, and start their environment as the run started."""
        for layer in self.layers:
            if is_a(layer, "TimeAwareObservation"):
                raise InputError(f"TimeAwareObservation shows an episode's time; {_NO_EPISODES}")
            freeze(layer)
        self.batch.reset([0], [rng], "fresh")
        seed = int(rng.integers(2**31))
        if self._vectorized:
            self._env.seed(seed)
            self._observation = _first(self._env.reset())
        else:
            self._observation = self._env.reset(seed=seed)[0]

    def next_action(self, ask: Caller, slot: int) -> Any:
        """The next action that reached the wrappers' environment, asking the policy if need be."""
        if not self._core.played:
            self._step(ask(self._observation, self._mask() if ask.takes_masks else None))
        return self._core.played.popleft()[0]

    def _mask(self) -> Any:
        if self._vectorized:
            return self._env.env_method("action_masks")[0]
        return self._env.get_wrapper_attr("action_masks")()

    def _step(self, action: Any) -> None:
        if self._vectorized:
            observations, (reward,), (ended,), _ = self._env.step(np.asarray(action)[None])
            self._observation = _first(observations)
        else:
            self._observation, reward, terminated, truncated, _ = self._env.step(action)
            ended = terminated or truncated
        if ended:
            raise InputError(_ended(self._core.slot))
        if not self._core.played:
            raise InputError(f"slot {self._core.slot + 1}: the wrappers passed on no action")
        if not self._warned_of_rewards and not self._is_our_reward(reward):
            self._warned_of_rewards = True
            warnings.warn(
                "a wrapper changes the reward, but evaluate measures ages and ignores rewards; to "
                "measure another cost of age, give the network penalties",
                stacklevel=2,
            )

    def _is_our_reward(self, reward: Any) -> bool:
        """Whether this is the reward of the last slot, or of all that the action played."""
        ours = [each for _, each in self._core.played]
        return np.ndim(reward) == 0 and any(
            math.isclose(reward, each, rel_tol=1e-6) for each in (ours[-1], sum(ours))
        )


class _EndlessEnv(gymnasium.Env[Singles, Any]):
    """One endless episode, which notes each slot's node and reward in `played`."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self.network = batch.network(0)
        self.blocks = batch.blocks
        self.observation_space, self.action_space = batch.spaces()
        self.played: collections.deque[tuple[Any, float]] = collections.deque()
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
        observations, masks = batch.step(_checked_action(action, batch, self.slot))
        reward = float(batch.rewards[0])
        self.played.append((batch.actions[0].copy(), reward))
        return observations[0], reward, False, False, batch.infos(masks)[0]

    def action_masks(self) -> Bools:
        return self._batch.action_masks()[0]


def _ended(slot: int) -> str:
    return f"slot {slot}: a wrapper ended the episode, but {_NO_EPISODES}; leave out time limits"


def _checked_action(answer: Any, batch: Batch, slot: int) -> Any:
    """The action that an answer stands for. An exported model gives a batch of one."""
    with contextlib.suppress(TypeError, ValueError):
        entries = np.ravel(answer.tolist() if hasattr(answer, "tolist") else answer).tolist()
        return batch.check.of_one(entries[0] if len(entries) == 1 else entries)
    raise InputError(f"slot {slot}: {batch.check.complaint(answer)}")


def _first(observations: Any) -> Any:
    if isinstance(observations, dict):
        return {name: each[0] for name, each in observations.items()}
    if isinstance(observations, tuple):
        return tuple(each[0] for each in observations)
    return observations[0]
