"""Decompresses gzip, xz, bzip2, zstd and zip as a stream, in bounded memory.

There are two kinds of failure. Data that is cut short is right as far as it goes, so it raises
`UnreadableError` and the caller keeps what it has. Corrupt data may have been wrong long before a
checksum showed it, so it raises `CorruptError` and nothing from it can be trusted.

The standard library's `open` functions are not used here, because they set no memory limit for xz
and silently drop a corrupt stream that follows a good one.
"""

import bz2
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from gateway.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

PIECE_BYTES = 1 << 16
MAGIC_BYTES = 6
ZIP_MAGIC = b"PK\3\4"
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OSError)
# The largest xz dictionary or zstd window is 256 MiB. `xz -9` uses 64 MiB, and `zstd --long` 128.
_MAX_WINDOW_LOG = 28
MAX_WINDOW_BYTES = 1 << _MAX_WINDOW_LOG
# Files with these endings may accompany the recording in a zip.
_ATTACHMENTS = (".md", ".pdf", ".png", ".jpg", ".mp3", ".wav", ".ogg", ".ds_store")


class UnreadableError(Exception):
    """The rest of the input cannot be read, but everything before this point is good."""


class CorruptError(Exception):
    """The compressed data is invalid or fails its checksum, so earlier output may be wrong too."""


class Decompressor(Protocol):
    """The interface that the xz, bzip2 and zstd decompressors of the standard library share."""

    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int) -> bytes: ...


class _GzipDecompressor:
    """Gives zlib's decompressor the `Decompressor` interface."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(16 + zlib.MAX_WBITS)
        self.eof, self.needs_input, self.unused_data = False, True, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        piece = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        self.needs_input = len(piece) < max_length
        return piece


class Compression(NamedTuple):
    """A compressed format. A file in it is one or more streams, end to end."""

    name: str
    magics: tuple[bytes, ...]
    new_decompressor: Callable[[], Decompressor]


def _xz_decompressor() -> Decompressor:
    # The decoder needs a little memory beside its dictionary.
    return lzma.LZMADecompressor(lzma.FORMAT_XZ, memlimit=MAX_WINDOW_BYTES + (1 << 20))


def _zstd_decompressor() -> Decompressor:
    limit: dict[int, int] = {zstd.DecompressionParameter.window_log_max: _MAX_WINDOW_LOG}
    return zstd.ZstdDecompressor(options=limit)


_ZSTD_SKIPPABLE_FRAMES = tuple(bytes([first]) + b"\x2a\x4d\x18" for first in range(0x50, 0x60))
_COMPRESSIONS = (
    Compression("gzip", (b"\x1f\x8b",), _GzipDecompressor),
    Compression("xz", (b"\xfd7zXZ",), _xz_decompressor),
    Compression("bzip2", (b"BZh",), bz2.BZ2Decompressor),
    Compression("zstd", (b"\x28\xb5\x2f\xfd", *_ZSTD_SKIPPABLE_FRAMES), _zstd_decompressor),
)


def compression_of(head: bytes) -> Compression | None:
    """Recognises a compressed format from a file's first `MAGIC_BYTES` bytes."""
    return next((each for each in _COMPRESSIONS if head.startswith(each.magics)), None)


def _decompress_piece(decompressor: Decompressor, data: bytes) -> bytes:
    """Raises MemoryError if the stream needs too large a window, and CorruptError if it is bad."""
    try:
        return decompressor.decompress(data, PIECE_BYTES)
    except (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
        # The libraries tell these causes apart only in their messages.
        detail = str(error).rpartition(": ")[2].lower()
        if "memory" in detail:
            raise MemoryError from None
        is_checksum = "check" in detail
        raise CorruptError("it fails its checksum" if is_checksum else detail) from None


def decompressed(compression: Compression, pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Yields the content of every stream in `pieces`, at most `PIECE_BYTES` at a time."""
    data = b""
    while True:
        # Zero bytes may pad the end of a stream.
        while len(data := data.lstrip(b"\0")) < MAGIC_BYTES and (more := next(pieces, b"")):
            data += more
        if not data:
            return
        if not data.startswith(compression.magics):
            raise UnreadableError(f"the rest of the file is not {compression.name} data")
        decompressor = compression.new_decompressor()
        while not decompressor.eof:
            if decompressor.needs_input and not data and not (data := next(pieces, b"")):
                raise UnreadableError(f"the {compression.name} data is cut short")
            yield _decompress_piece(decompressor, data)
            data = b""
        data = decompressor.unused_data


def recording_in_zip(name: str, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """Finds the one recording in a zip, or raises InputError."""
    if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        raise InputError(f"{name}: is an Excel or other office file. Save the sheet as CSV")
    files = [
        each
        for each in archive.infolist()
        if not each.filename.startswith("__MACOSX/")
        and not each.filename.lower().endswith(("/", "readme", "readme.txt", *_ATTACHMENTS))
    ]
    if len(files) != 1:
        listed = ", ".join(each.filename for each in files[:5]) or "no recording"
        raise InputError(
            f"{name}: the zip holds {listed}{', and more' * (len(files) > 5)}; unpack it and name"
            " the files, or pick one: unzip -p ZIP NAME | dis-gateway info -"
        )
    # zipfile puts no bound on memory for methods other than deflate.
    if files[0].flag_bits & 1 or files[0].compress_type > zipfile.ZIP_DEFLATED:
        raise InputError(f"{name}: the zip is encrypted, or does not use deflate; unpack it first")
    return files[0]


def unzipped(member: Iterator[bytes]) -> Iterator[bytes]:
    """Yields a zip member's pieces, with zipfile's errors turned into this module's."""
    try:
        yield from member
    except EOFError:
        raise UnreadableError("the zip data is cut short") from None
    except zipfile.BadZipFile:
        raise CorruptError("it fails its checksum") from None
    except zlib.error as error:
        raise CorruptError(str(error).rpartition(": ")[2]) from None
