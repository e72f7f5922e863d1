"""Functions that are compiled once, and that any number of kernels then call by name.

A piece is optimised and turned into machine code anew in each kernel that uses it. For a long one,
such as the selector, that would be most of the time to compile a rule.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba.core import cgutils, types
from numba.core.typing import templates
from numba.extending import lower_builtin

Callee = tuple[Any, tuple[Any, ...]]
"""A function, and the Numba types of its arguments."""

_kernels: dict[Any, Any] = {}  # For each function, what compiles it or loads it from disk.
_callees: dict[str, Callee] = {}  # By the names that this process has given an address.


def link(function: Any, kinds: tuple[Any, ...]) -> tuple[str, Any]:
    """Make a function's machine code known to LLVM. Return its name there, and its signature."""
    kernel = _kernels[function]
    kernel.compile(kinds)
    code = kernel.overloads[kinds]
    described = f"{function.__module__} {function.__qualname__} {kinds}"
    name = f"aoip_{hashlib.sha256(described.encode()).hexdigest()[:32]}"  # Alike in any process.
    llvm.add_symbol(name, code.library.get_pointer_to_function(code.fndesc.llvm_func_name))
    _callees[name] = function, kinds
    return name, code.signature


def callees_of(library: Any) -> list[Callee]:
    """What to `link` before this code can be loaded in another process."""
    names = (each.name for each in library._final_module.functions)
    return [_callees[name] for name in names if name in _callees]


def declare_typing(function: Any, signature_for: Callable[[tuple[Any, ...]], Any]) -> None:
    """Tell Numba how to find the signature of a call of this function."""

    class Typing(templates.AbstractTemplate):
        key = staticmethod(function)

        def generic(self, kinds: Any, keywords: Any) -> Any:
            return signature_for(tuple(map(types.unliteral, kinds)))

    templates.infer_global(function, types.Function(Typing))


def register_linked(function: Any, kernel: Any) -> Any:
    """Let compiled code call this function, as `kernel` compiles it."""
    _kernels[function] = kernel

    declare_typing(function, lambda kinds: link(function, kinds)[1])

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, _ = link(function, signature.args)
        kind = context.call_conv.get_function_type(signature.return_type, signature.args)
        callee = cgutils.get_or_insert_function(builder.module, kind, name)
        return call_compiled(context, builder, callee, signature, arguments)

    return function


def call_compiled(context: Any, builder: Any, callee: Any, signature: Any, arguments: Any) -> Any:
    """Write a call of code that Numba compiled. What that raises is passed on."""
    calls = context.call_conv
    status, result = calls.call_function(
        builder, callee, signature.return_type, signature.args, arguments
    )
    with cgutils.if_unlikely(builder, status.is_error):
        calls.return_status_propagate(builder, status)
    return result
