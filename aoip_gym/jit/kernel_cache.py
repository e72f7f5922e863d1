"""Compiled kernels on disk, safe for any number of processes and machines.

Numba keeps one index per function, which maps each signature to a numbered file. Two processes
that add signatures at once can leave it pointing at each other's code. Here there is no index: a
file is named after all that decides its content, and appears whole by a rename. So writers need
no lock, and whichever of them wins has written the same thing.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from aoip_gym.jit.sources import source_digest

_PACKAGE = Path(__file__).parent.parent


@functools.cache
def _cache_folder() -> Path | None:
    """The first place that can be written, with a folder for this Numba and this Python."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.implementation.cache_tag}".encode())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", Path(user_cache, "aoip-gym")):
        if base:
            folder = Path(base, f"kernels-{digest.hexdigest()[:12]}")
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
    return None


def _described(value: Any) -> str:
    """A signature as text. Numba's own leaves out the names of a named tuple's fields."""
    if isinstance(value, tuple | list | numba.types.BaseTuple):
        return f"{getattr(value, 'fields', '')}({', '.join(map(_described, value))})"
    return str(value)


class _FileEach(caching.NullCache):
    """One file for each function, signature and processor."""

    def __init__(self, function: Any, quick: bool) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._source, self._quick = Path(function.__code__.co_filename), quick

    def _path(self, signature: Any, context: Any) -> Path | None:
        folder = _cache_folder()
        key = f"{signature} {_described(signature)} {context.codegen().magic_tuple()}"
        digest = hashlib.sha256(source_digest(self._source) + key.encode()).hexdigest()[:24]
        return folder and folder / f"{self._name}-{digest}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context)
        try:
            payload = pickle.loads(path.read_bytes() if path else b"")
        except (OSError, EOFError, pickle.UnpicklingError):  # Absent or damaged: compile.
            return None
        if not self._quick:  # This imports Numba's runtime, and much that only compiling needs.
            context.refresh()
        return compiler.CompileResult._rebuild(context, *payload)

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.target_context)
        if path is None or result.library.has_dynamic_globals:
            return
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            partial.write_bytes(serialize.dumps(result._reduce()))
            partial.replace(path)
        except OSError:  # A full disk only means compiling again.
            with contextlib.suppress(OSError):
                partial.unlink()


def attach_cache(dispatcher: Any, quick: bool) -> None:
    """Cache a kernel on disk. One that never allocates can be loaded `quick`."""
    dispatcher._cache = _FileEach(dispatcher.py_func, quick)
