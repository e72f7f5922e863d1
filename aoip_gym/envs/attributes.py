"""What users can get and set on environments, whose settings are in arrays and not attributes."""

import difflib
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import gymnasium
import numpy as np
from gymnasium.utils import seeding

from aoip_gym.engine.arguments import ARGUMENTS
from aoip_gym.network.fields import FIELDS
from aoip_gym.stored.recipes import Part
from aoip_gym.support.checks import InputError, show, suggest

_RANDOM = ("np_random", "np_random_seed")
_METHODS = ("reset", "step", "close", "unwrapped")
_REAL_ATTRIBUTES = ("num_envs", "autoreset_mode", "render_mode")
_LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib")

Kind = TypeVar("Kind", bound=type)


class MemberError(InputError, AttributeError):
    """The members have no such attribute, or it cannot be set."""


def cannot_set(name: str) -> MemberError:
    """The error for a setting that would have no effect, with what to do instead."""
    if name not in ("network", *FIELDS):
        return MemberError(f"{name} cannot be set; it is fixed when the environment is made")
    new = "..." if name == "network" else f"dataclasses.replace(network, {name}=...)"
    return MemberError(
        f"{name} cannot be set here; change the network between episodes with "
        f'reset(options={{"network": {new}}}), or with a vector environment\'s '
        'set_attr("network", ...)'
    )


class _Unsettable:
    """An attribute that does not exist, and that only a user's subclass may make its own."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, kind: type) -> Any:
        if env is None or self._name not in vars(env):
            raise AttributeError(f"{kind.__name__!r} object has no attribute {self._name!r}")
        return vars(env)[self._name]

    def __set__(self, env: Any, value: Any) -> None:
        if self._name in vars(type(env)):
            raise cannot_set(self._name)
        vars(env)[self._name] = value


def refuses_settings(kind: Kind) -> Kind:
    """Make an environment's class refuse ``env.weights = ...`` and the like, which do nothing."""
    for name in set(ARGUMENTS) - {*dir(kind), *_REAL_ATTRIBUTES}:
        setattr(kind, name, _Unsettable(name))
    return kind


def take_misplaced_settings(env: gymnasium.Env[Any, Any]) -> None:
    """During a reset, set on `env` what Stable-Baselines3's ``set_attr`` left on a wrapper.

    That method assigns to the outermost wrapper, where a network would be ignored. A user's own
    wrapper is left alone, since it may mean something else by ``network``.
    """
    monitor = sys.modules.get("stable_baselines3.common.monitor")
    if monitor is None:
        return
    wrappers = _wrappers_around(env)
    if not any(isinstance(each, monitor.Monitor) for each in wrappers):
        return
    for wrapper in wrappers:
        if type(wrapper).__module__.partition(".")[0] in _LIBRARIES:
            for name in vars(wrapper).keys() & {"network", *FIELDS}:
                setattr(env, name, vars(wrapper).pop(name))


def _wrappers_around(env: gymnasium.Env[Any, Any]) -> list[Any]:
    """Those whose resets are under way. An environment has no other link to its wrappers."""
    wrappers = []
    frame = sys._getframe()
    while frame.f_back is not None:
        frame = frame.f_back
        if frame.f_code.co_name == "reset":
            caller = frame.f_locals.get("self")
            if isinstance(caller, gymnasium.Wrapper) and caller.unwrapped is env:
                wrappers.append(caller)
    return wrappers


class MemberAttributes(Part):
    """What ``get_attr`` and ``set_attr`` reach: each member's generator, and users' own values.

    Both take `fixed`: for each name that cannot be set, a function that lists its values.
    """

    def __init__(self, count: int) -> None:
        self._rngs: list[Any] = [None] * count
        self._seeds: list[int | None] = [None] * count
        self._own: dict[str, Sequence[Any]] = {}
        self.share_generators = False

    def generators(self, seeds: Sequence[int | None] = ()) -> list[np.random.Generator]:
        """Each member's generator, made anew where a seed is given. It is always the same list."""
        for env, rng in enumerate(self._rngs):
            seed = seeds[env] if seeds else None
            if rng is None or seed is not None:
                self._rngs[env], self._seeds[env] = seeding.np_random(seed)
        self.share_generators = self.share_generators and self._any_shared()
        return self._rngs

    def _any_shared(self) -> bool:
        return len(set(map(id, self._rngs))) < len(self._rngs)

    def get(self, name: str, fixed: Mapping[str, Callable[[], Iterable[Any]]]) -> Iterable[Any]:
        """Each member's value."""
        if name in _RANDOM:
            rngs = self.generators()
            return rngs if name == "np_random" else self._seeds
        if name in self._own:
            return self._own[name]
        if name in fixed:
            return fixed[name]()
        hint = suggest(name, [*fixed, *_RANDOM, *self._own])
        if name in _METHODS:
            hint = "they are not objects, so use the vector environment's own"
        raise MemberError(f"the environments have no {show(name)}; {hint}")

    def set(self, name: str, values: Any, fixed: Mapping[str, Any]) -> None:
        """Give each member its entry of a list or tuple, or else all of them the one value."""
        count = len(self._rngs)
        values = list(values) if isinstance(values, list | tuple) else [values] * count
        if len(values) != count:
            raise InputError(f"{name} lists {len(values)} values for {count} environments")
        if name in (*fixed, *ARGUMENTS, *_METHODS, "np_random_seed"):
            raise cannot_set(name)
        if name != "np_random":
            for meant in difflib.get_close_matches(name, ARGUMENTS, n=1, cutoff=0.85):
                message = f"{name} is kept as an attribute of your own, and is not {meant}"
                warnings.warn(f"{message}, so it changes nothing", stacklevel=3)
            self._own[name] = values
            return
        for each in (each for each in values if not isinstance(each, np.random.Generator)):
            raise InputError(f"np_random must be a numpy.random.Generator, not {show(each)}")
        self._rngs[:] = values
        self._seeds = [-1] * count
        self.share_generators = self._any_shared()
