"""Numba's pipeline with our steps in it, each of which gives way to Numba's own if it fails."""

import logging
from collections.abc import Callable
from typing import Any

from numba.core import compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import CompilerPass, register_pass
from numba.core.funcdesc import PythonFunctionDescriptor

from chns_petsc.backend.shortcuts import analysis
from chns_petsc.backend.shortcuts.libraries import KernelLibrary, PieceLibrary
from chns_petsc.backend.shortcuts.lowering import KernelLowering
from chns_petsc.backend.shortcuts.pieces import PieceLowering
from chns_petsc.backend.shortcuts.wrapper import add_wrapper

# For closures, `with`, array expressions and the like, none of which a kernel has.
_IDLE = {"InlineClosureLikes", "WithLifting", "NopythonRewrites", "InlineOverloads"}
_FOR_NUMBAS_LOWERING = typed_passes.PreLowerStripPhis, typed_passes.IRLegalization, typed_passes.AnnotateTypes


def shorten(passes: list[tuple[Any, str]]) -> list[tuple[Any, str]]:
    if not {*_SHORTCUTS, *_FOR_NUMBAS_LOWERING} <= {kind for kind, _ in passes}:
        raise LookupError(f"Numba has other passes: {passes}")
    needed = [(kind, text) for kind, text in passes if kind.__name__ not in _IDLE and kind not in _FOR_NUMBAS_LOWERING]
    return [(_SHORTCUTS.get(kind, kind), text) for kind, text in needed]


def _pass(shortcut: Callable[[Any], None], *otherwise: Any) -> Any:
    @register_pass(mutates_CFG=True, analysis_only=False)
    class Shortcut(CompilerPass):
        _name = f"chns_petsc_{shortcut.__name__.strip('_')}"

        def __init__(self) -> None:
            super().__init__()

        def run_pass(self, state: Any) -> bool:
            try:
                shortcut(state)
            except Exception:  # if the fault is the kernel's, Numba will find it too, and word it better
                logging.getLogger(__name__).debug("No shortcut for %s", state.func_id.func_qualname, exc_info=True)
                for kind in otherwise:
                    kind().run_pass(state)
            return True

    return Shortcut


def _lower(state: Any) -> None:
    context, flags, is_piece = state.targetctx, state.flags, state.flags.no_cpython_wrapper
    if context.enable_boundscheck or flags.debuginfo:
        raise NotImplementedError("checks and debugging need Numba's own lowering")
    description = PythonFunctionDescriptor.from_specialized_function(
        *(state.func_ir, state.typemap, state.return_type, state.calltypes),
        mangler=context.mangler,
        inline=is_piece,
        noalias=not is_piece,
        abi_tags=(),
    )
    library = (PieceLibrary if is_piece else KernelLibrary)(context.codegen(), description)
    with context.push_code_library(library):
        lowering = (PieceLowering if is_piece else KernelLowering)(context, library, description, state.func_ir)
        lowering.lower()
        if not is_piece:
            add_wrapper(lowering)
    library.finalize()
    entry = lowering.entry_point()
    state.cr = compiler._LowerResult(description, lowering.call_helper, cfunc=entry, env=lowering.env)
    state.library = library


_SHORTCUTS = {
    theirs[-1]: _pass(ours, *theirs)
    for ours, *theirs in (
        (analysis.tidy_loops, untyped_passes.IRProcessing),
        (analysis.find_constants, untyped_passes.GenericRewrites),
        (analysis.assign_once, untyped_passes.ReconstructSSA),
        (analysis.infer_types, typed_passes.NopythonTypeInference),
        (_lower, *_FOR_NUMBAS_LOWERING, typed_passes.NativeLowering),
    )
}
