"""Penalties as users write them. `model.costs` computes them."""

import itertools
import math
from typing import Any

from aoip_gym.support.checks import InputError, real, show, suggest
from aoip_gym.support.pairs import number_in, pairs_in

Points = tuple[tuple[float, float], ...]
"""Pairs of an age and its penalty, by increasing age."""

Penalty = str | Points | None

KINDS = ("none", "power", "exp", "log", "deadline", "points")
LINEAR = KINDS.index("none")
POWER = KINDS.index("power")
EXP = KINDS.index("exp")
LOG = KINDS.index("log")
DEADLINE = KINDS.index("deadline")
POINTS = KINDS.index("points")

MAX_PENALTY = 1e30
"""A penalty stops here, so that the reward of a starved node still fits in a float32."""

_MAX_POINTS = 1000
_LIMITS = {"power": (1e-3, 100), "exp": (1 + 1e-9, 1e6), "deadline": (0, 1e9)}
_EXAMPLES = "'power 2', 'exp 1.1', 'log', 'deadline 30', or ages with their penalties"


def checked_penalty(field: str, value: Any) -> Penalty:
    """One node's penalty in its one spelling."""
    if value is None:
        return None
    if not isinstance(value, str) or ":" in value:
        return _checked_points(field, value)
    name, *numbers = value.lower().split() or [""]
    if name not in KINDS[:POINTS]:
        hint = suggest(name, KINDS[POWER:POINTS])
        raise InputError(f"{field} is {show(value)}, which is no penalty; {hint}")
    if len(numbers) != (name in _LIMITS):
        raise InputError(f"{field} must be written as {_EXAMPLES}, not {show(value)}")
    if not numbers:
        return None if name == "none" else name
    number = number_in(numbers[0])
    if not isinstance(number, str) and number < {"power": 0, "exp": 1}.get(name, number):
        raise InputError(f"{field} is {show(value)}, which falls with age; a penalty never falls")
    return f"{name} {real(f'{field}: the number after {name!r}', number, *_LIMITS[name]):.15g}"


def _checked_points(field: str, value: Any) -> Points:
    points = sorted(
        (real(f"{field}: an age", age, 0, 1e9), real(f"{field}: a penalty", each, 0, MAX_PENALTY))
        for age, each in pairs_in(field, value, _EXAMPLES, {10: 0, 20: 5})
    )
    if not 2 <= len(points) <= _MAX_POINTS:
        raise InputError(f"{field} needs from 2 to {_MAX_POINTS:,} ages, not {len(points):,}")
    for (age, before), (later, after) in itertools.pairwise(points):
        if age == later:
            raise InputError(f"{field} lists the age {age:g} twice")
        if after < before:
            raise InputError(
                f"{field} falls from {before:g} at age {age:g} to {after:g} at age {later:g}; "
                "a penalty never falls"
            )
    return tuple(points)


def highest_penalty(penalty: Penalty) -> float:
    """What a penalty tends to as the age grows."""
    if isinstance(penalty, tuple):
        return penalty[-1][1] if penalty[-1][1] == penalty[-2][1] else math.inf
    return 1.0 if kind_of(penalty)[0] == DEADLINE else math.inf


def kind_of(penalty: Penalty) -> tuple[int, float]:
    """A checked penalty's place in `KINDS`, and its number. That of `POINTS` is how many."""
    if isinstance(penalty, tuple):
        return POINTS, len(penalty)
    name, _, number = (penalty or "none").partition(" ")
    return KINDS.index(name), float(number or 0)
