"""Making Numba compile a kernel and its pieces sooner.

Numba takes each function through some twenty passes, optimises it with all that it calls, and makes
machine code of it. A kernel that never allocates needs few of the passes, and a piece that only
kernels call needs no machine code of its own.
"""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core import (
    analysis,
    codegen,
    compiler,
    ssa,
    typed_passes,
    types,
    untyped_passes,
)
from numba.core.ir import Arg, Assign, Const, Expr, Global, Var
from numba.core.ir_utils import build_definitions, get_definition, guard, rename_labels
from numba.core.registry import cpu_target
from numba.extending import lower_builtin

from aoip_gym.jit.linking import declare_typing
from aoip_gym.jit.lowering import BUILT_INS, TYPING, Lower
from aoip_gym.support.memory import without_collector


class _Lowering(typed_passes.NativeLowering):
    lowering_class = Lower


@contextlib.contextmanager
def _short_loops_unmasked() -> Iterator[None]:
    """Let a loop of under 16 turns end in plain instructions, as any other does.

    LLVM would cover it with masked vectors, and to load what those have just stored is slow. A
    specialised batch has many such loops: on server-12 this saves a sixth of its time, and nearly
    half without AVX-512. The option is the process's, but Numba compiles one function at a time.
    """
    llvm.set_option("", "-vectorizer-min-trip-count=2")
    try:
        yield
    finally:
        llvm.set_option("", "-vectorizer-min-trip-count=16")


class _Kernel(codegen.JITCodeLibrary):
    """A function's LLVM code."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Once. Numba's first round is for removing reference counts, and here are none."""
        tuning = llvm.create_pipeline_tuning_options()
        tuning.speed_level = 3
        tuning.loop_vectorization = True
        tuning.slp_vectorization = False
        tuning.loop_unrolling = False  # It takes long, and keeps short loops from using SIMD.
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        with _short_loops_unmasked():
            builder.getModulePassManager().run(self._final_module, builder)


class _Piece(_Kernel):
    _linking_libraries: list[Any]

    def finalize(self) -> None:
        """Leave all to the kernel, which links in each of its pieces, and theirs, once."""
        self._linking_libraries = list(dict.fromkeys(self._linking_libraries))
        self._finalized = True


def _put_in_constants(function: Any, argument_types: Any) -> None:
    """Write out each `Constant` of an argument, so that what it rules out is not even typed."""

    def type_of(value: Any) -> Any:
        if isinstance(value, Var):
            return type_of(guard(get_definition, function, value))
        if isinstance(value, Arg):
            return argument_types[value.index]
        if isinstance(value, Expr) and value.op == "getattr":
            owner = type_of(value.value)
            if isinstance(owner, types.NamedTuple) and value.attr in owner.fields:
                return owner[owner.fields.index(value.attr)]
        return None

    for block in function.blocks.values():
        for statement in block.find_insts(Assign):
            if isinstance(statement.value, Expr):
                kind = type_of(statement.value)
                if isinstance(kind, types.IntegerLiteral):
                    statement.value = Const(kind.literal_value, statement.loc)
    function._definitions = build_definitions(function.blocks)


class KernelCompiler(compiler.Compiler):
    """Numba's pipeline, cut down for a function that counts no references."""

    _library: Any = _Kernel

    @without_collector()
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)  # The first imports much of Numba.

    @without_collector()
    def _compile_bytecode(self) -> Any:
        state = self.state
        state.library = self._library(state.targetctx.codegen(), "kernel")
        state.library.enable_object_caching()
        with compiler.ConfigStack().enter(state.flags.copy()):
            untyped_passes.TranslateByteCode().run_pass(state)
            _put_in_constants(state.func_ir, state.args)
            analysis.dead_branch_prune(state.func_ir, state.args)  # Such as `options is None`.
            for value in itertools.chain(*state.func_ir._definitions.values()):
                if isinstance(value, Global) and value.name in BUILT_INS:
                    value.value = BUILT_INS[value.name]
            ssa.reconstruct_ssa(state.func_ir)
            state.func_ir._definitions = build_definitions(state.func_ir.blocks)
            state.typemap, state.return_type, state.calltypes, _ = (
                typed_passes.type_inference_stage(
                    TYPING, state.targetctx, state.func_ir, state.args, state.return_type
                )
            )
            state.func_ir = typed_passes.PreLowerStripPhis()._strip_phi_nodes(state.func_ir)
            state.func_ir.blocks = rename_labels(state.func_ir.blocks)
            _Lowering().run_pass(state)
            typed_passes.NoPythonBackend().run_pass(state)
        return state.cr


class _PieceCompiler(KernelCompiler):
    """The same for a function that only compiled code calls."""

    _library = _Piece


def register_piece(function: Any, options: dict[str, Any]) -> Any:
    """Let compiled code call this function. It is compiled once for each set of types."""

    @functools.cache
    def compiled(kinds: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, options)
        flags.no_compile = flags.no_cpython_wrapper = True
        contexts = cpu_target.typing_context, cpu_target.target_context
        return compiler.compile_extra(
            *contexts, function, kinds, None, flags, {}, None, _PieceCompiler
        )

    declare_typing(function, lambda kinds: compiled(kinds).signature)

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        piece = compiled(signature.args)
        context.add_linking_libs([piece.library, *piece.library._linking_libraries])
        return context.call_internal(builder, piece.fndesc, signature, arguments)

    return function
