"""`connect`: sends and receives PDUs with asyncio, through the daemon's own sockets."""

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncIterator, Sequence
from typing import Self

from pydantic import ValidationError

from gateway.api.datagrams import OneOrMorePdus, datagrams_of, each_pdu, pdus_in
from gateway.api.errors import builtin_errors
from gateway.config.endpoint import Endpoint
from gateway.dis.datagrams import Datagram
from gateway.dis.view.pdu import Pdu
from gateway.endpoints.connector import WallClock
from gateway.endpoints.udp.destination import Destination
from gateway.endpoints.udp.echoes import Echoes
from gateway.endpoints.udp.listener import Listener
from gateway.endpoints.udp.transport import Transport
from gateway.engine.counters import Counters
from gateway.logs import NoticeLog

# PDUs that have arrived wait for the program to read them, up to this much memory.
MAX_UNREAD_BYTES = 64 << 20
# This is about what a waiting PDU costs beside its own bytes.
_OVERHEAD_BYTES = 256
_HOUSEKEEPING_S = 1.0


class Connection:
    """An open DIS endpoint on UDP. It sends with `send`, and receives with `async for`."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint, self._notices = endpoint, NoticeLog()
        self._counters = Counters("connection", (), self._notices)
        self._clock, self._echoes = WallClock(), Echoes()
        self._listener: Listener | None = None
        self._destinations: list[Destination] = []
        self._unread: deque[Pdu] = deque()
        self._unread_bytes = 0
        self._has_arrived = asyncio.Event()
        self._housekeeper: asyncio.Task[None] | None = None
        self._is_open = False

    @property
    def address(self) -> str | None:
        """The HOST:PORT that it listens on. For port 0, this has the port that the system chose."""
        return str(self._listener.address) if self._listener else None

    @property
    def losses(self) -> dict[str, int]:
        """How many PDUs or datagrams were lost so far, for each reason."""
        return dict(self._counters.dropped + self._counters.lost)

    def send(self, *pdus: OneOrMorePdus) -> None:
        """Sends PDUs, or lists of them, to every `send` address. It never blocks.

        A PDU that the network refuses is logged and counted in `losses`.
        """
        if not self._is_open:
            raise RuntimeError("the connection is closed")
        if not self._destinations:
            raise RuntimeError("the connection has nowhere to send to; give `send` to connect")
        datagrams = list(datagrams_of(pdu for given in pdus for pdu in each_pdu(given)))
        for destination in self._destinations if datagrams else ():
            destination.send(datagrams)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Pdu:
        """Waits for the next PDU. If the wait is cancelled, as by a timeout, no PDU is lost."""
        if self._listener is None:
            raise RuntimeError("the connection does not listen; give `listen` to connect")
        while not self._unread:
            if not self._is_open:
                raise StopAsyncIteration
            self._has_arrived.clear()
            await self._has_arrived.wait()
        pdu = self._unread.popleft()
        self._unread_bytes -= pdu.length + _OVERHEAD_BYTES
        return pdu

    def _on_datagrams(self, datagrams: list[Datagram]) -> None:
        offset = self._clock.offset()
        foreign = self._echoes.removed_from(datagrams)
        dated = [datagram._replace(time=datagram.time + offset) for datagram in foreign]
        for pdu in pdus_in(dated, self._counters):
            if self._unread_bytes < MAX_UNREAD_BYTES:
                self._unread.append(pdu)
                self._unread_bytes += pdu.length + _OVERHEAD_BYTES
            else:
                self._counters.lose("unread", 1, "PDUs arrive faster than the program reads them")
        self._has_arrived.set()

    async def _housekeeping(self) -> None:
        """Follows changes in the host's interfaces, as the daemon does."""
        while True:
            await asyncio.sleep(_HOUSEKEEPING_S)
            if self._listener is not None:
                await self._listener.housekeeping()
            for destination in self._destinations:
                destination.housekeeping()
            self._echoes.housekeeping()
            self._notices.flush()

    async def _open(self) -> None:
        endpoint, counters, transport = self._endpoint, self._counters, Transport()
        if endpoint.listen is not None:
            self._listener = transport.listener(endpoint, counters, self._clock)
            self._listener.adjust(endpoint.receive_buffer, wants_receivers=True)
            self._listener.deliver = self._on_datagrams
            await self._listener.start()
        for address in dict.fromkeys(endpoint.send):
            self._destinations.append(transport.sender(address, endpoint, counters, self._echoes))
        self._housekeeper = asyncio.create_task(self._housekeeping())
        self._is_open = True

    async def _close(self) -> None:
        has_failed = self._housekeeper is not None and not self._housekeeper.cancel()
        # The destinations go first, because one of them may be sending from the listener's socket.
        await asyncio.gather(*[destination.close() for destination in self._destinations])
        if self._listener is not None:
            await self._listener.close()
        self._is_open = False
        self._has_arrived.set()
        self._notices.flush(everything=True)
        if self._housekeeper is not None and has_failed:
            await self._housekeeper  # This raises whatever ended it early.


@contextlib.asynccontextmanager
async def connect(
    listen: str | None = None,
    send: str | Sequence[str] | None = None,
    *,
    interface: str | None = None,
    source_port: int | None = None,
    ttl: int | None = None,
) -> AsyncIterator[Connection]:
    """Opens a DIS endpoint for an `async with` block. The arguments are an endpoint's YAML keys.

    `listen` and `send` are HOST:PORT, and may be unicast, broadcast or multicast. The connection
    never receives what it sent itself.
    """
    if not listen and not send:
        raise ValueError("give `listen`, `send` or both")
    keys = {"listen": listen, "interface": interface, "source_port": source_port, "ttl": ttl}
    try:
        endpoint = Endpoint.model_validate(keys | ({"send": send} if send else {}))
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(
            f"{first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}"
        ) from None
    connection = Connection(endpoint)
    try:
        with builtin_errors():
            await connection._open()
        yield connection
    finally:
        await connection._close()
