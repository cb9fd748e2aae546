"""Holds what a route sends back by a fixed time, in order."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gateway.dis import fields, layout
from gateway.engine.counters import Counters
from gateway.engine.output import Output
from gateway.engine.pdu import RoutedPdu

MAX_BYTES = 128 << 20
# What a waiting PDU costs besides its bytes.
_OVERHEAD_BYTES = 1024

# An entity's key, and the PDU that would deactivate it. That is None if it is to end in silence.
Ending = tuple[int, RoutedPdu | None]


class Waiting(NamedTuple):
    """A PDU in the delay line, or the end of a route's claim to an entity."""

    time: float  # When it entered the line.
    pdu: RoutedPdu | None  # At the end of a claim, this is the deactivation, if there is one.
    outputs: Sequence[Output] | None = None  # None stands for all of the route's outputs.
    ended_key: int | None = None

    @property
    def cost_bytes(self) -> int:
        """A PDU keeps the whole datagram that brought it in memory."""
        held = len(self.pdu.data) + len(self.pdu.datagram.payload) if self.pdu else 0
        return held + _OVERHEAD_BYTES


class DelayLine:
    """A queue in which everything waits for `delay_s`. That may change while things wait."""

    def __init__(self, counters: Counters) -> None:
        self.delay_s, self._counters = 0.0, counters
        self.queue: deque[Waiting] = deque()
        self._bytes = 0

    @property
    def deadline(self) -> float:
        return self.queue[0].time + self.delay_s if self.queue else math.inf

    @property
    def is_full(self) -> bool:
        return self._bytes > MAX_BYTES

    def count_pdus(self) -> int:
        return sum(each.pdu.count for each in self.queue if each.pdu)

    def endings(self) -> Iterator[Ending]:
        """Yields the entities whose end is waiting. A sender's own deactivation waits before it."""
        own: dict[int, RoutedPdu] = {}
        for _, pdu, _, key in self.queue:
            if key is not None:
                yield key, pdu or own.pop(key, None)
            elif pdu and pdu.kind == layout.ENTITY_STATE and fields.is_deactivated(pdu.data):
                own[fields.key_of(pdu.data)] = pdu

    def put(self, waiting: Waiting) -> None:
        self.queue.append(waiting)
        self._bytes += waiting.cost_bytes

    def take_due(self, now: float) -> Iterator[Waiting]:
        """Yields what is due. Rather than lose anything, a full line gives up its oldest early."""
        while self.queue and (self.deadline <= now or self.is_full):
            if self.deadline > now:
                detail = "the delay line is full, so PDUs leave early"
                self._counters.warn("released_early", 1, detail)
            self._bytes -= self.queue[0].cost_bytes
            yield self.queue.popleft()
