"""Unpack compressed files and archives in memory, and collect the files that make up a shapefile."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Protocol

from asfm.errors import InputError
from asfm.io import limits
from asfm.io.messages import listed

SHAPEFILE = b"\0\0\x27\x0a\0\0\0\0"
_SIDECAR_SUFFIXES = (".shx", ".dbf", ".prj", ".cpg")
_CHUNK = 1 << 22
_MAX_DEPTH = 4  # A .tar.gz has a depth of two. An archive can be made to contain itself.
_CLUTTER = re.compile(r"(?i)(^|/)(__MACOSX/|\._|\.DS_Store$|Thumbs\.db$|(README|LICEN[CS]E)(\.\w+)?$)")
_DAMAGED = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError)


class Readable(Protocol):
    def read(self, size: int, /) -> bytes | str: ...


_Members = dict[str, Callable[[], Readable | None]]  # how to open each file of an archive


def read_all(name: str, stream: Readable, first: int = _CHUNK) -> bytes:
    """Read in chunks, up to the memory limit: a pipe or a compressed file does not tell its size."""
    chunks: list[bytes] = []
    size = 0
    while chunk := stream.read(_CHUNK if chunks else first):
        chunks.append(chunk.encode() if isinstance(chunk, str) else chunk)
        size += len(chunk)
        limits.require_file(name, size, chunks[0])
    return b"".join(chunks)


def sidecar_paths(path: str) -> dict[str, str]:
    """The existing files that belong with a shapefile, or hold a GeoPackage's latest edits, by suffix."""
    stem, suffix = os.path.splitext(path)
    spellings = {stem + spell(one): one for one in _SIDECAR_SUFFIXES for spell in (str.upper, str.lower)}
    names = spellings if suffix.lower() == ".shp" else {f"{path}-wal": ".gpkg-wal"}
    return {one: name for name, one in names.items() if os.path.isfile(name)}


def unpacked(name: str, content: bytes) -> tuple[bytes, dict[str, bytes]]:
    """The data inside any compression or archive; and if that is a shapefile, its other parts by suffix."""
    sidecars: dict[str, bytes] = {}
    for _ in range(_MAX_DEPTH + 1):
        stream = io.BytesIO(content)
        try:
            if content.startswith(b"\x1f\x8b"):
                kind = "gzip"
                content = read_all(name, gzip.GzipFile(fileobj=stream))
            elif re.match(rb"BZh\d1AY&SY", content):
                kind = "bzip2"
                content = read_all(name, bz2.BZ2File(stream))
            elif content.startswith(b"\xfd7zXZ\0"):
                kind = "xz"
                with lzma.LZMAFile(stream) as decompressed:
                    content = read_all(name, decompressed)
            elif content[257:263] in (b"ustar\0", b"ustar ") and b"\0" in content[:257]:
                kind = "tar"
                with tarfile.open(fileobj=stream, mode="r:") as tar:
                    files = {one.name: partial(tar.extractfile, one) for one in tar if one.isfile()}
                    content, sidecars = _only_member(name, dict(files))
            elif content.startswith(b"PK\x03\x04"):
                kind = "zip"
                with zipfile.ZipFile(stream) as archive:
                    names = [one for one in archive.namelist() if not one.endswith("/")]
                    if "[Content_Types].xml" in names or all(one.endswith(".npy") for one in names):
                        return content, {}  # .xlsx and .npz have their own readers.
                    if "content.xml" in names:
                        raise InputError(f"{name} is an OpenDocument file. Save the data as CSV or .xlsx")
                    content, sidecars = _only_member(name, {one: partial(archive.open, one) for one in names})
            else:
                return content, sidecars
        except InputError:
            raise
        except (*_DAMAGED, tarfile.TarError, zipfile.BadZipFile) as error:
            raise InputError(f"{name} is a damaged {kind} file: {error}") from None
    raise InputError(f"{name} holds archives within archives. Unpack it first")


def _only_member(name: str, members: _Members) -> tuple[bytes, dict[str, bytes]]:
    def read(member: str) -> bytes:
        return read_all(name, members[member]() or io.BytesIO())

    files = [one for one in members if not _CLUTTER.search(one)]
    files = [one for one in files if one.lower().endswith(".shp")] or files
    if len(files) != 1:
        raise InputError(f"{name} is an archive of {listed(files) or 'no data'}. Unpack it first")
    stem = files[0].lower().removesuffix(".shp")
    parts = [one for one in members if one.lower().removeprefix(stem) in _SIDECAR_SUFFIXES]
    return read(files[0]), {Path(one).suffix.lower(): read(one) for one in parts}
