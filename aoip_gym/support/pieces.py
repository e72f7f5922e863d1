"""Making Numba compile a kernel and its pieces sooner.

Numba optimises every function that a kernel calls, with all that this calls in turn, and makes
machine code of it. A piece that is only ever copied into its callers needs neither. This leans on
Numba's internals, and a version that has moved them just compiles in its usual way.
"""

import gc
from typing import Any, TypeVar

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core import cgutils, codegen, compiler, types
from numba.extending import models, register_model, typeof_impl

Kind = TypeVar("Kind", bound=type)

_IS_KNOWN = (
    hasattr(codegen.JITCodeLibrary, "_get_module_for_linking")
    and hasattr(codegen.JITCodeLibrary, "_finalize_dynamic_globals")
    and hasattr(codegen.JITCPUCodegen, "_pass_builder")
    and hasattr(getattr(llvm, "ModulePassManager", None), "add_sroa_pass")
    and hasattr(llvm, "create_new_module_pass_manager")
)


class _Kernel(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Only what shrinks the code at little cost."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        """Once. Numba's first round is for removing reference counts, and here are none."""
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)


class _Piece(_Kernel):
    def _optimize_final_module(self) -> None:
        """The kernel that links this does it."""

    def _finalize_final_module(self) -> None:
        """Keep the code for the callers, and give the engine only the variables that Numba sets."""
        self._finalize_dynamic_globals()
        self._finalized = True
        variables = (each.name for each in self._get_module_for_linking().global_variables)
        stub = self._codegen._create_empty_module(self.name)
        for name in (each for each in variables if "NumbaEnv" in each):
            variable = ir.GlobalVariable(stub, cgutils.voidptr_t, name)
            variable.linkage, variable.initializer = "common", cgutils.voidptr_t(None)
        self._final_module = llvm.parse_assembly(str(stub))
        super()._finalize_final_module()


class KernelCompiler(compiler.Compiler):
    """Numba's pipeline, for a kernel that counts no references."""

    _library: Any = _Kernel

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if _IS_KNOWN:
            self.state.library = self._library(self.state.targetctx.codegen(), "kernel")
            self.state.library.enable_object_caching()

    def compile_extra(self, function: Any) -> Any:
        """Compile without the garbage collector, which Numba's many objects would keep busy."""
        collects = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collects:
                gc.enable()


class PieceCompiler(KernelCompiler):
    """The same for a function that only compiled code calls."""

    _library = _Piece


class _Bundle(types.NamedTuple):
    """A named tuple that is passed as one value."""


@register_model(_Bundle)
class _BundleModel(models.TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


def bundle(kind: Kind) -> Kind:
    """Mark a large named tuple that kernels hand to their pieces.

    Numba would take it apart into hundreds of numbers for each call, and put it together again.
    """

    @typeof_impl.register(kind)
    def _type_of(value: Any, context: Any) -> Any:
        return _Bundle([typeof_impl(each, context) for each in value], kind)

    return kind
