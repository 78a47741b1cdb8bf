"""The function through which Python calls a kernel."""

import functools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.callwrapper import PyCallWrapper
from numba.core.pythonapi import NativeValue

_PLAIN = types.Array, types.Float, types.Integer, types.Boolean, types.NoneType


def add_wrapper(lowering: Any) -> None:
    context, description = lowering.context, lowering.fndesc
    module = context.create_module("wrapper")
    kernel = ir.Function(module, lowering.function.ftype, description.llvm_func_name)
    _Wrapper(context, module, kernel, description, lowering.env, lowering.call_helper, release_gil=False).build()
    lowering.library.add_ir_module(module)


class _Wrapper(PyCallWrapper):
    """Tests each argument for errors once. Numba tests every member, in code that is often longer than the kernel."""

    def build_wrapper(self, api: Any, *rest: Any) -> None:
        api.to_native_value = _Reader(api).argument
        super().build_wrapper(api, *rest)


class _Reader:
    def __init__(self, api: Any) -> None:
        self._api, self._builder, self._context = api, api.builder, api.context
        self._numbas_way = api.to_native_value
        self._faults: list[Any] = []

    def argument(self, kind: Any, source: Any) -> Any:
        if not all(isinstance(leaf, _PLAIN) for leaf in _leaves(kind)):
            return self._numbas_way(kind, source)
        self._faults = []
        value = self._read(kind, source)
        if self._faults:
            with cgutils.if_unlikely(self._builder, functools.reduce(self._builder.or_, self._faults)):
                self._api.err_set_string("PyExc_TypeError", "a kernel got another type than it was compiled for")
        return NativeValue(value, is_error=self._api.c_api_error())

    def _read(self, kind: Any, source: Any) -> Any:
        builder, native = self._builder, self._context.get_value_type(kind)
        if isinstance(kind, types.BaseTuple):
            parts = [self._read(part, self._api.tuple_getitem(source, k)) for k, part in enumerate(kind)]
            return self._context.make_tuple(builder, kind, parts)
        if isinstance(kind, types.Array):
            slot = cgutils.alloca_once(builder, native)
            failed = self._api.numba_array_adaptor(source, builder.bitcast(slot, cgutils.voidptr_t))
            array = builder.load(slot)
            size = self._context.data_model_manager[kind].get(builder, array, "itemsize")
            expected = self._context.get_abi_sizeof(self._context.get_data_type(kind.dtype))
            self._faults += [cgutils.is_not_null(builder, failed), builder.icmp_signed("!=", size, size.type(expected))]
            return array
        if isinstance(kind, types.Float):
            return self._context.cast(builder, self._api.float_as_double(source), types.float64, kind)
        if isinstance(kind, types.Integer):  # the mask leaves a negative number its bits
            signature = ir.FunctionType(ir.IntType(64), [source.type])
            read = cgutils.get_or_insert_function(builder.module, signature, "PyLong_AsUnsignedLongLongMask")
            return builder.trunc(builder.call(read, [source]), native)
        if isinstance(kind, types.Boolean):
            return cgutils.is_not_null(builder, self._api.object_istrue(source))
        return self._context.get_dummy_value()


def _leaves(kind: Any) -> list[Any]:
    return [leaf for part in kind for leaf in _leaves(part)] if isinstance(kind, types.BaseTuple) else [kind]
