"""Kernels as plain Python, for as long as that is cheaper than compiling them.

A process may spend a fixed number of steps so, which is about a quarter of a compilation. A call that passes that
allowance, or meets arithmetic that Python does otherwise than compiled code, is undone and then made compiled. Steps
are counted and not timed, so that a run is repeatable.
"""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, TypeVar

import numpy as np

from asfm.kernels.compiler.bundles import Mixed
from asfm.kernels.compiler.cache import KernelCache, is_eager, off_the_clock, writable_folder
from asfm.kernels.compiler.spare_core import compile_elsewhere

Kind = TypeVar("Kind", bound=type)

# A step is a line of a kernel, and takes about a quarter of a microsecond.
ALLOWANCE = 6_000_000
_CALL_STEPS, _BYTES_PER_STEP = 1000, 500
_MOST_BYTES = 2**25  # that are copied in order to undo a call
# Python raises these where compiled code wraps around, gives NaN or infinity, or has an instruction of its own.
_DIFFERENCES = (ArithmeticError, ValueError, TypeError, IndexError, NotImplementedError)

_steps_left = ALLOWANCE
_put_off: dict[KernelCache, Any] = {}  # the latest signature of each kernel that has run as Python
_memos: set[type] = set()
_this_thread = threading.local()


class _Spent(Exception):
    """The allowance has run out in the middle of a call."""


def stop_interpreting() -> None:
    """Compile from now on. Due before threads share an array, since undoing one's call would undo the others'."""
    global _steps_left
    _steps_left = 0


def memo(kind: Kind) -> Kind:
    """Mark a named tuple that holds only work space and what `outside` has answered: none of it is undone."""
    _memos.add(kind)
    return kind


def outside(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's code from a kernel that runs as Python, on the clock and with the user's NumPy settings."""
    call = getattr(_this_thread, "call", None)
    if call is None:
        return function(*arguments)
    call.may_be_cut = False  # or an answer could be lost before it is in its memo
    call.leave()
    try:
        return function(*arguments)
    finally:
        call.enter()


def entry(cache: KernelCache, function: Callable[..., Any], signature: Any) -> Callable[..., Any]:
    """What to call for a signature of a kernel that is not yet in memory."""
    if is_eager():
        return cache.compile_whole(signature)
    if cache.holds(signature):
        return cache.compile(signature)

    def interpret_or_compile(*arguments: Any) -> Any:
        _put_off[cache] = signature
        if _steps_left > 0:
            with contextlib.suppress(_Spent, *_DIFFERENCES):
                return _Call().make(function, arguments)
        # The kernels that led up to this one are compiled with it, or every later process would interpret them.
        if writable_folder():
            compile_elsewhere(
                (one.function, kinds) for one, kinds in list(_put_off.items()) if one is not cache
            )
        cache.compile(signature)
        with contextlib.suppress(KeyError):
            while True:
                other, its_signature = _put_off.popitem()
                other.compile(its_signature)
        return cache.compile(signature)(*arguments)

    return interpret_or_compile


class _Call:
    """One call of a kernel as Python. Like compilation, it does not count toward a time limit."""

    def __init__(self) -> None:
        self.may_be_cut = True
        self._settings = contextlib.ExitStack()

    def make(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """The function's answer. If it raises, the arguments are as they were."""
        global _steps_left
        arrays = list(_writable_arrays(arguments))
        size = sum(array.nbytes for array in arrays)
        if size > _MOST_BYTES:
            raise _Spent
        _steps_left -= _CALL_STEPS + size // _BYTES_PER_STEP
        copies = [array.copy() for array in arrays]
        try:
            self.enter()
            return _plain(function(*arguments))
        except BaseException:
            self.leave()
            for array, copy in zip(arrays, copies, strict=True):
                array[...] = copy
            raise
        finally:
            self.leave()

    def enter(self) -> None:
        self._settings.enter_context(off_the_clock())
        # NumPy's narrow integers overflow where Numba's are widened.
        self._settings.enter_context(np.errstate(all="ignore", over="raise"))
        self._settings.callback(setattr, _this_thread, "call", None)
        self._settings.callback(sys.settrace, sys.gettrace())
        _this_thread.call = self
        sys.settrace(_count)

    def leave(self) -> None:
        self._settings.close()


def _count(frame: FrameType, event: str, _: Any) -> Any:
    global _steps_left
    _steps_left -= 1
    if _steps_left < 0 and event == "line" and _is_kernel_code(frame) and _this_thread.call.may_be_cut:
        raise _Spent
    return _count


def _is_kernel_code(frame: FrameType) -> bool:
    """Whether the frame is a kernel's own or its helper's, and not a finalizer's, say, which cannot raise."""
    module = frame.f_globals.get("__name__", "")
    if module.startswith("asfm.kernels."):
        return not module.startswith(__package__)
    return frame.f_back is not None and frame.f_back.f_code is _Call.make.__code__


def _writable_arrays(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, np.void):  # a record, which points into its array
        value = value[...]  # type: ignore[call-overload]
    if isinstance(value, Mixed):
        value = value.items
    if isinstance(value, np.ndarray) and value.flags.writeable:
        yield value
    elif isinstance(value, tuple) and type(value) not in _memos:
        for field in value:
            yield from _writable_arrays(field)


def _plain(answer: Any) -> Any:
    """Python's own numbers, as compiled code returns them."""
    if type(answer) is tuple:
        return tuple(map(_plain, answer))
    return answer.item() if isinstance(answer, np.number | np.bool_) else answer
