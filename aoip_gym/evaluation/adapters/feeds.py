"""What a policy sees in each slot of a long run, and the node that its answer sends."""

import collections
import contextlib
from typing import Any

import gymnasium
import numpy as np

from aoip_gym.engine.batch import Batch
from aoip_gym.evaluation.adapters.calling import Caller
from aoip_gym.evaluation.adapters.outside import NO_EPISODES, Outside
from aoip_gym.evaluation.adapters.wrappers import Wrap, memory_of
from aoip_gym.support.arrays import Bools, Ints, Singles
from aoip_gym.support.checks import InputError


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
        self._outside = Outside(self._core, wraps)
        self.observation_space = self._outside.env.observation_space
        self.action_space = self._outside.env.action_space
        self.layers = self._outside.layers
        self.memory = memory_of(self.layers)

    def begin(self, states: Ints, rng: np.random.Generator) -> None:
        """Freeze the wrappers, and start their environment as the run started."""
        self._outside.freeze()
        self.batch.reset([0], [rng], "fresh")
        self._outside.reset(int(rng.integers(2**31)))

    def next_action(self, ask: Caller, slot: int) -> Any:
        """The next action that reached the wrappers' environment, asking the policy if need be."""
        if not self._core.played:
            self._step(self._outside.answer_of(ask))
        return self._core.played.popleft()[0]

    def _step(self, action: Any) -> None:
        reward, terminated, truncated = self._outside.step(action)
        if terminated or truncated:
            raise InputError(_ended(self._core.slot))
        if not self._core.played:
            raise InputError(f"slot {self._core.slot + 1}: the wrappers passed on no action")
        rewards = [each for _, each in self._core.played]  # One action may play several slots.
        advice = "to measure another cost of age, give the network penalties"
        self._outside.check_reward(reward, (rewards[-1], sum(rewards)), advice)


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
    return f"slot {slot}: a wrapper ended the episode, but {NO_EPISODES}; leave out time limits"


def _checked_action(answer: Any, batch: Batch, slot: int) -> Any:
    """The action that an answer stands for. An exported model gives a batch of one."""
    with contextlib.suppress(TypeError, ValueError):
        entries = np.ravel(answer.tolist() if hasattr(answer, "tolist") else answer).tolist()
        return batch.check.of_one(entries[0] if len(entries) == 1 else entries)
    raise InputError(f"slot {slot}: {batch.check.complaint(answer)}")
