"""One address that is sent to: its socket, and a bounded queue for when the link is busy.

It writes straight to a non-blocking socket on every platform. asyncio's datagram transport on
Windows falls silent after one error, and forgets at close what it has not yet written.
"""

import asyncio
import contextlib
import errno
import socket
import time
from collections import deque
from collections.abc import Iterable
from typing import Any

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.dis.datagrams import Datagram, PackedAddress, address_from_text
from gateway.endpoints.udp import paths, sockets, systems
from gateway.endpoints.udp.echoes import Echoes
from gateway.endpoints.udp.interfaces import MissingInterface
from gateway.engine.counters import Counters
from gateway.errors import RunError
from gateway.logs import log

MOST_QUEUED_BYTES = 16 << 20
# What a queued payload costs beside its bytes.
_OVERHEAD_BYTES = 64
_REOPEN_S, _BUSY_RETRY_S = 0.1, 0.002


def _size(payloads: list[bytes]) -> int:
    return sum(map(len, payloads)) + _OVERHEAD_BYTES * len(payloads)


class Destination:
    """`send` never blocks and never raises; what it cannot send, it counts.

    It waits for a link that is down, and with `may_wait` for an interface that is missing.
    """

    def __init__(
        self,
        address: Address,
        endpoint: Endpoint,
        counters: Counters,
        echoes: Echoes,
        may_wait: bool,
    ) -> None:
        self.counters, self.address, self.endpoint = counters, address, endpoint
        self._echoes = echoes
        self.sock: socket.socket | None = None
        self._path: paths.Path | None = None
        # For `sendto`, while the socket is a listener's. One of its own is connected.
        self._target: Any = None
        # The source of its echoes: a port of its own, or `source_port` on each possible address.
        self._own_source: PackedAddress | None = None
        self._shared_sources: list[PackedAddress] = []
        self._queue: deque[list[bytes]] = deque()
        self._queued_bytes = 0
        self._failure = OSError("not open")
        self._reopen_at, self.is_waiting = 0.0, False
        try:
            self._resolved = sockets.resolved(address)
            is_contested = sockets.is_source_contested(self._resolved, endpoint)
            self._open(paths.find_path(self._resolved, endpoint))
            if is_contested:
                message = "%s: another program has port %s too, and may miss what comes from %s"
                log.warning(message, counters.place, endpoint.source_port, address)
        except OSError as error:
            cause = f"{address}: {systems.describe(error)}"
            if not (may_wait if isinstance(error, MissingInterface) else systems.is_absence(error)):
                port = f" from port {endpoint.source_port}" if endpoint.source_port else ""
                raise RunError(f"{counters.place}: cannot send{port} to {cause}") from None
            log.warning("%s: waiting to send to %s", counters.place, cause)
            self._failure, self.is_waiting = error, True

    def _open(self, path: paths.Path) -> None:
        to, endpoint, port = self._resolved, self.endpoint, self.endpoint.source_port
        if path.listener is None:
            sock, target = sockets.open_sender(to, endpoint, port or 0), None
        else:
            sock, target = path.listener, sockets.prepare_to_send(path.listener, to, endpoint)
        self._release()
        self.sock, self._target, self._path = sock, target, path
        if port is None:
            self._own_source = address_from_text(*sock.getsockname()[:2])
            self._echoes.claim(self._own_source)
        else:
            hosts = paths.echo_sources(to, endpoint, path)
            self._shared_sources = [address_from_text(host, port) for host in hosts]

    def _release(self) -> None:
        if self.sock is not None and self._target is None:
            self.sock.close()
        if self._own_source is not None:
            self._echoes.release(self._own_source)
        self.sock = self._own_source = None

    def follow_path(self, *, must_reopen: bool = False) -> bool:
        """Moves to the source address and interface that are right now. False if there are none.

        A connected socket keeps its first source address, even when a better link has come.
        """
        old, place = self._path, self.counters.place
        try:
            path = paths.find_path(self._resolved, self.endpoint)
            has_moved = old is None or not old.is_same_way(path)
            if has_moved or must_reopen or self.sock is None:
                self._open(path)
        except OSError as error:
            self._failure, self.is_waiting = error, systems.is_absence(error)
            # A listener's socket would go on sending, from whatever address is left.
            if self._target is not None and systems.is_absence(error):
                self._release()
            return False
        was_waiting, self.is_waiting, self._path = self.is_waiting, False, path
        if was_waiting or old is None or old.source != path.source:
            way = paths.path_in_words(path, self.endpoint)
            log.info("%s: now sending to %s %s", place, self.address, way)
        is_new_mtu = old is None or old.mtu != path.mtu
        if is_new_mtu and (caution := paths.fragments_caution(self.address, self.endpoint, path)):
            log.warning("%s: %s", place, caution)
        return True

    def _reopen(self) -> bool:
        if time.monotonic() < self._reopen_at:
            return False
        self._reopen_at = time.monotonic() + _REOPEN_S
        return self.follow_path(must_reopen=True)

    def send(self, datagrams: Iterable[Datagram]) -> None:
        payloads = [datagram.payload for datagram in datagrams]
        if self._queue:
            self._enqueue(payloads)
        elif (done := self._transmit(payloads)) < len(payloads):
            self._enqueue(payloads[done:])
            asyncio.get_running_loop().call_later(_BUSY_RETRY_S, self._send_queued)

    def _write(self, payloads: list[bytes], first: int) -> int:
        """Sends one or more from `first` on, and returns how many."""
        assert self.sock is not None
        if self._target is None:
            self.sock.send(payloads[first])
        else:
            self.sock.sendto(payloads[first], self._target)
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
                    done = len(payloads)
        if self._shared_sources:
            self._echoes.note_sent(self._shared_sources, payloads[:done])
        return done

    def _lose(self, count: int, error: OSError) -> None:
        self.counters.lose("send_failed", count, f"to {self.address}: {systems.describe(error)}")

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
