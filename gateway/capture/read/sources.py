"""Where a recording's bytes come from: a file or a pipe, packed or not.

Everything is unpacked as it is read, in bounded pieces. Packed data that grows out of all
proportion is refused.
"""

import bz2
import contextlib
import functools
import gzip
import io
import lzma
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from gateway.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

STANDARD_INPUT = Path("-")
MOST_GROWTH, FREE_GROWTH_BYTES = 1000, 64 << 20
MOST_KEPT_BYTES = 16 << 30
_PIECE_BYTES = 1 << 16
_UNREADABLE = (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError)
_UNREADABLE_ZIP = (zipfile.BadZipFile, NotImplementedError, ValueError)
# Of several files in a zip, these are not the recording.
_ENCLOSURES = (".md", ".pdf", ".png", ".jpg", ".mp3", ".wav", ".ogg", ".ds_store")


class UnreadableError(Exception):
    """The bytes end early, for this cause."""


def is_pipe(path: Path) -> bool:
    return path == STANDARD_INPUT or path.is_fifo() or path.is_socket()


def name_of(path: Path) -> str:
    return "standard input" if path == STANDARD_INPUT else str(path)


def _pieces(file: Any) -> Iterator[bytes]:
    """From a pipe, whatever has come so far."""
    return iter(functools.partial(file.read1, _PIECE_BYTES), b"")


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    if path == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("- reads standard input, but nothing is piped into it")
        yield sys.stdin.buffer
        return
    if path.exists() and not (path.is_file() or is_pipe(path)):
        raise InputError(f"{path}: not a regular file or a pipe")
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    with file:
        yield file


def _keep(name: str, head: bytes, rest: IO[bytes], copy: IO[bytes]) -> None:
    size = copy.write(head)
    for piece in _pieces(rest):
        if (size := size + copy.write(piece)) > MOST_KEPT_BYTES:
            raise InputError(f"{name}: over {MOST_KEPT_BYTES >> 30} GiB; save it as a file first")
    copy.flush()


@contextlib.contextmanager
def kept(path: Path) -> Iterator[Path]:
    """A pipe's whole content as a temporary file, for those who read it more than once."""
    with tempfile.TemporaryDirectory() as folder:
        with _opened(path) as pipe, (copy := Path(folder, "piped")).open("wb") as file:
            _keep(name_of(path), b"", pipe, file)
        yield copy


class _Packed(io.RawIOBase):
    """A file whose first bytes have been taken, whole again. Counts what is read."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest, self.count = head, rest, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        piece = self._head[: len(buffer)] or self._rest.read1(len(buffer))
        self._head, self.count = self._head[len(piece) :], self.count + len(piece)
        buffer[: len(piece)] = piece
        return len(piece)


_UNPACKERS: dict[tuple[bytes, ...], tuple[str, Callable[[Any], object]]] = {
    (b"\x1f\x8b",): ("gzip", gzip.open),
    (b"\xfd7zXZ",): ("xz", lzma.open),
    (b"BZh",): ("bzip2", bz2.open),
    (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"): ("zstd", zstd.open),
}


def _member(name: str, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """The one recording in a zip."""
    if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        raise InputError(f"{name}: is an Excel or other office file. Save the sheet as CSV")
    files = [
        each
        for each in archive.infolist()
        if not each.filename.startswith("__MACOSX/")
        and not each.filename.lower().endswith(("/", "readme", "readme.txt", *_ENCLOSURES))
    ]
    if len(files) != 1:
        listed = ", ".join(each.filename for each in files[:5]) or "no recording"
        raise InputError(
            f"{name}: the zip holds {listed}{', and more' * (len(files) > 5)}; unpack it and name"
            " the files, or pick one: unzip -p ZIP NAME | dis-gateway info -"
        )
    # The library unpacks the other methods with no bound on memory.
    if files[0].flag_bits & 1 or files[0].compress_type > zipfile.ZIP_DEFLATED:
        raise InputError(f"{name}: the zip is encrypted, or not packed by deflate; unpack it first")
    return files[0]


class Source(contextlib.AbstractContextManager["Source"]):
    def __init__(self, path: Path, name: str) -> None:
        self.name, self.packing = name, ""
        with contextlib.ExitStack() as self._open:
            file = self._open.enter_context(_opened(path))
            head = file.read(6)
            self._packed = _Packed(head, file)
            self._pieces = _pieces(whole := io.BufferedReader(self._packed))
            for marks, (packing, unpack) in _UNPACKERS.items():
                if head.startswith(marks):
                    self.packing, self._pieces = packing, _pieces(unpack(whole))
            if head.startswith(b"PK\3\4"):
                self._open_zip(head, file)
            self._open = self._open.pop_all()
        self._size = 0

    def _open_zip(self, head: bytes, file: IO[bytes]) -> None:
        """One that is damaged stays as it is, and is found to be no recording."""
        if not file.seekable():  # A zip's directory is at its end.
            copy = self._open.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            _keep(self.name, head, file, copy)
            file = copy
        with contextlib.suppress(*_UNREADABLE, *_UNREADABLE_ZIP):
            archive = zipfile.ZipFile(file)
            self._pieces = _pieces(archive.open(member := _member(self.name, archive)))
            self.packing, self._packed.count = "zip", member.compress_size

    def __exit__(self, *exception: object) -> None:
        self._open.close()

    def read(self) -> bytes:
        """The next piece, or none at the end. Raises UnreadableError."""
        try:
            piece = next(filter(None, self._pieces), b"")
        except EOFError:
            raise UnreadableError(f"the {self.packing} data is cut short") from None
        except (*_UNREADABLE, *_UNREADABLE_ZIP) as error:
            raise UnreadableError(str(error)) from None
        self._size += len(piece)
        if self._size > max(FREE_GROWTH_BYTES, MOST_GROWTH * self._packed.count):
            raise InputError(
                f"{self.name}: the {self.packing} data unpacks to over {MOST_GROWTH:,} times its"
                " size, which is the limit; if you trust the file, unpack it first"
            )
        return piece
