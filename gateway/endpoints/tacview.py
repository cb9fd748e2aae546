"""Serves Tacview's real-time telemetry: a handshake, then one ACMI stream for all clients.

The server never waits for a client. It disconnects one that is slow, silent or not Tacview.
"""

import asyncio
import ipaddress
import math
import socket
import time
from collections.abc import Iterable
from typing import Any, cast

from gateway.config.protocols.tacview import TacviewEndpoint
from gateway.config.values import Address
from gateway.endpoints.connector import Wiring
from gateway.endpoints.udp.systems import describe_briefly
from gateway.endpoints.viewer import Viewer, acmi_text
from gateway.engine.source import StreamItem
from gateway.errors import RunError
from gateway.formats import acmi
from gateway.logs import log
from gateway.version import name_and_version

_PROTOCOL = b"XtraLib.Stream.0\nTacview.RealTimeTelemetry.0\n"
_GREETING = _PROTOCOL + b"dis-gateway\n\0"
HANDSHAKE_S, MAX_HANDSHAKE_BYTES, MAX_HANDSHAKES = 5.0, 1024, 32
MAX_BEHIND_S, MAX_BEHIND_BYTES = 10.0, 4 << 20
# With its default buffer, the system would hide megabytes of a slow client's backlog.
_SEND_BUFFER_BYTES = 256 << 10
_CLOSING_S = 1.0


def _listen(address: Address, place: str) -> socket.socket:
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        family, *_, target = min(found, key=lambda each: each[0] != socket.AF_INET)
        return socket.create_server(target, family=family)
    except OSError as error:
        raise RunError(f"{place}: cannot listen on {address}: {describe_briefly(error)}") from None


class _Client(asyncio.Protocol):
    """One client's connection. It checks the handshake, and notes when the client falls behind."""

    def __init__(self, server: "TacviewConnector") -> None:
        self._server, self._received = server, b""
        self.connected_at, self.behind_since = time.monotonic(), math.inf
        self.max_behind_bytes = MAX_BEHIND_BYTES

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        # A connection that was reset at once has no peer.
        self.address = Address(*(transport.get_extra_info("peername") or ("0.0.0.0", 0))[:2])
        self._server.greet(self)

    def data_received(self, data: bytes) -> None:
        was_complete = b"\0" in self._received
        self._received += data
        _, end, rest = self._received.partition(b"\0")
        is_valid = _PROTOCOL.startswith(self._received[: len(_PROTOCOL)]) and not rest.strip()
        if not is_valid or len(self._received) > MAX_HANDSHAKE_BYTES:
            self._server.drop(self, "client_garbage", "it sent something other than a handshake")
        elif end and not was_complete:
            self._server.admit(self)

    def pause_writing(self) -> None:
        self.behind_since = time.monotonic()

    def resume_writing(self) -> None:
        self.behind_since, self.max_behind_bytes = math.inf, MAX_BEHIND_BYTES

    def connection_lost(self, error: Exception | None) -> None:
        self._server.forget(self)


