"""Indexing of contiguous arrays in a few instructions, where Numba's general code takes 30 to 130.

The meaning is Numba's: negative indices count from the end, slices are clipped, and nothing is checked.
"""

import functools
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import intp_t
from numba.extending import models, register_model

# The fields of Numba's array structure that kernels use.
SIZE, ITEM_SIZE, DATA, SHAPE, STRIDES = range(2, 7)
ZERO, ONE = intp_t(0), intp_t(1)


class Window(types.Array):
    """Some adjacent columns of a contiguous matrix. Unlike in other slices, each row is known to be contiguous."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype, 2, "A", name=f"Window({dtype})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Window", (self.dtype,)


register_model(Window)(models.ArrayModel)


def has_contiguous_rows(kind: Any) -> bool:
    return type(kind) is Window or (
        type(kind) is types.Array and kind.layout == "C" and kind.aligned and kind.ndim > 0
    )


def field(builder: Any, value: Any, *path: int) -> Any:
    """A field of a structure, at no cost if the structure was just put together."""
    while isinstance(value, ir.InsertValue) and value.indices[0] != path[0]:
        value = value.aggregate
    source = value
    while isinstance(source, ir.InsertValue) and len(source.indices) == len(path):
        if tuple(source.indices) == path:
            return source.value
        source = source.aggregate
    return builder.extract_value(value, path)


def structure(builder: Any, kind: Any, fields: dict[Any, Any]) -> Any:
    """A structure with these fields, by position, and zeros elsewhere."""
    value = ir.Constant(kind, None)
    for path, content in fields.items():
        value = builder.insert_value(value, content, path)
    return value


def new_array(context: Any, builder: Any, kind: Any, data: Any, shape: Sequence[Any]) -> Any:
    """A contiguous array."""
    stride = intp_t(context.get_abi_sizeof(data.type.pointee))
    fields: dict[Any, Any] = {SIZE: functools.reduce(builder.mul, shape), ITEM_SIZE: stride, DATA: data}
    for axis in reversed(range(len(shape))):
        fields[SHAPE, axis], fields[STRIDES, axis] = shape[axis], stride
        stride = builder.mul(stride, shape[axis]) if axis else None
    return structure(builder, context.get_value_type(kind), fields)


def is_plain_index(array: Any, index: Any) -> bool:
    """Whether `locate` can do it: whole numbers, of which the last may be a slice without a step."""
    *leading, last = index if isinstance(index, types.BaseTuple) and len(index) else [index]
    if not has_contiguous_rows(array) or not all(isinstance(one, types.Integer) for one in leading):
        return False
    if isinstance(last, types.SliceType):
        return not last.has_step and (bool(leading) or array.layout == "C")
    return isinstance(last, types.Integer)


def locate(context: Any, builder: Any, kind: Any, array: Any, index_kind: Any, index: Any) -> tuple[Any, Any]:
    """The address and the shape of `array[index]`."""
    indices = [(index_kind, index)]
    if isinstance(index_kind, types.BaseTuple):
        indices = [(one, field(builder, index, at)) for at, one in enumerate(index_kind)]
    data, shape = field(builder, array, DATA), [field(builder, array, SHAPE, at) for at in range(kind.ndim)]
    left = shape[len(indices) :]
    for axis, (one, value) in enumerate(indices):
        if isinstance(one, types.Integer):
            start = context.cast(builder, value, one, types.intp)
            start = _from_the_end(builder, start, shape[axis]) if one.signed else start
        else:
            start, stop = (_clipped(builder, field(builder, value, at), shape[axis]) for at in (0, 1))
            left.insert(0, at_least_zero(builder, builder.sub(stop, start)))
        steps = shape[axis + 1 :]
        if steps and type(kind) is Window:
            item_size = intp_t(context.get_abi_sizeof(data.type.pointee))
            steps = [builder.udiv(field(builder, array, STRIDES, 0), item_size)]
        data = builder.gep(data, [functools.reduce(builder.mul, steps, start)])
    return data, left


def at_least_zero(builder: Any, number: Any) -> Any:
    return builder.select(builder.icmp_signed(">", number, number.type(0)), number, number.type(0))


def _from_the_end(builder: Any, index: Any, length: Any) -> Any:
    if isinstance(index, ir.Constant) and isinstance(index.constant, int) and index.constant >= 0:
        return index
    return builder.select(builder.icmp_signed("<", index, ZERO), builder.add(index, length), index)


def _clipped(builder: Any, index: Any, length: Any) -> Any:
    if isinstance(index, ir.Constant) and index.constant == 0:
        return index
    index = at_least_zero(builder, _from_the_end(builder, index, length))
    return builder.select(builder.icmp_signed("<", index, length), index, length)
