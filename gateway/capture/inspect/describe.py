"""Makes the records that `dump` prints: one for each PDU, and one for each piece of bad input."""

from collections.abc import Iterable
from typing import Any

from gateway.dis import walker
from gateway.dis.datagrams import Datagram, address_text
from gateway.dis.view.pdu import Pdu, packed_entity_type
from gateway.formats.type_names import NO_NAMES, TypeNames

Record = dict[str, Any]


def describe_pdu(pdu: Pdu, names: TypeNames = NO_NAMES) -> Record:
    """Returns `Pdu.as_dict`, with the entity type named from the user's list of names."""
    packed = packed_entity_type(pdu.data)
    return pdu.as_dict() | ({"type_name": names.name(packed)} if packed else {})


def describe(datagrams: Iterable[Datagram], names: TypeNames = NO_NAMES) -> list[Record]:
    """Bytes that the gateway would drop get a record too, with `error` and `detail`."""
    records = []
    for payload, time, sender, _ in datagrams:
        faults: list[walker.Fault] = []
        for piece in walker.split(payload, 0, faults):
            records.append(describe_pdu(Pdu(piece.pdu, time, sender), names))
        origin = {"time": round(time, 6), "sender": address_text(sender) if any(sender) else None}
        records += [
            origin | {"error": fault.reason, "detail": fault.detail}
            for fault in faults
            if fault.reason in walker.DROPS
        ]
    return records
