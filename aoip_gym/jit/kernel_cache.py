"""Compiled kernels on disk, safe for any number of processes and machines.

Numba keeps one index per function, which maps each signature to a numbered file. Two processes
that add signatures at once can leave it pointing at each other's code, and it runs a damaged file.
Here there is no index: a kernel is kept in a `DiskCache`, under a key of all that decides it.
"""

import functools
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize

from aoip_gym.jit.linking import callees_of, link
from aoip_gym.jit.sources import source_digest
from aoip_gym.support.disk_cache import DiskCache

_PACKAGE = Path(__file__).parent.parent
TOOLS = f"{numba.__version__} {llvmlite.__version__} {sys.implementation.cache_tag}"
_MOST_BYTES = 256 * 2**20


@functools.cache
def cache_named(name: str, limit: int = _MOST_BYTES) -> DiskCache:
    """A cache in ``NUMBA_CACHE_DIR`` if that is set, or the package, or the user's cache."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    places = [_PACKAGE / "__pycache__", Path(user_cache, "aoip-gym")]
    if numba.config.CACHE_DIR:
        places.insert(0, Path(numba.config.CACHE_DIR))
    return DiskCache([place / f"aoip-{name}" for place in places], limit)


def _described(value: Any) -> str:
    """A signature as text. Numba's own leaves out the names of a named tuple's fields."""
    if isinstance(value, tuple | list | numba.types.BaseTuple):
        return f"{getattr(value, 'fields', '')}({', '.join(map(_described, value))})"
    return str(value)


class _KernelCache(caching.NullCache):
    """One entry for each function, signature and processor."""

    def __init__(self, function: Any, allocates: bool) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._source = Path(function.__code__.co_filename)
        self._allocates = allocates

    def _key(self, signature: Any, context: Any) -> str:
        sources = source_digest(self._source).hex()
        processor = context.codegen().magic_tuple()
        return f"{self._name} {sources} {signature} {_described(signature)} {processor} {TOOLS}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        content = cache_named("kernels").get(self._key(signature, context))
        if content is None:
            return None
        try:
            callees, parts = pickle.loads(content)
        except (ImportError, AttributeError):  # An argument's class has moved to another module.
            return None
        for callee in callees:
            link(*callee)
        if self._allocates:  # This imports Numba's runtime, and much that only compiling needs.
            context.refresh()
        return compiler.CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            key = self._key(signature, result.target_context)
            content = callees_of(result.library), result._reduce()
            cache_named("kernels").put(key, serialize.dumps(content))


def attach_cache(dispatcher: Any, allocates: bool) -> None:
    """Cache a kernel on disk. One that never allocates loads sooner."""
    dispatcher._cache = _KernelCache(dispatcher.py_func, allocates)
