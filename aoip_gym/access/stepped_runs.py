"""Runs of a user's policy in a `parallel_env`."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from aoip_gym.access.medium import Medium
from aoip_gym.access.runs import AccessSimulation, Collisions, count_contended
from aoip_gym.engine.simulation import Run
from aoip_gym.engine.stepping import WASTEFUL
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.evaluation.adapters.wrappers import is_a
from aoip_gym.evaluation.environments import caller_of, network_of, without_limit
from aoip_gym.jit.compiling import allocation_free
from aoip_gym.support.checks import InputError


@allocation_free
def _count(run: Run, medium: Medium, collisions: Collisions, wasteful: bool) -> None:
    count_contended(run, medium, collisions, wasteful)


class ParallelSimulation(AccessSimulation):
    """Runs in a `parallel_env`, through its wrappers.

    A function gets the observations by agent. A Stable-Baselines3 model is one that all nodes
    share, and gets them as a batch.
    """

    def __init__(self, policy: Wrapped, env: Any, rng: np.random.Generator) -> None:
        super().__init__(network_of(env), env.unwrapped.feedback, rng)
        self._env = env
        self._core = env.unwrapped
        self._caller = caller_of(policy, env.observation_space(env.possible_agents[0]))
        self._is_shared = is_a(self._caller.model, "BaseAlgorithm")
        if self._is_shared:
            self._caller.batch_size = len(self.network)

    @contextlib.contextmanager
    def seeded(self, seed: int) -> Iterator[None]:
        """Seed the generators that a model samples from, and lift the episodes' limit."""
        with self._caller.seeded(seed), without_limit(self._core, "max_cycles"):
            yield

    def _reset(self) -> None:
        self._observations, _ = self._env.reset(seed=int(self.rng.integers(2**31)))
        self.follow(self._core._episode.batch.world)
        self._caller.forget()

    def _actions(self) -> Any:
        if not self._is_shared:
            return self._caller(self._observations, None)
        rows = np.stack(list(self._observations.values()))
        return dict(zip(self._observations, self._caller(rows, None), strict=True))

    def _advance(self, stop: int) -> bool:
        core = self._core
        while self.slot < stop:
            slot_before = core.slot
            self._observations, *_ = self._env.step(self._actions())
            if core.slot != slot_before + 1:
                raise InputError(f"slot {slot_before}: a long run needs exactly one slot a step")
            if self.counting:
                wasteful = core._episode.batch.episodes.flags.item(WASTEFUL, 0)
                _count(self.arrays, core._episode.medium, self.collisions, wasteful)
            self.slot += 1
        return False
