"""Packs the PDUs for one endpoint into datagrams, as its `bundle` setting asks.

A coupled PDU always stays with its Attribute PDU, and whatever trailed a PDU stays behind it.
"""

from collections.abc import Iterable

from gateway.dis.datagrams import Datagram
from gateway.engine.pdu import NO_DATAGRAM, RoutedPdu


def alone(pdu: RoutedPdu) -> Datagram:
    """Returns a datagram with only this PDU, which has the sender of the one that brought it."""
    payload, came_in = pdu.data, pdu.datagram
    if payload is came_in.payload and pdu.time == came_in.time:
        return came_in
    if pdu.attribute is not None:
        payload += pdu.filler + pdu.attribute.data + pdu.attribute.trailing
    elif pdu.trailing:
        payload += pdu.trailing
    return Datagram(payload, pdu.time, came_in.sender, came_in.receiver)


def _as_received(pdus: Iterable[RoutedPdu]) -> list[Datagram]:
    """PDUs that came together stay together, in a datagram no larger than the one they came in."""
    datagrams: list[Datagram] = []
    before = None
    for pdu in pdus:
        datagram = alone(pdu)
        if before is not None and before.datagram is pdu.datagram is not NO_DATAGRAM:
            joined = datagrams[-1].payload + before.filler + datagram.payload
            if len(joined) <= len(pdu.datagram.payload) and not before.trailing:
                datagram = Datagram(joined, *datagrams.pop()[1:])
        datagrams.append(datagram)
        before = pdu.attribute or pdu
    return datagrams


def _up_to(pdus: Iterable[RoutedPdu], limit: int) -> list[Datagram]:
    """Makes as few datagrams of `limit` bytes as keep the order. A larger PDU goes alone.

    A PDU whose size is no multiple of 8 closes its datagram, which is valid for receivers that
    expect filler and for those that do not. So do trailing bytes, which would hide what followed.
    """
    datagrams: list[Datagram] = []
    room = 0
    for pdu in pdus:
        single = alone(pdu)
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


def pack(pdus: Iterable[RoutedPdu], bundle: str | int) -> list[Datagram]:
    """`bundle` is keep, off, or the largest datagram in bytes."""
    if bundle == "keep":
        return _as_received(pdus)
    return _up_to(pdus, bundle) if isinstance(bundle, int) else [alone(pdu) for pdu in pdus]
