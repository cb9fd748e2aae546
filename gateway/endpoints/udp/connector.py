"""An endpoint on UDP: a listener, and a destination for each address in `send`.

A reload hands each socket that still fits to the new connector, so no datagram is lost between
the two. Protocols other than DIS that run on UDP derive from this, and translate in `received`
and `send`.
"""

import asyncio
from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from typing import Any

from gateway.config.values import Address
from gateway.dis.datagrams import Datagram, PackedAddress
from gateway.endpoints.connector import Connector, E, Wiring
from gateway.endpoints.udp.destination import Destination
from gateway.endpoints.udp.listener import Listener
from gateway.endpoints.udp.returns import Return, blocked_returns, without_returning
from gateway.endpoints.udp.transport import Transport

# How often each payload was received from each sender.
Heard = Counter[tuple[bytes, PackedAddress]]


def _on_udp(connectors: Iterable[Connector[Any]]) -> list["UdpConnector[Any]"]:
    return [each for each in connectors if isinstance(each, UdpConnector)]


def _may_wait(wiring: Wiring[Any]) -> bool:
    """Whether the endpoint may wait for an interface that is missing.

    A reload may not name a new one, so that a typo cannot stop live traffic.
    """
    in_use = [each.wiring.endpoint.interface for each in wiring.host.running.values()]
    is_known = wiring.endpoint.interface is not None and wiring.endpoint.interface in in_use
    return not in_use or is_known


def _without(datagrams: list[Datagram], heard: Heard) -> list[Datagram]:
    kept = []
    for datagram in datagrams:
        if heard[datagram.payload, datagram.sender]:
            heard[datagram.payload, datagram.sender] -= 1
        else:
            kept.append(datagram)
    return kept


