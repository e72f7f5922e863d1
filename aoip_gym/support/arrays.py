"""The arrays that kernels exchange."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Masks = NDArray[np.int8]
Singles = NDArray[np.float32]

int32 = cast(Callable[[float], int], np.int32)
"""Converts in a kernel with SIMD, which AVX2 cannot do between floats and 64-bit integers."""

Stack = TypeVar("Stack")

CACHE_LINE = 64


def aligned_zeros(*shape: int, dtype: DTypeLike = np.int64) -> Ints:
    """Zeros that begin at the start of a cache line, from where SIMD is much faster."""
    cells = math.prod(shape)
    room = np.zeros(cells + CACHE_LINE, dtype=dtype)
    skip = -room.ctypes.data % CACHE_LINE // room.itemsize
    return room[skip : skip + cells].reshape(shape)


def record_type(fields: list[Any]) -> np.dtype[Any]:
    """A type of record whose fields are attributes, as in a kernel, also when Python runs that."""
    return np.dtype((np.record, np.dtype(fields, align=True)))


def dot(first: Floats, second: Floats) -> float:
    """The inner product without BLAS, whose own threads would compete with ours."""
    return float(np.einsum("i,i", first, second))


def with_row(stack: Stack, row: int, rows: int, single: Stack) -> Stack:
    """Put named arrays of one row into a stack of `rows`, which widens with zeros to hold them.

    Both may nest. What is no array is taken from `single`. Pass None for the first `stack`.
    """
    if rows == 1:
        return single
    if isinstance(single, tuple):
        parts = zip(cast(Any, stack) or [None] * len(single), single, strict=True)
        return cast(Any, single)._make(with_row(old, row, rows, new) for old, new in parts)
    if not isinstance(single, np.ndarray):
        return single
    array: Any = np.zeros((rows, *single.shape[1:]), single.dtype) if stack is None else stack
    lacking = [max(new - old, 0) for old, new in zip(array.shape, single.shape, strict=True)]
    if any(lacking):
        array = np.pad(array, [(0, each) for each in lacking])
    array[row] = 0
    array[(row, *map(slice, single.shape[1:]))] = single[0]
    return array
