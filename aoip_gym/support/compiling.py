"""The decorators that turn a function into a Numba kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from aoip_gym.support.kernel_cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# These flags let sums and maxima use SIMD. Kernels see only finite numbers.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "nnan", "nsz"}}


def is_interpreted() -> bool:
    """Whether ``NUMBA_DISABLE_JIT`` has left every kernel a Python function."""
    return bool(numba.config.DISABLE_JIT)


def _cached(function: Function, allocates: bool) -> Function:
    if is_interpreted():
        return function
    compiled = numba.njit(function, nogil=True, _nrt=allocates, **_OPTIONS)
    attach_cache(compiled, quick=not allocates)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function on first use. It checks no bounds: validate before calling."""
    return _cached(function, allocates=True)


def lean(function: Function) -> Function:
    """A `kernel` that cannot allocate.

    In return it counts no references to arrays, which on a small network costs more than the work.
    """
    return _cached(function, allocates=False)


def _piece(function: Function, forceinline: bool) -> Function:
    options = {"_nrt": False, "no_cfunc_wrapper": True, "forceinline": forceinline, **_OPTIONS}
    return cast(Function, register_jitable(**options)(function))


def inlined(function: Function) -> Function:
    """Like `lean`, for a piece of other kernels' inner loops. Python calls it uncompiled."""
    return _piece(function, forceinline=True)


def subroutine(function: Function) -> Function:
    """Like `inlined`, for a piece that is too large to copy into each caller."""
    return _piece(function, forceinline=False)
