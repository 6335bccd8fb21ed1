"""Import a package that only an extra installs."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an ImportError with the command that installs the `extra` holding it."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        # A package that is there but broken needs its own message, not this advice.
        if (error.name or "").partition(".")[0] != package:
            raise
        raise ModuleNotFoundError(
            f'this needs {package}, which is missing. In a clone of asfm, run: pip install ".[{extra}]"',
            name=package,
        ) from None
