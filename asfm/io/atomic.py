"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike, *, binary: bool = False, encoding: str = "utf-8") -> Iterator[IO[Any]]:
    """Yield a stream whose contents replace `path` once the block ends without an error.

    Until then, and after any failure, the old file is untouched.
    """
    text: dict[str, Any] = {"encoding": encoding, "errors": "backslashreplace", "newline": ""}
    kind, text = ("b", {}) if binary else ("", text)
    target = Path(path)
    if target.exists() and not target.is_file():
        # A pipe or a device has no contents to protect, and a rename would destroy it.
        with open(target, "w" + kind, **text) as stream:
            yield stream
        return
    target = target.resolve()
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "x" + kind, **text) as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
