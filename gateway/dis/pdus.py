"""A batch of PDUs: an index into a shared buffer. To change bytes, first take a `copy`."""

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
    gather_spans,
    read_ints,
    window,
)
from gateway.dis.datagrams import address_text

_ID_MASK = (1 << 48) - 1


@dataclass(slots=True)
class Pdus:
    data: Bytes
    start: Ints
    length: Ints
    span: Ints  # Up to the next PDU of its datagram: with the filler between them.
    size: Ints  # When it ends a datagram: with any trailing bytes that came after it.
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
        return cls(data, start, length, length, length, kind, np.arange(count), times, nobody)

    @classmethod
    def of_states(cls, states: Array, time: float | Floats) -> Self:
        """From a contiguous `layout.STATE` array, whose memory it shares."""
        start = np.arange(len(states)) * layout.STATE_BYTES
        return cls.alone(states.view(np.uint8), start, start * 0 + layout.STATE_BYTES, time)

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: Any) -> "Pdus":
        extents = self.start[rows], self.length[rows], self.span[rows], self.size[rows]
        origin = self.datagram[rows], self.time[rows], self.senders
        return Pdus(self.data, *extents, self.kind[rows], *origin)

    def over(self, data: Bytes) -> "Pdus":
        """The same index over another buffer of the same layout."""
        extents = self.start, self.length, self.span, self.size
        return Pdus(data, *extents, self.kind, self.datagram, self.time, self.senders)

    def copy(self) -> "Pdus":
        return self.over(self.data.copy())

    def detached(self) -> "Pdus":
        """A copy that holds these PDUs alone, each a datagram of its own."""
        data, start = gather_spans(self.data, self.start, self.length)
        return Pdus.alone(data, start, self.length, self.time)

    def replacing(self, rows: Ints, new: "Pdus") -> "Pdus":
        """With `new` in the places of `rows`. Their bytes go after the end of the old buffer."""
        out = self.take(np.arange(len(self)))
        out.data = np.concatenate([self.data, new.data])
        out.start[rows] = new.start + len(self.data)
        out.length[rows] = out.span[rows] = out.size[rows] = new.length
        out.kind[rows] = new.kind
        return out

    def byte(self, offset: int) -> Bytes:
        values: Bytes = self.data[self.start + offset]
        return values

    def stamps(self) -> Ints:
        return read_ints(self.data, self.start + layout.TIMESTAMP, U32)

    def set_stamps(self, stamps: Ints) -> None:
        window(self.data, U32)[self.start + layout.TIMESTAMP] = stamps

    def set_flag(self, flag: int, rows: Any = slice(None)) -> None:
        """One of the appearance's `layout.FLAGS`, in Entity State."""
        self.data[self.start[rows] + layout.FLAGS] |= flag

    def uncouple(self) -> None:
        """For PDUs that lose their Attribute PDU. Before DIS 7 the byte is padding."""
        self.data[self.start[self.byte(layout.VERSION) >= 7] + layout.STATUS] &= (
            0xFF ^ layout.COUPLED
        )

    def keys(self) -> Ints:
        """Exercise, site, application and entity as one integer. Each PDU must hold an ID."""
        ids: Ints = window(self.data, I64)[self.start + (layout.ENTITY_ID - 2)] & _ID_MASK
        return ids | (self.byte(layout.EXERCISE).astype(np.int64) << 48)

    def states(self) -> Array:
        """A copy of the fixed part of each PDU, as `layout.STATE`. All must be Entity State."""
        states: Array = blocks(self.data, layout.STATE_BYTES)[self.start].view(layout.STATE)
        return states

    def kinds(self) -> list[int]:
        return sorted(set(self.kind.tobytes()))

    def pdu(self, row: int) -> bytes:
        start = self.start[row]
        return self.data[start : start + self.length[row]].tobytes()

    def sender_text(self, row: int) -> str:
        return address_text(self.senders[self.datagram[row]])
