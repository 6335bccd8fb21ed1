"""A file's bytes, and its text in whatever encoding it was saved."""

import codecs
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from asfm.errors import InputError
from asfm.io import limits
from asfm.io.archives import Readable, read_all, sidecar_paths, unpacked
from asfm.io.atomic import PathLike
from asfm.kernels.compiler.progress import is_watched
from asfm.text import one_line

_LONG_TEXT = 1 << 21  # characters, from which a progress bar may show
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),  # first, since its mark begins with that of UTF-16
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_CODE_PAGES = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1255", "cp1256", "cp874", "cp1250"]
_CYRILLIC_WORD = rb"[\xc0-\xdf\xa8]?[\xe0-\xff\xb8]*"
_UNREAD = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code and is never opened",
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    rb"%PDF-": "a PDF",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18": "a zstd, 7z, RAR or LZ4 archive, which you must unpack",
}


@dataclass
class ReadLog:
    """What the user is told: `notes` say what was read, and `warnings` what was dropped or guessed."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    progress: bool | None = None  # whether a long read shows a bar; by default on a terminal or in a notebook


@dataclass(frozen=True)
class Source:
    """One input file, read into memory."""

    name: str
    content: bytes
    log: ReadLog
    unit: str = "line"  # what a message calls the place of a row
    sidecars: Mapping[str, bytes] = field(default_factory=dict)  # a shapefile's other parts, by suffix

    @classmethod
    def open(cls, path: PathLike | Readable, log: ReadLog) -> "Source":
        """Read a path, `-` for standard input, or an open stream. Compressed files and archives are unpacked."""
        beside = {}
        if isinstance(path, str | os.PathLike) and path != "-":
            name = os.fspath(path)
            try:
                with open(path, "rb") as stream:
                    size = os.fstat(stream.fileno()).st_size
                    limits.require_file(name, size, stream.peek(8))
                    content = read_all(name, stream, max(size, 1 << 16))
                for suffix, other in sidecar_paths(name).items():
                    limits.require_file(other, os.path.getsize(other), b"")
                    beside[suffix] = Path(other).read_bytes()
            except OSError as error:
                raise InputError(f"cannot read {error.filename or name}: {error.strerror}") from None
        elif path == "-":
            name = "standard input"
            content = read_all(name, sys.stdin.buffer)
        elif hasattr(path, "read"):
            name = str(getattr(path, "name", "the stream"))
            content = read_all(name, path)
        else:
            raise InputError(f"path must be a file's name or an open file, not {type(path).__name__}")
        content, packed = unpacked(name, content)
        return cls(name, content, log, sidecars=beside | packed)

    def error(self, message: str, line: int | None = None) -> InputError:
        """An error that names the file, and the line if one is given."""
        return InputError(f"{self.name}{'' if not line else f', {self.unit} {line}'}: {message}")

    def note(self, message: str) -> None:
        self.log.notes.append(f"{self.name}: {message}")

    def warn(self, message: str) -> None:
        self.log.warnings.append(f"{self.name}: {message}")

    @contextmanager
    def progress(self, total: int) -> Iterator[Callable[[int], object]]:
        """A function that advances a bar toward `total` characters. Unless asked for, it waits half a second."""
        if total < _LONG_TEXT or not (is_watched() if self.log.progress is None else self.log.progress):
            yield lambda _: None
            return
        from tqdm import tqdm  # slow to import

        style = "{bar:10} {desc}: {percentage:.0f}%, {remaining} left"
        name = f"reading {one_line(os.path.basename(self.name))}"
        delay = 0 if self.log.progress else 0.5
        with tqdm(total=total, desc=name, bar_format=style, leave=False, delay=delay) as bar:
            yield bar.update

    @contextmanager
    def reporting_damage(
        self, kind: str, errors: tuple[type[Exception], ...] = (Exception,)
    ) -> Iterator[None]:
        """Blame the file for the `errors` of a library that reads it. Most libraries raise a dozen kinds."""
        try:
            yield
        except InputError:
            raise
        except errors as error:
            raise self.error(f"this {kind} is damaged: {error}") from None

    def text(self, encoding: str | None) -> str:
        """The text, with composed accents and Unix line ends."""
        for magic, what in _UNREAD.items():
            if re.match(magic, self.content):
                raise self.error(f"this is {what}. Save the data as CSV, .xlsx or .npy")
        encoding = encoding or self._encoding()
        try:
            text = self.content.decode(encoding)
        except LookupError:
            raise InputError(f"--encoding {encoding!r} is not a known text encoding") from None
        except UnicodeError as error:
            line = self.content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            message = f"this is not valid {encoding}. Correct the line, or name the encoding with --encoding"
            raise self.error(message, line) from None
        text = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).rstrip("\x1a")
        if re.search("[\x01-\x08]", text[:4096]):
            raise self.error("this is not text, nor a known binary format. Save it as CSV, .xlsx or .npy")
        # Fixed-width exports pad with NUL, and joined files keep a byte-order mark at each seam.
        for invisible in "\0\ufeff\u200b":
            text = text.replace(invisible, "") if invisible in text else text
        return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\xa0", " "))

    def _encoding(self) -> str:
        content = self.content
        for name, marks in _MARKS.items():
            if content.startswith(marks):
                return name
        even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
        if max(even, odd) > max(min(len(content), 4096) / 8, 4 * min(even, odd)):
            return "utf-16-le" if odd > even else "utf-16-be"
        if content.isascii():
            return "utf-8"
        lenient = content.decode("utf-8", "surrogateescape")
        invalid = len(re.findall("[\udc80-\udcff]", lenient))
        if 2 * invalid <= len(re.findall("[^\0-\x7f]", lenient)):
            return "utf-8"
        words = list(dict.fromkeys(w for w in re.findall(rb"[^,;\t\r\n]+", content) if not w.isascii()))[:500]
        name = _code_page(b"\n".join(words))
        line = content.count(b"\n", 0, content.find(words[0])) + 1
        self.warn(
            f"not UTF-8, so read as {name}, which gives {words[0].decode(name, 'replace')[:40]!r} "
            f"on line {line}. If that is wrong, name the encoding with --encoding"
        )
        return name


def _code_page(sample: bytes) -> str:
    """Guess a legacy encoding. Mostly ASCII text is taken as Western, since detectors err on short samples."""
    foreign = len(re.findall(rb"[\x80-\xff]", sample))
    if len(re.findall(rb"[A-Za-z]", sample)) < foreign and re.search(rb"[\x80-\xff]{2}", sample):
        from charset_normalizer import from_bytes

        if all(re.fullmatch(_CYRILLIC_WORD, word) for word in re.findall(rb"[\x80-\xff]+", sample)):
            return "cp1251"
        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if best is not None:
            return best.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample) else "cp1252"
