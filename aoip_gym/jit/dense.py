"""A small neural layer for `allocation_free` kernels.

BLAS would need Numba's runtime and SciPy, which take longer to load than most runs last. Written
as vector instructions, the sums stay in registers, and round alike on every processor. A layer of
40 inputs and 32 outputs then takes 40 ns, against 255 ns as plain loops.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from numba.extending import intrinsic

from aoip_gym.jit.compiling import inlined, is_interpreted
from aoip_gym.support.arrays import Singles

LANES = 32


def packed(layer: Singles) -> Singles:
    """A layer of shape (outputs, inputs + 1), as `apply_layer` takes it."""
    return np.ascontiguousarray(np.pad(layer.T, ((0, 0), (0, -len(layer) % LANES))), np.float32)


def _lanes_in_python(layer: Singles, inputs: Singles, outputs: Singles, start: int) -> None:
    lanes = slice(start, start + LANES)
    outputs[lanes] = layer[-1, lanes] + inputs @ layer[: len(inputs), lanes]


@intrinsic
def _lanes_compiled(typing_context: Any, layer: Any, inputs: Any, outputs: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        from llvmlite import ir
        from numba.core import cgutils

        # `layer`, `inputs` and `outputs` are the arrays' types. These are their values.
        weights = context.make_array(layer)(context, builder, arguments[0])
        given = context.make_array(inputs)(context, builder, arguments[1])
        results = context.make_array(outputs)(context, builder, arguments[2])
        first = arguments[3]
        vector = ir.VectorType(ir.FloatType(), LANES)

        def lanes(kind: Any, array: Any, *row: Any) -> Any:
            place = cgutils.get_item_pointer(context, builder, kind, array, [*row, first])
            return builder.bitcast(place, vector.as_pointer())

        last_row = builder.sub(builder.extract_value(weights.shape, 0), first.type(1))
        biases = builder.load(lanes(layer, weights, last_row), align=4)
        total = cgutils.alloca_once_value(builder, biases)
        with cgutils.for_range(builder, builder.extract_value(given.shape, 0)) as loop:
            place = cgutils.get_item_pointer(context, builder, inputs, given, [loop.index])
            one = builder.insert_element(vector(None), builder.load(place), first.type(0))
            spread = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))
            row = builder.load(lanes(layer, weights, loop.index), align=4)
            builder.store(builder.fadd(builder.load(total), builder.fmul(spread, row)), total)
        builder.store(builder.load(total), lanes(outputs, results), align=4)

    return numba.void(layer, inputs, outputs, numba.intp), generate


_lanes = cast(
    Callable[[Singles, Singles, Singles, int], None],
    _lanes_in_python if is_interpreted() else _lanes_compiled,
)


@inlined
def apply_layer(layer: Singles, inputs: Singles, outputs: Singles) -> None:
    """Write a `packed` layer's outputs to a contiguous array. Inputs left off the end are 0."""
    for start in range(0, layer.shape[1], LANES):
        _lanes(layer, inputs, outputs, start)
