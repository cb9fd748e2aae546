"""Follows the table through a PDU's lists, whose offsets differ from PDU to PDU."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

from gateway.dis import layout
from gateway.dis.pdu_types import PDU_TYPES, UNKNOWN
from gateway.dis.table.forms import Choice, Geometry, Group, Items, Octets, Record


@dataclass(slots=True, eq=False)
class Part:
    """A record, or a run of bytes, and where it stands in one PDU."""

    record: Record
    start: int
    end: int
    parent: "Part | None" = None
    member: Items | Group | Octets | None = None  # What its parent's record calls it.


_BYTES = Record(0)


class _OverrunError(Exception):
    """A list runs past the end of its record. The argument is the name of the list."""


def _read_item(pdu: bytes, member: Items | Group, parent: Part, at: int, parts: list[Part]) -> int:
    """Returns where the item ends."""
    record = member.item.at(pdu, at) if isinstance(member.item, Choice) else member.item
    end = at + (record.length(pdu, at) if record.length else record.size)
    if not at + record.size <= end <= parent.end:
        raise _OverrunError(member.name)
    part = Part(record, at, end, parent, member)
    parts.append(part)
    if record.lists and record.length:
        _read_lists(pdu, part, parts)
    elif record.lists:
        part.end = parent.end  # This is the limit until its lists show where it ends.
        part.end = _read_lists(pdu, part, parts)
    return part.end + (at - part.end) % record.align


def _read_list(
    pdu: bytes, member: Items | Group | Octets, part: Part, at: int, parts: list[Part]
) -> int:
    """Returns where the list ends."""
    if isinstance(member, Group):
        return _read_item(pdu, member, part, at, parts)
    if isinstance(member, Octets):
        end = at + member.size(pdu, part.start) if member.size else part.end
        parts.append(Part(_BYTES, at, min(end, part.end), part, member))
        if end > part.end:
            raise _OverrunError(member.name or "padding")
        return end
    if member.when and not member.when(pdu):
        return at
    at += (part.start - at) % member.align
    if member.how_many is None:
        while any(pdu[at : part.end]):
            at = _read_item(pdu, member, part, at, parts)
        return at
    for _ in range(member.how_many(pdu, part.start)):
        at = _read_item(pdu, member, part, at, parts)
    return at


def _read_lists(pdu: bytes, part: Part, parts: list[Part]) -> int:
    at = part.start + part.record.size
    for member in part.record.lists:
        try:
            at = _read_list(pdu, member, part, at, parts)
        except struct.error:  # Too little is left to say what kind of item comes next.
            raise _OverrunError(member.name) from None
    return at


def parts_of(pdu: bytes) -> tuple[list[Part], str]:
    """Returns the whole PDU followed by each record in its lists, in order.

    The second result says why the reading stopped early, and is empty if it did not.
    """
    entry = PDU_TYPES.get(pdu[layout.PDU_TYPE], UNKNOWN)
    parts = [Part(entry, 0, len(pdu))]
    if len(pdu) < entry.size:
        return parts, f"too short: this type needs {entry.size} bytes"
    try:
        _read_lists(pdu, parts[0], parts)
    except _OverrunError as overrun:
        return parts, f"a count or length in {overrun} does not fit the PDU"
    return parts, ""


def _listed_geometry(pdu: bytes) -> Iterator[Geometry]:
    """Yields the geometry of listed records, then raises `struct.error` if a list is broken."""
    (whole, *listed), fault = parts_of(pdu)
    for part in listed:
        if part.record.geometry:
            yield part.record.geometry.moved(part.start, whole.record.offset("position"))
    if fault:
        raise struct.error(fault)


GEOMETRY_LOCATORS = {
    kind: _listed_geometry
    for kind, entry in PDU_TYPES.items()
    if any(record.geometry for record in entry.may_list())
}
