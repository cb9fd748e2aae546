"""A recording read once from the start, in bounded pieces."""

import codecs
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from gateway.capture.read.sources import Source, UnreadableError
from gateway.dis.datagrams import Datagrams
from gateway.text import encoding_of

CHUNK_BYTES = 1 << 20
# A datagram of 64 KiB, written out in decimal, is well under this.
_LONGEST_LINE = 1 << 20
_BATCH = 1024


class Stream:
    """Readers look at `buffer`, which starts at byte `offset` of the unpacked recording."""

    def __init__(self, source: Source, warn: Callable[[str], None]) -> None:
        self.name, self._source, self.warn = source.name, source, warn
        self.buffer, self.offset, self.at_end = b"", 0, False
        # Whether to hand on each piece as it comes, without waiting for a whole chunk.
        self.is_live = False

    def cut_short(self, what: str) -> None:
        self.warn(f"cut short at byte {self.offset:,}, within {what}; all before that was read")

    def damaged(self, cause: str) -> None:
        self.warn(f"damaged at byte {self.offset:,} ({cause}); only what is before that was read")

    def fill(self, size: int) -> None:
        """Reads on until the buffer is this long, or the recording ends."""
        pieces, length = [self.buffer], len(self.buffer)
        while length < size and not self.at_end:
            try:
                piece = self._source.read()
            except UnreadableError as error:
                self.warn(f"unreadable from byte {self.offset + length:,} on: {error}")
                piece = b""
            pieces.append(piece)
            length, self.at_end = length + len(piece), not piece
        self.buffer = b"".join(pieces)

    def advance(self, used: int) -> bool:
        """Drops `used` bytes and reads on. Returns whether there was more."""
        self.buffer, self.offset = self.buffer[used:], self.offset + used
        left = len(self.buffer)
        self.fill(left + (1 if self.is_live else CHUNK_BYTES))
        return len(self.buffer) > left

    def text(self) -> Iterator[str]:
        """In pieces. In a legacy code page only the degree sign matters, and they agree on it."""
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
        """With their ends, whichever of LF, CRLF and CR those are."""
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
