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


def describe(datagrams: Iterable[Datagram], names: TypeNames = NO_NAMES) -> list[Record]:
    """Bytes that the gateway would drop get a record too, with `error` and `detail`."""
    records = []
    for (payload, time, sender, _), standard, _ in with_frames(datagrams):
        faults: list[walker.Fault] = []
        for data, converted in walker.split_both(payload, standard, faults):
            records.append(describe_pdu(Pdu(data, time, sender, standard=converted), names))
        origin = {"time": round(time, 6), "sender": address_text(sender) if any(sender) else None}
        records += [
            origin | {"error": fault.reason, "detail": fault.detail}
            for fault in faults
            if fault.reason in walker.DROPS
        ]
    return records
