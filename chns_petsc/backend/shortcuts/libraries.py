"""What LLVM does with a function. Numba runs it through three optimisers, and makes machine code even of a piece."""

from typing import Any

import llvmlite.binding
from numba.core.codegen import JITCodeLibrary


class _Library(JITCodeLibrary):
    def __init__(self, codegen: Any, description: Any) -> None:
        super().__init__(codegen, description.qualname)
        self._description = description
        self._has_builder = hasattr(codegen, "_pass_builder")  # else an older LLVM, which keeps Numba's optimisers

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        if not self._has_builder:
            super()._optimize_functions(module)


class PieceLibrary(_Library):
    """Unrolls a piece's loops over the axes, so that a kernel can then move what is constant out of its own loops."""

    def _optimize_final_module(self) -> None:
        if not self._has_builder:
            return super()._optimize_final_module()
        inliner = llvmlite.binding.create_new_module_pass_manager()
        inliner.add_always_inliner_pass()
        inliner.run(self._final_module, self._codegen._pass_builder())
        builder = self._codegen._pass_builder()
        return builder.getFunctionPassManager().run(self.get_function(self._description.mangled_name), builder)

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelLibrary(_Library):
    """Optimises a kernel once, with all its pieces in place."""

    def __init__(self, codegen: Any, description: Any) -> None:
        super().__init__(codegen, description)
        self.enable_object_caching()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.name != self._description.llvm_cpython_wrapper_name:
                function.linkage = "internal"  # so that LLVM may drop it, or the arguments that it doesn't use
        if not self._has_builder:
            return super()._optimize_final_module()
        builder = self._codegen._pass_builder()
        return builder.getModulePassManager().run(self._final_module, builder)
