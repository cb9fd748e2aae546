"""From datagrams to PDUs: refuses foreign senders, repairs lengths, and pairs coupled PDUs."""

from collections.abc import Iterable, Sequence

from gateway.config.values import Network
from gateway.dis import fields, layout, walker
from gateway.dis.datagrams import Datagram, PackedAddress, address_text, host_of
from gateway.engine.counters import Counters
from gateway.engine.pdu import Pdu

_MOST_VERDICTS = 4096


class Splitter:
    def __init__(self, counters: Counters) -> None:
        self._counters = counters
        self.allow(())

    def allow(self, subnets: Sequence[Network]) -> None:
        self._subnets = subnets
        self._verdicts: dict[PackedAddress, bool] = {}

    def _is_allowed(self, sender: PackedAddress) -> bool:
        if sender not in self._verdicts:
            if len(self._verdicts) >= _MOST_VERDICTS:
                self._verdicts.clear()
            self._verdicts[sender] = any(host_of(sender) in subnet for subnet in self._subnets)
        return self._verdicts[sender]

    def _count(self, pdus: int) -> None:
        """They count as accepted until something drops them."""
        self._counters.counts["received"] += pdus
        self._counters.counts["accepted"] += pdus

    def _unbundle(self, datagram: Datagram, n: int) -> list[Pdu]:
        payload, time, sender, receiver = datagram
        faults: list[walker.Fault] = []
        pdus: list[Pdu] = []
        for data, filler, trailing in walker.split(payload, n, faults):
            pdu = Pdu(data, data[layout.PDU_TYPE], time, sender, n, data, receiver)
            pdu.is_alone, pdu.filler, pdu.trailing = False, filler, trailing
            if (
                pdu.kind == layout.ATTRIBUTE
                and pdus
                and not pdus[-1].attribute
                and fields.is_coupled(pdus[-1].data)
            ):
                pdus[-1].attribute = pdu
                self._count(1)
            else:
                pdus.append(pdu)
        for reason, _, detail in faults:
            is_lost = reason in walker.DROPS
            self._counters.counts["received"] += is_lost
            tell = self._counters.drop if is_lost else self._counters.warn
            tell(reason, 1, detail, address_text(sender))
        return pdus

    def split(self, datagrams: Iterable[Datagram]) -> list[Pdu]:
        counts, sole_type = self._counters.counts, walker.sole_type
        number, size = counts["datagrams_in"], 0
        pdus = []
        for datagram in datagrams:
            payload, time, sender, receiver = datagram
            number, size = number + 1, size + len(payload)
            if self._subnets and not self._is_allowed(sender):
                counts["received"] += 1
                where = address_text(sender)
                self._counters.drop("source_not_allowed", 1, "not in allow_sources", where)
            elif (kind := sole_type(payload)) is not None:
                pdus.append(Pdu(payload, kind, time, sender, number, payload, receiver))
            else:
                pdus += self._unbundle(datagram, number)
        counts["datagrams_in"] = number
        counts["bytes_in"] += size
        self._count(len(pdus))
        return pdus
