"""The arrays that kernels exchange."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Masks = NDArray[np.int8]
Singles = NDArray[np.float32]

unsigned = cast(Callable[[int], int], np.uint64)
"""Marks an index in a kernel as not negative, which spares the code that would wrap it."""

CACHE_LINE = 64


def aligned_zeros(*shape: int, dtype: DTypeLike = np.int64) -> Ints:
    """Zeros that begin at the start of a cache line, from where SIMD is much faster."""
    cells = math.prod(shape)
    room = np.zeros(cells + CACHE_LINE, dtype=dtype)
    skip = -room.ctypes.data % CACHE_LINE // room.itemsize
    return room[skip : skip + cells].reshape(shape)
