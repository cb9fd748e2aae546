"""Accepts the monitor's TCP connections, and limits how many stay open and for how long.

aiohttp has no such limits. Without them, idle clients could use up the file descriptors that a
reload needs, and lock out a health check.
"""

import asyncio
import contextlib
import socket
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from gateway.config.values import Address
from gateway.engine.counters import Notice, Notify

MAX_CONNECTIONS = 64
IDLE_TIMEOUT_S = 5.0
_CHECK_INTERVAL_S = 0.5
# Connections that wait in the kernel's queue take none of this process's descriptors.
_BACKLOG = 1024
_BUSY_REPLY = (
    b"HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/json\r\n"
    b'Connection: close\r\n\r\n{"error": "more than %d connections"}' % MAX_CONNECTIONS
)


@dataclass
class _Connection:
    """One client. It is idle unless a request is being handled, or a reply is being read."""

    sock: socket.socket
    transport: asyncio.Transport | None = None
    last_active: float = field(default_factory=time.monotonic)
    is_handling: bool = False
    unsent_bytes: int = 0


class Connections:
    """The monitor's listening sockets, and the connections that they have accepted."""

    def __init__(self, new_protocol: Callable[[], asyncio.Protocol], notify: Notify) -> None:
        self._new_protocol, self._notify = new_protocol, notify
        self._open: dict[asyncio.Protocol, _Connection] = {}
        self._listeners: list[socket.socket] = []
        self._tasks: list[asyncio.Task[None]] = []

    async def listen(self, address: Address) -> int:
        """Listens on every address of the host name, and returns the port. Raises OSError."""
        found = await asyncio.get_running_loop().getaddrinfo(
            address.host, address.port, type=socket.SOCK_STREAM
        )
        for family, *_, binding in dict.fromkeys(found):
            listener = socket.create_server(binding, family=family, backlog=_BACKLOG)
            listener.setblocking(False)
            self._listeners.append(listener)
        jobs = [self._close_idle_forever(), *map(self._accept_forever, self._listeners)]
        self._tasks = [asyncio.create_task(job) for job in jobs]
        return int(self._listeners[0].getsockname()[1])

    async def stop_listening(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for listener in self._listeners:
            listener.close()

    def abort_all(self) -> None:
        for protocol in list(self._open):
            self._abort(protocol)

    @contextlib.contextmanager
    def handling(self, protocol: asyncio.Protocol) -> Iterator[None]:
        """Keeps a connection open while a request is handled."""
        if (connection := self._open.get(protocol)) is None:
            raise asyncio.CancelledError  # It has just been closed, so nobody awaits the reply.
        connection.is_handling = True
        try:
            yield
        finally:
            connection.is_handling, connection.last_active = False, time.monotonic()

    async def _accept_forever(self, listener: socket.socket) -> None:
        while True:
            try:
                sock, _ = await asyncio.get_running_loop().sock_accept(listener)
            except OSError as error:
                self._warn("accept_failed", f"cannot accept a connection: {error.strerror}")
                await asyncio.sleep(_CHECK_INTERVAL_S)
            else:
                await (self._serve(sock) if self._make_room() else self._refuse(sock))

    async def _serve(self, sock: socket.socket) -> None:
        loop, protocol = asyncio.get_running_loop(), self._new_protocol()
        connection = self._open[protocol] = _Connection(sock)
        try:
            connection.transport, _ = await loop.connect_accepted_socket(lambda: protocol, sock)
        except OSError:  # The client has gone already.
            sock.close()

    async def _refuse(self, sock: socket.socket) -> None:
        self._warn("too_many_connections", f"refused a client: all {MAX_CONNECTIONS} are busy")
        with sock, contextlib.suppress(OSError):
            sock.send(_BUSY_REPLY)
            sock.recv(4096)  # Closing with unread input would reset the connection.
        await asyncio.sleep(0)  # A queue of clients must not keep the loop from forwarding.

    def _make_room(self) -> bool:
        """At the limit, closes the connection that has been idle longest. False if none is idle."""
        idle = self._idle_since()
        if len(self._open) >= MAX_CONNECTIONS and idle:
            self._abort(min(idle, key=idle.__getitem__))
            detail = f"{MAX_CONNECTIONS} were open, so the one that was idle longest was closed"
            self._warn("too_many_connections", detail)
        return len(self._open) < MAX_CONNECTIONS

    async def _close_idle_forever(self) -> None:
        while True:
            await asyncio.sleep(_CHECK_INTERVAL_S)
            for protocol, since in self._idle_since().items():
                if time.monotonic() - since > IDLE_TIMEOUT_S:
                    self._abort(protocol)

    def _idle_since(self) -> dict[asyncio.Protocol, float]:
        """Forgets closed connections, and returns when each idle one was last active."""
        idle = {}
        for protocol, connection in list(self._open.items()):
            if connection.sock.fileno() < 0:
                del self._open[protocol]
            elif connection.transport is not None and not connection.is_handling:
                # A client that is still reading a long reply over a slow link is active.
                unsent_bytes = connection.transport.get_write_buffer_size()
                if unsent_bytes != connection.unsent_bytes:
                    connection.unsent_bytes, connection.last_active = unsent_bytes, time.monotonic()
                idle[protocol] = connection.last_active
        return idle

    def _abort(self, protocol: asyncio.Protocol) -> None:
        if (transport := self._open.pop(protocol).transport) is not None:
            transport.abort()

    def _warn(self, reason: str, detail: str) -> None:
        self._notify(Notice("monitor", reason, detail))
