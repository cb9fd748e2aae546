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
    """A batch of PDUs that lie in the buffer `data`. The other arrays have a row for each PDU."""

    data: Bytes
    start: Ints
    length: Ints
    kind: Bytes
    datagram: Ints  # The number of the datagram that each PDU came in.
    time: Floats
    senders: Ints  # One address for each datagram, so it is indexed by `datagram`.

    @classmethod
    def of_states(cls, states: Array, time: float | Floats) -> Self:
        """Wraps a contiguous `layout.STATE` array without copying it. The PDUs have no sender."""
        count, data = len(states), states.view(np.uint8)
        numbers = np.arange(count)
        start, length = numbers * layout.STATE_BYTES, np.full(count, layout.STATE_BYTES)
        times, senders = np.full(count, time, np.float64), np.zeros((count, 3), np.int64)
        return cls(data, start, length, data[start + layout.PDU_TYPE], numbers, times, senders)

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
        """Returns `fields.key_of` for each PDU. Each must be long enough to hold an ID."""
        ids: Ints = window(self.data, I64)[self.start + (layout.ENTITY_ID - 2)] & ID_MASK
        return ids | (self.byte(layout.EXERCISE).astype(np.int64) << 48)

    def states(self) -> Array:
        """Returns a copy of the fixed parts as `layout.STATE`. All PDUs must be Entity State."""
        states: Array = blocks(self.data, layout.STATE_BYTES)[self.start].view(layout.STATE)
        return states

    def singly(self) -> Datagrams:
        """Returns the PDUs with each in a datagram of its own."""
        senders = self.senders.take(self.datagram, axis=0)
        return Datagrams(self.data, self.start, self.length, self.time, senders)

    def pdu(self, row: int) -> bytes:
        start = self.start[row]
        return self.data[start : start + self.length[row]].tobytes()
