"""Pick the best k of n things under an (approximately) submodular utility, and prove the choice optimal.

The public names live in `asfm.fast`. They are forwarded from here on first use, so that `import asfm` loads
neither Numba nor a MIP solver.
"""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from asfm.fast import *  # noqa: F403

__version__ = "0.2.0"


def __getattr__(name: str) -> Any:
    if name == "__all__" or (name.isidentifier() and not name.startswith("_")):
        if _find_spec(f"asfm.{name}"):
            return _import_module(f"asfm.{name}")
        fast = _import_module("asfm.fast")
        if name == "__all__" or name in fast.__all__:
            return getattr(fast, name)
    raise AttributeError(f"module 'asfm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(["__version__", "fast", *_import_module("asfm.fast").__all__])
