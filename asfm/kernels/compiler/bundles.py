"""Named tuples that are passed by pointer, and lists of them whose types are known only at run time."""

import functools
import threading
from collections.abc import Iterable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba._dispatcher import compute_fingerprint
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

from asfm.kernels.compiler.arrays import DATA, SHAPE, has_contiguous_rows, new_array

# The types of the items of all `Mixed` lists so far. Compiled code knows a type by its position here.
ITEM_TYPES: list[Any] = []
MOST_ITEM_TYPES = 1024
_known: dict[Any, tuple[int, np.dtype]] = {}
_numbering = threading.Lock()


class Bundle(types.Type):
    """A named tuple that is passed as one pointer, where Numba would pass every field of every array in it.

    It points into the frame of the kernel's entry, and offers its fields by name only.
    """

    def __init__(self, fields: Any) -> None:
        self.fields, self.instance_class = fields, fields.instance_class
        super().__init__(f"Bundle[{fields}]")

    @property
    def key(self) -> Any:
        return self.fields

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Bundle", (self.fields,)


@functools.cache  # which also keeps each type alive, as Numba's dispatch needs
def bundled(kind: Any) -> Any:
    return Bundle(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(Bundle)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Bundle) -> None:
        super().__init__(manager, kind, manager.lookup(kind.fields).get_value_type().as_pointer())


@unbox(Bundle)
def _unbox(kind: Bundle, value: Any, context: Any) -> Any:
    builder, api = context.builder, context.pyapi
    bundle = cgutils.alloca_once(builder, context.context.get_value_type(kind.fields))

    def fill(kind: Any, value: Any, pointer: Any) -> Any:
        """Returns whether that failed."""
        if type(kind) is types.Array:  # straight into its place
            status = api.numba_array_adaptor(value, builder.bitcast(pointer, api.voidptr))
            return cgutils.is_not_null(builder, status)
        if isinstance(kind, types.BaseNamedTuple):
            failures = (
                fill(one, api.tuple_getitem(value, at), _member(builder, pointer, at))
                for at, one in enumerate(kind)
            )
            return functools.reduce(builder.or_, failures, cgutils.false_bit)
        native = context.unbox(kind, value)
        builder.store(native.value, pointer)
        return native.is_error

    return NativeValue(bundle, fill(kind.fields, value, bundle))


@infer_getattr
class _BundleFields(AttributeTemplate):
    key = Bundle

    def generic_resolve(self, kind: Bundle, name: str) -> Any:
        names = kind.fields.fields
        return bundled(kind.fields[names.index(name)]) if name in names else None


def _member(builder: Any, pointer: Any, *path: int) -> Any:
    return builder.gep(pointer, [cgutils.int32_t(at) for at in (0, *path)], inbounds=True)


def _load_constant(builder: Any, pointer: Any) -> Any:
    """Load a value word by word, marked as unchanging so that the loads leave loops."""
    kind = pointer.type.pointee
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(pointer)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    value = ir.Constant(kind, ir.Undefined)
    for at in range(len(kind)):
        value = builder.insert_value(value, _load_constant(builder, _member(builder, pointer, at)), at)
    return value


@lower_getattr_generic(Bundle)
def _field(context: Any, builder: Any, kind: Bundle, value: Any, name: str) -> Any:
    at = kind.fields.fields.index(name)
    inner = kind.fields[at]
    if has_contiguous_rows(inner):
        paths = [(DATA,), *((SHAPE, axis) for axis in range(inner.ndim))]
        data, *shape = (_load_constant(builder, _member(builder, value, at, *path)) for path in paths)
        return new_array(context, builder, inner, data, shape)
    pointer = _member(builder, value, at)
    return pointer if isinstance(inner, types.BaseNamedTuple) else _load_constant(builder, pointer)


class Mixed(np.ndarray):
    """Any number of named tuples of any types, all as one type, so that a kernel is compiled once for all such lists.

    A kernel takes one out with `item`, and can only hand it to a `@standalone` function. It sees a matrix with a row
    for each: the address of its `Bundle`, and the number of its type.
    """

    items: tuple[Any, ...]
    _bundles: list[np.ndarray]

    def __new__(cls, items: Iterable[Any]) -> "Mixed":
        items = tuple(items)
        self = super().__new__(cls, (len(items), 2), np.int64)
        self.items, self._bundles = items, []
        for at, one in enumerate(items):
            number, layout = _number_and_layout(one)
            self._bundles.append(np.array([_content(one)], layout))
            self[at] = self._bundles[at].ctypes.data, number
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        return Mixed, (self.items,)  # addresses mean nothing elsewhere

    def __deepcopy__(self, memo: Any) -> Any:
        raise TypeError("a copy would hold the addresses of the original")


def _number_and_layout(item: Any) -> tuple[int, np.dtype]:
    key = type(item), compute_fingerprint(item)  # as Numba's own dispatch does, since `typeof` is slow
    with _numbering:
        if key not in _known:
            if len(ITEM_TYPES) == MOST_ITEM_TYPES:
                raise MemoryError(f"one process can add up at most {MOST_ITEM_TYPES} types of objective")
            layout = _layout(item)
            ITEM_TYPES.append(bundled(numba.typeof(item)))
            _known[key] = len(ITEM_TYPES) - 1, layout
        return _known[key]


def _layout(value: Any) -> np.dtype:
    """How a `Bundle` holds such a value."""
    if isinstance(value, np.ndarray):
        return np.dtype((np.intp, len(_content(value))))
    if isinstance(value, tuple):
        return np.dtype([("", _layout(field)) for field in value], align=True)
    if isinstance(value, int | float | np.number | np.bool_):
        return np.dtype(type(value))
    raise TypeError(f"an item can hold arrays, numbers and tuples of them, but no {type(value).__name__}")


def _content(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
    if isinstance(value, tuple):
        return tuple(map(_content, value))
    return value


class Item(types.Type):
    """A row of a `Mixed`."""


ITEM = Item("Item")


@register_model(Item)
class _ItemModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Item) -> None:
        super().__init__(manager, kind, cgutils.intp_t.as_pointer())
