"""LLVM's instructions for one entry of an array, or one member of a tuple."""

from typing import Any

from numba import types
from numba.core import cgutils


def is_entry(kind: Any, index: Any) -> bool:
    """Whether an index of this type names one number in an array of that type."""
    if not (isinstance(kind, types.Array) and isinstance(kind.dtype, types.Number | types.Boolean)):
        return False
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    return len(parts) == kind.ndim > 0 and all(isinstance(part, types.Integer) for part in parts)


def _wrapped(context: Any, builder: Any, kind: Any, index: Any, length: Any) -> Any:
    """A negative index counts from the end."""
    index = context.cast(builder, index, kind, types.intp if kind.signed else types.uintp)
    if not kind.signed:
        return index
    return builder.select(builder.icmp_signed("<", index, index.type(0)), builder.add(index, length), index)


def _address(context: Any, builder: Any, kind: Any, array: Any, index_kind: Any, index: Any) -> Any:
    model = context.data_model_manager[kind]
    is_tuple = isinstance(index_kind, types.BaseTuple)
    parts = zip(index_kind, cgutils.unpack_tuple(builder, index), strict=True) if is_tuple else [(index_kind, index)]
    shape = cgutils.unpack_tuple(builder, model.get(builder, array, "shape"))
    places = [_wrapped(context, builder, *part, length) for part, length in zip(parts, shape, strict=True)]
    if context.enable_boundscheck:
        for place, length in zip(places, shape, strict=True):
            cgutils.do_boundscheck(context, builder, place, length)
    data = model.get(builder, array, "data")
    if kind.layout != "C":
        strides = cgutils.unpack_tuple(builder, model.get(builder, array, "strides"))
        return cgutils.get_item_pointer2(context, builder, data, shape, strides, kind.layout, places)
    offset = places[0]
    for place, length in zip(places[1:], shape[1:], strict=True):
        offset = builder.add(builder.mul(offset, length), place)
    return builder.gep(data, [offset])


def read_entry(context: Any, builder: Any, kind: Any, array: Any, index_kind: Any, index: Any) -> Any:
    address = _address(context, builder, kind, array, index_kind, index)
    return context.unpack_value(builder, kind.dtype, address, align=None if kind.aligned else 1)


def write_entry(context: Any, builder: Any, kind: Any, array: Any, index_kind: Any, index: Any, value: Any) -> None:
    address = _address(context, builder, kind, array, index_kind, index)
    context.pack_value(builder, kind.dtype, value, address, align=None if kind.aligned else 1)


def read_member(context: Any, builder: Any, values: Any, index_kind: Any, index: Any) -> Any:
    """Of a tuple whose members have one type. Like an array's, the index is not checked."""
    value, *others = cgutils.unpack_tuple(builder, values)
    place = _wrapped(context, builder, index_kind, index, cgutils.intp_t(1 + len(others)))
    for k, other in enumerate(others, start=1):
        value = builder.select(builder.icmp_signed("==", place, place.type(k)), other, value)
    return value
