"""Opens, reopens and closes a listening socket. Each transport adds its own way to read it."""

import contextlib
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.dis.datagrams import Datagram, address_from_text
from gateway.endpoints.connector import WallClock
from gateway.endpoints.udp import sockets, systems
from gateway.endpoints.udp.interfaces import find_interface
from gateway.endpoints.udp.paths import find_path
from gateway.engine.counters import Counters
from gateway.errors import RunError
from gateway.logs import log

# Draining must end even under a flood. An 8 MiB buffer holds fewer datagrams than this.
_MAX_DRAINED = 1 << 16


class Listener(ABC):
    """A listening socket. It calls `deliver` with batches of datagrams, timed on `monotonic()`.

    With `may_wait`, an interface or address that is missing is not an error: `housekeeping` opens
    the socket when it appears.
    """

    def __init__(
        self, endpoint: Endpoint, counters: Counters, clock: WallClock, may_wait: bool
    ) -> None:
        assert endpoint.listen is not None
        self.counters, self._clock, self._endpoint = counters, clock, endpoint
        self.address = endpoint.listen
        self.deliver: Callable[[Any], object] = lambda datagrams: None
        self.wants_receivers, self._buffer_bytes = False, endpoint.receive_buffer
        self._attachment: object = None
        self.is_waiting = False
        with socket.socket(type=socket.SOCK_DGRAM) as self.sock:
            pass  # `sock` is a closed socket whenever there is no open one.
        try:
            self._resolved = sockets.resolved(self.address)
            self._open()
        except OSError as error:
            if not (may_wait and systems.is_absence(error)):
                where = f"{counters.place}: cannot listen on {self.address}"
                raise RunError(f"{where}: {systems.describe(error)}") from None
            self._warn_waiting(error)

    def _warn_waiting(self, error: OSError) -> None:
        self.is_waiting = True
        detail = f"waiting to listen on {self.address}: {systems.describe(error)}"
        self.counters.warn("interface_gone", 1, detail)

    def _find_attachment(self) -> object:
        """Identifies the interface that the socket uses. If it changes, the socket must reopen."""
        if name := self._endpoint.interface:
            interface = find_interface(name)
            return interface.number, interface.ipv4 if systems.IS_WINDOWS else ()
        if sockets.is_group(self._resolved.host):  # The routing table picks the interface.
            with contextlib.suppress(OSError):
                return find_path(self._resolved, self._endpoint).source
        return self._attachment

    def _open(self) -> None:
        self._attachment = self._find_attachment()
        self.sock, is_contested = sockets.open_listener(self._resolved, self._endpoint.interface)
        self._own = address_from_text(*self.sock.getsockname()[:2])
        self.address, self._drops = Address(self.address.host, self._own[2]), 0
        self.is_waiting = False
        if is_contested:
            message = (
                "%s: another program has %s too; both will receive broadcasts, but each unicast"
                " datagram will reach only one of them"
            )
            log.warning(message, self.counters.place, self.address)
        self._size_buffer()
        self.adjust(self._buffer_bytes, self.wants_receivers)

    def _size_buffer(self) -> None:
        wanted = self._buffer_bytes
        if (granted := sockets.set_receive_buffer(self.sock, wanted)) < wanted:
            sizes = f"got a receive buffer of {granted:,} bytes, not {wanted:,}"
            log.warning("%s: %s; %s", self.counters.place, sizes, sockets.buffer_advice())

    def adjust(self, buffer_bytes: int, wants_receivers: bool) -> None:
        is_resized = buffer_bytes != self._buffer_bytes
        self._buffer_bytes, self.wants_receivers = buffer_bytes, wants_receivers
        if self.is_open and is_resized:
            self._size_buffer()

    @property
    def is_open(self) -> bool:
        """False while it waits for its interface or address."""
        return self.sock.fileno() >= 0

    def count_drops(self) -> None:
        if not self.is_open:
            return
        drops = sockets.kernel_drops(self.sock)
        if new := (drops - self._drops) % 2**32:
            detail = "datagrams came faster than they were read, and overflowed the receive buffer"
            self.counters.lose("kernel_overflow", new, detail)
        self._drops = drops

    async def housekeeping(self) -> None:
        """Once a second: counts drops, and follows an interface that goes, comes or changes."""
        self.count_drops()
        try:
            if self.is_open and self._find_attachment() == self._attachment:
                return
            await self.close()
            self._open()
        except OSError as error:
            await self.close()
            self._warn_waiting(error)
            return
        self.watch()
        back = f"interface {name} is back; " if (name := self._endpoint.interface) else ""
        log.info("%s: %snow listening on %s", self.counters.place, back, self.address)

    def _datagram(self, payload: bytes, peer: Any) -> Datagram:
        return Datagram(payload, time.monotonic(), address_from_text(*peer[:2]), self._own)

    def read(self) -> list[Datagram]:
        """Returns a batch of the waiting datagrams, if the transport can read on demand."""
        return []

    def _read_unwatched(self) -> list[Datagram]:
        with contextlib.suppress(OSError):
            return [self._datagram(*self.sock.recvfrom(65536))]
        return []

    def drain(self) -> list[Datagram]:
        """Returns all the waiting datagrams. Call it only before `watch`, or when closing."""
        datagrams: list[Datagram] = []
        while len(datagrams) < _MAX_DRAINED and (more := self._read_unwatched()):
            datagrams += more
        return datagrams

    async def start(self) -> None:
        self.watch()

    @abstractmethod
    def watch(self) -> None:
        """Starts delivering datagrams. A second call does nothing."""

    @abstractmethod
    async def _stop_and_drain(self) -> list[Datagram]: ...

    async def close(self) -> None:
        """Delivers the datagrams that are still waiting, and closes the socket."""
        if self.is_open:
            self.count_drops()
            datagrams = await self._stop_and_drain()
            self.sock.close()
            if datagrams:
                self.deliver(datagrams)
