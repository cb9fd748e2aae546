"""Splits a datagram into PDUs, repairing the lengths that can be repaired."""

import struct
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import ints, starts_of
from gateway.dis.datagrams import Datagrams
from gateway.dis.layout import HEADER_BYTES, LENGTH, NEWEST_VERSION, OLDEST_VERSION, RECORD_BYTES
from gateway.dis.pdu_types import type_name
from gateway.dis.pdus import Pdus

FIXED_BYTES = {
    layout.ENTITY_STATE: layout.STATE_BYTES,
    layout.ENTITY_STATE_UPDATE: layout.UPDATE_BYTES,
}
_MAX_FILLER_BYTES = 7
DROPS = ("not_dis", "truncated", "bad_length")
# Version, type, length, and where a report counts its records.
_read_shape: Callable[[bytes], tuple[int, ...]] = struct.Struct(">BxB5xH9xB").unpack_from


class Fault(NamedTuple):
    """Something that is wrong with a datagram.

    The reason is one of `DROPS`, which loses a PDU, or else `length_repaired` or `trailing_bytes`.
    """

    reason: str
    datagram: int
    detail: str


class Piece(NamedTuple):
    """One PDU of a datagram, with the bytes that follow it and belong to no PDU."""

    pdu: bytes
    filler: bytes  # Zeros that align the next PDU.
    trailing: bytes  # What followed the last PDU and begins no other.


class _Step(NamedTuple):
    """A PDU's true length, and what is wrong with the length that it declares."""

    length: int  # 0 where the PDU is dropped.
    reason: str = ""
    detail: str = ""


def sole_type(datagram: bytes) -> int | None:
    """Returns the PDU's type if the datagram is exactly one faultless PDU, and otherwise None."""
    try:
        version, kind, length, records = _read_shape(datagram)
    except struct.error:
        return None
    if length != len(datagram) or not OLDEST_VERSION <= version <= NEWEST_VERSION:
        return None
    if kind in FIXED_BYTES and length != FIXED_BYTES[kind] + RECORD_BYTES * records:
        return None
    return kind


def _declared(data: bytes, at: int) -> int:
    return data[at + LENGTH] << 8 | data[at + LENGTH + 1]


def _begins_pdu(data: bytes, at: int) -> bool:
    """Returns whether the bytes that follow a PDU are another PDU, and not trailing bytes."""
    if len(data) - at < HEADER_BYTES or not OLDEST_VERSION <= data[at] <= NEWEST_VERSION:
        return False
    declared = _declared(data, at)
    same_exercise = data[at + layout.EXERCISE] == data[layout.EXERCISE]
    return declared >= HEADER_BYTES or (declared == 0 and same_exercise)


def _next_pdu(data: bytes, after: int) -> int | None:
    """Returns where the PDU begins that follows one which ends at `after`, if one does.

    Senders align a bundle's PDUs to 2, 4 or 8 bytes, so up to seven zeros may come first.
    """
    gap = data[after : after + _MAX_FILLER_BYTES]
    at = after + len(gap) - len(gap.lstrip(b"\0"))
    return at if _begins_pdu(data, at) else None


def _measure(data: bytes, at: int) -> _Step:
    left, declared, kind = len(data) - at, _declared(data, at), data[at + layout.PDU_TYPE]
    length = declared or left
    if kind in FIXED_BYTES:
        records = data[at + layout.RECORD_COUNT] if left > layout.RECORD_COUNT else 0
        length = FIXED_BYTES[kind] + RECORD_BYTES * records
        has_room = length < declared <= left
        if has_room and _next_pdu(data, at + length) is None:
            length = declared  # The bytes are there and are no other PDU: a vendor's extension.
    if length > left:
        return _Step(0, "truncated", f"{type_name(kind)} needs {length} bytes, found {left}")
    if length < HEADER_BYTES:
        return _Step(0, "bad_length", f"{type_name(kind)} declares {length} bytes; a header has 12")
    if length != declared:
        detail = f"{type_name(kind)} declares {declared} bytes, has {length}"
        return _Step(length, "length_repaired", detail)
    return _Step(length)


def split(datagram: bytes, number: int, faults: list[Fault]) -> list[Piece]:
    """Returns a datagram's PDUs, and adds whatever is wrong to `faults` under its `number`."""
    end = len(datagram)
    if not end or not OLDEST_VERSION <= datagram[0] <= NEWEST_VERSION:
        detail = f"version byte {datagram[0]}; DIS has 4 to 7" if end else "an empty datagram"
        faults.append(Fault("not_dis", number, detail))
        return []
    if end < HEADER_BYTES:
        faults.append(Fault("truncated", number, f"a header needs 12 bytes, found {end}"))
        return []
    pieces: list[Piece] = []
    at = 0
    while True:
        length, reason, detail = _measure(datagram, at)
        if reason:
            faults.append(Fault(reason, number, detail))
        if not length:
            return pieces
        pdu, after = datagram[at : at + length], at + length
        if reason:
            pdu = pdu[:LENGTH] + length.to_bytes(2) + pdu[LENGTH + 2 :]
        if (following := _next_pdu(datagram, after)) is None:
            if after < end:
                detail = f"{end - after} bytes after the last PDU"
                faults.append(Fault("trailing_bytes", number, detail))
            return [*pieces, Piece(pdu, b"", datagram[after:])]
        pieces.append(Piece(pdu, datagram[after:following], b""))
        at = following


def split_both(
    datagram: bytes, standard: bytes | None, faults: list[Fault]
) -> list[tuple[bytes, bytes]]:
    """Returns each PDU as it came and in the standard frame, given the datagram in both forms."""
    pieces = split(datagram, 0, faults)
    converted = pieces if standard is None else split(standard, 0, [])
    return [(piece.pdu, twin.pdu) for piece, twin in zip(pieces, converted, strict=True)]


def walk(batch: Datagrams) -> tuple[Pdus, list[Fault]]:
    """Returns every PDU of a batch as arrays, with the faults that were found."""
    faults: list[Fault] = []
    found: list[bytes] = []
    numbers: list[int] = []
    for number, datagram in enumerate(batch.payloads()):
        if sole_type(datagram) is not None:
            found.append(datagram)
            numbers.append(number)
        else:
            pieces = split(datagram, number, faults)
            found += [piece.pdu for piece in pieces]
            numbers += [number] * len(pieces)
    data, length = np.frombuffer(b"".join(found), np.uint8), ints(list(map(len, found)))
    start, origin = starts_of(length), ints(numbers)
    kind = data[start + layout.PDU_TYPE]
    return Pdus(data, start, length, kind, origin, batch.time[origin], batch.sender), faults
