"""Turning Numba's form of a function into less LLVM code than Numba writes.

Numba gives most variables a place in memory, clears it after use, and takes some sixty instructions
to read one cell of an array. LLVM removes all that again, but slowly.
"""

import collections
import functools
import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, lowering, types
from numba.core.ir import Assign
from numba.core.registry import cpu_target
from numba.extending import intrinsic

# Places in Numba's record of an array.
_DATA = 4
_SHAPE = 5


class _Remembering:
    """Numba's typing context, but it works each answer out once."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._call_type = functools.cache(lambda *call: context.resolve_function_type(*call, {}))
        self.resolve_getattr = functools.cache(context.resolve_getattr)
        self.resolve_setitem = functools.cache(context.resolve_setitem)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, kinds: Any, keywords: Any) -> Any:
        if keywords:
            return self._context.resolve_function_type(function, kinds, keywords)
        return self._call_type(function, tuple(kinds))


TYPING = _Remembering(cpu_target.typing_context)


@intrinsic
def _whole(typing_context: Any, number: Any) -> Any:
    kind = number if isinstance(number, types.Integer) else types.intp

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return context.cast(builder, given[0], number, kind)

    return kind(number), generate


def _better_by(comparison: Any) -> Any:
    @intrinsic
    def better(typing_context: Any, first: Any, second: Any) -> Any:
        kind = typing_context.unify_types(first, second)

        def generate(context: Any, builder: Any, signature: Any, pair: Any) -> Any:
            compare = context.get_function(comparison, types.boolean(kind, kind))
            return builder.select(compare(builder, pair[::-1]), *pair[::-1])

        return kind(kind, kind), generate

    return better


BUILT_INS = {"int": _whole, "min": _better_by(operator.lt), "max": _better_by(operator.gt)}
"""Numba compiles a function for each of its own. These take two numbers, or `int` one."""


class Lower(lowering.Lower):
    """For a function that counts no references, and whose blocks are in topological order."""

    def init(self) -> None:
        """Find the variables that are assigned once. They need no place in memory."""
        statements = (each for block in self.blocks.values() for each in block.body)
        targets = (each.target.name for each in statements if isinstance(each, Assign))
        self._assignments = collections.Counter(targets)
        self._values: dict[str, Any] = {}

    def lower_block(self, block: Any) -> None:
        for statement in block.body:
            self.loc = statement.loc
            if isinstance(statement, Assign):
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            else:
                self.lower_inst(statement)

    def getvar(self, name: str) -> Any:
        if name not in self.varmap:
            kind = self.context.get_value_type(self.typeof(name))
            self.varmap[name] = cgutils.alloca_once(self.builder, kind)
        return self.varmap[name]

    def storevar(self, value: Any, name: str, argidx: Any = None) -> None:
        if self._assignments[name] == 1:
            self._values[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def loadvar(self, name: str) -> Any:
        if self._assignments[name] == 1:
            return self._values[name]
        return self.builder.load(self.getvar(name))

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        """A loop over a range just counts. Numba's iterator would first work out its length."""
        builder = self.builder
        iterator = types.range_iter64_type
        if expression.op == "getiter" and kind == iterator:
            start, *rest = cgutils.unpack_tuple(builder, self.loadvar(expression.value.name))
            counter = cgutils.alloca_once_value(builder, start)
            return cgutils.make_anonymous_struct(builder, [counter, *rest, counter])
        if expression.op == "iternext" and self.typeof(expression.value.name) == iterator:
            parts = self.loadvar(expression.value.name)
            counter, stop, step, _ = cgutils.unpack_tuple(builder, parts)
            value = builder.load(counter)
            rises = builder.icmp_signed(">", step, step.type(0))
            builder.store(builder.add(value, step, flags=["nsw"]), counter)
            below = builder.icmp_signed("<", value, stop)
            above = builder.icmp_signed(">", value, stop)
            inside = builder.select(rises, below, above)
            return cgutils.make_anonymous_struct(builder, [value, inside])
        return super().lower_expr(kind, expression)

    def lower_binop(self, kind: Any, expression: Any, function: Any) -> Any:
        """Without first looking for a variant that takes constants."""
        signature = self.fndesc.calltypes[expression]
        typed = TYPING.resolve_value_type(function)
        operands = list(map(self._cast_var, (expression.lhs, expression.rhs), signature.args))
        TYPING.resolve_function_type(typed, signature.args, {})  # It chooses the implementation.
        result = self.context.get_function(typed, signature)(self.builder, operands)
        return self.context.cast(self.builder, result, signature.return_type, kind)

    def lower_getitem(self, kind: Any, expression: Any, whole: Any, index: Any, call: Any) -> Any:
        held = self.typeof(whole.name)
        place = self.typeof(index.name)
        if isinstance(held, types.UniTuple) and isinstance(place, types.IntegerLiteral):
            member = range(len(held))[place.literal_value]
            return self.builder.extract_value(self.loadvar(whole.name), member)
        if not (cell := self._cell(whole, index)):
            return super().lower_getitem(kind, expression, whole, index, call)
        value = self._in_array(self.builder.load(cell), held)
        value = self.context.data_model_manager[held.dtype].from_data(self.builder, value)
        return self.context.cast(self.builder, value, held.dtype, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, call: Any) -> Any:
        if not (cell := self._cell(array, index)):
            return super().lower_setitem(array, index, value, call)
        held = self.typeof(array.name)
        stored = held.dtype
        number = self.context.cast(
            self.builder, self._cast_var(value, call.args[2]), call.args[2], stored
        )
        number = self.context.data_model_manager[stored].as_data(self.builder, number)
        return self._in_array(self.builder.store(number, cell), held)

    def _cell(self, array: Any, index: Any) -> Any:
        """The address of one number in a contiguous array, or None for any other indexing."""
        builder = self.builder
        kind = self.typeof(array.name)
        index_kind = self.typeof(index.name)
        several = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if several else [index_kind]
        if not (
            isinstance(kind, types.Array)
            and isinstance(kind.dtype, types.Number | types.Boolean)
            and (kind.layout, kind.ndim) == ("C", len(kinds))
            and all(isinstance(each, types.Integer) for each in kinds)
            and all(getattr(each, "literal_value", 0) >= 0 for each in kinds)
        ):
            return None
        record = self.loadvar(array.name)
        given = self.loadvar(index.name)
        place = None
        for axis, each in enumerate(kinds):
            value = builder.extract_value(given, axis) if several else given
            value = self.context.cast(builder, value, types.unliteral(each), types.intp)
            if place is not None:
                length = builder.extract_value(record, [_SHAPE, axis])
                value = builder.add(builder.mul(place, length, flags=["nsw"]), value, flags=["nsw"])
            place = value
        return builder.gep(builder.extract_value(record, _DATA), [place], inbounds=True)

    def _in_array(self, access: Any, array: Any) -> Any:
        """Tell LLVM that only writable arrays of one type overlap, so that loops need not check."""
        add = self.module.add_metadata
        zero = ir.IntType(64)(0)
        kind = add([str(array.dtype) if array.mutable else "read-only", add(["arrays"]), zero])
        access.set_metadata("tbaa", add([kind, kind, zero]))
        return access
