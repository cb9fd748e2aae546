"""The life of a listening socket, whichever transport reads it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.dis.datagrams import Datagram
from gateway.endpoints.seam import WallClock
from gateway.endpoints.udp import sockets
from gateway.endpoints.udp.interfaces import find_interface
from gateway.engine.counters import Counters
from gateway.errors import RunError
from gateway.logs import log


class Listener(ABC):
    """Calls `deliver` with lists of one or more datagrams, timed on `time.monotonic()`."""

    def __init__(self, endpoint: Endpoint, counters: Counters, clock: WallClock) -> None:
        assert endpoint.listen is not None
        self.counters, self._clock = counters, clock
        self._address, self._interface = endpoint.listen, endpoint.interface
        self.deliver: Callable[[Any], object] = lambda datagrams: None
        self._wants_receivers, self._buffer_bytes = False, 0
        try:
            contested = self._open()
        except OSError as error:
            where = f"{counters.place}: cannot listen on {self._address}"
            raise RunError(f"{where}: {sockets.describe(error)}") from None
        if contested:
            message = "%s: another program has %s too; broadcasts reach both, unicast only one"
            log.warning(message, counters.place, self.address)
        self.adjust(endpoint.receive_buffer, wants_receivers=False)

    def _open(self) -> bool:
        self._number = find_interface(self._interface).number if self._interface else 0
        self.sock, contested = sockets.open_listener(self._address, self._interface)
        self.address = Address(self._address.host, self.sock.getsockname()[1])
        self._drops = 0
        return contested

    def adjust(self, buffer_bytes: int, wants_receivers: bool) -> None:
        self._wants_receivers = wants_receivers
        if self.is_open and buffer_bytes != self._buffer_bytes:
            self._buffer_bytes = buffer_bytes
            if (granted := sockets.set_receive_buffer(self.sock, buffer_bytes)) < buffer_bytes:
                message = "%s: got a receive buffer of %s bytes, not %s; raise net.core.rmem_max"
                log.warning(message, self.counters.place, f"{granted:,}", f"{buffer_bytes:,}")

    @property
    def is_open(self) -> bool:
        """Not so between two tries at an interface that has come back."""
        return self.sock.fileno() >= 0

    def count_drops(self) -> None:
        if not self.is_open:
            return
        drops = sockets.kernel_drops(self.sock)
        if new := (drops - self._drops) % 2**32:
            detail = "datagrams came faster than they were read, and overflowed the receive buffer"
            self.counters.lose("kernel_overflow", new, detail)
        self._drops = drops

    async def tend(self) -> None:
        """Once a second: counts drops, and follows an interface that was removed and came back."""
        self.count_drops()
        try:
            if self._interface is None or find_interface(self._interface).number == self._number:
                return
            await self.close()
            self._open()
        except OSError as error:
            self._number = -1
            self.counters.warn("interface_gone", 1, sockets.describe(error))
            return
        size, self._buffer_bytes = self._buffer_bytes, 0
        self.adjust(size, self._wants_receivers)
        self.watch()
        log.info("%s: interface %s is back", self.counters.place, self._interface)

    def read(self) -> list[Datagram]:
        """Whatever is waiting now, where the transport can tell."""
        return []

    async def start(self) -> None:
        self.watch()

    @abstractmethod
    def watch(self) -> None:
        """Begins to deliver, if it has not yet."""

    @abstractmethod
    async def close(self) -> None:
        """Delivers what is already waiting first."""
