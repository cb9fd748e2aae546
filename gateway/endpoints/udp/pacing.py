"""How fast a destination may be sent to, and how much the kernel may hold for it. No I/O here."""

import math

# A timer that fires late may be made up for, up to this much.
_CATCH_UP_S = 0.02

# Linux doubles the size that it is asked for, and then holds about 70 Entity States in this one.
NORMAL_BUFFER_BYTES = 32 << 10
# Linux grants no less: room for about five Entity States, or two full-sized datagrams.
MIN_BUFFER_BYTES = 2304
_BUFFERED_S, _MEASURING_S, _REMEMBERED_S = 0.02, 0.1, 60.0


class Pacer:
    """Spaces datagrams so that they stay within a bit rate."""

    def __init__(self) -> None:
        self.ready_at = -math.inf

    def note_sent(self, size_bytes: int, bits_per_s: float, now: float) -> None:
        self.ready_at = max(self.ready_at, now - _CATCH_UP_S) + 8 * size_bytes / bits_per_s


class BufferSizer:
    """Chooses the size of a socket's send buffer from how fast the link drains it.

    What the kernel holds can no longer be replaced or overtaken, so a busy link gets a buffer of
    only 20 ms. The normal size returns when the link has not been busy for a minute.
    """

    def __init__(self) -> None:
        self.size_bytes = NORMAL_BUFFER_BYTES
        self._busy_at = self._measured_from = -math.inf
        self._sent_bytes = 0

    @property
    def is_reduced(self) -> bool:
        return self.size_bytes < NORMAL_BUFFER_BYTES

    def note_sent(self, size_bytes: int) -> None:
        self._sent_bytes += size_bytes

    def note_busy(self, now: float) -> None:
        """The kernel refused a datagram. Only while it keeps doing so is the rate the link's."""
        has_been_idle, self._busy_at = now - self._busy_at > _MEASURING_S, now
        if has_been_idle:
            self._measured_from, self._sent_bytes = now, 0
        elif (seconds := now - self._measured_from) >= _MEASURING_S:
            wanted = int(self._sent_bytes / seconds * _BUFFERED_S)
            self.size_bytes = min(max(wanted, MIN_BUFFER_BYTES), NORMAL_BUFFER_BYTES)
            self._measured_from, self._sent_bytes = now, 0

    def note_overflow(self) -> None:
        """The interface's own queue is shorter than the buffer, and has dropped a datagram."""
        self.size_bytes = MIN_BUFFER_BYTES

    def housekeeping(self, now: float) -> None:
        if now - self._busy_at > _REMEMBERED_S:
            self.size_bytes = NORMAL_BUFFER_BYTES
