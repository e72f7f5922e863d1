"""Long runs in a `CustomEnv`, through its own ``reset`` and ``step``."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from aoip_gym.engine.policy import Policy
from aoip_gym.engine.simulation import count_played
from aoip_gym.engine.stepping import WASTEFUL
from aoip_gym.evaluation.adapters.calling import Caller
from aoip_gym.evaluation.adapters.matching import match_outside
from aoip_gym.evaluation.adapters.outside import Outside
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.evaluation.environments import network_of, running_on
from aoip_gym.evaluation.several_runs import RestartingSimulation
from aoip_gym.jit.compiling import allocation_free, entry_point
from aoip_gym.support.arrays import Floats, Ints
from aoip_gym.support.checks import InputError

_count = allocation_free(count_played)


class CustomSimulation(RestartingSimulation):
    """Runs in a `CustomEnv`.

    One of our policies reads the state itself. Any other sees what the wrappers show.
    """

    def __init__(self, policy: Any, env: Any, rng: np.random.Generator) -> None:
        super().__init__(network_of(env), rng)
        self._core = env.unwrapped
        self.own_cost = self._core._is_overridden("cost")
        self._own_costs = np.zeros(len(self.network))
        self._policy = policy
        self._caller = None
        if isinstance(policy, Wrapped):
            self._caller = Caller(policy.policy, policy.deterministic)
            self._outside = match_outside(self._caller.model, policy, env)
            self._caller.takes_pairs = self._outside.env.action_space.shape == (2,)
            return
        self._outside = Outside(env)
        if not isinstance(policy, Policy):
            raise InputError(f"{type(policy).__name__} is no scheduler, as a CustomEnv needs")
        policy._check_network(self.network)
        if env.action_space != self._core.action_space or hasattr(env.action_space, "shortlist"):
            raise InputError(
                f"{type(policy).__name__} names nodes, but this environment's actions are "
                "something else; leave out the shortlist, or the wrapper that changes them"
            )

    @contextlib.contextmanager
    def seeded(self, seed: int) -> Iterator[None]:
        """Seed a model's samples, lift the episodes' limit, and freeze the wrappers."""
        frozen = self._outside.frozen() if self._caller else contextlib.nullcontext()
        with running_on(self._core, "_limit", self._caller, seed), frozen:
            yield

    def clear(self) -> None:
        """Begin to count anew."""
        super().clear()
        self._own_costs[:] = 0

    def cost_sums(self) -> Floats | Ints:
        """As in any run, unless the cost is the environment's own."""
        if self.own_cost:
            return self._own_costs / self.network.weights
        return super().cost_sums()

    def own_figures(self, slots: int) -> dict[str, Any]:
        """The network's bound need not hold."""
        return {"lower_bound": math.nan, "own_cost": self.own_cost}

    def _reset(self) -> None:
        self._outside.reset(int(self.rng.integers(2**31)))
        if self._core.network != self.network:
            raise InputError("this environment changes its network at a reset; give it one network")
        self.follow(self._core._batch.world)
        self._count = entry_point(_count, self.arrays, 0, False)
        if self._caller is not None:
            self._caller.forget()
        else:
            self._memory = self._policy._new_memory(1, self.rng)

    def _action(self) -> Any:
        if self._caller is not None:
            return self._outside.answer_of(self._caller)
        actions = np.empty_like(self.arrays.actions)
        self._policy._apply(self.arrays.states, self._memory, actions)
        self._policy._check_actions(actions)
        return actions[0] if self.network.channels > 1 else actions.item()

    def _advance(self, stop: int) -> bool:
        core = self._core
        while self.slot < stop:
            slot_before = core.slot
            reward, terminated, _ = self._outside.step(self._action())
            if terminated or core.slot != slot_before + 1:
                raise InputError(
                    f"slot {slot_before}: the environment ended its episode, or did not play "
                    "exactly one slot; a long run needs one slot a step, and no end"
                )
            if self._outside.layers:
                ours = [-sum(core._costs) / len(self.network)]
                self._outside.check_reward(reward, ours, "to measure another cost, override `cost`")
            if self.counting:
                self._count(self.arrays, 0, core._batch.episodes.flags.item(WASTEFUL, 0))
                if self.own_cost:
                    self._own_costs += core.node_costs()
            self.slot += 1
        return False
