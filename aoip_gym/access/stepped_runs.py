"""Runs that step a `parallel_env`: of a user's policy, or of any policy under wrappers."""

import contextlib
from typing import Any

import numpy as np

from aoip_gym.access.habits import choose_now
from aoip_gym.access.policy import AccessPolicy
from aoip_gym.access.runs import AccessSimulation, count_contended
from aoip_gym.engine.stepping import WASTEFUL
from aoip_gym.evaluation.adapters.calling import Caller
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.evaluation.adapters.wrappers import is_a
from aoip_gym.evaluation.environments import network_of, running_on
from aoip_gym.jit.compiling import allocation_free
from aoip_gym.jit.streams import new_stream
from aoip_gym.support.checks import InputError

_count = allocation_free(count_contended)


def _caller_of(policy: Wrapped, space: Any) -> Caller:
    """What asks a model or a function, which sees each node's observations in this space."""
    if policy._wraps or policy.observation is not None:
        raise InputError(
            "in a parallel_env the policy sees what that shows; put any wrappers around it, and "
            "give evaluate neither wrappers nor observation"
        )
    caller = Caller(policy.policy, policy.deterministic)
    shape = getattr(getattr(caller.model, "observation_space", None), "shape", None)
    if shape not in (None, space.shape):
        raise InputError(
            f"the model takes observations of shape {shape}, but this environment's have "
            f"{space.shape}; give it the wrappers and feedback that the model learned under"
        )
    return caller


class ParallelSimulation(AccessSimulation):
    """Runs in a `parallel_env`, through its wrappers.

    A function gets the observations by agent. A Stable-Baselines3 model is one that all nodes
    share, and gets them as a batch. One of our rules reads what each node knows, whatever the
    wrappers show.
    """

    def __init__(self, policy: Wrapped | AccessPolicy, env: Any, rng: np.random.Generator) -> None:
        super().__init__(network_of(env), env.unwrapped.feedback, rng)
        self._env = env
        self._core = env.unwrapped
        self._caller = None
        if isinstance(policy, AccessPolicy):
            self._habits = policy._habits_on(self.network, self._core.feedback)
            self._stream = np.array([new_stream(rng)])
            return
        self._caller = _caller_of(policy, env.observation_space(env.possible_agents[0]))
        self._is_shared = is_a(self._caller.model, "BaseAlgorithm")
        if self._is_shared:
            self._caller.batch_size = len(self.network)

    def seeded(self, seed: int) -> contextlib.AbstractContextManager[None]:
        """Seed the generators that a model samples from, and lift the episodes' limit."""
        return running_on(self._core, "max_cycles", self._caller, seed)

    def _reset(self) -> None:
        self._observations, _ = self._env.reset(seed=int(self.rng.integers(2**31)))
        self.follow(self._core._batch.world)
        if self._caller is not None:
            self._caller.forget()

    def _actions(self) -> Any:
        if self._caller is None:
            medium = self._core._medium
            choose_now(self._habits, medium, self._stream)
            return dict(zip(self._core.possible_agents, medium.choices.tolist(), strict=True))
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
                wasteful = core._batch.episodes.flags.item(WASTEFUL, 0)
                _count(self.arrays, core._medium, self.collisions, wasteful)
            self.slot += 1
        return False
