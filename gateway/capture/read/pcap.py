"""Reads the records of pcap and pcapng files. The `packets` module looks inside the frames."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gateway.capture.read.endpoints import RecordedEndpoint, RecordedEndpoints
from gateway.capture.read.marks import MARK_PACKET, MAX_MARK_CHARACTERS, Mark
from gateway.capture.read.stream import Stream
from gateway.dis.buffers import Array, Bytes, Floats, Ints, ints, read_ints, where

# Byte order and ticks in a second, by magic number.
PCAP_MAGIC = {
    b"\xd4\xc3\xb2\xa1": ("<", 1e6),
    b"\xa1\xb2\xc3\xd4": (">", 1e6),
    b"\x4d\x3c\xb2\xa1": ("<", 1e9),
    b"\xa1\xb2\x3c\x4d": (">", 1e9),
}
PCAPNG_MAGIC = b"\x0a\x0d\x0d\x0a"
SECTION, INTERFACE, OLD_PACKET, SIMPLE_PACKET, PACKET = 0x0A0D0D0A, 1, 2, 3, 6
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
COMMENT_OPTION, NAME_OPTION, _RESOLUTION_OPTION, _OFFSET_OPTION = 1, 2, 9, 14
_MAX_FRAME_BYTES, _MAX_BLOCK_BYTES, _MAX_INTERFACES = 1 << 20, 16 << 20, 4096


class Frames(NamedTuple):
    """A batch of captured frames. Frame i is `length[i]` bytes of `data`, from `start[i]` on.

    `time` is in seconds since 1970, and `link` is each frame's pcap link type.
    """

    data: Bytes
    start: Ints
    length: Ints
    time: Floats
    link: Ints
    endpoint: Array | None = None  # In pcapng, each frame's `RecordedEndpoint`.

    def take(self, rows: slice) -> "Frames":
        columns = self.start[rows], self.length[rows], self.time[rows], self.link[rows]
        return Frames(self.data, *columns, None if self.endpoint is None else self.endpoint[rows])


def read_pcap(stream: Stream) -> Iterator[Frames]:
    stream.fill(24)
    order, per_second = PCAP_MAGIC[stream.buffer[:4]]
    if len(stream.buffer) < 24:
        stream.cut_short("the file's header")
        return
    link = struct.unpack_from(order + "I", stream.buffer, 20)[0] & 0xFFFF
    length_at, word, at = struct.Struct(order + "8xI4x").unpack_from, np.dtype(order + "u4"), 24
    while True:
        buffer, offsets, length = stream.buffer, [], 0
        last = len(buffer) - 16
        while at <= last:
            (length,) = length_at(buffer, at)
            if at + length > last or length > _MAX_FRAME_BYTES:
                break
            offsets.append(at)
            at += 16 + length
        if offsets:
            data, record = np.frombuffer(buffer, np.uint8), ints(offsets)
            time = read_ints(data, record, word) + read_ints(data, record + 4, word) / per_second
            yield Frames(
                data, record + 16, read_ints(data, record + 8, word), time, record * 0 + link
            )
        more, at = stream.advance(at), 0
        if length > _MAX_FRAME_BYTES:
            stream.damaged(f"a packet of {length:,} bytes")
            return
        if not more:
            if stream.buffer:
                stream.cut_short("a packet")
            return


class _Section:
    """One section of a pcapng file, which has its own byte order and list of interfaces."""

    def __init__(self, order: str) -> None:
        self.order, self.type_and_size = order, struct.Struct(order + "II").unpack_from
        self.interfaces: list[tuple[int, float, int]] = []  # Link type, ticks a second, offset.
        self.endpoints: list[RecordedEndpoint | None] = []  # One for each interface.
        self.last_time = 0.0

    def _options(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        """Yields the code and the value of each option in the part of a block that holds them."""
        at = 0
        while at + 4 <= len(data):
            code, size = struct.unpack_from(self.order + "HH", data, at)
            yield code, data[at + 4 : at + 4 + size]
            at += 4 + size + -size % 4

    def _comments(self, options: bytes) -> list[str]:
        values = (value for code, value in self._options(options) if code == COMMENT_OPTION)
        return [value.decode(errors="replace")[:MAX_MARK_CHARACTERS] for value in values if value]

    def add_interface(self, block: bytes, endpoints: RecordedEndpoints) -> None:
        (link,), per_second, offset = struct.unpack_from(self.order + "H", block, 8), 1e6, 0
        name, comments = "", []
        for code, value in self._options(block[16:-4]):
            if code == NAME_OPTION:
                name = value.rstrip(b"\0").decode(errors="replace")
            elif code == COMMENT_OPTION:
                comments.append(value)
            elif code == _RESOLUTION_OPTION and value:
                per_second = float((2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F))
            elif code == _OFFSET_OPTION and len(value) >= 8:
                (offset,) = struct.unpack_from(self.order + "q", value)
        if len(self.interfaces) < _MAX_INTERFACES:
            self.interfaces.append((link, per_second, offset))
            self.endpoints.append(endpoints.add(name, comments))

    def frames(self, buffer: bytes, offsets: list[int]) -> Iterator[Frames | Mark]:
        """Yields the packet blocks at these offsets in batches, and the marks among them.

        A packet from an interface that was never described gets the link type -1.
        """
        if not offsets:
            return
        data, record, word = (
            np.frombuffer(buffer, np.uint8),
            ints(offsets),
            np.dtype(self.order + "u4"),
        )
        kind, size, interface, high, low, length = (
            read_ints(data, np.minimum(record + at, len(data) - 4), word) for at in range(0, 24, 4)
        )
        simple = kind == SIMPLE_PACKET
        start, length = record + np.where(simple, 12, 28), np.where(simple, interface, length)
        old_interface = read_ints(data, record + 8, np.dtype(self.order + "u2"))
        interface = np.where(kind == PACKET, interface, np.where(simple, 0, old_interface))
        known = np.array([*self.interfaces, (-1, 1.0, 0)])
        interface = np.minimum(interface, len(known) - 1)
        link, per_second, offset = known[interface].T
        endpoint = np.array([*self.endpoints, None])[interface]
        time = high * 2.0**32 / per_second + low / per_second + offset
        # Simple packets have no time, and take that of the packet before.
        timed = np.maximum.accumulate(np.where(simple, -1, np.arange(len(record))))
        time = np.where(timed >= 0, time[timed], self.last_time)
        self.last_time = float(time[-1])
        end = record + size - 4
        frames = Frames(data, start, np.clip(end - start, 0, length), time, ints(link), endpoint)
        done = 0
        for row in where(frames.length == len(MARK_PACKET)).tolist():
            if buffer.startswith(MARK_PACKET, start[row]):
                if row > done:
                    yield frames.take(slice(done, row))
                options_at = start[row] + len(MARK_PACKET) + -len(MARK_PACKET) % 4
                for comment in self._comments(buffer[options_at : end[row]]):
                    yield Mark(float(time[row]), comment)
                done = row + 1
        if done < len(record):
            yield frames.take(slice(done, None))


def read_pcapng(stream: Stream, endpoints: RecordedEndpoints) -> Iterator[Frames | Mark]:
    """Yields the packets and the marks in the file's order, and adds to `endpoints`."""
    section, damage = _Section("<"), ""
    while True:
        buffer, at, offsets = stream.buffer, 0, list[int]()
        end = len(buffer)
        while at + 12 <= end:
            kind, size = section.type_and_size(buffer, at)
            if kind == SECTION:
                yield from section.frames(buffer, offsets)
                if (order := _BYTE_ORDERS.get(buffer[at + 8 : at + 12])) is None:
                    offsets, damage = [], "a section of no known byte order"
                    break
                offsets, section = [], _Section(order)
                kind, size = section.type_and_size(buffer, at)
            if not 12 <= size <= _MAX_BLOCK_BYTES or size % 4:
                damage = f"a block of {size:,} bytes"
            if damage or at + size > end:
                break
            if kind in (PACKET, SIMPLE_PACKET, OLD_PACKET):
                offsets.append(at)
            elif kind == INTERFACE:
                section.add_interface(buffer[at : at + size], endpoints)
            at += size
        yield from section.frames(buffer, offsets)
        more = stream.advance(at)
        if damage:
            stream.damaged(damage)
            return
        if not more:
            if stream.buffer:
                stream.cut_short("a block")
            return
