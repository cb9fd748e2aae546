"""One address that is sent to: its socket, its queue, and the timer that joins the two."""

import asyncio
import contextlib
import errno
import math
import time
from collections.abc import Iterable
from typing import Any

from gateway.config.endpoint import Endpoint
from gateway.dis.datagrams import Datagram
from gateway.endpoints.udp.pacing import BufferSizer, Pacer
from gateway.endpoints.udp.send_queue import SendQueue
from gateway.endpoints.udp.sender import Sender
from gateway.engine.counters import Counters

# The pause before a busy socket is tried again. It doubles for as long as nothing leaves.
_FIRST_RETRY_S, _MAX_RETRY_S = 0.001, 0.008
# When the interface keeps dropping one datagram, it is given up at a pause of this length.
_GIVE_UP_RETRY_S = 2.0
# A socket that takes nothing for this long may be waiting for a host that is off. This is less
# than the queue's `MAX_WAIT_S`, so that such a host is not reported as a slow link.
_STUCK_S = 0.8
# The status calls a link too slow for this long after it last was.
_SLOW_SHOWN_S = 5.0
# At most this many are sent in one turn of the event loop, so that input is not held up.
_MAX_SENT_AT_ONCE = 1024

_LOSS_DETAILS = {
    "state_replaced": "newer states replaced those that were waiting for {address}",
    "voice_too_old": "voice waited too long for {address}",
    "send_queue_full": "the queue for {address} is full",
}


