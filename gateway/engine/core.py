"""The engine: datagrams and the time go in, and datagrams and a deadline come out.

Times are seconds on any clock that never steps. The daemon, `replay`, `convert` and the tests all
drive this one class. It takes one PDU at a time and in order, so the way in which datagrams fall
into batches changes nothing.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

from gateway.config.settings import Settings
from gateway.dis.datagrams import Datagram
from gateway.engine import reload
from gateway.engine.counters import Counters, Notice, Notify
from gateway.engine.entities.entity import BEGAN, ENDED, Cause, EntityEvent
from gateway.engine.loops import Proofs
from gateway.engine.mutes import MUTE_CHANGED, Mute, Mutes
from gateway.engine.output import Output
from gateway.engine.pdu import RoutedPdu
from gateway.engine.route import Route, Shared
from gateway.engine.source import Source, StreamItem, pdu_of

# The datagrams to send, by the name of their endpoint.
Outgoing = dict[str, list[Datagram]]


class Engine:
    """One gateway's sources, routes and outputs."""

    def __init__(self, settings: Settings, notify: Notify = lambda notice: None) -> None:
        self.notify, self.settings = notify, settings
        self.utc_offset = 0.0  # Seconds since 1970, less the engine's time.
        self.endpoints: dict[str, Counters] = {}
        self.sources: dict[str, Source] = {}
        self.outputs: dict[str, Output] = {}
        self.routes: dict[str, Route] = {}
        self.mutes, self._proofs = Mutes(), Proofs()
        # Each Start, Stop or removal that has just been sent, with where from and where to.
        self._sent_commands: deque[tuple[Source, Output, RoutedPdu]] = deque()
        self.shared = Shared(
            self.mutes, self._proofs, lambda *sent: self._sent_commands.append(sent)
        )
        self.configure(settings, 0.0)

    def configure(
        self, settings: Settings, now: float, counters: Mapping[str, Counters] | None = None
    ) -> Outgoing:
        """Applies the first settings, or a reload's. Only what the settings change is changed.

        `counters` are for endpoints whose connectors already have theirs.
        """
        removed = reload.rebuild(self, settings, counters or {}, now)
        self._routes_from = {
            source: [route for route in self.routes.values() if route.source is source]
            for source in self.sources.values()
        }
        self._outputs_heard_by = reload.outputs_heard(self.sources, self.outputs)
        reload.list_local_entities(self.outputs.values(), self._outputs_heard_by, self._routes_from)
        for route in removed:
            route.close(now)
        for source in self.sources.values():
            self._route_all(source, source.end_disallowed(now), now)
        return self._send_due(now)

    def revert_to(self, checkpoint: "Engine", now: float) -> Outgoing:
        """Undoes a `configure` that raised. `checkpoint` is a shallow copy from before that call.

        Entities and counters are kept. Routes and outputs may be half configured, so they are made
        anew, and take on the live entities as any new route does.
        """
        self.settings, self.endpoints = checkpoint.settings, checkpoint.endpoints
        self.sources, self.outputs, self.routes = checkpoint.sources, {}, {}
        for name, settings in self.settings.named_routes().items():
            old = checkpoint.routes[name]
            self.routes[name] = Route(old.source, old.counters, self.shared)
            self.routes[name].settings = settings
            if count := old.delivery.line.count_pdus():
                detail = "were waiting out the delay when a reload failed"
                old.counters.lose("unsent_at_reload", count, detail)
        return self.configure(self.settings, now)

    def set_mutes(self, mutes: list[Mute], now: float) -> Outgoing:
        """Replaces the mutes. Raises ValueError if there are too many."""
        self.mutes.replace(mutes, now)
        for route in self.routes.values():
            route.follow_mutes(now)
        return self._send_due(now)

    def receive(self, endpoint: str, datagrams: Iterable[Datagram], now: float) -> Outgoing:
        """Takes the datagrams that have arrived at an endpoint, each with its time of arrival."""
        source = self.sources[endpoint]
        source.set_utc_offset(self.utc_offset)
        self._route_all(source, source.receive(datagrams), now)
        return self._take_datagrams(now)

    @property
    def deadline(self) -> float:
        """When `tick` next has work to do, or infinity if it never has."""
        deadline = self.mutes.deadline
        for source in self.sources.values():
            deadline = min(deadline, source.table.deadline)
        for route in self.routes.values():
            deadline = min(deadline, route.deadline)
        return deadline

    def tick(self, now: float) -> Outgoing:
        """Does what is due: timeouts, the ends of mutes and delays, and the modes' own states."""
        if self.mutes.deadline <= now:
            self._advance_mutes(now)
        for source in self.sources.values():
            if source.table.deadline <= now:
                self._route_all(source, source.table.advance(now), now)
        for route in self.routes.values():
            if route.deadline <= now:
                route.tick(now)
        return self._take_datagrams(now)

    def flush(self, now: float) -> Outgoing:
        """Returns whatever is still being delayed, for when there will be no more ticks."""
        for route in self.routes.values():
            route.delivery.send_due(math.inf)
        return self._take_datagrams(now)

    def _route_all(self, source: Source, items: Iterable[StreamItem], now: float) -> None:
        """Gives each item of a source's stream to all of that source's routes."""
        routes, heard = self._routes_from[source], self._outputs_heard_by[source]
        for item in items:
            if heard and isinstance(item, EntityEvent):
                self._follow_ownership(source, item, now)
            for route in routes:
                route.handle(item, now)
            for route in routes:
                if route.delivery.line.queue:
                    route.delivery.send_due(item.time)
            if heard and self.shared.defends_loops:
                self._note_heard(source, pdu_of(item), now)
            if self._sent_commands:
                self._apply_sent_commands(now)

    def _follow_ownership(self, source: Source, event: EntityEvent, now: float) -> None:
        """Takes an event on a network that the gateway also sends to.

        If an entity begins there while a route brings it there, then its ownership has moved. It
        ends at the source that had it, and nobody gets a deactivation.
        """
        key = event.entity.key
        for output in self._outputs_heard_by[source]:
            if event.kind is ENDED:
                output.local_entities.discard(key)
            if event.kind is not BEGAN or self._proofs.of((source, event.entity.sender), now):
                continue
            if not reload.is_routed_to(output, self._routes_from[source]):
                output.local_entities.add(key)
            for route, own_key in output.owners.get(key, ()):
                assert isinstance(route, Route)
                table = route.source.table
                if route.source is not source and (entity := table.find_living(own_key)):
                    moved = table.end(entity, event.time, Cause.HANDOVER)
                    self._route_all(route.source, [moved], now)

    def _note_heard(self, source: Source, pdu: RoutedPdu | None, now: float) -> None:
        """Tells the loop defence what a network already has, so that no copy is sent back there."""
        if pdu is not None and not (pdu.is_probe or pdu.is_looped):
            for output in self._outputs_heard_by[source]:
                self._proofs.note_heard(output.loop_memory, source, pdu, now)

    def _apply_sent_commands(self, now: float) -> None:
        """A Stop that is sent to a network acts on the entities that are heard from there."""
        while self._sent_commands:
            origin, output, pdu = self._sent_commands.popleft()
            for source, heard in self._outputs_heard_by.items():
                if output in heard and source is not origin:
                    self._route_all(source, source.apply(pdu.data, pdu.time), now)

    def _advance_mutes(self, now: float) -> None:
        for change in self.mutes.advance(now):
            self.notify(Notice("control", MUTE_CHANGED, change, is_warning=False))
        for route in self.routes.values():
            route.follow_mutes(now)

    def _send_due(self, now: float) -> Outgoing:
        for route in self.routes.values():
            route.delivery.send_due(now)
        return self._take_datagrams(now)

    def _take_datagrams(self, now: float) -> Outgoing:
        if self._sent_commands:
            self._apply_sent_commands(now)
        return {
            name: output.take(self.utc_offset)
            for name, output in self.outputs.items()
            if output.queue
        }

    def entity_count(self) -> int:
        return sum([len(source.table) for source in self.sources.values()])

    def has_room(self) -> bool:
        """Returns whether the engine may hold one more entity."""
        return self.entity_count() < self.settings.entities.limit

    def snapshot(self) -> dict[str, Any]:
        """Returns every count, for the status."""
        routes = {
            name: route.counters.snapshot() | {"rules": [r.snapshot() for r in route.filter.rules]}
            for name, route in self.routes.items()
        }
        endpoints = {name: each.snapshot() for name, each in self.endpoints.items()}
        return {"entities": self.entity_count(), "endpoints": endpoints, "routes": routes}

    def loops(self, now: float) -> list[dict[str, Any]]:
        """Returns the loops that are proven now, each with its route and the other sender."""
        return [
            {"route": name, "endpoint": route.settings.source} | loop
            for name, route in self.routes.items()
            for loop in self._proofs.snapshot(route.source, route.counters, now)
        ]
