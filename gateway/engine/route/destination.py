"""An endpoint as routes send to it: which entities it has, and its datagrams in order."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from gateway.dis.datagrams import Datagram, payload_bytes
from gateway.engine.counters import Counters
from gateway.engine.entities.entity import Entity
from gateway.engine.intake.source import Source
from gateway.engine.pdu import Parcel
from gateway.engine.route.active import ActiveRoute
from gateway.engine.route.bundle import pack


@dataclass(slots=True)
class Outgoing:
    endpoint: str
    datagrams: list[Datagram]


def _runs(parcel: Parcel) -> Iterator[Parcel]:
    """What each datagram caused."""
    pdus = parcel.pdus
    for _, rows in itertools.groupby(range(len(pdus)), lambda row: pdus[row].datagram):
        yield parcel.take(list(rows))


class Destination:
    def __init__(
        self, name: str, bundle: str | int, counters: Counters, listeners: list[Source]
    ) -> None:
        self.name, self._bundle, self._counts = name, bundle, counters.counts
        self.routes: list[ActiveRoute] = []
        self.listeners = listeners  # The sources that hear this endpoint's network.

    def carriers(self, sent_key: int) -> Iterator[tuple[ActiveRoute, Entity]]:
        """The routes that bring an entity here under this key, each with its own entity."""
        for route in self.routes:
            for key in route.keys_sent_as(sent_key):
                if key in route.carried and (entity := route.source.table.find(key)):
                    yield route, entity

    def has_without(self, route: ActiveRoute, entity: Entity) -> bool:
        """Whether it still has an entity that one route gives up: by another, or of its own."""
        key = route.renaming.sent_as(entity.key)
        if any((other, each) != (route, entity) for other, each in self.carriers(key)):
            return True
        others = (each.table.find(key) for each in self.listeners if each is not route.source)
        return any(each is not None and each.ended_at is None for each in others)

    def _datagrams(self, from_routes: list[Parcel]) -> list[Datagram]:
        if len(from_routes) == 1:
            return pack(from_routes[0], self._bundle)
        # In the order of the datagrams that caused them, however those fell into batches.
        runs = sorted(
            itertools.chain(*map(_runs, from_routes)), key=lambda run: run.pdus[0].datagram
        )
        if isinstance(self._bundle, int):
            runs = [Parcel.joined(runs)]
        return [datagram for run in runs for datagram in pack(run, self._bundle)]

    def send(self, from_routes: list[Parcel]) -> Outgoing:
        counts, datagrams = self._counts, self._datagrams(from_routes)
        for parcel in from_routes:
            counts["pdus_out"] += len(parcel.pdus) + parcel.count_attributes()
        counts["datagrams_out"] += len(datagrams)
        counts["bytes_out"] += payload_bytes(datagrams)
        return Outgoing(self.name, datagrams)
