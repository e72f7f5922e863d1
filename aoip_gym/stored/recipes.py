"""Pickles that outlive their release: a version, a recipe and a state.

The recipe is a public class and its arguments. Loading builds the object from it, and then puts the
state back. So a pickle holds no bundle and no kernel, and the internals are free to change.
"""

import copyreg
import functools
import importlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from aoip_gym.stored import blank
from aoip_gym.stored.paths import PUBLIC
from aoip_gym.support.checks import InputError

FORMAT_VERSION = 4
VERSION_KEY = "format_version"

State = dict[str, Any]


def check_version(state: State, kind: type) -> None:
    """Refuse a pickle that a later release wrote, since a part of it might be lost."""
    version = state.get(VERSION_KEY, 0)
    if version > FORMAT_VERSION:
        raise InputError(
            f"this {kind.__name__} was pickled in format {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade aoip-gym"
        )


def _is_ours(thing: Any) -> bool:
    return thing.__module__.partition(".")[0] == __name__.partition(".")[0]


class Part:
    """An internal object that its owner builds. A pickle has its state, but not its class."""

    def _stored_state(self) -> State:
        """The attributes, but for our caches, with each `Part` among them as its own state."""
        state = {}
        for name, value in vars(self).items():
            if name in ("_given_arguments", "_built_attributes"):
                continue
            declared = getattr(type(self), name, None)
            if isinstance(declared, functools.cached_property) and _is_ours(declared.func):
                continue
            state[name] = value._stored_state() if _is_part(value) else value
        return state

    def _restore_state(self, state: State) -> None:
        """Put a state into a newly built object. Arrays stay in place, as kernels may hold them."""
        for name, value in state.items():
            built = vars(self).get(name)
            if _is_part(built):
                built._restore_state(value)  # type: ignore[union-attr]
            elif _can_take(built, value):
                built[...] = value  # type: ignore[index]
            else:
                vars(self)[name] = value


def _is_part(value: Any) -> bool:
    return isinstance(value, Part) and not isinstance(value, Stored)


def _can_take(array: Any, value: Any) -> bool:
    if not (isinstance(array, np.ndarray) and isinstance(value, np.ndarray)):
        return False
    return array.flags.writeable and (array.shape, array.dtype) == (value.shape, value.dtype)


class Stored(Part):
    """The base of a class whose pickle is a recipe and a state. A new subclass needs nothing more.

    The recipe has the arguments that our own ``__init__`` was given, so that of a user's subclass
    is not run again. Where the object has an attribute of an argument's name, that takes its place:
    a file's path becomes the network, and a parameter that was left to be tuned becomes its value.

    The names here are long, so that those of users' subclasses do not hide them.
    """

    _given_arguments: tuple[tuple[Any, ...], dict[str, Any]]
    _built_attributes: set[str]  # The attributes that our own `__init__` set.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if _is_ours(cls) and "__init__" in vars(cls):
            cls.__init__ = _remembering(cls.__init__)  # type: ignore[method-assign]

    def _recipe_arguments(self) -> State:
        """The arguments that build this object again, by name."""
        positional, named = self._given_arguments
        parameters = inspect.signature(_own_class(self).__init__).parameters
        arguments = dict(zip(list(parameters)[1:], positional, strict=False)) | named
        return arguments | {name: vars(self)[name] for name in parameters if name in vars(self)}

    def _follow_recipe(self, arguments: State) -> None:
        """Follow the recipe."""
        _own_class(self).__init__(self, **arguments)

    def _upgrade_pickle(self, attributes: State) -> tuple[State, State]:
        """The arguments and the state, from the attributes that releases to 0.3.0 pickled."""
        raise NotImplementedError

    def __getstate__(self) -> State:
        recipe = {VERSION_KEY: FORMAT_VERSION, "arguments": self._recipe_arguments()}
        return {"_recipe": recipe} | self._stored_state()

    def __setstate__(self, pickled: State) -> None:
        if "_given_arguments" in pickled:  # A subclass's own `__getstate__` took every attribute.
            vars(self).update(pickled)
            return
        if "_recipe" in pickled:
            state = dict(pickled)
            recipe = state.pop("_recipe")
            check_version(recipe, type(self))
            arguments = recipe["arguments"]
        else:
            arguments, state = self._upgrade_pickle(dict(pickled))
        self._follow_recipe(arguments)
        self._built_attributes = set(vars(self))
        self._restore_state(state)

    def __reduce__(self) -> tuple[Any, ...]:
        kind: Any = type(self)
        if _is_ours(kind):
            return blank, (_public_name(kind),), self.__getstate__()
        return copyreg.__newobj__, (kind,), self.__getstate__()  # type: ignore[attr-defined]

    def __copy__(self) -> Any:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def _remembering(init: Callable[..., None]) -> Any:
    """An ``__init__`` that notes its arguments. The outermost of ours has the last word."""

    @functools.wraps(init)
    def remembering(self: Stored, /, *positional: Any, **named: Any) -> None:
        before = set(vars(self))
        init(self, *positional, **named)
        self._given_arguments = positional, named
        self._built_attributes = set(vars(self)) - before

    return remembering


def _own_class(thing: Stored) -> Any:
    """Its class, or the one of ours that a user's class extends."""
    return next(filter(_is_ours, type(thing).__mro__))


@functools.cache
def _public_name(kind: type) -> str:
    """Where users import this class from, if they can, and else where it is."""
    for path in PUBLIC:
        module = importlib.import_module(path)
        if kind.__name__ in module.__all__ and getattr(module, kind.__name__) is kind:
            return f"{path}:{kind.__name__}"
    return f"{kind.__module__}:{kind.__qualname__}"
