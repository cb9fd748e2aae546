"""Splits datagrams into `Pdu`s, and puts `Pdu`s back into datagrams."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gateway.dis import fields, layout, walker
from gateway.dis.datagrams import Datagram, Datagrams, address_text, with_frames
from gateway.dis.view import values
from gateway.dis.view.pdu import Pdu, as_recorded, datagram_of
from gateway.engine.counters import Counters
from gateway.logs import log

OneOrMorePdus = Pdu | Iterable[Pdu]
_DATAGRAMS_IN_A_BATCH = 1024


def parse(datagram: bytes | bytearray | memoryview, time: float | None = None) -> list[Pdu]:
    """Returns the PDUs in one UDP payload, each with the given time in seconds since 1970.

    Raises ValueError if the payload holds no PDU. If only its end is damaged, the PDUs before the
    damage are returned and a warning is logged.
    """
    with values.naming("time"):
        time = None if time is None else values.seconds_since_1970(time)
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
    for (payload, time, sender, receiver), standard, endpoint in with_frames(datagrams):
        if walker.sole_type(payload) is not None:
            yield Pdu(payload, time, sender, receiver, standard, endpoint)
            continue
        faults: list[walker.Fault] = []
        for data, converted in walker.split_both(payload, standard, faults):
            yield Pdu(data, time, sender, receiver, converted, endpoint)
        for fault in faults:
            count = counters.drop if fault.reason in walker.DROPS else counters.warn
            count(fault.reason, 1, fault.detail, address_text(sender))


def each_pdu(given: OneOrMorePdus) -> Iterator[Pdu]:
    """Yields the PDUs that a caller gave, and raises TypeError at anything else."""
    pdus: Iterable[object] = [given]
    if isinstance(given, Iterable) and not isinstance(given, str | bytes | bytearray):
        pdus = given
    for pdu in pdus:
        if not isinstance(pdu, Pdu):
            raise TypeError(f"expected a Pdu, not {type(pdu).__name__}; see gateway.parse")
        yield pdu


def _in_datagrams(pdus: Iterable[Pdu]) -> Iterator[tuple[Datagram, Pdu]]:
    """Yields the datagrams of `datagrams_of`, each with its first PDU."""
    time = 0.0
    coupled: tuple[Datagram, Pdu] | None = None
    for pdu in pdus:
        datagram = datagram_of(pdu, time)
        time, waiting, coupled = datagram.time, coupled, None
        if waiting is not None and pdu.pdu_type == layout.ATTRIBUTE:
            alone, first = waiting
            filler = bytes(-len(alone.payload) % 8)
            yield alone._replace(payload=alone.payload + filler + pdu.data), first
            continue
        if waiting is not None:
            yield waiting
        if fields.is_coupled(pdu.data):
            coupled = datagram, pdu
        else:
            yield datagram, pdu
    if coupled is not None:
        yield coupled


def datagrams_of(pdus: Iterable[Pdu]) -> Iterator[Datagram]:
    """Yields a datagram for each PDU. One without a time takes the time of the one before it.

    DIS requires a coupled PDU to travel with the Attribute PDU that follows it, so those two share
    a datagram.
    """
    return (datagram for datagram, _ in _in_datagrams(pdus))


def batches_of(pdus: Iterable[Pdu]) -> Iterator[Datagrams]:
    """Yields the same datagrams in batches, with the frames of the PDUs that were recorded."""
    remaining = _in_datagrams(pdus)
    while pairs := list(itertools.islice(remaining, _DATAGRAMS_IN_A_BATCH)):
        standards, endpoints = [], []
        for datagram, pdu in pairs:
            standard, endpoint = as_recorded(pdu)
            # A coupled Attribute PDU follows the first, and is the same in every frame.
            standards.append(standard + datagram.payload[len(standard) :])
            endpoints.append(endpoint)
        batch = Datagrams.gathered(datagram for datagram, _ in pairs)
        yield replace(batch, endpoint=np.array(endpoints), standard=np.array(standards, object))
