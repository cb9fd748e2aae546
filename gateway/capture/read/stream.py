"""A file read once from the start, gzipped or not, in bounded pieces."""

import gzip
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from gateway.dis.datagrams import Datagrams
from gateway.errors import InputError

CHUNK_BYTES = 1 << 20
# A datagram of 64 KiB, written out in decimal, is well under this.
_LONGEST_LINE = 1 << 20
_BATCH = 1024


class Stream:
    """Readers look at `buffer`, which starts at byte `offset` of the (unzipped) file."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path, self._warn = path, warn
        self.buffer, self.offset, self.at_end = b"", 0, False
        try:
            self._file = path.open("rb")
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        self.is_gzipped = self._file.peek(2)[:2] == b"\x1f\x8b"
        self._source: Any = gzip.GzipFile(fileobj=self._file) if self.is_gzipped else self._file
        self.advance(0)

    def close(self) -> None:
        self._file.close()

    def warn(self, message: str) -> None:
        self._warn(f"{self.path}: {message}")

    def cut_short(self, what: str) -> None:
        self.warn(f"cut short at byte {self.offset:,}, within {what}; all before that was read")

    def damaged(self, cause: str) -> None:
        self.warn(f"damaged at byte {self.offset:,} ({cause}); only what is before that was read")

    def advance(self, used: int) -> bool:
        """Drops `used` bytes and reads on. Returns whether there was more."""
        pieces, size = [self.buffer[used:]], 0
        self.offset += used
        while size < CHUNK_BYTES and not self.at_end:
            try:
                piece = self._source.read1(CHUNK_BYTES - size)
            except (EOFError, OSError, zlib.error) as error:
                place = self.offset + sum(map(len, pieces))
                cause = "the gzip data is cut short" if isinstance(error, EOFError) else error
                self.warn(f"unreadable from byte {place:,} on: {cause}")
                piece = b""
            pieces.append(piece)
            size, self.at_end = size + len(piece), not piece
        self.buffer = b"".join(pieces)
        return size > 0

    def lines(self, decode: Callable[[bytes], str]) -> Iterator[str]:
        """With their ends, whichever of LF, CRLF and CR those are."""
        rest = ""
        while self.buffer:
            text = rest + decode(self.buffer)
            self.advance(len(self.buffer))
            # A CR at the end of a piece may be half of a CRLF.
            held = "\r" if text.endswith("\r") and self.buffer else ""
            *whole, rest = (
                text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n").split("\n")
            )
            rest += held
            yield from (line + "\n" for line in whole)
            if len(rest) > _LONGEST_LINE:
                self.damaged("a line of over 1 MiB")
                return
        if rest:
            yield rest


def in_batches(records: Iterable[tuple[float, bytes]]) -> Iterator[Datagrams]:
    """From the times and payloads of formats that hold no addresses."""
    remaining = iter(records)
    while batch := list(islice(remaining, _BATCH)):
        times, payloads = zip(*batch, strict=True)
        yield Datagrams.of(payloads, times)
