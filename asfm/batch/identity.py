"""A fingerprint of data and code that is the same in every process.

A pickle would not do: its bytes depend on the order of sets and on which objects are shared, and it holds
a function's name and not what the function does. Two things that differ must never get one fingerprint;
two equal things that get different ones only cost a second solve.
"""

import copyreg
import dis
import functools
import hashlib
import importlib
import re
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted
from scipy import sparse

from asfm.batch.frozen import require_current
from asfm.objectives.base import Objective
from asfm.objectives.inputs.arrays import FromIndex, Unlabelled

_PLAIN = frozenset({type(None), bool, int, float, complex, str, bytes, range})
# What Python keeps in a class or a module for its own use, or fills in later as a cache.
_BOOKKEEPING = re.compile(
    r"_abc_impl|__(annotations|builtins|cached|dataclass_\w+|dict|doc|file|firstlineno|loader|module"
    r"|orig_bases|path|slotnames|spec|static_attributes|warningregistry|weakref)__"
)


def fingerprint(thing: object) -> str:
    """32 hexadecimal digits. Raises for a thing whose state cannot be seen, such as an open connection."""
    return _Digests().of(thing).hex()[:32]


class _Digests:
    """The digests of everything reachable from one object."""

    def __init__(self) -> None:
        # Each object is kept alive, so that its id is not reused.
        self._seen: dict[int, tuple[object, bytes]] = {}

    def of(self, thing: object) -> bytes:
        if isinstance(thing, np.generic) and thing.dtype.kind in "biufU" and thing.dtype != np.longdouble:
            thing = thing.item()
        if isinstance(thing, Unlabelled | FromIndex):
            thing = tuple(thing)
        if type(thing) in _PLAIN:
            return hashlib.sha256(repr(thing).encode()).digest()
        if id(thing) not in self._seen:
            # A placeholder for references from the object to itself.
            self._seen[id(thing)] = thing, hashlib.sha256(b"cycle %d" % len(self._seen)).digest()
            self._seen[id(thing)] = thing, self._digest(thing)
        return self._seen[id(thing)][1]

    def _digest(self, thing: Any) -> bytes:
        kind = type(thing)
        digest = hashlib.sha256(f"<{kind.__name__}>".encode())
        if kind in (np.ndarray, np.memmap) and not thing.dtype.hasobject:
            digest.update(f"{thing.dtype.descr}{thing.shape}".encode())
            digest.update(np.ascontiguousarray(thing).reshape(-1).view(np.uint8).data)
        elif kind in (set, frozenset):
            digest.update(b"".join(sorted(map(self.of, thing))))
        elif kind in (tuple, list) and _PLAIN.issuperset(map(type, thing)):
            digest.update(repr(thing).encode())
        else:
            for part in _parts(thing):
                digest.update(self.of(part))
            if is_jitted(thing):
                require_current(thing, digest.digest())
        return digest.digest()


def _parts(thing: Any) -> Sequence[object]:
    """The things that together say what `thing` is."""
    kind = type(thing)
    if kind in (tuple, list):
        return thing
    if kind in (dict, MappingProxyType):
        return list(thing.keys()), list(thing.values())
    if kind in (np.ndarray, np.memmap):
        return thing.shape, thing.tolist()
    if kind is FunctionType:
        return _function_parts(thing)
    if kind is MethodType:
        return thing.__func__, thing.__self__
    if kind is CodeType:
        arguments = thing.co_argcount, thing.co_kwonlyargcount, thing.co_varnames
        return thing.co_code, thing.co_exceptiontable, thing.co_consts, thing.co_names, arguments
    if kind is CellType:
        try:
            return (thing.cell_contents,)
        except ValueError:
            return ()
    if kind is property:
        return thing.fget, thing.fset
    if kind is functools.cached_property:
        return (thing.func,)
    if kind in (staticmethod, classmethod):
        return (thing.__func__,)
    if isinstance(thing, ModuleType):
        return _release(thing.__name__) if _is_library(thing.__name__) else (_members(thing),)
    if isinstance(thing, type):
        if _is_library(thing.__module__):
            return _release(thing.__module__), thing.__qualname__
        return thing.__name__, thing.__bases__, _members(thing)
    return _instance_parts(thing)


