"""The decorators that every kernel is written with.

Compiled code allocates nothing (`_nrt=False`): Python hands it every array. That removes reference counting,
which otherwise dominates loops that pass named tuples of arrays around.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from asfm.kernels.compiler import arrays
from asfm.kernels.compiler.bundles import ITEM, Mixed, bundled
from asfm.kernels.compiler.cache import KernelCache
from asfm.kernels.compiler.calls import OPTIONS, Helper, Inlined, Standalone, result_of
from asfm.kernels.compiler.interpreter import entry
from asfm.kernels.compiler.pipeline import STAND_INS, KernelCompiler

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[np.void]
# Unlike `int`, this makes an unsigned number signed in compiled code too.
signed = cast(Callable[[Any], int], np.int64)

Function = TypeVar("Function", bound=Callable[..., Any])


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher: Any = numba.njit(pipeline_class=KernelCompiler, forceinline=False, **OPTIONS, **options)(
        function
    )
    dispatcher._cache = KernelCache(dispatcher)
    return dispatcher


def kernel(function: Function) -> Function:
    """An entry point from Python: compiled once that pays, then free of the GIL and cached on disk."""
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = _dispatcher(function, nogil=True)
    dispatcher.compile = dispatcher._cache.compile
    typeof = dispatcher.typeof_pyval
    dispatcher.typeof_pyval = lambda value: bundled(typeof(value))
    # Numba calls what this returns, and asks only when it has no code for the arguments.
    dispatcher._compile_for_args = lambda *arguments: entry(
        dispatcher._cache, function, tuple(map(dispatcher.typeof_pyval, arguments))
    )
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """A function that kernels call. It stays plain Python when called from Python."""
    STAND_INS[function] = Helper(function)
    return function


def inlined(function: Function) -> Function:
    """A `helper` on a hot path, where passing its arguments would cost as much as its work."""
    STAND_INS[function] = Inlined(function)
    return function


def standalone(function: Function) -> Function:
    """A large `helper` with machine code of its own, which all kernels share and which is compiled at its first call.

    Its annotation gives the type of its result: None, bool, int, float or a tuple of those. The first call may end in
    Ctrl-C, so the caller's state must be valid there.
    """
    if not numba.config.DISABLE_JIT:
        STAND_INS[function] = callee = Standalone(function)
        callee.cache = _dispatcher(function, no_cpython_wrapper=True)._cache
        callee.cache.result = result_of(function)
    return function


def operation(default: Callable[..., Any]) -> Any:
    """A generic function, chosen at compile time by the class of its first argument, a named tuple.

    Add a case with `@name.register(TheClass)`.
    """
    return inlined(functools.singledispatch(default))


def compiled_as(stand_in: Any) -> Callable[[Function], Function]:
    """Give a Python function a Numba intrinsic that does the same in compiled code."""

    def register(function: Function) -> Function:
        STAND_INS[function] = stand_in
        return function

    return register


@compiled_as(trailing_zeros)
def lowest_bit(word: int) -> int:
    """The position of the lowest bit that is set."""
    return (int(word) & -int(word)).bit_length() - 1


@intrinsic
def _ctpop(_: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda context, builder, signature, arguments: builder.ctpop(*arguments)


@compiled_as(_ctpop)
def bit_count(word: int) -> int:
    """The number of bits that are set in an unsigned word."""
    return int(word).bit_count()


@intrinsic
def _item(_: Any, items: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arrays.locate(context, builder, items, arguments[0], at, arguments[1])[0]

    return ITEM(items, at), generate


@compiled_as(_item)
def item(items: Mixed, at: int) -> Any:
    """One of the named tuples, to be the first argument of a `standalone` function."""
    return items.items[at]


@intrinsic
def _window(_: Any, matrix: Any, start: Any, stop: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, first, last = arguments
        view = builder.insert_value(
            whole, builder.gep(arrays.field(builder, whole, arrays.DATA), [first]), arrays.DATA
        )
        width = builder.sub(last, first)
        view = builder.insert_value(view, width, (arrays.SHAPE, 1))
        size = builder.mul(arrays.field(builder, whole, arrays.SHAPE, 0), width)
        return builder.insert_value(view, size, arrays.SIZE)

    if arrays.has_contiguous_rows(matrix) and matrix.ndim == 2:
        return arrays.Window(matrix.dtype)(matrix, numba.intp, numba.intp), generate
    return None


@compiled_as(_window)
def window(matrix: Floats, start: int, stop: int) -> Floats:
    """`matrix[:, start:stop]`, both within the matrix, with rows that are as fast as the matrix's own."""
    return matrix[:, start:stop]
