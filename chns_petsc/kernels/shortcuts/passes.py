"""The passes that take the place of Numba's type inference and lowering."""

import copy
import functools
import logging
from collections.abc import Callable
from typing import Any

from numba.core import compiler, typed_passes
from numba.core.compiler_machinery import LoweringPass, register_pass
from numba.core.funcdesc import PythonFunctionDescriptor

from chns_petsc.kernels.shortcuts.libraries import KernelLibrary, PieceLibrary
from chns_petsc.kernels.shortcuts.lowering import KernelLowering
from chns_petsc.kernels.shortcuts.pieces import PieceLowering
from chns_petsc.kernels.shortcuts.wrapper import add_wrapper

# For closures, `with`, array expressions and the like, none of which a kernel has.
_IDLE = {"InlineClosureLikes", "WithLifting", "NopythonRewrites", "InlineOverloads"}
# What only Numba's own lowering needs, and that itself.
_REPLACED = ("PreLowerStripPhis", "IRLegalization", "AnnotateTypes", "NativeLowering")


def shorten(passes: list[tuple[Any, str]]) -> list[tuple[Any, str]]:
    names = [kind.__name__ for kind, _ in passes]
    if not set(_REPLACED) <= set(names):
        raise LookupError(f"Numba has other passes: {names}")
    ours = {"NopythonTypeInference": _Inference, "NativeLowering": _Lowering}
    return [
        (ours.get(name, kind), text)
        for name, (kind, text) in zip(names, passes, strict=True)
        if name in ours or name not in (*_IDLE, *_REPLACED)
    ]


@functools.cache
def _remembering(context: Any) -> Any:
    """A typing context that works out each call once. Numba tries dozens of templates at every `+`, twice over."""
    answers: dict[tuple[int, ...], tuple[Any, ...]] = {}

    def resolve(function: Any, arguments: Any, keywords: Any) -> Any:
        key = id(function), *map(id, arguments)  # equal types are one object, and slow to hash
        if key in answers and not keywords:
            return answers[key][0]
        signature = context.resolve_function_type(function, arguments, keywords)
        if signature is not None and not keywords:
            answers[key] = signature, function, *arguments  # which keeps their ids in use
        return signature

    twin = copy.copy(context)
    twin.resolve_function_type = resolve
    return twin


def _or_else(state: Any, shortcut: Callable[[Any], object], *passes: Any) -> bool:
    try:
        shortcut(state)
    except Exception:  # if the fault is the kernel's, Numba will find it too, and word it better
        logging.getLogger(__name__).debug("No shortcut for %s", state.func_id.func_qualname, exc_info=True)
        for kind in passes:
            kind().run_pass(state)
    return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _Inference(LoweringPass):
    _name = "chns_petsc_inference"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        return _or_else(state, _infer, typed_passes.NopythonTypeInference)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(LoweringPass):
    _name = "chns_petsc_lowering"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        return _or_else(state, _lower, *(getattr(typed_passes, name) for name in _REPLACED))


def _infer(state: Any) -> None:
    context = state.typingctx
    try:
        state.typingctx = _remembering(context)
        typed_passes.NopythonTypeInference().run_pass(state)
    finally:
        state.typingctx = context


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
