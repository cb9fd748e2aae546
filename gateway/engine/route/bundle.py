"""Packs the PDUs for one endpoint into datagrams.

A coupled PDU always stays with its Attribute PDU, and whatever trailed a PDU stays behind it.
"""

from gateway.dis.datagrams import Datagram
from gateway.engine.pdu import Parcel, Pdu


def filler_after(pdu: Pdu, end: int) -> bytes:
    """A sender that aligns its PDUs gets them aligned, wherever this one now ends."""
    return pdu.filler if len(pdu.filler) in (0, -end % 8) else bytes(-end % 8)


def _datagram(payload: bytes, pdu: Pdu) -> Datagram:
    return Datagram(payload, pdu.time, pdu.sender, pdu.receiver)


def _singly(parcel: Parcel) -> list[Datagram]:
    return [_datagram(data + (pdu.attribute or pdu).trailing, pdu) for pdu, data in parcel]


def _as_received(parcel: Parcel) -> list[Datagram]:
    datagrams: list[Datagram] = []
    before = None
    for pdu, data in parcel:
        if pdu.is_alone:
            datagrams.append(_datagram(data, pdu))
            before = None
            continue
        last = pdu.attribute or pdu
        if before and before.datagram == pdu.datagram and not (before.is_made or pdu.is_made):
            payload = datagrams[-1].payload
            payload += filler_after(before, len(payload)) + data + last.trailing
            datagrams[-1] = datagrams[-1]._replace(payload=payload)
        else:
            datagrams.append(_datagram(data + last.trailing, pdu))
        before = last
    return datagrams


def _up_to(parcel: Parcel, limit: int) -> list[Datagram]:
    """As few datagrams of `limit` bytes as keep the order. A larger PDU goes alone.

    A PDU whose size is no multiple of 8 closes its datagram, which is valid for receivers that
    expect filler and for those that do not. So do trailing bytes, which would hide what followed.
    """
    datagrams: list[Datagram] = []
    room = 0
    for pdu, single in zip(parcel.pdus, _singly(parcel), strict=True):
        size = len(single.payload)
        if size <= room:
            payload = datagrams[-1].payload + single.payload
            datagrams[-1], room = datagrams[-1]._replace(payload=payload), room - size
        else:
            datagrams.append(single)
            room = limit - size
        if size % 8 or (pdu.attribute or pdu).trailing:
            room = 0
    return datagrams


def pack(parcel: Parcel, bundle: str | int) -> list[Datagram]:
    """The bytes of a coupled PDU include those of its Attribute PDU."""
    if bundle == "keep":
        return _as_received(parcel)
    return _up_to(parcel, bundle) if isinstance(bundle, int) else _singly(parcel)
