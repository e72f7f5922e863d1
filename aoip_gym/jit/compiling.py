"""The decorators that turn a function into a Numba kernel, or into a piece of one.

Kernels check no bounds, so validate before calling one. In all but a `kernel`, an index that is not
a constant must not be negative, and arrays of different types must not share memory. Nor may a
kernel write the memory of a `read_only_bundle`'s array through another.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.compiler import Compiler
from numba.extending import intrinsic, lower_builtin, type_callable

from aoip_gym.jit.compile_events import listen_to_compiler
from aoip_gym.jit.kernel_cache import attach_cache
from aoip_gym.jit.linking import register_linked
from aoip_gym.jit.pieces import KernelCompiler, register_piece

Function = TypeVar("Function", bound=Callable[..., Any])

# These flags let sums and maxima use SIMD. Kernels see only finite numbers.
_FAST = {"fastmath": {"reassoc", "nnan", "nsz"}}
_PLAIN = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

listen_to_compiler()


def is_interpreted() -> bool:
    """Whether ``NUMBA_DISABLE_JIT`` has left every kernel a Python function."""
    return bool(numba.config.DISABLE_JIT)


def uncached(function: Function, **options: Any) -> Function:
    """An `allocation_free` kernel that calls a user's code, so it may change and may meet NaN."""
    if is_interpreted():
        return np.errstate(all="ignore")(function)  # Random streams overflow on purpose.
    usual = _PLAIN | {"nogil": True, "pipeline_class": KernelCompiler}
    return numba.njit(function, **usual | options)


def _cached(function: Function, **options: Any) -> Function:
    compiled = uncached(function, **_FAST, **options)
    if not is_interpreted():
        attach_cache(compiled, allocates=options.get("_nrt", False))
    return compiled


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the code on disk."""
    return _cached(function, _nrt=True, pipeline_class=Compiler)


def allocation_free(function: Function) -> Function:
    """A `kernel` that cannot allocate.

    In return it counts no references to arrays, which on a small network costs more than the work.
    """
    return _cached(function)


def inlined(function: Function) -> Function:
    """Like `allocation_free`, for a piece of other kernels. Python calls it uncompiled."""
    return register_piece(function, _PLAIN | _FAST | {"forceinline": True})


def subroutine(function: Function) -> Function:
    """Like `inlined`, but it is called and not copied, so a long or rare piece compiles sooner."""
    return register_piece(function, _PLAIN | _FAST)


def separate(function: Function) -> Function:
    """Like `subroutine`, for a long piece of several kernels. They all call one compiled copy."""
    return register_linked(function, _cached(function, no_cpython_wrapper=True))


def compiled_for(function: Any, *arguments: Any) -> Any:
    """Numba's record of a kernel's code for arguments like these, or None if it runs in Python."""
    if not hasattr(function, "overloads"):
        return None
    signature = tuple(map(numba.typeof, arguments))
    if signature not in function.overloads:
        function.compile(signature)
    return function.overloads[signature]


def entry_point(function: Function, *arguments: Any) -> Function:
    """A kernel's machine code for arguments like these, which spares each call the typing of them.

    It checks nothing, so later arguments must have the very same types.
    """
    code = compiled_for(function, *arguments)
    return code.entry_point if code else function


@intrinsic
def _reshaped(typing_context: Any, array: Any, shape: Any) -> Any:
    result = array.copy(ndim=len(shape))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from numba.np.arrayobj import populate_array

        source = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(result)(context, builder)
        item_size = context.get_constant(numba.intp, array.dtype.bitwidth // 8)
        lengths = cgutils.unpack_tuple(builder, arguments[1])
        strides = [item_size]
        for length in reversed(lengths[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        populate_array(view, source.data, lengths, strides, item_size, meminfo=None)
        return view._getvalue()

    return result(array, shape), generate


reshaped = cast(
    Callable[[Any, tuple[int, ...]], Any], np.reshape if is_interpreted() else _reshaped
)
"""In an `allocation_free` kernel, a view of a contiguous array of numbers. The shape must fit.

Unlike ``reshape`` it is quick to compile, and the compiler sees a length that is a constant.
"""


def prefetch(array: Any, place: int) -> None:
    """In a kernel, begin to load a cell that is needed soon. Its place is in the flat array."""


type_callable(prefetch)(lambda _: lambda array, place: numba.void)


@lower_builtin(prefetch, numba.types.Array, numba.types.Integer)
def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    array, place = arguments
    data = context.make_array(signature.args[0])(context, builder, array).data
    address = builder.bitcast(builder.gep(data, [place]), cgutils.voidptr_t)
    hints = list(map(cgutils.int32_t, (0, 3, 1)))  # To be read, kept in every cache, and no code.
    kind = ir.FunctionType(ir.VoidType(), [each.type for each in (address, *hints)])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, *hints])
