"""Reads a recording's bytes from a file or a pipe, and decompresses them if necessary."""

import contextlib
import functools
import itertools
import sys
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from gateway.capture.read import compression
from gateway.capture.read.compression import CorruptError, UnreadableError
from gateway.errors import InputError

STANDARD_INPUT = Path("-")
# Once the output passes the allowance, data that expands by more than this ratio is refused.
MAX_EXPANSION_RATIO, EXPANSION_ALLOWANCE_BYTES = 1000, 64 << 20
MAX_SPOOLED_BYTES = 16 << 30


def is_pipe(path: Path) -> bool:
    return path == STANDARD_INPUT or path.is_fifo() or path.is_socket()


def name_of(path: Path) -> str:
    """The name by which messages refer to an input."""
    return "standard input" if path == STANDARD_INPUT else str(path)


def _pieces(file: Any) -> Iterator[bytes]:
    """Yields the file in pieces. A piece from a pipe holds whatever has arrived so far."""
    return iter(functools.partial(file.read1, compression.PIECE_BYTES), b"")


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


def _spool(name: str, pieces: Iterable[bytes], copy: IO[bytes]) -> None:
    size = 0
    for piece in pieces:
        size += copy.write(piece)
        if size > MAX_SPOOLED_BYTES:
            raise InputError(f"{name}: over {MAX_SPOOLED_BYTES >> 30} GiB; save it as a file first")
    copy.flush()


@contextlib.contextmanager
def kept(path: Path) -> Iterator[Path]:
    """Copies a whole pipe to a temporary file, for commands that read their input twice."""
    with tempfile.TemporaryDirectory() as folder:
        with _opened(path) as pipe, (copy := Path(folder, "piped")).open("wb") as file:
            _spool(name_of(path), _pieces(pipe), file)
        yield copy


class Source(contextlib.AbstractContextManager["Source"]):
    """An open file or pipe, which gives its decompressed content piece by piece.

    `packing` is the name of its compressed format, or empty if it is not compressed.
    """

    def __init__(self, path: Path, name: str) -> None:
        self.name, self.packing = name, ""
        self._input_bytes = self._output_bytes = 0
        with contextlib.ExitStack() as self._open_files:
            file = self._open_files.enter_context(_opened(path))
            self._file, self._size = file, 0 if is_pipe(path) else path.stat().st_size
            head = file.read(compression.MAGIC_BYTES)
            self._pieces = self._counted(itertools.chain([head], _pieces(file)))
            if found := compression.compression_of(head):
                self.packing = found.name
                self._pieces = compression.decompressed(found, self._pieces)
            elif head.startswith(compression.ZIP_MAGIC):
                self._open_zip(file)
            self._open_files = self._open_files.pop_all()

    def __exit__(self, *exception: object) -> None:
        self._open_files.close()

    @property
    def share_read(self) -> float:
        """How much of the file has been read, from 0 to 1. It stays 0 for a pipe."""
        if self._file.closed:
            return 1.0
        return min(self._file.tell() / self._size, 1.0) if self._size else 0.0

    def _counted(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        for piece in pieces:
            self._input_bytes += len(piece)
            yield piece

    def _open_zip(self, file: IO[bytes]) -> None:
        if not file.seekable():  # A zip's directory is at its end.
            file = self._open_files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            _spool(self.name, self._pieces, file)
        try:
            archive = zipfile.ZipFile(file)
            member = compression.recording_in_zip(self.name, archive)
            self._pieces = compression.unzipped(_pieces(archive.open(member)))
        except compression.ZIP_ERRORS:
            raise InputError(f"{self.name}: is a zip that is damaged or cut short") from None
        self.packing, self._input_bytes = "zip", member.compress_size

    def read(self) -> bytes:
        """Returns the next piece, which is empty at the end.

        Raises UnreadableError if the pieces so far are good but no more can be read, and
        InputError if the input as a whole must be refused.
        """
        data = f"{self.name}: the {self.packing} data"
        try:
            piece = next(filter(None, self._pieces), b"")
        except OSError as error:
            raise UnreadableError(str(error)) from None
        except CorruptError as error:
            raise InputError(
                f"{data} is corrupt ({error}), so any part of the recording may be wrong. Copy the"
                " file again, or unpack it yourself to salvage what you can"
            ) from None
        except MemoryError:
            raise InputError(
                f"{data} needs too much memory to unpack (its dictionary or window may be at most"
                f" {compression.MAX_WINDOW_BYTES >> 20} MiB); if you trust the file, unpack it"
                " first"
            ) from None
        self._output_bytes += len(piece)
        limit = max(EXPANSION_ALLOWANCE_BYTES, MAX_EXPANSION_RATIO * self._input_bytes)
        if self._output_bytes > limit:
            raise InputError(
                f"{data} unpacks to over {MAX_EXPANSION_RATIO:,} times its size, which is the"
                " limit; if you trust the file, unpack it first"
            )
        return piece

    def verify(self) -> None:
        """Reads compressed data to its end, where its checksum is. Raises InputError if corrupt."""
        with contextlib.suppress(UnreadableError):
            while self.packing and self.read():
                pass
