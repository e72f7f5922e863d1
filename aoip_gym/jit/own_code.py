"""Compiling a user's plain function, together with the plain functions that it calls."""

import contextlib
import re
import types
from collections.abc import Callable
from typing import Any

import numba

_LIBRARIES = {"numpy", "numba", "random", "math", "scipy"}  # Numba has its own versions.
_OPTIONS = {"error_model": "numpy", "forceinline": True, "boundscheck": True}


class OwnCode:
    """A function made ready for Numba. Its globals are frozen when it is compiled.

    Attributes:
        function: What a kernel can call. It raises TypeError if there can be none.
        words: The names and strings that the function and its helpers mention.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.words: set[str] = set()
        self._done: dict[Any, Any] = {}
        function = getattr(function, "py_func", function)
        if not isinstance(function, types.FunctionType):
            raise TypeError(f"it is a {type(function).__name__}, not a plain function")
        self.function = self._prepared(function)

    def _prepared(self, value: Any) -> Any:
        value = getattr(value, "py_func", value)
        if not isinstance(value, types.FunctionType):
            return value
        if (value.__module__ or "").partition(".")[0] in _LIBRARIES:
            self.words.add(value.__module__)
            return value
        if value not in self._done:
            names = dict(value.__globals__)
            cells = value.__closure__ or ()
            closure = tuple(types.CellType() for _ in cells)
            copy = types.FunctionType(value.__code__, names, None, value.__defaults__, closure)
            copy.__kwdefaults__ = value.__kwdefaults__
            self._done[value] = numba.njit(copy, **_OPTIONS)
            for name in self._note(value.__code__) & names.keys():
                names[name] = self._prepared(names[name])
            for module in (*map(names.get, tuple(self.words)), *map(_content, cells)):
                self._note_compiled_members(module)
            for old, new in zip(cells, closure, strict=True):
                with contextlib.suppress(ValueError):  # The variable has no value yet.
                    new.cell_contents = self._prepared(old.cell_contents)
            for each in (*(names.get(name) for name in self.words), *map(_content, cells)):
                self.words.add(str(getattr(each, "__qualname__", "")).lower())
        return self._done[value]

    def _note_compiled_members(self, module: Any) -> None:
        """Numba calls ``module.helper`` by itself, but the helper's words count too."""
        if isinstance(module, types.ModuleType):
            for name in self.words & vars(module).keys():
                if numba.extending.is_jitted(vars(module)[name]):
                    self._prepared(vars(module)[name])

    def _note(self, code: types.CodeType) -> set[str]:
        names = set(code.co_names)
        for constant in code.co_consts:
            if isinstance(constant, types.CodeType):
                names |= self._note(constant)
            elif isinstance(constant, str):
                self.words.add(constant)
        self.words |= names
        return names


def _content(cell: types.CellType) -> Any:
    with contextlib.suppress(ValueError):
        return cell.cell_contents
    return None


def reason_of(error: Exception) -> str:
    """The one line of a compiler's message that says what is wrong."""
    lines = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()
    useful = [line.strip() for line in lines if line.strip() and not line.startswith("Failed in")]
    if not useful:
        return repr(error)[:200]
    if useful[0].startswith("No impl"):  # The call that has no implementation is on the next line.
        return " ".join(useful[:2])[:200]
    return useful[0][:200]


def definition_of(value: Any) -> list[Any] | None:
    """The Python function and the options of something that Numba compiles, or else None."""
    if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
        return [value.py_func, value.targetoptions]
    return None