class UdpConnector(Connector[E]):
    """The sockets of one endpoint: at most one listener, and any number of destinations."""

    def __init__(self, wiring: Wiring[E]) -> None:
        super().__init__(wiring)
        end, host, settings = wiring.endpoint, wiring.host, wiring.settings
        transport = Transport(settings.transport, settings.segmentation, _may_wait(wiring))
        self.listener: Listener | None = None
        self.destinations: list[Destination] = []
        # Each socket, keyed by the settings that it depends on, so that a reload can reuse it.
        self._sockets: dict[Hashable, Any] = {}
        self._owned: set[Listener | Destination] = set()  # This connector must close these.
        self._is_retired = False  # Whether a reload has replaced or removed it.
        self._returns: dict[Address, Return] = {}
        # In a reload an old socket and a new one on its port both hear broadcasts for a moment.
        # The old connector notes what it hears then, and the new one leaves that out.
        self._last_heard: Heard | None = None
        self._predecessors: list[UdpConnector[Any]] = []
        others = _on_udp(host.running.values())
        # A fixed port belongs to whichever endpoint names it. Other sockets stay with theirs.
        running = {
            key: each
            for other in others
            for key, each in other._sockets.items()
            if self.succeeds(other) or (each is other.listener and other._has_fixed_port())
        }
        if wiring.receives and end.listen is not None:
            port = end.listen.port
            key: Hashable = transport.name, end.listen, end.interface
            self.listener = running.get(key) or transport.listener(end, self.counters, host.clock)
            self._sockets[key] = self.listener
            for other in others if key not in running else ():
                if other.listener is not None and other.address.port == port:
                    other._last_heard = Heard()
                    self._predecessors.append(other)
        try:
            for address in dict.fromkeys(end.send) if wiring.sends else ():
                options = end.interface, end.ttl, end.source_port, transport.segmented
                key = transport.name, address, options
                self._sockets[key] = running.get(key) or transport.sender(
                    address, end, self.counters, host.echoes, may_replace=True
                )
                self.destinations.append(self._sockets[key])
        except BaseException:
            # Left open, it would take unicast datagrams from the configuration that stays.
            if self.listener is not None and self.listener not in running.values():
                self.listener.sock.close()
            raise
        self._owned = set(self._sockets.values()) - set(running.values())

    @property
    def address(self) -> Address:
        assert self.listener is not None
        return self.listener.address

    def _has_fixed_port(self) -> bool:
        listen = self.wiring.endpoint.listen
        return listen is not None and listen.port != 0

    def fits(self, wiring: Wiring[E]) -> bool:
        old, new = self.wiring.settings, wiring.settings
        is_same_transport = (old.transport, old.segmentation) == (new.transport, new.segmentation)
        return not self._is_retired and is_same_transport and super().fits(wiring)

    def update(self, wiring: Wiring[E]) -> None:
        super().update(wiring)
        self._follow_host()

    def start(self) -> None:
        self._owned = set(self._sockets.values())
        for destination in self.destinations:
            destination.update(self.wiring.endpoint, self.counters)
        self._follow_host()
        if self.listener is not None:
            self.listener.counters, self.listener.deliver = self.counters, self._on_datagrams
            self._take_over(self.listener)
            self.listener.watch()

    def _take_over(self, listener: Listener) -> None:
        """Delivers what waits on a new socket, except what an old one has already delivered."""
        heard = Heard()
        for other in self._predecessors:
            if other.listener is not None and not other.listener.is_open:
                heard.update(other._last_heard)
        self._predecessors.clear()
        if heard:
            waiting = _without(listener.drain(), heard)
            asyncio.get_running_loop().call_soon(self._on_datagrams, waiting)

    def _follow_host(self) -> None:
        """Adapts the sockets to the settings, and to the host's present interfaces and routes."""
        name, settings = self.wiring.name, self.wiring.settings
        returns = blocked_returns(settings)
        self._returns = {each.address: each for each in returns if each.destination == name}
        if self.listener is not None:
            wants_receivers = bool(settings.record) or any(each.source == name for each in returns)
            self.listener.adjust(self.wiring.endpoint.receive_buffer, wants_receivers)
        connectors = _on_udp(self.wiring.host.running.values())
        users = Counter(each.sender.sock for other in connectors for each in other.destinations)
        for destination in self.destinations:
            destination.sender.is_socket_shared = users[destination.sender.sock] > 1
            destination.housekeeping()

    def _without_echoes(self, datagrams: list[Datagram]) -> list[Datagram]:
        if self._last_heard is not None:
            self._last_heard.update([(each.payload, each.sender) for each in datagrams])
        foreign = self.wiring.host.echoes.removed_from(datagrams)
        if len(foreign) < len(datagrams):
            self.counters.counts["own_echoes"] += len(datagrams) - len(foreign)
        return foreign

    def received(self, datagrams: list[Datagram]) -> list[Datagram]:
        """Translates what came from the network into DIS. Other protocols override this.

        Keep each datagram's time, and give a sender, which rules and the loop defence read. The
        engine counts only what is returned, so count a refused packet here, as `flightgear` does.
        """
        return datagrams

    def _on_datagrams(self, datagrams: list[Datagram]) -> None:
        if datagrams := self.received(self._without_echoes(datagrams)):
            self.wiring.deliver(datagrams)

    def read(self) -> list[Datagram]:
        """Returns what is waiting now and has not been delivered, if the transport can tell."""
        datagrams = self.listener.read() if self.listener else []
        return datagrams and self.received(self._without_echoes(datagrams))

    def send(self, datagrams: Collection[Datagram]) -> None:
        for destination in self.destinations:
            if self._returns and (way := self._returns.get(destination.address)):
                destination.send(self._onward(datagrams, way))
            else:
                destination.send(datagrams)

    def _onward(self, datagrams: Collection[Datagram], way: Return) -> list[Datagram]:
        onward = without_returning(datagrams, way)
        if held := len(datagrams) - len(onward):
            detail = f"what {way.source} hears from {way.lan} is not broadcast there again"
            self.counters.inform("not_sent_back", held, detail)
        return onward

    async def housekeeping(self) -> None:
        if self.listener in self._owned:
            self._last_heard = None
            await self.listener.housekeeping()
        if not self._is_retired:
            self._follow_host()

    def status(self) -> dict[str, Any]:
        waiting = [each.address for each in self._sockets.values() if each.is_waiting]
        return {
            "listen": str(self.listener.address) if self.listener else None,
            "send": [str(destination.address) for destination in self.destinations],
            "waiting": list(map(str, waiting)),
            "destinations": [destination.status() for destination in self.destinations],
        }

    async def stop_receiving(self, successors: Collection[Connector[Any]]) -> None:
        self._owned -= {each for new in _on_udp(successors) for each in new._sockets.values()}
        self._is_retired = bool(successors)
        await self._close_listener()

    async def _close_listener(self) -> None:
        if self.listener in self._owned:
            self._owned.remove(self.listener)
            # If the reload fails after this, the connector that takes over needs a new listener.
            self._sockets = {k: each for k, each in self._sockets.items() if each != self.listener}
            await self.listener.close()

    async def close(self) -> None:
        await self._close_listener()
        owned = [each for each in self.destinations if each in self._owned]
        # An address that a reload removes gets nothing more, even from a queue.
        timeout_s = 0.0 if self._is_retired else 1.0
        await asyncio.gather(*[each.close(timeout_s) for each in owned])


CONNECTOR = UdpConnector