class TacviewConnector(Viewer[TacviewEndpoint]):
    """The TCP server for Tacview. It sends a new client every live entity, and then each change."""

    def __init__(self, wiring: Wiring[TacviewEndpoint]) -> None:
        super().__init__(wiring)
        assert wiring.endpoint.listen is not None
        self._socket = _listen(wiring.endpoint.listen, self.counters.place)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        self._address = Address(wiring.endpoint.listen.host, self._socket.getsockname()[1])
        self._serving: asyncio.Task[asyncio.Server] | None = None
        self._handshaking: list[_Client] = []
        self._watching: list[_Client] = []
        # The offset is read once, so that the stream's time does not step with the wall clock.
        self._utc_offset = wiring.host.clock.offset()
        self._scene = acmi.Scene(time.monotonic() + self._utc_offset, wiring.settings.type_names)
        self._header = acmi.header(name_and_version())

    @property
    def address(self) -> Address:
        return self._address

    def fits(self, wiring: Wiring[TacviewEndpoint]) -> bool:
        """Clients stay connected through any reload that keeps the address."""
        return wiring.endpoint.listen == self.wiring.endpoint.listen

    def update(self, wiring: Wiring[TacviewEndpoint]) -> None:
        super().update(wiring)
        self._scene.names = wiring.settings.type_names

    def start(self) -> None:
        loop = asyncio.get_running_loop()
        opening = loop.create_server(lambda: _Client(self), sock=self._socket)
        self._serving = loop.create_task(opening)

    def _is_allowed(self, client: _Client) -> bool:
        subnets = self.wiring.endpoint.allow_sources
        host = ipaddress.ip_address(client.address.host)
        return not subnets or any(host in subnet for subnet in subnets)

    def _refuses(self, client: _Client) -> bool:
        if not self._is_allowed(client):
            self.drop(client, "source_not_allowed", "it is not in allow_sources")
        elif len(self._watching) >= (limit := self.wiring.endpoint.max_clients):
            self.drop(client, "too_many_clients", f"max_clients is {limit}")
        return client.transport.is_closing()

    def greet(self, client: _Client) -> None:
        if self._refuses(client):
            return
        # Connections that stay silent must not keep out a real client.
        if len(self._handshaking) >= MAX_HANDSHAKES:
            self.drop(
                self._handshaking[0], "client_silent", "it sent no handshake, and others wait"
            )
        self._handshaking.append(client)
        client.transport.write(_GREETING)

    def admit(self, client: _Client) -> None:
        if self._refuses(client):
            return
        self._handshaking.remove(client)
        self._watching.append(client)
        opening = (self._header + self._scene.opening()).encode()
        client.max_behind_bytes += len(opening)
        client.transport.write(opening)
        log.info("%s: %s is watching", self.counters.place, client.address)

    def forget(self, client: _Client) -> None:
        for clients in (self._handshaking, self._watching):
            if client in clients:
                clients.remove(client)

    def drop(self, client: _Client, reason: str, why: str) -> None:
        self.counters.warn(reason, 1, f"disconnected {client.address}: {why}")
        self.forget(client)
        client.transport.abort()

    def show(self, stream: Iterable[StreamItem]) -> None:
        self._broadcast(acmi_text(self._scene, stream, self.counters, self._utc_offset))

    def _broadcast(self, text: str) -> None:
        data = text.encode()
        for client in list(self._watching):
            if client.transport.get_write_buffer_size() > client.max_behind_bytes:
                self.drop(client, "client_too_slow", f"it is {MAX_BEHIND_BYTES >> 20} MiB behind")
            elif not client.transport.is_closing():
                client.transport.write(data)

    async def housekeeping(self) -> None:
        await super().housekeeping()
        now = time.monotonic()
        for client in list(self._handshaking):
            if now - client.connected_at > HANDSHAKE_S:
                self.drop(client, "client_silent", f"it sent no handshake in {HANDSHAKE_S:g} s")
        for client in list(self._watching):
            if not self._is_allowed(client):
                self.drop(client, "source_not_allowed", "it is no longer in allow_sources")
            elif now - client.behind_since > MAX_BEHIND_S:
                self.drop(client, "client_too_slow", f"it was behind for {MAX_BEHIND_S:g} s")

    def status(self) -> dict[str, Any]:
        clients = [str(client.address) for client in self._watching]
        return {"listen": str(self._address), "clients": clients, "entities": len(self._scene)}

    async def close(self) -> None:
        if self._serving is not None:
            (await self._serving).close()
        self._socket.close()
        for client in (*self._handshaking, *self._watching):
            client.transport.close()
        give_up = time.monotonic() + _CLOSING_S
        while self._watching and time.monotonic() < give_up:
            await asyncio.sleep(0.01)
        for client in list(self._watching):
            self.drop(client, "client_too_slow", "it was behind when the server closed")


CONNECTOR = TacviewConnector
