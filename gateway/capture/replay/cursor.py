"""A place in a recording, which only moves forward."""

import math
from collections.abc import Iterable

import numpy as np

from gateway.dis.datagrams import Datagrams


class Cursor:
    """Times become seconds since the first datagram, and never run backward."""

    def __init__(self, batches: Iterable[Datagrams]) -> None:
        self._batches = iter(batches)
        self._origin: float | None = None
        self._latest = 0.0
        self._load()

    def _load(self) -> None:
        self._batch = batch = next(self._batches, None)
        if batch is not None:
            self._origin = float(batch.time[0]) if self._origin is None else self._origin
            time = np.maximum.accumulate(
                np.maximum((batch.time - self._origin).round(6), self._latest)
            )
            self._batch, self._latest = batch.at_times(time), float(time[-1])

    @property
    def next_time(self) -> float:
        return math.inf if self._batch is None else float(self._batch.time[0])

    def peek(self, until: float, most: int | None = None) -> Datagrams | None:
        """Some of what is due by then: it looks no further than the batch in hand."""
        if self._batch is None or self.next_time > until:
            return None
        count = int(self._batch.time.searchsorted(until, side="right"))
        return self._batch.take(slice(min(count, most or count))).compact()

    def take(self, until: float, most: int | None = None) -> Datagrams | None:
        due = self.peek(until, most)
        if due is not None and self._batch is not None:
            self._batch = self._batch.take(slice(len(due), None))
            if not self._batch:
                self._load()
        return due
