"""The Linux transport: a system call for each batch, not for each datagram."""

import asyncio
import errno
import math
import time

from gateway.dis.datagrams import Datagram
from gateway.endpoints.udp import syscalls, systems
from gateway.endpoints.udp.listener import Listener
from gateway.endpoints.udp.sender import Sender

# Up to this many datagrams are quicker to send one by one.
_FEW = 2
# If a datagram seems to have waited longer than this, the wall clock may have stepped.
_SUSPECT_WAIT_S = 0.005
# After the wall clock has stepped, a kernel timestamp further back was taken before the step.
_OLDEST_S = 1.0
# A link is known to be fast once it has taken this much in this time, which is 10 Mbit/s.
_FAST_BYTES, _FAST_S = 128 << 10, 0.1
_NOT_SEGMENTABLE = (errno.EINVAL, errno.EIO, errno.EMSGSIZE, errno.ENOPROTOOPT, errno.EOPNOTSUPP)


class BatchedListener(Listener):
    """Reads many datagrams in one system call, each with the kernel's time of arrival."""

    _reader_for: object = None

    def adjust(self, buffer_bytes: int, wants_receivers: bool) -> None:
        super().adjust(buffer_bytes, wants_receivers)
        if self.is_open and self._reader_for != (self.sock, wants_receivers):
            self._reader_for = self.sock, wants_receivers
            self._reader = syscalls.Reader(self.sock, wants_receivers)
            self._utc_offset = self._clock.offset()

    def read(self) -> list[Datagram]:
        if self.sock.fileno() < 0:
            return []
        try:
            datagrams = self._reader.read(self._clock.last_offset)
        except OSError as error:
            self.counters.warn("receive_failed", 1, systems.describe(error))
            return []
        now = time.monotonic()
        if datagrams and not now - _SUSPECT_WAIT_S < datagrams[0].time <= datagrams[-1].time <= now:
            return self._retimed(datagrams, now)
        return datagrams

    def _retimed(self, datagrams: list[Datagram], now: float) -> list[Datagram]:
        """The kernel stamps by the wall clock, so a step of that clock looks like a long wait."""
        if self._clock.offset() == self._utc_offset:
            return datagrams
        if len(datagrams) < syscalls.BATCH:  # Nothing from before the step is left unread.
            self._utc_offset = self._clock.last_offset
        return [
            each if now - _OLDEST_S < each.time < now else each._replace(time=now)
            for each in datagrams
        ]

    def _on_readable(self) -> None:
        if datagrams := self.read():
            self.deliver(datagrams)

    def watch(self) -> None:
        if self.is_open:
            asyncio.get_running_loop().add_reader(self.sock, self._on_readable)

    def _read_unwatched(self) -> list[Datagram]:
        return self.read()

    async def _stop_and_drain(self) -> list[Datagram]:
        return self.drain() if asyncio.get_running_loop().remove_reader(self.sock) else []


class BatchedSender(Sender):
    """Sends many datagrams in one system call, and equal-sized ones as one segmented packet.

    An interface with a short queue drops part of such a packet and reports success. So segmentation
    begins only when the link has proved fast, and ends when the interface first drops anything.
    """

    may_segment = False
    _writer: syscalls.Writer | None = None
    _is_fast, _measured_from, _measured_bytes = False, -math.inf, 0

    def close(self) -> None:
        super().close()
        self._writer = None

    def _measure(self, sent: list[bytes]) -> None:
        if (now := time.monotonic()) - self._measured_from > _FAST_S:
            self._measured_from, self._measured_bytes = now, 0
        self._measured_bytes += sum(map(len, sent))
        if self._measured_bytes >= _FAST_BYTES:
            self._is_fast, self._writer = True, None

    def transmit(self, payloads: list[bytes]) -> int:
        done = super().transmit(payloads)
        if done < len(payloads) and self.refusal.errno == errno.ENOBUFS:
            self.may_segment, self._writer = False, None
        elif len(payloads) > _FEW and self.may_segment and not self._is_fast:
            self._measure(payloads[:done])
        return done

    def _write(self, payloads: list[bytes], first: int) -> int:
        assert self.sock is not None
        if len(payloads) - first <= _FEW:
            return super()._write(payloads, first)
        if self._writer is None:
            segmented = self.may_segment and self._is_fast and syscalls.can_segment(self.sock)
            self._writer = syscalls.Writer(self.sock, self._target, segmented)
        try:
            return self._writer.write(payloads[first : first + syscalls.BATCH])
        except OSError as error:
            if not self._writer.segmented or error.errno not in _NOT_SEGMENTABLE:
                raise
        # If the datagram goes alone, then it was segmentation that the link refused.
        sent = super()._write(payloads, first)
        self.may_segment, self._writer = False, None
        detail = f"UDP_SEGMENT is refused towards {self.address}; sending without it"
        self.counters.inform("segmentation_off", 1, detail)
        return sent
