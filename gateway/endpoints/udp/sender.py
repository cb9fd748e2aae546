"""The socket that sends to one address, which follows the host's interfaces and routes.

It writes straight to a non-blocking socket on every platform. asyncio's datagram transport on
Windows falls silent after one error, and forgets at close what it has not yet written.
"""

import errno
import math
import socket
import time
from typing import Any

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.dis.datagrams import PackedAddress, address_from_text
from gateway.endpoints.udp import paths, sockets, systems
from gateway.endpoints.udp.echoes import Echoes
from gateway.endpoints.udp.interfaces import MissingInterface
from gateway.engine.counters import Counters
from gateway.errors import RunError
from gateway.logs import log

_REOPEN_S = 0.1
# How long it is believed that nothing listens on the port, and that no host answers.
# Linux looks for an absent host for 3 s each time, and DIS heartbeats may be 5 s apart.
_NO_RECEIVER_S, _HOST_ABSENT_S = 12.0, 4.0


class Sender:
    """Writes datagrams to one address without ever blocking, and counts those that fail.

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
        # The address for `sendto` if the socket is a listener's. An own socket is connected.
        self._target: Any = None
        # The sender address that its echoes will have: a port that only it uses, or else
        # `source_port` on each address that the system may choose.
        self._own_source: PackedAddress | None = None
        self._shared_sources: list[PackedAddress] = []
        # Whether other destinations send from the same listener's socket. Its owner sets this.
        self.is_socket_shared = False
        self._buffer_bytes: int | None = None
        # Why the socket could not be opened, and why it was last too busy for a datagram.
        self._failure = self.refusal = OSError("not open")
        self._no_receiver_at = self._host_absent_at = -math.inf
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
            systems.report_send_errors(sock)
        else:
            sock, target = path.listener, sockets.prepare_to_send(path.listener, to, endpoint)
        self.close()
        self.sock, self._target, self._path = sock, target, path
        self._size_buffer()
        if port is None:
            self._own_source = address_from_text(*sock.getsockname()[:2])
            self._echoes.claim(self._own_source)
        else:
            hosts = paths.echo_sources(to, endpoint, path)
            self._shared_sources = [address_from_text(host, port) for host in hosts]

    def close(self) -> None:
        if self.sock is not None and self._target is None:
            self.sock.close()
        if self._own_source is not None:
            self._echoes.release(self._own_source)
        self.sock = self._own_source = None

    def set_buffer(self, size_bytes: int) -> None:
        """Limits what the kernel holds for this socket.

        A shared socket keeps a large buffer, so that one slow link does not hold up the others.
        """
        wanted = sockets.SEND_BUFFER_BYTES if self.is_socket_shared else size_bytes
        if wanted != self._buffer_bytes:
            self._buffer_bytes = wanted
            self._size_buffer()

    def _size_buffer(self) -> None:
        if self.sock is not None and self._buffer_bytes is not None:
            systems.limit_send_buffer(self.sock, self._buffer_bytes)

    @property
    def header_bytes(self) -> int:
        """The size of the IP and UDP headers of each datagram."""
        return paths.header_bytes(self._resolved.host)

    def is_host_absent(self, now: float) -> bool:
        return now - self._host_absent_at < _HOST_ABSENT_S

    def has_no_receiver(self, now: float) -> bool:
        return now - self._no_receiver_at < _NO_RECEIVER_S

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
                self.close()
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

    def _write(self, payloads: list[bytes], first: int) -> int:
        """Sends one or more payloads, starting at index `first`, and returns how many."""
        assert self.sock is not None
        if self._target is None:
            self.sock.send(payloads[first])
        else:
            self.sock.sendto(payloads[first], self._target)
        return 1

    def transmit(self, payloads: list[bytes]) -> int:
        """Returns how many were sent or counted as lost. The link was too busy for the rest."""
        if self.sock is None and not self._reopen():
            self.lose(len(payloads), self._failure)
            return len(payloads)
        done, retried = 0, False
        while done < len(payloads):
            try:
                done += self._write(payloads, done)
                retried = False
            except OSError as error:
                # ENOBUFS means that the interface's queue is full.
                if isinstance(error, BlockingIOError) or error.errno == errno.ENOBUFS:
                    self.refusal = error
                    break
                self._note_no_receiver(error)
                if not retried:
                    retried = True  # The error may belong to an earlier datagram.
                elif error.errno == errno.EMSGSIZE:
                    self.lose(1, error)
                    done += 1
                elif not self._reopen():
                    self.lose(len(payloads) - done, error)
                    done = len(payloads)
        if self._shared_sources:
            self._echoes.note_sent(self._shared_sources, payloads[:done])
        return done

    def _note_no_receiver(self, error: OSError) -> None:
        """The network's answer to an earlier datagram comes as the error of a later one."""
        if isinstance(error, ConnectionRefusedError | ConnectionResetError):
            self._no_receiver_at = time.monotonic()
            self.counters.warn("no_receiver", 1, f"nothing is listening at {self.address}")
        elif error.errno == errno.EHOSTUNREACH:
            self._note_host_absent()

    def _note_host_absent(self) -> None:
        self._no_receiver_at = self._host_absent_at = time.monotonic()
        self.counters.warn("no_receiver", 1, f"no host answers at {self.address}")

    def look_for_host(self) -> None:
        """Finds out whether the socket is stuck because its host is off, and not its link slow."""
        if systems.is_unanswered_by_arp(self._resolved.host):
            self._note_host_absent()

    def lose(self, count: int, error: OSError) -> None:
        self.counters.lose("send_failed", count, f"to {self.address}: {systems.describe(error)}")
