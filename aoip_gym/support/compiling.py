"""The decorators that turn a function into a Numba kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable

from aoip_gym.support.kernel_cache import attach_cache
from aoip_gym.support.pieces import KernelCompiler, PieceCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# These flags let sums and maxima use SIMD. Kernels see only finite numbers.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "nnan", "nsz"}}


def is_interpreted() -> bool:
    """Whether ``NUMBA_DISABLE_JIT`` has left every kernel a Python function."""
    return bool(numba.config.DISABLE_JIT)


def _cached(function: Function, allocates: bool) -> Function:
    if is_interpreted():
        return np.errstate(all="ignore")(function)  # Random streams overflow on purpose.
    pipeline = {} if allocates else {"pipeline_class": KernelCompiler}
    compiled = numba.njit(function, nogil=True, _nrt=allocates, **pipeline, **_OPTIONS)
    attach_cache(compiled, quick=not allocates)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function on first use. It checks no bounds: validate before calling."""
    return _cached(function, allocates=True)


def allocation_free(function: Function) -> Function:
    """A `kernel` that cannot allocate.

    In return it counts no references to arrays, which on a small network costs more than the work.
    """
    return _cached(function, allocates=False)


def entry_point(compiled: Function, *arguments: Any) -> Function:
    """A kernel's machine code for arguments like these, which spares each call the typing of them.

    It checks nothing, so later arguments must have the very same types.
    """
    if is_interpreted():
        return compiled
    return cast(Any, compiled).compile(tuple(map(numba.typeof, arguments)))


def inlined(function: Function) -> Function:
    """Like `allocation_free`, for a piece of other kernels. Python calls it uncompiled."""
    options = {"_nrt": False, "no_cfunc_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(Function, register_jitable(pipeline_class=PieceCompiler, **options)(function))


@intrinsic
def _reshaped(typing_context: Any, array: Any, shape: Any) -> Any:
    result = array.copy(ndim=len(shape))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from numba.core.cgutils import unpack_tuple
        from numba.np.arrayobj import populate_array

        old, new = (context.make_array(each) for each in (array, result))
        source, view = old(context, builder, arguments[0]), new(context, builder)
        item = context.get_constant(numba.intp, array.dtype.bitwidth // 8)
        lengths, strides = unpack_tuple(builder, arguments[1]), [item]
        for length in lengths[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        populate_array(view, source.data, lengths, strides, item, meminfo=None)
        return view._getvalue()

    return result(array, shape), generate


reshaped = cast(
    Callable[[Any, tuple[int, ...]], Any], np.reshape if is_interpreted() else _reshaped
)
"""In a `allocation_free` kernel, a view of a contiguous array of numbers. The shape must fit.

Unlike ``reshape`` it is quick to compile, and the compiler sees a length that is a constant.
"""
