"""What both transports share: the life of a listening socket and of a sending one."""

import asyncio
import contextlib
import socket
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.dis.datagrams import Datagrams, PackedAddress, address_from_text
from gateway.endpoints.udp import sockets
from gateway.endpoints.udp.interfaces import find_interface
from gateway.engine.counters import Counters
from gateway.errors import RunError
from gateway.logs import log

MOST_QUEUED_BYTES = 16 << 20
_REOPEN_S = 0.5
# Up to this many datagrams are quicker one at a time than as a batch.
_FEW = 8
# What the index of a queued batch costs beside its bytes.
_OVERHEAD_BYTES = 512


class WallClock:
    """Seconds since 1970 less `time.monotonic()`. It changes only when the wall clock steps."""

    def __init__(self) -> None:
        self._offset = 0.0

    def offset(self) -> float:
        before, wall, after = time.monotonic(), time.time(), time.monotonic()
        if not wall - after - 1e-3 < self._offset < wall - before + 1e-3:
            self._offset = wall - after
        return self._offset


class Listener(ABC):
    """Calls `deliver` with each batch, timed on `time.monotonic()`.

    A few datagrams are first offered to `deliver_one`, which says whether it has dealt with each.
    """

    def __init__(self, endpoint: Endpoint, counters: Counters, clock: WallClock) -> None:
        assert endpoint.listen is not None
        self.counters, self._clock = counters, clock
        self._address, self._interface = endpoint.listen, endpoint.interface
        self.deliver: Callable[[Datagrams], object] = lambda batch: None
        self.deliver_one: Callable[[bytes, PackedAddress, float], bool] = lambda *datagram: False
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
        await self.start()
        log.info("%s: interface %s is back", self.counters.place, self._interface)

    def _offer(self, batch: Datagrams) -> None:
        taken = 0
        if len(batch) <= _FEW and not self._wants_receivers:
            for payload, sender, arrival in zip(
                batch.payloads(), batch.sender.tolist(), batch.time.tolist(), strict=True
            ):
                if not self.deliver_one(payload, tuple(sender), arrival):
                    break
                taken += 1
        if taken < len(batch):
            self.deliver(batch.take(slice(taken, None)) if taken else batch)

    def has_waiting(self) -> bool:
        return False

    def read(self) -> Datagrams | None:
        """Whatever is waiting now, where the transport can tell."""
        return None

    @abstractmethod
    async def start(self) -> None: ...

    @abstractmethod
    async def close(self) -> None:
        """Delivers what is already waiting first."""


class Sender(ABC):
    """One destination. `send` never blocks and never raises; what it cannot send, it counts."""

    def __init__(self, address: Address, endpoint: Endpoint, counters: Counters) -> None:
        self.counters, self.address, self._endpoint = counters, address, endpoint
        self.sock: socket.socket | None = None
        self.own_address: PackedAddress | None = None
        self._queue: deque[Datagrams] = deque()
        self._queued_bytes = 0
        self._failure = OSError("not open")
        self._reopen_at = 0.0
        try:
            self._open()
        except OSError as error:
            message = f"{counters.place}: cannot send to {address}: {sockets.describe(error)}"
            # A link that is down may come up. A name that means nothing will not.
            if error.errno is None or isinstance(error, socket.gaierror):
                raise RunError(message) from None
            log.warning("%s; trying again as PDUs come", message)
            self._failure = error

    def _open(self) -> None:
        sock = sockets.open_sender(self.address, self._endpoint)
        self._release()
        self.sock = sock
        self.own_address = address_from_text(*sock.getsockname()[:2])

    def _release(self) -> None:
        if self.sock is not None:
            self.sock.close()

    def _reopen(self) -> bool:
        """After a failure, a new socket picks up a new source address or interface."""
        if time.monotonic() < self._reopen_at:
            return False
        self._reopen_at = time.monotonic() + _REOPEN_S
        try:
            self._open()
        except OSError as error:
            self._failure = error
            return False
        return True

    def _lose(self, count: int, error: OSError) -> None:
        self.counters.lose("send_failed", count, f"to {self.address}: {sockets.describe(error)}")

    def _note_refusal(self) -> None:
        self.counters.warn("no_receiver", 1, f"nothing is listening at {self.address}")

    def _enqueue(self, batch: Datagrams) -> None:
        size = len(batch.data) + _OVERHEAD_BYTES
        if self._queue and self._queued_bytes + size > MOST_QUEUED_BYTES:
            detail = f"the link to {self.address} is slower than the traffic for it"
            self.counters.lose("send_queue_full", len(batch), detail)
        else:
            self._queue.append(batch)
            self._queued_bytes += size

    def _dequeue(self) -> Datagrams:
        batch = self._queue.popleft()
        self._queued_bytes -= len(batch.data) + _OVERHEAD_BYTES
        return batch

    @abstractmethod
    def send(self, batch: Datagrams) -> None: ...

    def send_one(self, payload: bytes) -> None:
        self.send(Datagrams.of([payload]))

    async def drained(self) -> None:
        while self._queue:
            await asyncio.sleep(0.001)

    async def close(self, patience_s: float = 1.0) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.drained(), patience_s)
        if unsent := sum(map(len, self._queue)):
            self.counters.lose("unsent_at_close", unsent, f"still queued for {self.address}")
        self._queue.clear()
        self._release()
