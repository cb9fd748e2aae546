"""Carries what concerns more than one route: news of entities, and the sending of their output."""

from functools import partial

from gateway.dis.orders import ORDER_TYPES, read_order
from gateway.engine.entities.entity import HOLD_CHANGED, Entity, News
from gateway.engine.entities.table import Events
from gateway.engine.intake.loops import Original
from gateway.engine.intake.source import Source
from gateway.engine.pdu import Parcel
from gateway.engine.route.active import ActiveRoute
from gateway.engine.route.destination import Destination, Outgoing

Ready = list[tuple[ActiveRoute, Parcel]]


class Switchboard:
    """One configuration's sources, routes and destinations, wired together."""

    def __init__(self, routes: list[ActiveRoute], destinations: dict[str, Destination]) -> None:
        self._routes, self.destinations = routes, destinations
        self.routes_from: dict[Source, list[ActiveRoute]] = {}
        for route in routes:
            self.routes_from.setdefault(route.source, []).append(route)
            for name in route.to:
                destinations[name].routes.append(route)
        self.timed_routes = [route for route in routes if route.emitter.speaks_for_entities]
        self.is_two_way = any(each.listeners for each in destinations.values())
        for source in self.routes_from:
            source.guard.originals = partial(self._originals, source, self._routes_into(source))

    def _routes_into(self, source: Source) -> list[ActiveRoute]:
        """The routes whose reports may reach a source under a new key, or from a new side."""
        heard = [each for each in self.destinations.values() if source in each.listeners]
        others = [route for each in heard for route in each.routes if route.source is not source]
        return others + [each for each in self.routes_from[source] if each.renaming.changes_keys]

    @staticmethod
    def _originals(source: Source, routes: list[ActiveRoute], key: int) -> list[Original]:
        found: list[Original] = []
        for route in routes:
            is_own = route.source is source
            # The source's own route must not send one entity twice, under the same new key.
            for own_key in route.keys_sent_as(route.renaming.sent_as(key) if is_own else key):
                if not (is_own and own_key == key):
                    entity = route.source.table.find(own_key)
                    if entity is None or route.wants_state(entity.state):
                        found.append((route.source.guard, own_key, entity))
        return found

    def dismiss(
        self, route: ActiveRoute, entity: Entity, why: News | None, now: float, datagram: int = 0
    ) -> None:
        spared = (name for name in route.to if self.destinations[name].has_without(route, entity))
        route.dismiss(entity, why, now, datagram, tuple(spared))

    def tell(self, source: Source, events: Events, now: float, datagram: int = 0) -> None:
        for entity, news in events:
            for route in self.routes_from[source]:
                if entity.key not in route.carried:
                    continue
                if news is HOLD_CHANGED:
                    route.restate(entity, now, datagram)
                else:
                    self.dismiss(route, entity, news, now, datagram)

    def age(self, source: Source, until: float) -> list[Outgoing]:
        """What was due before a datagram came happens before it, at its own time."""
        outgoing = self.send()
        while (due := source.table.deadline) < until:
            self.tell(source, source.table.age(due), due)
            outgoing += self.send()
        return outgoing

    def obey(self, source: Source, pdu: bytes, now: float, datagram: int = 0) -> None:
        if (order := read_order(pdu)) is not None:
            self.tell(source, source.table.obey(order, now, source.utc_offset), now, datagram)

    def hand_over(self, source: Source, key: int, now: float) -> None:
        """An entity has begun on a network to which the gateway sends it: its owner has changed."""
        for destination in self.destinations.values():
            if source in destination.listeners:
                for route, entity in list(destination.carriers(key)):
                    if route.source is not source and entity.ended_at is None:
                        self.tell(route.source, route.source.table.hand_over(entity, now), now)

    def _tell_listeners(self, route: ActiveRoute, name: str, sent: Parcel) -> None:
        """The sources on a destination's network learn what is about to appear there."""
        for source in self.destinations[name].listeners:
            if source is not route.source:
                for pdu, data in sent:
                    if pdu.entity is None and not pdu.is_made:
                        source.guard.claim(data, pdu.time)
                    if pdu.kind in ORDER_TYPES:
                        self.obey(source, data, pdu.time)

    def _waiting(self) -> Ready:
        ready = []
        for route in self._routes:
            if route.outbox:
                ready.append((route, Parcel.of(route.take())))
        return ready

    def send(self, ready: Ready | None = None) -> list[Outgoing]:
        """Makes datagrams of some routes' PDUs; by default, of all that are waiting."""
        batches: dict[str, list[Parcel]] = {}
        for route, parcel in self._waiting() if ready is None else ready:
            for name, sent in route.outlet.finish(parcel) if parcel.pdus else ():
                batches.setdefault(name, []).append(sent)
                if self.is_two_way:
                    self._tell_listeners(route, name, sent)
        outgoing = []
        for name in batches:
            outgoing.append(self.destinations[name].send(batches[name]))
        # A Stop that is sent towards an entity's network gives the routes from there news to send.
        if self.is_two_way and (ready := self._waiting()):
            outgoing += self.send(ready)
        return outgoing
