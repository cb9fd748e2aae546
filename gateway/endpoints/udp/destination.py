"""One address that is sent to: its socket, and a bounded queue for when the link is busy.

It writes straight to a non-blocking socket on every platform. asyncio's datagram transport on
Windows falls silent after one error, and forgets at close what it has not yet written.
"""

import asyncio
import contextlib
import errno
import math
import socket
import time
from collections import deque
from collections.abc import Iterable

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.dis.datagrams import Datagram, PackedAddress, address_from_text
from gateway.endpoints.udp import sockets
from gateway.engine.counters import Counters
from gateway.errors import RunError
from gateway.logs import log

MOST_QUEUED_BYTES = 16 << 20
# What a queued payload costs beside its bytes.
_OVERHEAD_BYTES = 64
_REOPEN_S, _BUSY_RETRY_S = 0.5, 0.002
# How long the echo of a closed socket may still wait to be read.
_ECHO_S = 2.0


def _size(payloads: list[bytes]) -> int:
    return sum(map(len, payloads)) + _OVERHEAD_BYTES * len(payloads)


class Destination:
    """`send` never blocks and never raises; what it cannot send, it counts."""

    def __init__(
        self,
        address: Address,
        endpoint: Endpoint,
        counters: Counters,
        own_addresses: dict[PackedAddress, float],
    ) -> None:
        self.counters, self.address, self._endpoint = counters, address, endpoint
        self.sock: socket.socket | None = None
        self._own_addresses = own_addresses
        self._queue: deque[list[bytes]] = deque()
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
        self.sock, self._source = sock, address_from_text(*sock.getsockname()[:2])
        self._own_addresses[self._source] = math.inf

    def _release(self) -> None:
        if self.sock is not None:
            self._own_addresses[self._source] = time.monotonic() + _ECHO_S
            self.sock.close()
            self.sock = None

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

    def send(self, datagrams: Iterable[Datagram]) -> None:
        payloads = [datagram[0] for datagram in datagrams]
        if self._queue:
            self._enqueue(payloads)
        elif (done := self._transmit(payloads)) < len(payloads):
            self._enqueue(payloads[done:])
            asyncio.get_running_loop().call_later(_BUSY_RETRY_S, self._send_queued)

    def _write(self, payloads: list[bytes], first: int) -> int:
        """Sends one or more from `first` on, and returns how many."""
        assert self.sock is not None
        self.sock.send(payloads[first])
        return 1

    def _transmit(self, payloads: list[bytes]) -> int:
        """How many were sent or counted as lost. The rest found the link busy."""
        if self.sock is None and not self._reopen():
            self._lose(len(payloads), self._failure)
            return len(payloads)
        done, retried = 0, False
        while done < len(payloads):
            try:
                done += self._write(payloads, done)
                retried = False
            except OSError as error:
                # macOS says ENOBUFS where others would block.
                if isinstance(error, BlockingIOError) or error.errno == errno.ENOBUFS:
                    break
                if isinstance(error, ConnectionRefusedError | ConnectionResetError):
                    self.counters.warn("no_receiver", 1, f"nothing is listening at {self.address}")
                if not retried:
                    retried = True  # The error may belong to an earlier datagram.
                elif error.errno == errno.EMSGSIZE:
                    self._lose(1, error)
                    done += 1
                elif not self._reopen():
                    self._lose(len(payloads) - done, error)
                    return len(payloads)
        return done

    def _lose(self, count: int, error: OSError) -> None:
        self.counters.lose("send_failed", count, f"to {self.address}: {sockets.describe(error)}")

    def _enqueue(self, payloads: list[bytes]) -> None:
        size = _size(payloads)
        if self._queue and self._queued_bytes + size > MOST_QUEUED_BYTES:
            detail = f"the link to {self.address} is slower than the traffic for it"
            self.counters.lose("send_queue_full", len(payloads), detail)
        else:
            self._queue.append(payloads)
            self._queued_bytes += size

    def _send_queued(self) -> None:
        while self._queue:
            payloads = self._queue[0]
            done = self._transmit(payloads)
            self._queued_bytes -= _size(payloads[:done])
            if done < len(payloads):
                del payloads[:done]
                asyncio.get_running_loop().call_later(_BUSY_RETRY_S, self._send_queued)
                return
            self._queue.popleft()

    async def drained(self) -> None:
        while self._queue:
            await asyncio.sleep(0.001)

    async def close(self, patience_s: float = 1.0) -> None:
        if self._queue and patience_s:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.drained(), patience_s)
        if unsent := sum(map(len, self._queue)):
            self.counters.lose("unsent_at_close", unsent, f"still queued for {self.address}")
        self._queue.clear()
        self._release()
