"""Arrays with one row an entity, which grow as rows are handed out."""

from typing import Any

import numpy as np

from gateway.dis.buffers import Array, Ints, copy_spans, gather_spans, ints, some, starts_of
from gateway.dis.pdus import Pdus


class Columns:
    """A class whose `column` attributes all have one last axis, and grow together.

    There is always a spare row at the end that keeps its default, so row -1 means "none".
    """

    def __init__(self) -> None:
        self._defaults: dict[str, Any] = {}
        self._capacity = 1
        # Views for reading and writing one row, which cost far less than NumPy's indexing.
        self.cells: dict[str, Any] = {}

    def column(self, name: str, default: Any, *shape: int, dtype: Any = None) -> Array:
        self._defaults[name] = default
        return np.full((*shape, self._capacity), default, dtype)

    def reserve(self, rows: int) -> None:
        if rows >= self._capacity:
            capacity = rows + rows // 2 + 16
            for name, default in self._defaults.items():
                old = getattr(self, name)
                new = np.full((*old.shape[:-1], capacity), default, old.dtype)
                new[..., : self._capacity] = old
                setattr(self, name, new)
                self.cells[name] = new.data
            self._capacity = capacity

    def reset(self, rows: Ints) -> None:
        for name, default in self._defaults.items():
            getattr(self, name)[..., rows] = default


class RowPool:
    """Hands out row numbers, reusing those given back."""

    def __init__(self) -> None:
        self.issued = 0
        self._free: list[int] = []

    def __len__(self) -> int:
        return self.issued - len(self._free)

    def take(self, count: int) -> Ints:
        kept = max(len(self._free) - count, 0)
        rows = self._free[kept:]
        del self._free[kept:]
        fresh = count - len(rows)
        self.issued += fresh
        return ints([*rows, *range(self.issued - fresh, self.issued)])

    def take_one(self) -> int:
        self.issued += not self._free
        return self._free.pop() if self._free else self.issued - 1

    def give_back(self, rows: Ints) -> None:
        self._free += rows.tolist()


class PduStore(Columns):
    """One whole Entity State PDU a row, of whatever length."""

    def __init__(self) -> None:
        super().__init__()
        self.start = self.column("start", 0, dtype=np.int64)
        self.length = self.column("length", 0, dtype=np.int64)
        self._room = self.column("_room", 0, dtype=np.int64)
        self.data = np.zeros(1024, np.uint8)
        self._bytes = self.data.data
        self._used = 0

    def put(self, rows: Ints, pdus: Pdus) -> None:
        """Where a row repeats, the last PDU wins."""
        start, length = pdus.start, pdus.length
        if some(self.length[rows] != length):
            self.length[rows] = length
            final = self.length[rows] == length
            rows, start, length = rows[final], start[final], length[final]
            self._make_room(np.unique(rows[length > self._room[rows]]))
        copy_spans(self.data, self.start[rows], pdus.data, start, length)

    def put_one(self, row: int, pdu: bytes) -> None:
        cells, length = self.cells, len(pdu)
        cells["length"][row] = length
        if length > cells["_room"][row]:
            if self._used + length > len(self._bytes):
                self._make_room(ints([row]))
            else:
                cells["start"][row], cells["_room"][row] = self._used, length
                self._used += length
        start = cells["start"][row]
        self._bytes[start : start + length] = pdu

    def _make_room(self, rows: Ints) -> None:
        length = self.length[rows]
        needed = int(length.sum())
        if self._used + needed > len(self.data):
            self._room[rows] = 0
            kept, self.start[:] = gather_spans(self.data, self.start, self._room)
            self._used = len(kept)
            self.data = np.zeros((self._used + needed) * 3 // 2, np.uint8)
            self.data[: self._used], self._bytes = kept, self.data.data
        self.start[rows], self._room[rows] = self._used + starts_of(length), length
        self._used += needed

    def view(self, rows: Ints) -> Pdus:
        """For reading, until the next `put`."""
        return Pdus.alone(self.data, self.start[rows], self.length[rows], 0.0)

    def copy_of(self, rows: Ints, time: float) -> Pdus:
        length = self.length[rows]
        return Pdus.alone(*gather_spans(self.data, self.start[rows], length), length, time)
