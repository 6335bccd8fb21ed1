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
from numba.extending import overload, register_jitable
from numpy.typing import NDArray

from asfm.kernels.compiler.cache import KernelCache
from asfm.kernels.compiler.interpreter import entry
from asfm.kernels.compiler.lowering import KernelCompiler, LinkOnlyCompiler, bundled

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[np.void]
# Unlike `int`, this makes an unsigned number signed in compiled code too.
signed = cast(Callable[[Any], int], np.int64)

Function = TypeVar("Function", bound=Callable[..., Any])

# "nnan" and "ninf" stay off: infinite bounds are ordinary values here.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_HELPER = {**_OPTIONS, "pipeline_class": LinkOnlyCompiler}
_INLINED = {**_HELPER, "forceinline": True}


def kernel(function: Function) -> Function:
    """An entry point from Python: compiled once that pays, then free of the GIL and cached on disk."""
    if numba.config.DISABLE_JIT:
        return function
    dispatcher: Any = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(dispatcher)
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
    return cast(Function, register_jitable(**_HELPER)(function))


def inlined(function: Function) -> Function:
    """A `helper` on a hot path, where passing its arguments would cost as much as its work."""
    return cast(Function, register_jitable(**_INLINED)(function))


def view(function: Function) -> Function:
    """A `helper` that returns part of an array. It is typed with reference counting, which Numba demands of such a
    function, but pasted into its callers, which have none.
    """
    return cast(Function, register_jitable(inline="always", _nrt=True)(function))


def lowest_bit(word: int) -> int:
    """The position of the lowest bit that is set."""
    return (int(word) & -int(word)).bit_length() - 1


overload(lowest_bit, jit_options=_INLINED, strict=False)(lambda _: lambda word: trailing_zeros(word))


def operation(default: Callable[..., Any]) -> Any:
    """A generic function, chosen at compile time by the class of its first argument, a named tuple.

    Add a case with `@name.register(TheClass)`.
    """
    generic = functools.singledispatch(default)
    overload(generic, jit_options=_INLINED, strict=False)(
        lambda *arguments: generic.dispatch(arguments[0].instance_class)
    )
    return generic
