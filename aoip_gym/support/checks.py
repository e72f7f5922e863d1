"""Checks of users' input, with messages that name the cause."""

import difflib
import importlib.util
import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np


class InputError(ValueError):
    """A mistake in what the user gave us. The command line prints it as one line."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


_EXTRAS = {
    "train": ("torch", "stable_baselines3", "sb3_contrib"),
    "cluster": ("distributed",),
    "access": ("pettingzoo",),
}


def require_extra(extra: str, purpose: str) -> None:
    """Say what to install, if this extra is missing."""
    if not all(map(importlib.util.find_spec, _EXTRAS[extra])):
        raise MissingExtraError(
            f"{purpose} needs the {extra} extra: pip install 'aoip-gym[{extra}]', "
            f"or pip install '.[{extra}]' in a checkout"
        )


def show(value: object) -> str:
    """Quote a value in a message, briefly and without NumPy's type names."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggest(name: object, valid: Collection[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, or a list."""
    nearest = difflib.get_close_matches(str(name).lower(), valid, n=1, cutoff=0.55)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    listed = [repr(each) for each in valid]
    if len(listed) > 12:
        listed = [*listed[:12], "..."]
    return "choose from " + ", ".join(listed)


def choice(field: str, value: Any, valid: Collection[str]) -> str:
    """Return `value` if it is one of the `valid` names."""
    if not isinstance(value, str) or value not in valid:
        raise InputError(f"unknown {field} {show(value)}; {suggest(value, valid)}")
    return value


def truth(field: str, value: Any) -> bool:
    """`value` if it is True or False, and not a number or a text that might be taken for one."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{field} must be True or False, not {show(value)}")
    return bool(value)


def no_unknown_arguments(given: Iterable[str], valid: Collection[str]) -> None:
    """Refuse misspelt keyword arguments as Python does, but with the nearest valid name."""
    for name in given:
        if name not in valid:
            raise TypeError(f"got an unexpected keyword argument {name!r}; {suggest(name, valid)}")


def _number(value: Any) -> Any:
    """A real number as Python's own, so that limits are compared exactly; else NaN."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return math.nan
    return value.item() if isinstance(value, np.generic) else value


def whole(field: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value` as an int if it is a whole number from `low` to `high`."""
    if not (low <= _number(value) <= high and value < math.inf and value % 1 == 0):
        limits = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise InputError(f"{field} must be a whole number {limits}, not {show(value)}")
    return int(value)


def real(field: str, value: Any, low: float, high: float) -> float:
    """Return `value` as a float if it is a number from `low` to `high`."""
    if not low <= _number(value) <= high:
        raise InputError(f"{field} must be a number from {low:g} to {high:g}, not {show(value)}")
    return float(value)
