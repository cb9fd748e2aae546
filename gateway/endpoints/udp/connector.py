"""An endpoint on UDP: a listener, and a destination for each address in `send`.

A reload hands each socket that still fits to the new connector, so no datagram is lost between
the two. Protocols other than DIS that run on UDP derive from this, and translate in `received`
and `send`.
"""

import asyncio
import time
from collections.abc import Collection, Hashable, Iterable
from typing import Any

from gateway.config.values import Address
from gateway.dis.datagrams import Datagram
from gateway.endpoints.seam import Connector, E, Wiring
from gateway.endpoints.udp.destination import Destination
from gateway.endpoints.udp.listener import Listener
from gateway.endpoints.udp.transport import Transport


def _on_udp(connectors: Iterable[Connector[Any]]) -> list["UdpConnector[Any]"]:
    return [each for each in connectors if isinstance(each, UdpConnector)]


class UdpConnector(Connector[E]):
    def __init__(self, wiring: Wiring[E]) -> None:
        super().__init__(wiring)
        end, host = wiring.endpoint, wiring.host
        transport = Transport(wiring.settings.transport, wiring.settings.segmentation)
        self.listener: Listener | None = None
        self.destinations: list[Destination] = []
        # Each socket, by all that it depends on; and those that are this connector's to close.
        self._sockets: dict[Hashable, Any] = {}
        self._owned: set[Listener | Destination] = set()
        self._patience_s = 1.0
        running = {
            k: s for each in _on_udp(host.running.values()) for k, s in each._sockets.items()
        }
        if wiring.receives and end.listen is not None:
            key: Hashable = (
                transport.name,
                end.listen,
                end.interface,
                end.listen.port or wiring.name,
            )
            self.listener = running.get(key) or transport.listener(end, self.counters, host.clock)
            self._sockets[key] = self.listener
        for address in dict.fromkeys(end.send) if wiring.sends else ():
            key = transport.name, transport.segmented, wiring.name, address, end.interface, end.ttl
            self._sockets[key] = running.get(key) or transport.sender(
                address, end, self.counters, host.own_addresses
            )
            self.destinations.append(self._sockets[key])
        self._owned = set(self._sockets.values()) - set(running.values())

    @property
    def address(self) -> Address:
        assert self.listener is not None
        return self.listener.address

    def fits(self, wiring: Wiring[E]) -> bool:
        old, new = (
            (each.transport, each.segmentation, each.record is None)
            for each in (self.wiring.settings, wiring.settings)
        )
        return old == new and super().fits(wiring)

    def start(self) -> None:
        self._owned = set(self._sockets.values())
        for each in self._owned:
            each.counters = self.counters
        if self.listener is not None:
            is_recorded = self.wiring.settings.record is not None
            self.listener.adjust(self.wiring.endpoint.receive_buffer, is_recorded)
            self.listener.deliver = self._on_datagrams
            self.listener.watch()

    def _without_echoes(self, datagrams: list[Datagram]) -> list[Datagram]:
        own = self.wiring.host.own_addresses
        foreign = [datagram for datagram in datagrams if datagram[2] not in own]
        if len(foreign) < len(datagrams):
            self.counters.counts["own_echoes"] += len(datagrams) - len(foreign)
        return foreign

    def received(self, datagrams: list[Datagram]) -> list[Datagram]:
        """What came from the network, as DIS."""
        return datagrams

    def _on_datagrams(self, datagrams: list[Datagram]) -> None:
        if datagrams := self.received(self._without_echoes(datagrams)):
            self.wiring.deliver(datagrams)

    def read(self) -> list[Datagram]:
        datagrams = self.listener.read() if self.listener else []
        return datagrams and self.received(self._without_echoes(datagrams))

    def send(self, datagrams: Collection[Datagram]) -> None:
        for destination in self.destinations:
            destination.send(datagrams)

    async def tend(self) -> None:
        own, now = self.wiring.host.own_addresses, time.monotonic()
        for address in [address for address, until in own.items() if until < now]:
            del own[address]
        if self.listener in self._owned:
            await self.listener.tend()

    def status(self) -> dict[str, Any]:
        return {
            "listen": str(self.listener.address) if self.listener else None,
            "send": [str(destination.address) for destination in self.destinations],
        }

    async def stop_receiving(self, successors: Collection[Connector[Any]]) -> None:
        self._owned -= {each for heir in _on_udp(successors) for each in heir._sockets.values()}
        if successors:  # An address that a reload removes gets nothing more, even from a queue.
            self._patience_s = 0.0
        await self._close_listener()

    async def _close_listener(self) -> None:
        if self.listener in self._owned:
            self._owned.remove(self.listener)
            await self.listener.close()

    async def close(self) -> None:
        await self._close_listener()
        owned = [each for each in self.destinations if each in self._owned]
        await asyncio.gather(*[each.close(self._patience_s) for each in owned])


CONNECTOR = UdpConnector
