"""Numba's passes up to type inference. Its own also work out how long each variable lives, which nothing here needs."""

import copy
import functools
from collections.abc import Callable
from typing import Any

from numba.core import ir_utils, rewrites, ssa, transforms, typed_passes


def tidy_loops(state: Any) -> None:
    state.func_ir.blocks = transforms.canonicalize_cfg(state.func_ir.blocks)


def find_constants(state: Any) -> None:
    """Mark the indices, exponents and exceptions that are known at compile time."""
    blocks = state.func_ir.blocks
    for kind in rewrites.rewrite_registry.rewrites["before-inference"]:
        rewrite = kind(state)
        for label in blocks:
            while rewrite.match(state.func_ir, blocks[label], state.typemap, state.calltypes):
                blocks[label] = rewrite.apply()


def assign_once(state: Any) -> None:
    state.func_ir = ssa.reconstruct_ssa(state.func_ir)
    state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)


def infer_types(state: Any) -> None:
    context = state.typingctx
    try:
        state.typingctx = _remembering(context)
        typed_passes.NopythonTypeInference().run_pass(state)
    finally:
        state.typingctx = context


@functools.cache
def _remembering(context: Any) -> Any:
    """A typing context that answers each question once. Numba tries dozens of templates at every `+`, twice over."""
    call, kind_of = _once(lambda f, *a: context.resolve_function_type(f, a, {})), _once(context.resolve_value_type)
    twin = copy.copy(context)
    twin.resolve_function_type = lambda f, a, named: (
        context.resolve_function_type(f, a, named) if named else call(f, *a)
    )
    twin.resolve_value_type = lambda value: kind_of(value) if callable(value) else context.resolve_value_type(value)
    twin.resolve_setitem = _once(context.resolve_setitem)
    return twin


def _once(ask: Callable[..., Any]) -> Callable[..., Any]:
    """`functools.cache` by identity: equal types are one object, and slow to hash."""
    answers: dict[tuple[int, ...], tuple[Any, ...]] = {}

    def remembered(*question: Any) -> Any:
        key = tuple(map(id, question))
        if key not in answers:
            if (answer := ask(*question)) is None:  # there may be one later
                return None
            answers[key] = answer, question  # which keeps those ids in use
        return answers[key][0]

    return remembered
