"""Calling a policy's rule from a kernel that was compiled without knowing it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable, typeof_impl

from aoip_gym.jit.bundles import LaidOut
from aoip_gym.jit.compiling import compiled_for
from aoip_gym.jit.linking import call_compiled
from aoip_gym.support.arrays import Ints

Rule = Callable[[Ints, Any, Ints, Ints], None]
"""``rule(states, parameters, memory, actions)`` writes a row of senders for each of `states`.

The parameters are a `bundle`, and the rest are contiguous arrays of int64."""

_ADDRESSES = numba.types.UniTuple(numba.int64, 2)


class _Pair(NamedTuple):
    rule: Rule
    parameters: Any


class BoundRule(_Pair, LaidOut):
    """A rule and its parameters. In a bundle they are two addresses, so all have one type."""

    def compile(self) -> Any:
        """Numba's record of the rule's code, or None if it runs in Python."""
        states = np.zeros((0, 0, 0), np.int64)
        rows = np.zeros((0, 0), np.int64)
        return compiled_for(self.rule, states, self.parameters, rows, rows)

    @functools.cached_property
    def words(self) -> list[int]:
        """The addresses of the rule's machine code and of its parameters."""
        code = self.compile()
        name = code.fndesc.llvm_func_name
        return [code.library.get_pointer_to_function(name), self.parameters.address]


def follow(bound: BoundRule, states: Ints, memory: Ints, actions: Ints) -> None:
    """Let the rule write its actions."""
    bound.rule(states, bound.parameters, memory, actions)


typeof_impl.register(BoundRule, lambda *_: _ADDRESSES)
type_callable(follow)(lambda _: lambda bound, states, memory, actions: numba.void)


@lower_builtin(follow, _ADDRESSES, numba.types.VarArg(numba.types.Array))
def _follow(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    _, states_type, *row_types = signature.args
    addresses, states, *rows = arguments
    code, parameters = cgutils.unpack_tuple(builder, addresses)
    called = numba.void(states_type, numba.int64, *row_types)
    kind = context.call_conv.get_function_type(called.return_type, called.args)
    rule = builder.inttoptr(code, kind.as_pointer())
    call_compiled(context, builder, rule, called, [states, parameters, *rows])
