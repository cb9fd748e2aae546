"""Many PDUs as arrays over one buffer, for the readers that take statistics of them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import (
    I64,
    U32,
    Array,
    Bytes,
    Floats,
    Ints,
    blocks,
    read_ints,
    window,
)
from gateway.dis.datagrams import Datagrams
from gateway.dis.fields import ID_MASK


@dataclass(slots=True)
class Pdus:
    data: Bytes
    start: Ints
    length: Ints
    kind: Bytes
    datagram: Ints
    time: Floats
    senders: Ints  # One address a datagram, not a PDU.

    @classmethod
    def alone(cls, data: Bytes, start: Ints, length: Ints, time: float | Floats) -> Self:
        """PDUs that the gateway made, each a datagram of its own."""
        count = len(start)
        times = np.full(count, time, np.float64)
        nobody = np.zeros((count, 3), np.int64)
        kind = data[start + layout.PDU_TYPE]
        return cls(data, start, length, kind, np.arange(count), times, nobody)

    @classmethod
    def of_states(cls, states: Array, time: float | Floats) -> Self:
        """From a contiguous `layout.STATE` array, whose memory it shares."""
        start = np.arange(len(states)) * layout.STATE_BYTES
        return cls.alone(states.view(np.uint8), start, start * 0 + layout.STATE_BYTES, time)

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: Any) -> "Pdus":
        extents = self.start[rows], self.length[rows]
        origin = self.datagram[rows], self.time[rows], self.senders
        return Pdus(self.data, *extents, self.kind[rows], *origin)

    def byte(self, offset: int) -> Bytes:
        values: Bytes = self.data[self.start + offset]
        return values

    def stamps(self) -> Ints:
        return read_ints(self.data, self.start + layout.TIMESTAMP, U32)

    def keys(self) -> Ints:
        """Exercise, site, application and entity as one integer. Each PDU must hold an ID."""
        ids: Ints = window(self.data, I64)[self.start + (layout.ENTITY_ID - 2)] & ID_MASK
        return ids | (self.byte(layout.EXERCISE).astype(np.int64) << 48)

    def states(self) -> Array:
        """A copy of the fixed part of each PDU, as `layout.STATE`. All must be Entity State."""
        states: Array = blocks(self.data, layout.STATE_BYTES)[self.start].view(layout.STATE)
        return states

    def singly(self) -> Datagrams:
        """Each in a datagram of its own."""
        senders = self.senders.take(self.datagram, axis=0)
        return Datagrams(self.data, self.start, self.length, self.time, senders)

    def kinds(self) -> list[int]:
        return sorted(set(self.kind.tobytes()))

    def pdu(self, row: int) -> bytes:
        start = self.start[row]
        return self.data[start : start + self.length[row]].tobytes()
