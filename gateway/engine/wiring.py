"""Builds the engine's sources, routes and destinations from the settings, and again on a reload."""

import math
from typing import Any

from gateway.config.route import Route
from gateway.config.settings import Settings
from gateway.engine.counters import ENDPOINT_COUNTS, ROUTE_COUNTS, Counters, Notify
from gateway.engine.intake.source import Source
from gateway.engine.pdu import Parcel
from gateway.engine.route.active import ActiveRoute
from gateway.engine.route.destination import Destination, Outgoing
from gateway.engine.switchboard import Ready, Switchboard


def _essence(settings: Settings, route: Route) -> object:
    """All that a route's state depends on. While it stays equal, a reload keeps that state."""
    ends = [settings.endpoints[name] for name in (route.source, *route.to)]
    return route, [(end.convention(), end.senders) for end in ends], settings.bodies


class WiredEngine:
    def __init__(self, settings: Settings, notify: Notify = lambda notice: None) -> None:
        self._notify = notify
        self.settings = settings
        self.utc_offset = 0.0  # Seconds since 1970, less the engine's time.
        self.endpoints: dict[str, Counters] = {}
        self.sources: dict[str, Source] = {}
        self.routes: dict[str, ActiveRoute] = {}
        self.configure(settings, 0.0)

    def endpoint_counters(self, name: str) -> Counters:
        """The ones in use, or new ones."""
        counters = self.endpoints.get(name)
        return counters or Counters(f"endpoint {name}", ENDPOINT_COUNTS, self._notify)

    def entity_count(self) -> int:
        return sum([len(source.table) for source in self.sources.values()])

    def _has_room(self) -> bool:
        return self.entity_count() < self.settings.entities.limit

    def _wire_sources(self) -> None:
        settings = self.settings
        self.endpoints = {name: self.endpoint_counters(name) for name in settings.endpoints}
        self.sources = {
            name: self.sources.get(name) or Source(self.endpoints[name], self._has_room)
            for name in settings.sources()
        }
        for name, source in self.sources.items():
            source.utc_offset = self.utc_offset
            routes = [route for route in settings.routes if route.source == name]
            teleports = [each.emit.teleport for each in routes if each.emit.derive_rates]
            source.configure(
                settings.endpoints[name],
                settings.entities,
                is_timed=any(route.emit.is_timed for route in routes),
                teleport_m=min(teleports, default=None),
                loop_window_s=settings.loop_window,
                is_watched=settings.monitor is not None,
            )

    def _wire_route(self, name: str, route: Route, old: Settings) -> ActiveRoute:
        before = self.routes.get(name)
        if before and _essence(old, before.route) == _essence(self.settings, route):
            return before
        counters = (
            before.counters if before else Counters(f"route {name}", ROUTE_COUNTS, self._notify)
        )
        return ActiveRoute(route, self.settings, self.sources[route.source], counters)

    def _wire_destination(self, name: str) -> Destination:
        endpoints = self.settings.endpoints
        listeners = [
            source
            for heard, source in self.sources.items()
            if heard == name or endpoints[name].faces(endpoints[heard])
        ]
        return Destination(name, endpoints[name].bundle, self.endpoints[name], listeners)

    def _retire(self, route: ActiveRoute, now: float) -> Ready:
        """Sends what it was delaying, and ends the entities that no route now brings as it did."""
        route.aim(self.settings, [name for name in route.to if name in self._board.destinations])
        for entity in route.source.table.living():
            if entity.key in route.carried:
                self._board.dismiss(route, entity, None, now)
        pdus = route.take() + route.release(math.inf)
        if pdus and not route.to:
            detail = "were waiting out the delay when their destination was removed"
            route.counters.lose("unsent_at_reload", len(pdus), detail)
        return [(route, Parcel.of(pdus))]

    def configure(self, settings: Settings, now: float) -> list[Outgoing]:
        """Entities, counters and unchanged routes outlive a new configuration."""
        old, earlier, self.settings = self.settings, self.routes, settings
        self._wire_sources()
        named = settings.named_routes()
        self.routes = {name: self._wire_route(name, route, old) for name, route in named.items()}
        destinations = {name: self._wire_destination(name) for name in settings.destinations()}
        self._board = Switchboard(list(self.routes.values()), destinations)
        self.is_two_way = self._board.is_two_way
        for name, route in self.routes.items():
            if route is not earlier.get(name):
                route.adopt(earlier.get(name), now)
        ready: Ready = []
        for name, route in earlier.items():
            if route is not self.routes.get(name):
                ready += self._retire(route, now)
        ready += [(each, Parcel.of(each.take())) for each in self.routes.values()]
        return self._board.send(ready)

    def snapshot(self) -> dict[str, Any]:
        return {
            "entities": self.entity_count(),
            "endpoints": {name: each.snapshot() for name, each in self.endpoints.items()},
            "routes": {name: route.counters.snapshot() for name, route in self.routes.items()},
        }
