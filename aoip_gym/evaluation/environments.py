"""Runs in an environment that the user made, through its own ``reset`` and ``step``."""

import contextlib
from typing import Any

import numpy as np

from aoip_gym.catalogue.scenarios import load_network
from aoip_gym.engine.policy import Policy
from aoip_gym.engine.restarts import RestartingSimulation
from aoip_gym.engine.simulation import Run, count_played
from aoip_gym.evaluation.adapters.calling import Caller
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.evaluation.adapters.wrappers import is_environment
from aoip_gym.jit.compiling import allocation_free, entry_point
from aoip_gym.network import Network
from aoip_gym.support.arrays import Floats
from aoip_gym.support.checks import InputError


def is_custom(source: Any) -> bool:
    """Whether this is a `CustomEnv`, under any wrappers."""
    return hasattr(getattr(source, "unwrapped", None), "_has_own_physics")


def is_parallel(source: Any) -> bool:
    """Whether this is a `parallel_env`, under any wrappers."""
    return hasattr(getattr(source, "unwrapped", None), "_has_no_scheduler")


def network_of(source: Any) -> Network:
    """The network of one of those environments, or the one that `source` names."""
    if is_custom(source) or is_parallel(source):
        return source.unwrapped.network
    if is_environment(source):
        raise InputError(
            "of environments, only a CustomEnv or a parallel_env can be evaluated; for any other "
            "give its network, as env.unwrapped.network, and its wrappers as wrappers=env"
        )
    return load_network(source)


def caller_of(policy: Wrapped) -> Caller:
    """What asks a model or a function, which sees what an environment shows."""
    if policy._wraps or policy.observation is not None:
        raise InputError(
            "with an environment, the policy sees what that shows; put the wrappers around it and "
            "give it the observation, not to evaluate"
        )
    return Caller(policy.policy, policy.deterministic)


@allocation_free
def _count(run: Run, wasteful: bool) -> None:
    count_played(run, 0, wasteful)


class CustomSimulation(RestartingSimulation):
    """Runs in a `CustomEnv`.

    One of our policies reads the state itself. Any other sees what the wrappers show.
    """

    def __init__(self, policy: Policy | Wrapped, env: Any, rng: np.random.Generator) -> None:
        super().__init__(network_of(env), rng)
        self._env = env
        self._core = env.unwrapped
        self.own_cost = self._core._is_overridden("cost")
        self._cost_sums = np.zeros(len(self.network))
        self._policy = policy
        self._caller = None
        if isinstance(policy, Wrapped):
            self._caller = caller_of(policy)
            self._caller.takes_pairs = env.action_space.shape == (2,)
            check_shape(self._caller.model, env.observation_space)
            return
        policy._check_network(self.network)
        if env.action_space != self._core.action_space or hasattr(env.action_space, "shortlist"):
            raise InputError(
                f"{type(policy).__name__} names nodes, but this environment's actions are "
                "something else; leave out the shortlist, or the wrapper that changes them"
            )

    def seeded(self, seed: int) -> contextlib.AbstractContextManager[None]:
        """Seed the generators that a model samples from."""
        return self._caller.seeded(seed) if self._caller else contextlib.nullcontext()

    def clear(self) -> None:
        """Begin to count anew."""
        super().clear()
        self._cost_sums[:] = 0

    def penalty_sums(self) -> Floats | None:
        """As in any run, unless the cost is the environment's own."""
        if self.own_cost:
            return self._cost_sums / self.network.weights
        return super().penalty_sums()

    def _reset(self) -> None:
        self._observation, _ = self._env.reset(seed=int(self.rng.integers(2**31)))
        if self._core.network != self.network:
            raise InputError("this environment changes its network at a reset; give it one network")
        self.follow(self._core._batch.world)
        self._count = entry_point(_count, self.arrays, False)
        if isinstance(self._policy, Wrapped):
            assert self._caller is not None
            self._caller.forget()
        else:
            self._memory = self._policy._new_memory(1, self.rng)

    def _action(self) -> Any:
        if isinstance(self._policy, Wrapped):
            assert self._caller is not None
            mask = None
            if self._caller.takes_masks:
                mask = self._env.get_wrapper_attr("action_masks")()
            return self._caller(self._observation, mask)
        actions = np.empty_like(self.arrays.actions)
        self._policy._apply(self.arrays.states, self._memory, actions)
        self._policy._check_actions(actions)
        return actions[0] if self.network.channels > 1 else actions.item()

    def _advance(self, stop: int) -> bool:
        core = self._core
        while self.slot < stop:
            slot_before = core.slot
            self._observation, _, terminated, _, info = self._env.step(self._action())
            if terminated or core.slot != slot_before + 1:
                raise InputError(
                    f"slot {slot_before}: the environment ended its episode, or did not play "
                    "exactly one slot; a long run needs one slot a step, and no end"
                )
            if self.counting:
                self._count(self.arrays, bool(info.get("wasteful")))
                if self.own_cost:
                    self._cost_sums += core.node_costs()
            self.slot += 1
        return False


def check_shape(model: Any, space: Any) -> None:
    """Refuse a model that learned on observations of another shape."""
    shape = getattr(getattr(model, "observation_space", None), "shape", None)
    if shape not in (None, space.shape):
        raise InputError(
            f"the model takes observations of shape {shape}, but this environment's have "
            f"{space.shape}; give it the wrappers and observation that the model "
            "learned under"
        )
