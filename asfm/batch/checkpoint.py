"""A file that keeps each finished result.

After a header, each line is `checksum key result`, with the result as JSON. Lines are only ever appended,
each in one write that starts with its line break. So a write cut short, by a kill or a full disk, spoils
neither the lines before it nor those after, and several processes can write at once.
"""

import json
import os
import warnings
import zlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from asfm.batch.identity import fingerprint
from asfm.batch.problem import Problem, default_options
from asfm.errors import InputError
from asfm.io.atomic import PathLike
from asfm.io.results import from_dict, to_json
from asfm.result import Result

_FORMAT = b"asfm-checkpoint "
_HEADER = _FORMAT + b"1\n"
# These options do not affect a stored result: they change only how a run is shown or where it runs, or interrupt it.
_NOT_IN_KEY = ("progress", "callback", "executor")
# Syncing to disk guards against a power cut, but pays only after a solve of at least this many seconds.
_SYNC_AFTER_SECONDS = 0.1


class Checkpoint:
    """The results that a checkpoint file held when it was opened. Creates the file if it is absent."""

    def __init__(self, path: PathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, not {type(path).__name__}")
        self.path = Path(path).absolute()
        self.entries: dict[str, bytes] = {}
        try:
            if self.path.exists() and not self.path.is_file():
                raise InputError(f"checkpoint {path} is not a regular file")
            with self.path.open("a+b") as file:
                file.seek(0)
                header = file.read(len(_HEADER))
                if not _HEADER.startswith(header):
                    if header.startswith(_FORMAT):
                        raise InputError(f"checkpoint {path} is from a newer asfm: upgrade, or name another")
                    raise InputError(f"{path} exists and is not a checkpoint: name another file")
                for line in file:
                    checksum, _, entry = line.rstrip(b"\r\n").partition(b" ")
                    if checksum == _checksum(entry):
                        key, _, document = entry.partition(b" ")
                        self.entries[key.decode()] = document
                file.write(_HEADER[len(header) :])
        except OSError as error:
            raise InputError(f"checkpoint {path} cannot be written: {error.strerror}") from error

    def find(self, key: str | None, labels: Sequence[Hashable]) -> Result | None:
        """The stored result, with the objective's own `labels`, since JSON turns dates and the like to text."""
        if key is None or key not in self.entries:
            return None

        def relabelled(one: Any, **changes: Any) -> Any:
            return replace(one, labels=tuple(labels[position] for position in one.selected), **changes)

        result = from_dict(json.loads(self.entries[key]))
        result = replace(result, solutions=tuple(map(relabelled, result.solutions)))
        return relabelled(result, incumbents=tuple(map(relabelled, result.incumbents)))


def key_of(problem: Problem) -> str | None:
    """A built problem's key in the checkpoint; None, with a warning, if it cannot be fingerprinted."""
    defaults = default_options()
    options = {
        name: value
        for name, value in sorted(problem.options.items())
        if name not in _NOT_IN_KEY and not (type(value) is type(defaults[name]) and value == defaults[name])
    }
    try:
        return fingerprint((problem.f, problem.k, options))
    except Exception as error:
        message = f"a problem is left out of the checkpoint, since a change in it could not be seen: {error}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return None


def keep(path: Path, key: str | None, result: Result) -> OSError | None:
    """Append the result if it is finished. Returns the error, if the file cannot take it."""
    if key is None or result.status in ("failed", "interrupted"):
        return None
    entry = f"{key} {to_json(result)}".encode()
    line = b"\n" + _checksum(entry) + b" " + entry
    try:
        with open(path, "ab", buffering=0) as file:
            # After a short write the whole line goes again: another process may have appended since.
            while file.write(line) < len(line):
                pass
            if result.stats.seconds > _SYNC_AFTER_SECONDS:
                os.fsync(file.fileno())
    except OSError as error:
        return error
    return None


def _checksum(entry: bytes) -> bytes:
    return b"%08x" % zlib.crc32(entry)
