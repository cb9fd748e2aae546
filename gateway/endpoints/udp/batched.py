"""The Linux transport: a system call for each batch, not for each datagram."""

import asyncio
import errno
import functools
import select
import socket
import struct
import time

import numpy as np

from gateway.config.endpoint import Endpoint
from gateway.config.values import Address
from gateway.dis.datagrams import Datagrams, address_from_text
from gateway.endpoints.udp import mmsg, sockets
from gateway.endpoints.udp.links import Listener, Sender
from gateway.engine.counters import Counters

_shared_reader = functools.cache(mmsg.BatchReader)
# More than an 8 MiB buffer can hold, so that closing ends even under a flood.
_MOST_FINAL_READS = 32
# Up to this many datagrams go quicker one by one.
_FEW = 3
# A kernel timestamp further back than this was taken before the wall clock stepped.
_OLDEST_S = 1.0
# A lull is this long. After one, a datagram is read alone, unless the last read after a lull found
# a burst of more than a few, or one that had waited.
_QUIET_S, _MOST_AFTER_A_LULL, _LONE_S = 0.0002, 8, 0.005
_ARRIVAL, _ARRIVAL_BYTES = struct.Struct("qq"), 32
_NOT_SEGMENTABLE = (errno.EINVAL, errno.EIO, errno.EMSGSIZE, errno.ENOPROTOOPT, errno.EOPNOTSUPP)


class BatchedListener(Listener):
    def _open(self) -> bool:
        contested = super()._open()
        mmsg.ask_for_arrival_times(self.sock)
        self._is_ipv4 = self.sock.family == socket.AF_INET
        self._utc_offset = self._clock.offset()
        self._lone, self._idle_since, self._was_lone = [memoryview(bytearray(65536))], 0.0, True
        self._poll = select.poll()
        self._poll.register(self.sock, select.POLLIN)
        return contested

    def adjust(self, buffer_bytes: int, wants_receivers: bool) -> None:
        super().adjust(buffer_bytes, wants_receivers)
        if self.is_open:
            mmsg.ask_for_receivers(self.sock, wants_receivers)

    def has_waiting(self) -> bool:
        return bool(self._poll.poll(0))

    def read(self) -> Datagrams | None:
        port, utc_offset = (
            self.address.port if self._wants_receivers else None,
            self._clock.offset(),
        )
        try:
            batch = _shared_reader().read(self.sock.fileno(), self._is_ipv4, port, utc_offset)
        except OSError as error:
            self.counters.warn("receive_failed", 1, sockets.describe(error))
            return None
        if batch is not None and utc_offset != self._utc_offset:
            now = time.monotonic()
            batch.time = np.where(
                abs(batch.time - now) < _OLDEST_S, np.minimum(batch.time, now), now
            )
        if batch is None or len(batch) < mmsg.BATCH:
            self._utc_offset = utc_offset
        return batch

    def _deliver_lone(self, now: float) -> None:
        try:
            size, controls, _, peer = self.sock.recvmsg_into(self._lone, _ARRIVAL_BYTES)
        except OSError:
            return  # If anything is wrong, the next batch read will say what.
        seconds, nanoseconds = _ARRIVAL.unpack(controls[0][2])
        arrival = (seconds - self._utc_offset) + nanoseconds * 1e-9
        if not now - _LONE_S < arrival < now + _QUIET_S:  # A backlog, or a wall clock that stepped.
            self._was_lone = False
            if (utc_offset := self._clock.offset()) != self._utc_offset:
                self._utc_offset, arrival = utc_offset, now
        payload, sender = bytes(self._lone[0][:size]), address_from_text(peer[0], peer[1])
        if not self.deliver_one(payload, sender, arrival):
            self.deliver(Datagrams.one(payload, arrival, sender))

    def _on_readable(self) -> None:
        """After a lull one datagram is likely, and a plain read is the cheaper for that."""
        now = time.monotonic()
        if now - self._idle_since > _QUIET_S and not self._wants_receivers and self._was_lone:
            self._deliver_lone(now)
        elif (batch := self.read()) is not None:
            self._was_lone = len(batch) <= _MOST_AFTER_A_LULL
            self._offer(batch)
        self._idle_since = time.monotonic()

    async def start(self) -> None:
        asyncio.get_running_loop().add_reader(self.sock, self._on_readable)

    async def close(self) -> None:
        if self.is_open and asyncio.get_running_loop().remove_reader(self.sock):
            for _ in range(_MOST_FINAL_READS):
                if (batch := self.read()) is None:
                    break
                self.deliver(batch)
        self.count_drops()
        self.sock.close()


class BatchedSender(Sender):
    def __init__(
        self, address: Address, endpoint: Endpoint, counters: Counters, segmented: bool
    ) -> None:
        self._may_segment = segmented
        super().__init__(address, endpoint, counters)

    def _open(self) -> None:
        super()._open()
        self._segmented = (
            self._may_segment and self.sock is not None and mmsg.can_segment(self.sock)
        )

    def _release(self) -> None:
        if self.sock is not None:
            asyncio.get_running_loop().remove_writer(self.sock)
        super()._release()

    def send(self, batch: Datagrams) -> None:
        if len(batch) > _FEW:
            self._send_batch(batch)
        else:
            for payload in batch.payloads():
                self.send_one(payload)

    def _send_batch(self, batch: Datagrams) -> None:
        if self._queue:
            self._enqueue(batch)
        elif self.sock is None and not self._reopen():
            self._lose(len(batch), self._failure)
        elif rest := self._write(batch):
            self._enqueue(rest)
            self._watch()

    def send_one(self, payload: bytes) -> None:
        try:
            if self.sock is not None and not self._queue:
                self.sock.send(payload)
                return
        except ConnectionRefusedError:
            self._note_refusal()
        except OSError:
            pass  # The general path meets the same error, and deals with it.
        self._send_batch(Datagrams.of([payload]))

    def _watch(self) -> None:
        assert self.sock is not None
        if self._queue:
            asyncio.get_running_loop().add_writer(self.sock, self._on_writable)
        else:
            asyncio.get_running_loop().remove_writer(self.sock)

    def _on_writable(self) -> None:
        if rest := self._write(self._queue[0]):
            self._queue[0] = rest
        else:
            self._dequeue()
        self._watch()

    def _write(self, batch: Datagrams) -> Datagrams | None:
        """Returns what found the send buffer full."""
        assert self.sock is not None
        fd, segmented = self.sock.fileno(), self._segmented and len(batch) > 1
        messages, at, retried = mmsg.Messages(batch, segmented), 0, False
        while at < len(messages):
            try:
                at, retried = at + messages.send(fd, at), False
            except BlockingIOError:
                return batch.take(slice(messages.bounds[at], None))
            except OSError as error:
                first, end = messages.bounds[at : at + 2].tolist()
                if error.errno == errno.ECONNREFUSED:
                    self._note_refusal()
                if not retried:
                    retried = True  # The error may belong to an earlier datagram.
                elif end - first > 1 and error.errno in _NOT_SEGMENTABLE:
                    self._segmented = False
                    detail = f"UDP_SEGMENT is refused towards {self.address}; sending without it"
                    self.counters.inform("segmentation_off", 1, detail)
                    return self._write(batch.take(slice(first, None)))
                elif error.errno == errno.EMSGSIZE:
                    self._lose(1, error)
                    at += 1
                elif self._reopen():
                    return self._write(batch.take(slice(first, None)))
                else:
                    self._lose(len(batch) - first, error)
                    break
        return None
