"""Buffers a recording for the format readers, so that memory does not grow with its size."""

import codecs
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from gateway.capture.read.compression import UnreadableError
from gateway.capture.read.sources import Source
from gateway.dis.datagrams import Datagrams
from gateway.errors import InputError
from gateway.text import encoding_of

CHUNK_BYTES = 1 << 20
# A datagram of 64 KiB, written out in decimal, is well under this.
_MAX_LINE_LENGTH = 1 << 20
_BATCH_SIZE = 1024


class Stream:
    """A window that moves once through a recording.

    A reader parses `buffer`, which starts at byte `offset` of the decompressed recording, and then
    calls `advance` with the number of bytes that it has used.
    """

    def __init__(self, source: Source, warn: Callable[[str], None]) -> None:
        self.name, self._source, self.warn = source.name, source, warn
        self.buffer, self.offset, self.at_end = b"", 0, False
        # A live stream passes on each piece as it arrives, without waiting for a whole chunk.
        self.is_live = False

    def cut_short(self, what: str) -> None:
        """Warns that the recording ends in the middle of `what`."""
        self.warn(f"cut short at byte {self.offset:,}, within {what}; all before that was read")

    def damaged(self, cause: str) -> None:
        """Warns that the reader cannot go past the start of the buffer."""
        self.warn(f"damaged at byte {self.offset:,} ({cause}); only what is before that was read")

    def fill(self, size: int) -> None:
        """Reads until the buffer holds `size` bytes, or the recording ends."""
        pieces, length = [self.buffer], len(self.buffer)
        while length < size and not self.at_end:
            try:
                piece = self._source.read()
            except UnreadableError as error:
                if self.offset + length == 0:
                    raise InputError(f"{self.name}: cannot be read: {error}") from None
                self.warn(f"unreadable from byte {self.offset + length:,} on: {error}")
                piece = b""
            pieces.append(piece)
            length, self.at_end = length + len(piece), not piece
        self.buffer = b"".join(pieces)

    def advance(self, used: int) -> bool:
        """Drops `used` bytes and reads more. Returns False if nothing was left to read."""
        self.buffer, self.offset = self.buffer[used:], self.offset + used
        left = len(self.buffer)
        self.fill(left + (1 if self.is_live else CHUNK_BYTES))
        return len(self.buffer) > left

    def text(self) -> Iterator[str]:
        """Yields the recording as text, in pieces.

        Text that is not valid UTF-8 is read as Latin-1. The degree sign is the only character
        beyond ASCII that matters, and the common legacy code pages all encode it alike.
        """
        encoding = encoding_of(self.buffer)
        try:
            codecs.getincrementaldecoder(encoding)().decode(self.buffer)
        except UnicodeDecodeError:
            encoding = "latin-1" if encoding == "utf-8" else encoding
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        while self.buffer:
            piece = decoder.decode(self.buffer)
            self.advance(len(self.buffer))
            yield piece

    def lines(self) -> Iterator[str]:
        """Yields the lines. Each LF, CRLF or CR becomes LF, and the last line may have none."""
        rest = ""
        for piece in self.text():
            text = rest + piece
            # A CR at the end of a piece may be half of a CRLF.
            held = "\r" if text.endswith("\r") and self.buffer else ""
            *whole, rest = (
                text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n").split("\n")
            )
            rest += held
            yield from (line + "\n" for line in whole)
            if len(rest) > _MAX_LINE_LENGTH:
                self.damaged("a line of over 1 MiB")
                return
        if rest:
            yield rest


def in_batches(records: Iterable[tuple[float, bytes]]) -> Iterator[Datagrams]:
    """Groups (time, payload) pairs into batches, for formats that record no addresses."""
    remaining = iter(records)
    while batch := list(islice(remaining, _BATCH_SIZE)):
        times, payloads = zip(*batch, strict=True)
        yield Datagrams.of(payloads, times)
