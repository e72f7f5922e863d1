"""The attributes of a vector environment's members, which are rows of arrays and not objects."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding

from aoip_gym.support.checks import InputError, show, suggest

_RANDOM = ("np_random", "np_random_seed")
_METHODS = ("reset", "step", "close", "unwrapped")


class MemberError(InputError, AttributeError):
    """The members have no such attribute, or it cannot be set."""


class Members:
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
        if name in (*fixed, *_METHODS, "np_random_seed"):
            raise MemberError(f"{name} cannot be set; give it to gym.make_vec or to reset")
        if name != "np_random":
            self._own[name] = values
            return
        for each in (each for each in values if not isinstance(each, np.random.Generator)):
            raise InputError(f"np_random must be a numpy.random.Generator, not {show(each)}")
        self._rngs[:], self._seeds = values, [-1] * count
        self.share_generators = self._any_shared()
