"""The command's messages, exit codes and checks of output paths."""

import os
import sys
import tempfile
from collections.abc import Iterable
from enum import IntEnum
from pathlib import Path
from unicodedata import normalize

from asfm.errors import InputError
from asfm.io.archives import sidecar_paths
from asfm.text import one_line


class Exit(IntEnum):
    """The exit codes."""

    OK = 0
    SYSTEM = 1
    INPUT = 2
    ASSUMPTION = 3
    SOME_FAILED = 4
    INTERRUPTED = 130


def say(message: object) -> None:
    """Print to standard error, with control characters escaped."""
    print(one_line(message), file=sys.stderr)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """`warnings.showwarning` for the command: the message, without a source line."""
    say(f"warning: {message}")


def require_writable(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse, before any work, a path that cannot be written or that would destroy a file in use."""
    used = (one for path in inputs if path for one in (path, *sidecar_paths(path).values()))
    taken = {Path(os.path.realpath(one)) for one in used}
    for path in outputs:
        if path is None:
            continue
        target = Path(os.path.realpath(path))
        if os.path.isdir(target):
            raise InputError(f"cannot write {path!r}: it is a folder")
        if os.path.exists(path) and not os.path.isfile(path):
            continue
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {target.parent}")
        if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
            raise InputError(f"cannot write {path}: permission denied")
        if any(_is_same_file(target, other) for other in taken):
            raise InputError(f"will not write {path}: this command also uses it. Give another name")
        taken.add(target)


def _is_same_file(target: Path, other: Path) -> bool:
    """Whether two resolved paths name one file, as two spellings do on a disk that ignores letter case."""
    if os.path.exists(target) and os.path.exists(other):
        return os.path.samefile(target, other)
    if len({normalize("NFC", str(path)).casefold() for path in (target, other)}) > 1:
        return False
    with tempfile.NamedTemporaryFile(prefix=".Case", dir=target.parent) as probe:
        return target == other or target.with_name(Path(probe.name).name.swapcase()).exists()
