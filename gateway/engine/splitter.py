"""Turns datagrams into PDUs. It refuses foreign senders, repairs lengths and pairs coupled PDUs."""

import functools
from collections.abc import Iterable, Sequence

from gateway.config.values import Network
from gateway.dis import fields, layout, walker
from gateway.dis.datagrams import Datagram, PackedAddress, address_text, host_of
from gateway.engine.counters import Counters
from gateway.engine.pdu import RoutedPdu


class Splitter:
    """The first stage of a source. It counts datagrams, and whatever in them is no whole PDU."""

    def __init__(self, counters: Counters, allowed: Sequence[Network]) -> None:
        self._counters, self._allowed = counters, allowed

        @functools.lru_cache(4096)
        def is_allowed(sender: PackedAddress) -> bool:
            return not allowed or any(host_of(sender) in subnet for subnet in allowed)

        self.is_allowed = is_allowed

    def _drop(self, datagram: Datagram, reason: str, detail: str) -> None:
        """What cannot be split counts as one PDU."""
        self._counters.counts["received"] += 1
        self._counters.drop(reason, 1, detail, address_text(datagram.sender))

    def _unbundle(self, datagram: Datagram) -> list[RoutedPdu]:
        faults: list[walker.Fault] = []
        pdus: list[RoutedPdu] = []
        for data, filler, trailing in walker.split(datagram.payload, 0, faults):
            kind = data[layout.PDU_TYPE]
            pdu = RoutedPdu(data, kind, datagram.time, datagram, filler=filler, trailing=trailing)
            wants_attribute = pdus and not pdus[-1].attribute and fields.is_coupled(pdus[-1].data)
            if kind == layout.ATTRIBUTE and wants_attribute:
                pdus[-1].attribute = pdu
            else:
                pdus.append(pdu)
        for reason, _, detail in faults:
            if reason in walker.DROPS:
                self._drop(datagram, reason, detail)
            else:
                self._counters.warn(reason, 1, detail, address_text(datagram.sender))
        return pdus

    def split(self, datagrams: Iterable[Datagram]) -> list[RoutedPdu]:
        pdus: list[RoutedPdu] = []
        count = size = 0
        for datagram in datagrams:
            payload = datagram.payload
            count, size = count + 1, size + len(payload)
            if self._allowed and not self.is_allowed(datagram.sender):
                self._drop(datagram, "source_not_allowed", "the sender is not in allow_sources")
            elif (kind := walker.sole_type(payload)) is not None:
                pdus.append(RoutedPdu(payload, kind, datagram.time, datagram))
            else:
                pdus += self._unbundle(datagram)
        self._counters.counts["datagrams_in"] += count
        self._counters.counts["bytes_in"] += size
        return pdus