class Destination:
    """Sends to one address. `send` never blocks and never raises; what it cannot send, it counts.

    Datagrams go straight to the socket while it takes them, and otherwise wait in a `SendQueue`.
    With `max_bitrate`, or on a link that has lately been slow, they all go through the queue.
    """

    def __init__(self, sender: Sender, queue: SendQueue) -> None:
        self.sender, self.address, self._queue = sender, sender.address, queue
        self._pacer, self._sizer = Pacer(), BufferSizer()
        self._max_bitrate: float | None = None
        # The datagram that has left the queue, but that the socket has not yet taken.
        self._next: bytes | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._retry_s = _FIRST_RETRY_S
        self._congested_at = -math.inf
        self._stuck_since = math.inf
        self.update(sender.endpoint, sender.counters)

    def update(self, endpoint: Endpoint, counters: Counters) -> None:
        self.sender.endpoint, self.sender.counters = endpoint, counters
        if endpoint.max_bitrate != self._max_bitrate:
            self._max_bitrate, self._pacer = endpoint.max_bitrate, Pacer()
            if self._timer is not None:  # At the old rate, this pause may be many seconds long.
                self._timer.cancel()
                self._timer = asyncio.get_running_loop().call_later(0.0, self._send_queued)
        self._queue.bundle_bytes = endpoint.bundle if isinstance(endpoint.bundle, int) else None
        self.sender.set_buffer(self._sizer.size_bytes)

    @property
    def is_waiting(self) -> bool:
        """Whether its interface, or the route to it, is missing."""
        return self.sender.is_waiting

    def send(self, datagrams: Iterable[Datagram]) -> None:
        payloads = [datagram.payload for datagram in datagrams]
        # A slow link gets one at a time, since the kernel would take a whole batch as one packet.
        if self._timer is None and self._max_bitrate is None and not self._sizer.is_reduced:
            done = self.sender.transmit(payloads)
            if done == len(payloads):
                return
            del payloads[:done]
        now = time.monotonic()
        self._queue.put(payloads, now)
        if self._timer is None:
            self._send_queued()
        else:
            self._count_losses(now)

    def _send_queued(self) -> None:
        pause_s, now = self._send_until_busy(), time.monotonic()
        self._timer = None
        if pause_s is not None:
            self._timer = asyncio.get_running_loop().call_later(pause_s, self._send_queued)
        if pause_s:
            self._queue.note_link_busy(now)
        self._count_losses(now)

    def _send_until_busy(self) -> float | None:
        """Returns how long to pause before going on, or None if nothing is left."""
        for _ in range(_MAX_SENT_AT_ONCE):
            now = time.monotonic()
            # A congested queue waits even when empty, so that it stays congested until the link is
            # free. Otherwise a few fast entities would build up a second of delay again and again.
            if now < self._pacer.ready_at and (self._queue or self._queue.is_congested):
                return self._pacer.ready_at - now
            if self._next is None:
                self._next = self._queue.take(now)
            if self._next is None:
                return None
            if not self.sender.transmit([self._next]):
                return self._on_refusal(now)
            size = len(self._next) + self.sender.header_bytes
            self._next, self._retry_s, self._stuck_since = None, _FIRST_RETRY_S, math.inf
            self._sizer.note_sent(size)
            if self._max_bitrate:
                self._pacer.note_sent(size, self._max_bitrate, now)
        return 0.0

    def _on_refusal(self, now: float) -> float:
        """Handles a socket that was too busy for a datagram, and returns how long to pause."""
        self._stuck_since = min(self._stuck_since, now)
        if now - self._stuck_since > _STUCK_S:
            self._stuck_since = now
            self.sender.look_for_host()
        if self.sender.is_host_absent(now):
            # The buffer is full because the kernel is still looking for the host. Anything kept
            # for it would be stale when it came.
            self.sender.lose(self._discard(), OSError(errno.EHOSTUNREACH, "No route to host"))
            self._sizer, self._stuck_since = BufferSizer(), math.inf
            self.sender.set_buffer(self._sizer.size_bytes)
            return 0.0
        pause_s = self._retry_s
        self._sizer.note_busy(now)
        if self.sender.refusal.errno != errno.ENOBUFS:
            self._retry_s = min(2 * pause_s, _MAX_RETRY_S)
        elif pause_s < _GIVE_UP_RETRY_S:
            self._sizer.note_overflow()
            self._retry_s = 2 * pause_s
        else:
            self.sender.lose(1, self.sender.refusal)
            self._next, self._retry_s, pause_s = None, _FIRST_RETRY_S, 0.0
        self.sender.set_buffer(self._sizer.size_bytes)
        return pause_s

    def _discard(self) -> int:
        """Empties the queue, and returns how many were waiting."""
        count = self._count_waiting()
        self._next = None
        self._queue.clear()
        return count

    def _count_waiting(self) -> int:
        return len(self._queue) + (self._next is not None)

    def _is_too_slow(self, now: float) -> bool:
        return now - self._congested_at < _SLOW_SHOWN_S and not self.sender.is_host_absent(now)

    def _count_losses(self, now: float) -> None:
        counters, losses = self.sender.counters, self._queue.losses
        if self._queue.is_congested:
            if now - self._congested_at >= _SLOW_SHOWN_S:
                counters.warn("link_too_slow", 1, self._advice())
            self._congested_at = now
        while losses:
            reason, count = losses.popitem()
            detail = _LOSS_DETAILS[reason].format(address=self.address)
            counters.lose(reason, count, f"{detail}; a slow link needs `emit: {{mode: thin}}`")

    def _advice(self) -> str:
        cause = "its link is too slow"
        if self._max_bitrate:
            cause = f"it exceeds max_bitrate, {self._max_bitrate:,.0f} bit/s"
        return (
            f"the traffic for {self.address} is backing up because {cause}. Events now go first,"
            " with only the latest state of each entity. To send less, use `emit: {mode: thin}`"
            " or `deny` on the route"
        )

    def housekeeping(self) -> None:
        self._sizer.housekeeping(time.monotonic())
        self.sender.follow_path()
        self.sender.set_buffer(self._sizer.size_bytes)

    def status(self) -> dict[str, Any]:
        now = time.monotonic()
        return {
            "address": str(self.address),
            "too_slow": self._is_too_slow(now),
            "no_receiver": self.sender.has_no_receiver(now),
            "queued": self._count_waiting(),
        }

    async def drained(self) -> None:
        while self._count_waiting():
            await asyncio.sleep(0.001)

    async def close(self, timeout_s: float = 1.0) -> None:
        """Goes on sending for up to `timeout_s`, and counts what is still queued then."""
        if self._count_waiting() and timeout_s:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.drained(), timeout_s)
        if self._timer is not None:
            self._timer.cancel()
        if unsent := self._discard():
            self.sender.counters.lose("unsent_at_close", unsent, f"still queued for {self.address}")
        self.sender.close()
