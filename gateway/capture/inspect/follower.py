"""Follows the entities and the events of a recording, as a gateway would have seen them live."""

import itertools
import math
from collections.abc import Callable, Iterable

import numpy as np

from gateway.capture.inspect.events import EventLog
from gateway.capture.read.traffic import Traffic
from gateway.dis.datagrams import Datagrams
from gateway.engine.entities.entity import Entity
from gateway.engine.source import Source, StreamItem
from gateway.text import count_of

# A recording's times are compared to the microsecond.
_RESOLUTION_S = 1e-6
_WHY_LEFT_OUT = {
    "non_finite": "a position or an attitude is not a finite number",
    "entity_limit": "too many entities were alive at once",
}


class Follower:
    """Takes the batches of `Traffic.selected`, and keeps an entity table and an `EventLog`.

    It follows the traffic from its very start, so that it knows the entities by `--start`, but it
    keeps only the events from `--start` to `--end`. `on_item` is called for each of those items.
    """

    def __init__(
        self, traffic: Traffic, on_item: Callable[[StreamItem], None] = lambda item: None
    ) -> None:
        self.events, self._traffic, self._on_item = EventLog(), traffic, on_item
        self._source = Source.standalone(lambda notice: None)
        self._calls: list[tuple[float, Callable[[list[Entity], float], None]]] = []
        for recording in traffic.recordings:
            recording.heartbeats = True  # A flight log's entities must not time out between rows.
        if traffic.start_s > 0:
            self.events.is_keeping = False
            self.call_at(traffic.start_s - _RESOLUTION_S, self._begin_keeping)

    def call_at(self, seconds: float, call: Callable[[list[Entity], float], None]) -> None:
        """Schedules `call`, which gets the live entities and the time, `seconds` after the origin.

        The datagrams of that very instant have been taken by then.
        """
        self._calls.append((round(seconds, 6), call))
        self._calls.sort(key=lambda each: each[0])

    def _begin_keeping(self, living: list[Entity], time: float) -> None:
        self.events.is_keeping = True

    def _take(self, items: Iterable[StreamItem], endpoint: str | None = None) -> None:
        for item in items:
            self.events.add(item, endpoint)
            if self.events.is_keeping:
                self._on_item(item)

    def _receive(self, batch: Datagrams) -> None:
        endpoints = [None] * len(batch) if batch.endpoint is None else batch.endpoint.tolist()
        pairs = zip(endpoints, batch.in_standard_frame(), strict=True)
        for endpoint, run in itertools.groupby(pairs, key=lambda pair: pair[0]):
            items = self._source.receive(datagram for _, datagram in run)
            self._take(items, (endpoint and endpoint.name) or None)

    def _make_next_call(self) -> None:
        seconds, call = self._calls.pop(0)
        time = self._traffic.origin + seconds
        self._take(self._source.table.advance(time))
        call(self._source.table.living(), time)

    def add(self, batch: Datagrams) -> None:
        seconds = (batch.time - self._traffic.origin).round(6)
        is_wanted = seconds <= self._traffic.end_s
        batch, seconds = batch.take(is_wanted), np.maximum.accumulate(seconds[is_wanted])
        while self._calls and len(batch) and seconds[-1] > self._calls[0][0]:
            count = int(seconds.searchsorted(self._calls[0][0], side="right"))
            self._receive(batch.take(slice(count)))
            self._make_next_call()
            batch, seconds = batch.take(slice(count, None)), seconds[count:]
        self._receive(batch)

    def finish(self) -> None:
        """Makes the calls that are left, and warns of anything that could not be followed."""
        while self._calls and not math.isnan(self._traffic.origin):
            self._make_next_call()
        for reason, why in _WHY_LEFT_OUT.items():
            if count := self._source.counters.dropped[reason]:
                pdus = count_of(count, "PDU")
                self._traffic.warn(f"the entities and events leave out {pdus}, because {why}")
        if count := self.events.left_out:
            self._traffic.warn(
                f"{count_of(count, 'later event')} did not fit in the list of events"
            )
