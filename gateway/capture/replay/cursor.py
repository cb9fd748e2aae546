"""A position in a recording, which only moves forward."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from gateway.dis.datagrams import Datagrams


def at_positions(batches: Iterable[Datagrams]) -> Iterator[Datagrams]:
    """Changes the times to seconds since the first datagram, which never run backward."""
    origin, latest = math.nan, 0.0
    for batch in batches:
        origin = float(batch.time[0]) if math.isnan(origin) else origin
        positions = np.maximum.accumulate(np.maximum((batch.time - origin).round(6), latest))
        latest = float(positions[-1])
        yield batch.at_times(positions)


class Cursor:
    """Reads batches from `at_positions` in order, a few datagrams at a time."""

    def __init__(self, batches: Iterable[Datagrams]) -> None:
        self._batches = iter(batches)
        self._load()

    def _load(self) -> None:
        self._batch = next(self._batches, None)

    @property
    def next_time(self) -> float:
        """The position of the next datagram, or infinity at the end."""
        return math.inf if self._batch is None else float(self._batch.time[0])

    def peek(self, until: float, max_count: int | None = None) -> Datagrams | None:
        """Returns some of the datagrams that are due by `until`, from the current batch only."""
        if self._batch is None or self.next_time > until:
            return None
        count = int(self._batch.time.searchsorted(until, side="right"))
        return self._batch.take(slice(min(count, max_count or count))).compact()

    def take(self, until: float, max_count: int | None = None) -> Datagrams | None:
        """Returns what `peek` would, and moves past it."""
        due = self.peek(until, max_count)
        if due is not None and self._batch is not None:
            self._batch = self._batch.take(slice(len(due), None))
            if not self._batch:
                self._load()
        return due
