"""Splits datagrams into `Pdu`s, and puts `Pdu`s back into datagrams."""

from collections.abc import Iterable, Iterator

from gateway.dis import fields, layout, walker
from gateway.dis.datagrams import Datagram, address_text
from gateway.dis.view.pdu import Pdu, datagram_of
from gateway.engine.counters import Counters
from gateway.logs import log


def parse(datagram: bytes | bytearray | memoryview, time: float | None = None) -> list[Pdu]:
    """Returns the PDUs in one UDP payload, each with the given time.

    Raises ValueError if the payload holds no PDU. If only its end is damaged, the PDUs before the
    damage are returned and a warning is logged.
    """
    faults: list[walker.Fault] = []
    pdus = [Pdu(piece.pdu, time) for piece in walker.split(bytes(memoryview(datagram)), 0, faults)]
    for fault in faults:
        if not pdus:
            raise ValueError(f"{fault.reason}: {fault.detail}")
        if fault.reason in walker.DROPS:
            log.warning("dropped the end of a datagram, %s: %s", fault.reason, fault.detail)
    return pdus


def pdus_in(datagrams: Iterable[Datagram], counters: Counters) -> Iterator[Pdu]:
    """Yields every PDU, and counts whatever cannot be read as one."""
    for payload, time, sender, receiver in datagrams:
        if walker.sole_type(payload) is not None:
            yield Pdu(payload, time, sender, receiver)
            continue
        faults: list[walker.Fault] = []
        for piece in walker.split(payload, 0, faults):
            yield Pdu(piece.pdu, time, sender, receiver)
        for fault in faults:
            count = counters.drop if fault.reason in walker.DROPS else counters.warn
            count(fault.reason, 1, fault.detail, address_text(sender))


def datagrams_of(pdus: Iterable[Pdu]) -> Iterator[Datagram]:
    """Yields a datagram for each PDU. One without a time takes the time of the one before it.

    DIS requires a coupled PDU to travel with the Attribute PDU that follows it, so those two share
    a datagram.
    """
    time = 0.0
    coupled: Datagram | None = None
    for pdu in pdus:
        if not isinstance(pdu, Pdu):
            raise TypeError(f"expected a Pdu, not {type(pdu).__name__}; see gateway.parse")
        datagram = datagram_of(pdu, time)
        time, waiting, coupled = datagram.time, coupled, None
        if waiting is not None and pdu.pdu_type == layout.ATTRIBUTE:
            filler = bytes(-len(waiting.payload) % 8)
            yield waiting._replace(payload=waiting.payload + filler + pdu.data)
            continue
        if waiting is not None:
            yield waiting
        if fields.is_coupled(pdu.data):
            coupled = datagram
        else:
            yield datagram
    if coupled is not None:
        yield coupled
