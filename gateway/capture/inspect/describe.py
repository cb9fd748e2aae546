"""Makes the records that `dump` prints: one for each PDU, mark or piece of bad input."""

from collections.abc import Iterable
from typing import Any

from gateway.capture.read.marks import Mark
from gateway.dis import walker
from gateway.dis.datagrams import Datagram, address_text, with_frames
from gateway.dis.view.pdu import Pdu, packed_entity_type
from gateway.formats.type_names import NO_NAMES, TypeNames

Record = dict[str, Any]


def describe_pdu(pdu: Pdu, names: TypeNames = NO_NAMES) -> Record:
    """Returns `Pdu.as_dict`, with the entity type named from the user's list of names."""
    packed = packed_entity_type(pdu.data)
    return pdu.as_dict() | ({"type_name": names.name(packed)} if packed else {})


def describe_mark(mark: Mark) -> Record:
    return {"time": round(mark.time, 6), "sender": None, "mark": mark.text}


def describe_datagram(datagram: Datagram, standard: bytes | None, names: TypeNames) -> list[Record]:
    """Returns a record for each PDU. Bytes that the gateway would drop get one with `error`.

    `standard` is the payload in the standard frame, if the datagram came in another.
    """
    payload, time, sender, _ = datagram
    faults: list[walker.Fault] = []
    records = [
        describe_pdu(Pdu(data, time, sender, standard=converted), names)
        for data, converted in walker.split_both(payload, standard, faults)
    ]
    origin = {"time": round(time, 6), "sender": address_text(sender) if any(sender) else None}
    return records + [
        origin | {"error": fault.reason, "detail": fault.detail}
        for fault in faults
        if fault.reason in walker.DROPS
    ]


def describe(datagrams: Iterable[Datagram], names: TypeNames = NO_NAMES) -> list[Record]:
    return [
        record
        for datagram, standard, _ in with_frames(datagrams)
        for record in describe_datagram(datagram, standard, names)
    ]
