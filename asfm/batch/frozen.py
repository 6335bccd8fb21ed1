"""Whether a Numba function still does what its source and its globals now say.

Numba freezes the values of globals and closures when it compiles, and with `cache=True` keeps them across processes.
"""

import re
import weakref

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher

# Symbols, and the messages that name them, carry a count of the functions compiled so far.
_INCIDENTAL = re.compile(
    r'(?m)^.*"missing Environment.*|[@%](?:"[^"]*"|[\w.$-]+)|^(?:;|source_filename|attributes).*| *; preds.*'
)
# For each function, its fingerprint and signatures when it was last found to be current.
_checked: weakref.WeakKeyDictionary[Dispatcher, tuple[object, ...]] = weakref.WeakKeyDictionary()


def require_current(function: Dispatcher, fingerprint: bytes) -> None:
    """Raise if compiling a Numba function afresh gives other code. `fingerprint` is that of its Python source."""
    cached = not isinstance(function._cache, NullCache)
    if cached and function._can_compile:
        for signature, *_ in function._cache._cache_file._load_index():
            function.compile(signature)  # what a call would load
    state = fingerprint, tuple(function.signatures)
    if _checked.get(function) == state:
        return
    for signature, compiled in function.overloads.items():
        if compiled.objectmode:  # which looks its globals up as it runs
            continue
        fresh = type(function)(function.py_func, function.locals, function.targetoptions)
        fresh.compile(compiled.signature)
        if _code(fresh.overloads[signature]) != _code(compiled):
            name = function.__name__
            raise ValueError(
                f"the globals of {name} have changed since it was compiled: call {name}.recompile()"
            )
    _checked[function] = state


def _code(compiled: CompileResult) -> list[str]:
    """Its LLVM code, in the form that outlasts the disk cache."""
    return _INCIDENTAL.sub("", str(compiled.library._get_module_for_linking())).split()
