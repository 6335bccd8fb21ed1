"""Import a package that only an extra installs."""

from importlib import import_module
from types import ModuleType


def optional(module: str) -> ModuleType | None:
    """Import `module`, or return None if its package is not installed."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        # A package that is installed but broken must show its own error.
        if (error.name or "").partition(".")[0] != module.partition(".")[0]:
            raise
        return None


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an ImportError with the command that installs the `extra` holding it."""
    if found := optional(module):
        return found
    package = module.partition(".")[0]
    raise ModuleNotFoundError(f"this needs {package}, which is missing. {install_hint(extra)}", name=package)


def install_hint(extra: str) -> str:
    return f'In a clone of asfm, run: pip install ".[{extra}]"'
