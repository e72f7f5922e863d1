"""Compiling the pieces of a kernel once, as part of that kernel.

Numba optimises every function that a kernel calls, with all that this calls in turn, and makes
machine code of it. A piece that is only ever copied into its callers needs neither, and skipping
both saves most of the time that compiling takes. This leans on Numba's internals, and a version
that has moved them just compiles in its usual way.
"""

from typing import Any

from numba.core import codegen, compiler

_HOOKS = ("_optimize_final_module", "_finalize_final_module", "_get_module_for_linking")


class _ForLinking(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """The kernel that links this does it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # It keeps this copy for the callers.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # No machine code is made of these.
        super()._finalize_final_module()


class PieceCompiler(compiler.Compiler):
    """Numba's pipeline, for a function that only compiled code calls."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if all(hasattr(codegen.JITCodeLibrary, name) for name in _HOOKS):
            self.state.library = _ForLinking(self.state.targetctx.codegen(), "piece")
            self.state.library.enable_object_caching()
