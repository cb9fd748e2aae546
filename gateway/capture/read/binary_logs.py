"""Reads the binary logs that have no file header: DiSCO sessions, and raw PDUs end to end."""

import struct
from collections.abc import Iterator

from gateway.capture.read.stamp_times import StampClock
from gateway.capture.read.stream import Stream
from gateway.dis import layout
from gateway.dis.pdu_types import type_name
from gateway.dis.walker import FIXED_BYTES
from gateway.errors import InputError

# A DiSCO record starts with its time in milliseconds and the size of its PDU.
_DISCO_HEADER = struct.Struct(">qH")
# Up to this many bytes after the last PDU belong to its datagram. More than that is damage.
_MAX_TRAILING_BYTES = 64


def _is_version(byte: int) -> bool:
    return layout.OLDEST_VERSION <= byte <= layout.NEWEST_VERSION


def is_disco(head: bytes) -> bool:
    if len(head) < _DISCO_HEADER.size + layout.HEADER_BYTES:
        return False
    milliseconds, size = _DISCO_HEADER.unpack_from(head)
    declared = int.from_bytes(head[_DISCO_HEADER.size + layout.LENGTH :][:2])
    is_valid = 0 <= milliseconds < 1 << 42 and size >= layout.HEADER_BYTES and declared in (size, 0)
    return is_valid and _is_version(head[_DISCO_HEADER.size])


def read_disco(stream: Stream) -> Iterator[tuple[float, bytes]]:
    more = True
    while more:
        buffer, at = stream.buffer, 0
        while at + _DISCO_HEADER.size <= len(buffer):
            milliseconds, size = _DISCO_HEADER.unpack_from(buffer, at)
            if not 0 <= milliseconds < 1 << 42 or size < layout.HEADER_BYTES:
                stream.advance(at)
                stream.damaged("no record begins here")
                return
            if (end := at + _DISCO_HEADER.size + size) > len(buffer):
                break
            yield milliseconds / 1e3, buffer[end - size : end]
            at = end
        more = stream.advance(at)
    if stream.buffer:
        stream.cut_short("a record")


def is_raw(head: bytes) -> bool:
    if len(head) < layout.HEADER_BYTES or not _is_version(head[0]) or not head[layout.PDU_TYPE]:
        return False
    declared = int.from_bytes(head[layout.LENGTH : layout.LENGTH + 2])
    is_standard = head[layout.PDU_TYPE] <= layout.ATTRIBUTE and head[layout.FAMILY] <= 13
    fits = layout.HEADER_BYTES <= declared <= len(head)
    is_followed = declared == len(head) or head[declared : declared + 2] == head[:2]
    return (fits and is_followed) or (is_standard and (fits or declared == 0))


def _raw_length(buffer: bytes, at: int) -> int:
    """The length of the PDU at this offset, corrected if its header states too little."""
    declared = int.from_bytes(buffer[at + layout.LENGTH : at + layout.LENGTH + 2])
    fixed = FIXED_BYTES.get(buffer[at + layout.PDU_TYPE])
    if fixed is None:
        return declared
    records = int.from_bytes(buffer[at + layout.RECORD_COUNT : at + layout.RECORD_COUNT + 1])
    return max(declared, fixed + layout.RECORD_BYTES * records)


def _raw_pdus(stream: Stream) -> Iterator[bytes]:
    """Yields each PDU together with any padding or trailing bytes that follow it."""
    while True:
        buffer, at = stream.buffer, 0
        # Until the file ends, keep a margin so that even the largest PDU is whole in the buffer.
        while at < len(buffer) - (0 if stream.at_end else 1 << 17):
            whole_header = at + layout.HEADER_BYTES <= len(buffer)
            length = _raw_length(buffer, at) if whole_header else layout.HEADER_BYTES
            if length == 0 and _is_version(buffer[at]) and stream.offset == 0:
                raise InputError(
                    f"{stream.name}: the {type_name(buffer[at + layout.PDU_TYPE])} PDU at byte {at}"
                    " has length 0 in its header, so PDUs end to end cannot be split;"
                    " record again in a layout that frames each datagram"
                )
            if not _is_version(buffer[at]) or length < layout.HEADER_BYTES:
                stream.advance(at)
                stream.damaged("no PDU with a length begins here")
                return
            if (end := at + length) > len(buffer):
                stream.advance(at)
                stream.cut_short("a PDU")
                return
            while length % 8 and end < len(buffer) and buffer[end] == 0:
                length, end = length + 1, end + 1
            if 0 < len(buffer) - end <= _MAX_TRAILING_BYTES and not _is_version(buffer[end]):
                end = len(buffer)
            yield buffer[at:end]
            at = end
        if stream.at_end:
            return
        stream.advance(at)


def read_raw(stream: Stream) -> Iterator[tuple[float, bytes]]:
    """Yields each PDU as a datagram. A coupled PDU shares one with its Attribute PDU."""
    clock, coupled = StampClock(), b""
    for pdu in _raw_pdus(stream):
        if coupled and pdu[layout.PDU_TYPE] == layout.ATTRIBUTE and len(coupled + pdu) < 65000:
            yield clock.time(coupled), coupled + pdu
            coupled = b""
            continue
        if coupled:
            yield clock.time(coupled), coupled
        coupled = pdu if pdu[0] >= 7 and pdu[layout.STATUS] & layout.COUPLED else b""
        if not coupled:
            yield clock.time(pdu), pdu
    if coupled:
        yield clock.time(coupled), coupled
