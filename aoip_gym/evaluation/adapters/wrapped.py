"""A policy together with how it is to be run."""

import copy
from typing import Any

from aoip_gym.engine.arguments import OBSERVATIONS
from aoip_gym.evaluation.adapters.wrappers import (
    Wrap,
    changing_kinds,
    copiers,
    is_a,
    is_custom,
    is_environment,
    unwrap,
)
from aoip_gym.support.checks import InputError, choice, show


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
        deterministic: False samples a model's actions. By default it takes the likeliest.
    """

    deterministic: bool | None = None  # An older pickle has none of its own.
    _custom = ""  # The class of the `CustomEnv` under the wrappers, if there is one.

    def __init__(
        self,
        policy: Any,
        wrappers: Any = (),
        *,
        observation: str | None = None,
        deterministic: bool | None = None,
    ) -> None:
        if isinstance(policy, Wrapped):
            raise InputError("this policy has its wrappers already; give them all in one place")
        if observation is not None:
            choice("observation", observation, OBSERVATIONS)
        if deterministic not in (None, True, False):
            raise InputError(f"deterministic must be True or False, not {show(deterministic)}")
        self.policy = policy
        self.observation = observation
        self.deterministic = deterministic
        self._space: Any = None  # The observations under the wrappers, if they show them.
        self._wraps: list[Wrap]
        self._left_behind: list[type] = []  # The model's own wrappers, which a pickle dropped.
        if is_environment(wrappers):
            self._space, self._wraps = copiers(wrappers)
            if is_custom(core := unwrap(wrappers)[0]):
                self._custom = type(core).__name__
            return
        self._wraps = list(wrappers) if isinstance(wrappers, list | tuple) else [wrappers]
        for each in self._wraps:
            if not callable(each):
                raise InputError(
                    "wrappers must be one Gymnasium or Stable-Baselines3 environment, or functions "
                    f"such as lambda env: VecFrameStack(env, 4), not {show(each)}"
                )

    def _with_options(self, observation: str | None, deterministic: bool | None) -> "Wrapped":
        """This policy, or if an option is given, a copy that has that too."""
        if observation is None and deterministic is None:
            return self
        options: dict[str, Any] = {"observation": observation, "deterministic": deterministic}
        for name, given in options.items():
            own = getattr(self, name)
            if given is None:
                options[name] = own
            elif own not in (None, given):
                raise InputError(
                    f"{name} is {given!r} here, but {own!r} in Wrapped; give it in one place"
                )
        twin = Wrapped(self.policy, **options)
        twin._space = self._space
        twin._wraps = self._wraps
        twin._custom = self._custom
        twin._left_behind = self._left_behind
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """A model travels without its environment, since ``VecEnv`` wrappers do not unpickle."""
        if not is_a(self.policy, "BaseAlgorithm"):
            return vars(self)
        model = copy.copy(self.policy)
        kinds = self._left_behind + changing_kinds(model.env)
        model.env = model._vec_normalize_env = None
        return vars(self) | {"policy": model, "_left_behind": kinds}
