"""Follows the entities in a stream of datagrams, for readers that route nothing."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gateway.config.endpoint import Endpoint
from gateway.config.settings import Entities
from gateway.dis.datagrams import Datagram
from gateway.dis.orders import ORDER_TYPES, read_order
from gateway.engine.counters import ENDPOINT_COUNTS, Counters, Notify
from gateway.engine.entities.entity import HOLD_CHANGED, STALE
from gateway.engine.entities.table import Events
from gateway.engine.intake.source import Source
from gateway.engine.pdu import Pdu

# Of the entities that have ended since `expire` was last called.
MOST_UNTOLD = Entities().limit


class Sighting(NamedTuple):
    key: int
    state: bytes  # A whole Entity State PDU in the standard frame, with any Update merged in.
    time: float


class Observer:
    def __init__(
        self, notify: Notify, endpoint: Endpoint | None = None, *, timed: bool = False
    ) -> None:
        """With `timed`, each entity's `fix` says when its last report was valid."""
        self.counters = Counters("input", ENDPOINT_COUNTS, notify)
        self._source = Source(self.counters, lambda: len(self.table) < self.table.limits.limit)
        self.table = self._source.table
        self._source.configure(endpoint or Endpoint(), Entities(), is_timed=timed)
        self._ended: dict[int, None] = {}  # Keys, in order.

    def _note(self, events: Events) -> None:
        for entity, news in events:
            if news is not HOLD_CHANGED:
                self._ended[entity.key] = None
        while len(self._ended) > MOST_UNTOLD:
            del self._ended[next(iter(self._ended))]

    def see(self, datagrams: Iterable[Datagram]) -> Iterator[Pdu]:
        """The sound PDUs, in the standard frame. Each entity is as of the PDU just given."""
        source, table = self._source, self.table
        for pdu in source.split(datagrams, 0.0):
            if pdu.time > table.deadline:
                self._note(table.age(pdu.time))
            if source.admit(pdu):
                if self._ended and pdu.entity is not None and pdu.news is not STALE:
                    self._ended.pop(pdu.entity.key, None)
                if pdu.kind in ORDER_TYPES and (order := read_order(pdu.data)):
                    self._note(table.obey(order, pdu.time, 0.0))
                yield pdu

    def sightings(self, datagrams: Iterable[Datagram]) -> list[Sighting]:
        """Every report of a known entity."""
        return [
            Sighting(entity.key, pdu.subject, pdu.time)
            for pdu in self.see(datagrams)
            if (entity := pdu.entity) is not None and pdu.subject is not None
        ]

    def expire(self, now: float) -> list[int]:
        """The keys of the entities that have ended, without a last report, since the last call."""
        if now >= self.table.deadline:
            self._note(self.table.age(now))
        keys, self._ended = list(self._ended), {}
        return keys
