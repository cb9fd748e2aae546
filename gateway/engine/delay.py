"""Holds a route's PDUs back by a fixed time, in order."""

import math
from collections import deque
from collections.abc import Iterator

from gateway.dis.buffers import Bytes
from gateway.dis.pdus import Pdus
from gateway.engine.counters import Counters

MOST_BYTES = 128 << 20
# What the index of a small batch costs beside its bytes.
_OVERHEAD_BYTES = 1024


class DelayLine:
    def __init__(self, delay_s: float, counters: Counters) -> None:
        self._delay_s, self._counters = delay_s, counters
        self._queue: deque[tuple[float, Pdus, Bytes | None]] = deque()
        self._bytes = 0

    @property
    def deadline(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def put(self, pdus: Pdus, raw: Bytes | None) -> None:
        if len(pdus):
            delayed = pdus.over(pdus.data)
            delayed.time = pdus.time + self._delay_s
            self._queue.append((float(delayed.time.max()), delayed, raw))
            self._bytes += 2 * len(pdus.data) + _OVERHEAD_BYTES

    def release(self, now: float) -> Iterator[tuple[Pdus, Bytes | None]]:
        """What is due; and, rather than lose anything, the oldest of whatever does not fit."""
        while self._queue and (self.deadline <= now or self._bytes > MOST_BYTES):
            due, pdus, raw = self._queue.popleft()
            self._bytes -= 2 * len(pdus.data) + _OVERHEAD_BYTES
            if due > now:
                detail = "the delay line is full, so PDUs leave early"
                self._counters.warn("released_early", len(pdus), detail)
            yield pdus, raw
