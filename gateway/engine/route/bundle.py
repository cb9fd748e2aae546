"""Packs the PDUs for one endpoint into datagrams.

A coupled PDU always stays with its Attribute PDU, and whatever trailed a PDU stays behind it.
"""

from gateway.dis.datagrams import Datagram
from gateway.engine.pdu import Parcel, Pdu


def filler_after(pdu: Pdu, end: int) -> bytes:
    """A sender that aligns its PDUs gets them aligned, wherever this one now ends."""
    return pdu.filler if len(pdu.filler) in (0, -end % 8) else bytes(-end % 8)


def _singly(parcel: Parcel) -> list[Datagram]:
    return [(data + (pdu.attribute or pdu).trailing, pdu.time, pdu.sender) for pdu, data in parcel]


def _as_received(parcel: Parcel) -> list[Datagram]:
    datagrams: list[Datagram] = []
    before = None
    for pdu, data in parcel:
        if pdu.is_alone:
            datagrams.append((data, pdu.time, pdu.sender))
            before = None
            continue
        last = pdu.attribute or pdu
        if before and before.datagram == pdu.datagram and not (before.is_made or pdu.is_made):
            payload, time, sender = datagrams[-1]
            payload += filler_after(before, len(payload)) + data + last.trailing
            datagrams[-1] = payload, time, sender
        else:
            datagrams.append((data + last.trailing, pdu.time, pdu.sender))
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
        size = len(single[0])
        if size <= room:
            payload, time, sender = datagrams[-1]
            datagrams[-1], room = (payload + single[0], time, sender), room - size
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
