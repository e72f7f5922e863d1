"""Packing users' functions and classes for another process, as they are in this one."""

import collections
import contextlib
import functools
import io
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

_PACKAGE = __name__.partition(".")[0]
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


def is_installed(module_name: str | None) -> bool:
    """Whether this module is Python's, ours or a library's, and so not the user's own code."""
    module = sys.modules.get(module_name or "")
    if module is None or module.__name__ == "__main__":
        return False
    places = [vars(module).get("__file__"), *vars(module).get("__path__", ())]
    path = next((Path(each) for each in places if each), None)
    if path is None:  # Built in, or made by a library as a part of itself.
        parent = module.__name__.rpartition(".")[0]
        return module.__name__ in sys.stdlib_module_names or is_installed(parent)
    return (
        module.__name__.partition(".")[0] == _PACKAGE
        or path.is_relative_to(_STANDARD_LIBRARY)
        or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    )


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _reduce_cached(wrapper: Any) -> Any:
    if is_installed(wrapper.__module__):
        return wrapper.__reduce__()
    return _cached, (wrapper.__wrapped__, wrapper.cache_parameters())


REDUCERS: Any = collections.ChainMap(
    {
        type(functools.cache(abs)): _reduce_cached,  # By default it goes by name alone.
        functools.cached_property: lambda each: (
            functools.cached_property,
            (each.func,),
            {"attrname": each.attrname},
        ),
        type(threading.Lock()): lambda _: (threading.Lock, ()),
    },
    cloudpickle.Pickler.dispatch_table,
)
"""How to take apart the types that do not say so themselves."""


class _Pickler(cloudpickle.Pickler):
    dispatch_table = REDUCERS


def _dumps(value: Any) -> bytes:
    content = io.BytesIO()
    _Pickler(content).dump(value)
    return content.getvalue()


def pack(value: Any, modules: Iterable[ModuleType]) -> bytes:
    """Pickle a value together with the code that it uses from these modules.

    A worker then needs no copy of their files, and is not misled by a file that was edited after
    it was imported here. If they hold something that cannot be pickled, they go by name instead.
    """
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.suppress(Exception), contextlib.ExitStack() as stack:
        for module in (each for each in modules if each.__name__ not in registered):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return _dumps(value)
    return _dumps(value)