def _instance_parts(thing: Any) -> tuple[object, ...]:
    kind = type(thing)
    if _is_library(kind.__module__):
        if isinstance(thing, Objective):
            return thing._identity()
        if sparse.issparse(thing):  # Its own state has flags that any use may set.
            entries = thing.tocoo()
            return thing.format, thing.shape, entries.data, entries.coords
        if hasattr(thing, "__wrapped__"):  # A cache or a compiler: what counts is the function inside.
            return kind, thing.__wrapped__
        if hasattr(thing, "__objclass__") and hasattr(kind, "__get__"):  # A slot or a built-in method.
            return thing.__objclass__, thing.__name__
    reducer = copyreg.dispatch_table.get(kind)
    reduced: Any = reducer(thing) if reducer else thing.__reduce_ex__(4)
    if isinstance(reduced, str):
        return getattr(thing, "__module__", None), reduced
    return kind, *(list(part) if isinstance(part, Iterator) else part for part in reduced)


def _function_parts(function: FunctionType) -> tuple[object, ...]:
    state = function.__defaults__, function.__kwdefaults__
    # A wrapper takes the `__module__` of what it wraps; its globals tell where it was written.
    home = function.__globals__.get("__name__")
    if home and _is_library(home):
        return _release(home), function.__code__, state, function.__closure__
    codes = list(_nested(function.__code__))
    words = {word for code in codes for word in (*code.co_names, *code.co_consts) if isinstance(word, str)}
    cells = {f"cell {index}": cell for index, cell in enumerate(function.__closure__ or ())}
    used = cells | _globals_and_imports(function, codes)
    attributes = {name: value for name, value in vars(function).items() if name != "__wrapped__"}
    return function.__code__, state, attributes, {name: _narrowed(used[name], words) for name in sorted(used)}


def _globals_and_imports(function: FunctionType, codes: list[CodeType]) -> dict[str, object]:
    used = {}
    for code in codes:
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for index, step in enumerate(steps):
            name = step.argval
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__:
                used[name] = function.__globals__[name]
            elif step.opname == "IMPORT_NAME":
                # An import's level and the names after `from` are loaded just before it.
                dots, members = "." * steps[index - 2].argval, steps[index - 1].argval
                for path in (name, *(f"{name}.{member}".lstrip(".") for member in members or ())):
                    with suppress(ImportError):
                        package = function.__globals__.get("__package__")
                        used[f"import {dots}{path}"] = importlib.import_module(dots + path, package)
    return used


def _narrowed(thing: object, words: set[str], within: tuple[ModuleType, ...] = ()) -> object:
    """For a module of the user's, only the members that a function's `words` can name."""
    if not isinstance(thing, ModuleType) or _is_library(thing.__name__):
        return thing
    if thing in within:
        return thing.__name__
    members = _members(thing)
    return {name: _narrowed(members[name], words, (*within, thing)) for name in members if name in words}


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _members(owner: object) -> dict[str, object]:
    return {name: vars(owner)[name] for name in sorted(vars(owner)) if not _BOOKKEEPING.fullmatch(name)}


def _release(module: str) -> tuple[str, str]:
    package = module.partition(".")[0]
    if package == "asfm":  # always its first version, so that an upgrade keeps checkpoints valid
        return module, "0.1.0"
    return module, str(getattr(sys.modules.get(package), "__version__", ""))


@functools.cache
def _is_library(module: str) -> bool:
    """Whether the module is asfm's, Python's own or installed, and so known by its name and version."""
    package = module.partition(".")[0]
    if package == "asfm" or package in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(package), "__file__", None)
    if file is None or package == "__main__":
        return False
    folders = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return any(Path(file).is_relative_to(folder) for folder in folders)
