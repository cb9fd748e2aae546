"""Reads the records of pcap and pcapng files. What is inside a frame is `packets`' business."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gateway.capture.read.stream import Stream
from gateway.dis.buffers import Bytes, Floats, Ints, ints, read_ints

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
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14
_LARGEST_FRAME, _LARGEST_BLOCK, _MOST_INTERFACES = 1 << 20, 16 << 20, 4096


class Frames(NamedTuple):
    data: Bytes
    start: Ints
    length: Ints
    time: Floats
    link: Ints


def read_pcap(stream: Stream) -> Iterator[Frames]:
    stream.fill(24)
    order, per_second = PCAP_MAGIC[stream.buffer[:4]]
    if len(stream.buffer) < 24:
        stream.cut_short("the file's header")
        return
    link = struct.unpack_from(order + "I", stream.buffer, 20)[0] & 0xFFFF
    length_at, word, at = struct.Struct(order + "8xI4x").unpack_from, np.dtype(order + "u4"), 24
    while True:
        buffer, heads, length = stream.buffer, [], 0
        last = len(buffer) - 16
        while at <= last:
            (length,) = length_at(buffer, at)
            if at + length > last or length > _LARGEST_FRAME:
                break
            heads.append(at)
            at += 16 + length
        if heads:
            data, head = np.frombuffer(buffer, np.uint8), ints(heads)
            time = read_ints(data, head, word) + read_ints(data, head + 4, word) / per_second
            yield Frames(data, head + 16, read_ints(data, head + 8, word), time, head * 0 + link)
        more, at = stream.advance(at), 0
        if length > _LARGEST_FRAME:
            stream.damaged(f"a packet of {length:,} bytes")
            return
        if not more:
            if stream.buffer:
                stream.cut_short("a packet")
            return


class _Section:
    def __init__(self, order: str) -> None:
        self.order, self.head = order, struct.Struct(order + "II").unpack_from
        self.interfaces: list[tuple[int, float, int]] = []  # Link type, ticks a second, offset.
        self.last_time = 0.0

    def add_interface(self, block: bytes) -> None:
        (link,), at, per_second, offset = struct.unpack_from(self.order + "H", block, 8), 16, 1e6, 0
        while at + 8 <= len(block):
            code, size = struct.unpack_from(self.order + "HH", block, at)
            if code == _RESOLUTION_OPTION:
                per_second = float((2 if block[at + 4] & 0x80 else 10) ** (block[at + 4] & 0x7F))
            elif code == _OFFSET_OPTION and at + 12 <= len(block):
                (offset,) = struct.unpack_from(self.order + "q", block, at + 4)
            at += 4 + size + -size % 4
        if len(self.interfaces) < _MOST_INTERFACES:
            self.interfaces.append((link, per_second, offset))

    def frames(self, buffer: bytes, heads: list[int]) -> Iterator[Frames]:
        """A packet of an interface that was never described gets the link type -1."""
        if not heads:
            return
        data, head, word = np.frombuffer(buffer, np.uint8), ints(heads), np.dtype(self.order + "u4")
        kind, size, interface, high, low, length = (
            read_ints(data, np.minimum(head + at, len(data) - 4), word) for at in range(0, 24, 4)
        )
        simple = kind == SIMPLE_PACKET
        start, length = head + np.where(simple, 12, 28), np.where(simple, interface, length)
        old_interface = read_ints(data, head + 8, np.dtype(self.order + "u2"))
        interface = np.where(kind == PACKET, interface, np.where(simple, 0, old_interface))
        known = np.array([*self.interfaces, (-1, 1.0, 0)])
        link, per_second, offset = known[np.minimum(interface, len(known) - 1)].T
        time = high * 2.0**32 / per_second + low / per_second + offset
        # Simple packets have no time, and take that of the packet before.
        timed = np.maximum.accumulate(np.where(simple, -1, np.arange(len(head))))
        time = np.where(timed >= 0, time[timed], self.last_time)
        self.last_time = float(time[-1])
        yield Frames(data, start, np.clip(head + size - 4 - start, 0, length), time, ints(link))


def read_pcapng(stream: Stream) -> Iterator[Frames]:
    section, damage = _Section("<"), ""
    while True:
        buffer, at, heads = stream.buffer, 0, list[int]()
        end = len(buffer)
        while at + 12 <= end:
            kind, size = section.head(buffer, at)
            if kind == SECTION:
                yield from section.frames(buffer, heads)
                if (order := _BYTE_ORDERS.get(buffer[at + 8 : at + 12])) is None:
                    heads, damage = [], "a section of no known byte order"
                    break
                heads, section = [], _Section(order)
                kind, size = section.head(buffer, at)
            if not 12 <= size <= _LARGEST_BLOCK or size % 4:
                damage = f"a block of {size:,} bytes"
            if damage or at + size > end:
                break
            if kind in (PACKET, SIMPLE_PACKET, OLD_PACKET):
                heads.append(at)
            elif kind == INTERFACE:
                section.add_interface(buffer[at : at + size])
            at += size
        yield from section.frames(buffer, heads)
        more = stream.advance(at)
        if damage:
            stream.damaged(damage)
            return
        if not more:
            if stream.buffer:
                stream.cut_short("a block")
            return
