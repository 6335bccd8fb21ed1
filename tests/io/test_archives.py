"""Compressed files and archives."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pytest

from asfm.errors import InputError
from asfm.io import limits

TEXT = b"A,B\n9,1\n1,7\n"


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def tarred(files, mode="w", **settings):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode=mode, **settings) as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return stream.getvalue()


PACKERS = {
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "gzip twice": lambda text: gzip.compress(gzip.compress(text)),
    "zip from a Mac": lambda text: zipped({"d/": b"", "d/a.csv": text, "__MACOSX/d/._a.csv": b"\0"}),
    "tar.gz": lambda text: tarred({"a.csv": text, "README.md": b"About"}, "w:gz"),
    "GNU tar": lambda text: tarred({"a.csv": text}, format=tarfile.GNU_FORMAT),
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_the_one_table_inside_is_read(parse, log, monkeypatch, pack):
    data = parse(pack(TEXT))
    assert (data.candidates, data.matrix, log.warnings) == (["A", "B"], [[9, 1], [1, 7]], [])
    with pytest.raises(InputError, match="damaged"):
        parse(pack(TEXT * 100)[: 600 if pack is PACKERS["GNU tar"] else 30])
    monkeypatch.setattr(limits, "memory", lambda: 10**6)
    with pytest.raises(InputError, match="too large"):
        parse(pack(TEXT * 10**4 * 2))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "archive of 'a.csv', 'b.csv'"),
        (tarred({"a.csv": TEXT, "b.csv": TEXT}), "archive of 'a.csv', 'b.csv'"),
        (zipped({"mimetype": b"", "content.xml": b""}), "OpenDocument"),
        (b"\x28\xb5\x2f\xfd\x00", "zstd"),
    ],
    ids=["zip", "tar", "ods", "zstd"],
)
def test_any_other_archive_is_named(parse, content, cause):
    with pytest.raises(InputError, match=cause):
        parse(content)
