"""Holds a route's PDUs back by a fixed time, in order."""

import math
from collections import deque
from dataclasses import replace

from gateway.engine.counters import Counters
from gateway.engine.pdu import Pdu

MOST_BYTES = 128 << 20
# What a waiting PDU costs beside its bytes, of which it has a copy as received and one converted.
_OVERHEAD_BYTES = 1024


def _cost(pdu: Pdu) -> int:
    return 2 * len(pdu.data) + (len(pdu.attribute.data) if pdu.attribute else 0) + _OVERHEAD_BYTES


class DelayLine:
    def __init__(self, delay_s: float, counters: Counters) -> None:
        self._delay_s, self._counters = delay_s, counters
        self._queue: deque[Pdu] = deque()
        self._bytes = 0

    @property
    def deadline(self) -> float:
        return self._queue[0].time if self._queue else math.inf

    def _take(self) -> Pdu:
        self._bytes -= _cost(self._queue[0])
        return self._queue.popleft()

    def put(self, pdus: list[Pdu]) -> list[Pdu]:
        """Rather than lose anything, gives back at once the oldest of whatever does not fit."""
        early = []
        for pdu in pdus:
            self._queue.append(replace(pdu, time=pdu.time + self._delay_s))
            self._bytes += _cost(pdu)
            while self._bytes > MOST_BYTES:
                early.append(self._take())
        if early:
            detail = "the delay line is full, so PDUs leave early"
            self._counters.warn("released_early", len(early), detail)
        return early

    def release(self, now: float) -> list[Pdu]:
        due = []
        while self._queue and self._queue[0].time <= now:
            due.append(self._take())
        return due
