"""Finds the IDs and geometry that lie in a PDU's lists, whose offsets differ from PDU to PDU.

Each locator takes one PDU and may raise `struct.error` where a count runs past its end.
"""

import struct
from collections.abc import Callable, Iterator

from gateway.dis.pdu_types import PDU_TYPES, Geometry

_BEAM_PATTERN, _WORLD_ANGLES = 1, 1
_PRECISION_AIMPOINT = 4000


def _u8(pdu: bytes, at: int) -> int:
    return int(struct.unpack_from("B", pdu, at)[0])


def _u16(pdu: bytes, at: int) -> int:
    return int(struct.unpack_from(">H", pdu, at)[0])


def emission_beams(pdu: bytes) -> Iterator[int]:
    at = 28
    for _ in range(_u8(pdu, 25)):
        beams = _u8(pdu, at + 1)
        at += 20
        for _ in range(beams):
            targets = _u8(pdu, at + 45)
            struct.unpack_from("52x", pdu, at)
            yield at
            at += 52 + 8 * targets


def _emission_targets(pdu: bytes) -> Iterator[int]:
    for beam in emission_beams(pdu):
        yield from range(beam + 52, beam + 52 + 8 * pdu[beam + 45], 8)


def _aggregate_members(pdu: bytes) -> Iterator[int]:
    return iter(range(132, 132 + 6 * (_u16(pdu, 124) + _u16(pdu, 126)), 6))


def _standard_records(pdu: bytes, at: int, count: int) -> Iterator[tuple[int, int, int]]:
    """The type, start and end of records that open with a 32-bit type and a 16-bit length."""
    for _ in range(count):
        kind, length = struct.unpack_from(">IH", pdu, at)
        if length < 6:
            raise struct.error("a record shorter than its own head")
        yield kind, at, at + length
        at += length


def _aimpoints(pdu: bytes) -> Iterator[int]:
    records = _standard_records(pdu, 88, _u16(pdu, 86))
    return (at for kind, at, _ in records if kind == _PRECISION_AIMPOINT)


def _damage_events(pdu: bytes) -> Iterator[int]:
    return iter(range(24 + 32, 24 + 40 * _u16(pdu, 22), 40))


def _attribute_subjects(pdu: bytes) -> Iterator[int]:
    at = 32
    for _ in range(_u16(pdu, 30)):
        yield at
        ends = [end for _, _, end in _standard_records(pdu, at + 8, _u16(pdu, at + 6))]
        at = ends[-1] if ends else at + 8


def _antenna_beam(pdu: bytes) -> Iterator[Geometry]:
    at = 104 + _u8(pdu, 100)
    if _u16(pdu, 68) == _BEAM_PATTERN and _u16(pdu, 70) and _u8(pdu, at + 20) == _WORLD_ANGLES:
        yield Geometry(orientation=at, located_by=32)


def _linear_segments(pdu: bytes) -> Iterator[Geometry]:
    size = 64 if pdu[0] >= 7 else 56
    return (Geometry(at + 8, (), at + 32) for at in range(40, 40 + size * _u8(pdu, 27), size))


def _in_records(pdu: bytes, offset_of: dict[int, int]) -> Iterator[int]:
    count_at, first = PDU_TYPES[pdu[2]].records or (0, 0)
    for at in range(first, first + 16 * _u8(pdu, count_at), 16):
        if (offset := offset_of.get(_u8(pdu, at))) is not None:
            yield at + offset


def listed_addresses(pdu: bytes) -> Iterator[int]:
    """The site:application of every ID in the PDU's lists."""
    if PDU_TYPES[pdu[2]].records:
        return _in_records(pdu, {2: 4, 4: 4})
    return ADDRESS_LOCATORS[pdu[2]](pdu) if pdu[2] in ADDRESS_LOCATORS else iter(())


def listed_types(pdu: bytes) -> Iterator[int]:
    """Every entity type in the PDU's lists."""
    if PDU_TYPES[pdu[2]].records:
        yield from _in_records(pdu, {1: 8, 3: 2})
    elif pdu[2] == 33:
        at = 132 + 6 * (_u16(pdu, 124) + _u16(pdu, 126))
        at += -at % 4
        for _ in range(_u16(pdu, 128)):
            yield at + 4
            at += 12
        for _ in range(_u16(pdu, 130)):
            yield at + 4
            at += 12 + 4 * _u16(pdu, at + 2)


def _nodes(pdu: bytes, first: int) -> Iterator[int]:
    records = _standard_records(pdu, first, _u16(pdu, first - 2))
    return (at + 8 for kind, at, _ in records if kind == 5501)


ADDRESS_LOCATORS: dict[int, Callable[[bytes], Iterator[int]]] = {
    23: _emission_targets,
    33: _aggregate_members,
    68: lambda pdu: (at + 68 for at in _aimpoints(pdu)),
    69: _damage_events,
    70: lambda pdu: _nodes(pdu, 56),
    71: lambda pdu: _nodes(pdu, 40),
    72: _attribute_subjects,
}

GEOMETRY_LOCATORS: dict[int, Callable[[bytes], Iterator[Geometry]]] = {
    25: _antenna_beam,
    44: _linear_segments,
    45: lambda pdu: (Geometry(at) for at in range(48, 48 + 24 * _u16(pdu, 38), 24)),
    68: lambda pdu: (Geometry(at + 8, (at + 44, at + 56)) for at in _aimpoints(pdu)),
}
