"""Named tuples that kernels take by address.

Numba takes a tuple of arrays apart into hundreds of numbers for every call, from Python and between
compiled functions. Code for that is slow to compile, and costs more than a small network's step. A
bundle lays those numbers out in memory once, and a kernel loads just the ones that it uses.
"""

import functools
import hashlib
import struct
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Kind = TypeVar("Kind", bound=type)

_WORD = ir.IntType(64)
_WORDS_BEFORE_SHAPE = 5  # In Numba's record of an array.


class Constant(int):
    """A whole number in a bundle that is compiled into kernels, so each value has its own.

    In a plain tuple it would be an ordinary number again.
    """


typeof_impl.register(Constant, lambda value, _: types.IntegerLiteral(int(value)))


def _words_of(value: Any) -> list[int]:
    """A value as 64-bit words. An array's are those of Numba's own record of it."""
    if isinstance(value, np.ndarray):
        owners = [0, 0]  # Kernels count no references to it.
        sizes = [value.size, value.itemsize]
        return [*owners, *sizes, value.ctypes.data, *value.shape, *value.strides]
    if isinstance(value, LaidOut):
        return value.words
    if isinstance(value, tuple):
        return [word for each in value for word in _words_of(each)]
    if isinstance(value, float | np.floating):
        return [*struct.unpack("q", struct.pack("d", value))]
    if value is None:
        return []
    return [int(value)]


def _length(kind: Any) -> int:
    """How many words a value of this Numba type takes."""
    if isinstance(kind, types.Array):
        return _WORDS_BEFORE_SHAPE + 2 * kind.ndim
    if isinstance(kind, types.BaseTuple):
        return sum(map(_length, kind))
    return 0 if kind == types.none else 1


class LaidOut:
    """What `bundle` adds to a named tuple. A copy has other arrays, so it is packed anew."""

    @functools.cached_property
    def words(self) -> list[int]:
        """The members, one after the other."""
        return _words_of(tuple(cast(Any, self)))

    @functools.cached_property
    def address(self) -> int:
        """Where kernels find the words, for as long as this lives."""
        # If two threads get here at once, both take the first one's memory.
        return vars(self).setdefault("_memory", np.array(self.words, np.int64)).ctypes.data

    def __getstate__(self) -> None:
        return None


class _Bundle(types.NamedTuple):
    name: str

    def __init__(self, members: Any, kind: type) -> None:
        super().__init__(members, kind)
        digest = hashlib.sha256(f"{self.fields} {self.name}".encode()).hexdigest()
        self.name = f"{kind.__name__}_{digest[:16]}"  # It is part of every function's name.

    def __hash__(self) -> int:
        return hash(self.name)  # Numba's own goes through all the members, and theirs.

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.name, ()


@register_model(_Bundle)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Bundle) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        """Tell LLVM that any word may be loaded early, as before a loop."""
        if isinstance(value, ir.Argument):
            value.attributes.dereferenceable = 8 * _length(self.fe_type)
            value.attributes.align = 8
        return value


def _address_name(state: Any) -> Any:
    """The string "address", interned at the first call. A new one would slow a step by a tenth."""
    builder = state.builder
    name = builder.module.globals.get("aoip_address_name")
    if name is None:
        name = cgutils.add_global_variable(builder.module, state.pyapi.pyobj, "aoip_address_name")
        name.linkage = "internal"
        name.initializer = state.pyapi.pyobj(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(name))):
        kind = ir.FunctionType(state.pyapi.pyobj, [state.pyapi.cstring])
        intern = cgutils.get_or_insert_function(builder.module, kind, "PyUnicode_InternFromString")
        text = state.context.insert_const_string(builder.module, "address")
        builder.store(builder.call(intern, [text]), name)
    return builder.load(name)


@unbox(_Bundle)
def _unbox(kind: _Bundle, value: Any, state: Any) -> NativeValue:
    api = state.pyapi
    builder = state.builder
    number = api.object_getattr(value, _address_name(state))
    address = cgutils.alloca_once_value(builder, cgutils.voidptr_t(None))
    with cgutils.if_likely(builder, cgutils.is_not_null(builder, number)):  # Packing may raise.
        builder.store(api.long_as_voidptr(number), address)
        api.decref(number)
    words = builder.bitcast(builder.load(address), _WORD.as_pointer())
    return NativeValue(words, cgutils.is_null(builder, number))


def _load(context: Any, builder: Any, kind: Any, words: Any, place: int) -> Any:
    """The value whose words begin at this place."""
    first = builder.gep(words, [_WORD(place)], inbounds=True)
    if isinstance(kind, _Bundle):
        return first
    if isinstance(kind, types.BaseTuple):
        places = np.cumsum([0, *map(_length, kind)])[:-1].tolist()
        members = zip(kind, places, strict=True)
        values = [_load(context, builder, member, first, at) for member, at in members]
        return context.make_tuple(builder, kind, values)
    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, types.IntegerLiteral):
        return _WORD(kind.literal_value)
    if kind in types.real_domain:
        stored = types.float64
    elif isinstance(kind, types.Integer | types.Boolean):
        stored = types.int64
    else:
        stored = kind
    value = builder.load(builder.bitcast(first, context.get_value_type(stored).as_pointer()))
    add = builder.module.add_metadata
    tag = add(["words", add(["arrays"]), _WORD(0)])
    value.set_metadata("tbaa", add([tag, tag, _WORD(0), _WORD(1)]))  # No store changes them.
    return context.cast(builder, value, stored, kind)


@lower_builtin("static_getitem", _Bundle, types.IntegerLiteral)
def _item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    words, index = arguments
    return _load(context, builder, kind[index], words, sum(map(_length, kind.types[:index])))


@lower_getattr_generic(_Bundle)
def _attribute(context: Any, builder: Any, kind: _Bundle, words: Any, name: str) -> Any:
    return _item(context, builder, types.none(kind), (words, kind.fields.index(name)))


def read_only_bundle(kind: Kind) -> Kind:
    """A `bundle` whose own arrays no kernel writes. Loops then need not check for overlaps."""
    return bundle(kind, read_only=True)


def _member_type(member: Any, context: Any, read_only: bool) -> Any:
    kind = typeof_impl(member, context)
    if read_only and isinstance(kind, types.Array):
        return kind.copy(readonly=True)
    return kind


def bundle(kind: Kind, read_only: bool = False) -> Kind:
    """Mark a named tuple of arrays, numbers and other tuples. Only Python can make one."""
    names = {"__module__": kind.__module__, "__doc__": kind.__doc__}
    packed = type(kind.__name__, (kind, LaidOut), names)

    @typeof_impl.register(packed)
    def _type_of(value: Any, context: Any) -> _Bundle:
        known = vars(value)  # Numba asks at every call, and the answer takes longer than most.
        if "_numba_type" not in known:
            members = [_member_type(each, context, read_only) for each in value]
            known["_numba_type"] = _Bundle(members, packed)
        return known["_numba_type"]

    return cast(Kind, packed)
