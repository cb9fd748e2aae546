"""The engine: datagrams and the time go in; datagrams and a deadline come out.

Times are seconds on any clock that never steps. The daemon, `replay`, `convert` and the tests
all drive this one class.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from gateway.config.route import Route
from gateway.config.settings import Settings
from gateway.dis.buffers import some
from gateway.dis.datagrams import Datagram, Datagrams, PackedAddress, concatenate
from gateway.engine.counters import ENDPOINT_COUNTS, ROUTE_COUNTS, Counters, Notify
from gateway.engine.holds import IS_CONTROL, Holds
from gateway.engine.outlet import Outgoing
from gateway.engine.quiet import QuietLane
from gateway.engine.route import ActiveRoute
from gateway.engine.source import Source
from gateway.engine.waiting import WaitingReports


def _essence(settings: Settings, route: Route) -> object:
    """All that a route's state depends on. While it stays equal, a reload keeps that state."""
    ends = [settings.endpoints[name] for name in (route.source, *route.to)]
    conventions = [(end.convention(), end.senders, end.bundle) for end in ends]
    return route, conventions, settings.bodies


def _longest_gap_s(route: Route) -> float | None:
    emit = route.emit
    return {"forward": None, "thin": emit.heartbeat}.get(emit.mode, 1 / emit.rate)


class Engine:
    def __init__(self, settings: Settings, notify: Notify = lambda notice: None) -> None:
        self._notify = notify
        self.settings = settings
        self.utc_offset = 0.0  # Seconds since 1970, less the engine's time.
        self.endpoints: dict[str, Counters] = {}
        self.sources: dict[str, Source] = {}
        self.routes: dict[str, ActiveRoute] = {}
        self._holds = Holds()
        self._waiting: dict[str, WaitingReports] = {}
        self.configure(settings, 0.0)

    @np.errstate(all="ignore")
    def configure(self, settings: Settings, now: float) -> list[Outgoing]:
        """Entities, counters and unchanged routes outlive a new configuration."""
        outgoing = self._catch_up(now, everything=True)
        old, self.settings = self.settings, settings
        self._configure_sources()
        self._watch_for_loops()
        outgoing += self._configure_routes(old, now)
        guards = {to: [self.sources[s].guard for s in faced] for to, faced in self._faced.items()}
        self._routes_from, self.quiet_lanes, self._waiting = {}, {}, {}
        for name, source in self.sources.items():
            routes = [active for active in self.routes.values() if active.source is source]
            self._routes_from[name], self._waiting[name] = routes, WaitingReports(source, routes)
            lane = QuietLane(source, routes, settings.endpoints, self.endpoints, guards)
            self.quiet_lanes[name] = lane
        return self._count(outgoing)

    def endpoint_counters(self, name: str) -> Counters:
        """The one in use, or a new one."""
        return self.endpoints.get(name) or Counters(
            f"endpoint {name}", ENDPOINT_COUNTS, self._notify
        )

    def _configure_sources(self) -> None:
        settings = self.settings
        self.endpoints = {name: self.endpoint_counters(name) for name in settings.endpoints}
        self.sources = {
            name: self.sources.get(name) or Source(self.endpoints[name], self._room)
            for name in settings.sources()
        }
        for name, source in self.sources.items():
            own = [route for route in settings.routes if route.source == name]
            longest_delay_s = max(route.emit.delay_s for route in own)
            source.configure(settings.endpoints[name], settings.entities, longest_delay_s)
            source.needs_timing = any(route.emit.is_timed for route in own)
            source.needs_context = any(route.allow or route.deny for route in own)
            source.is_watched = settings.monitor is not None

    def _configure_routes(self, old: Settings, now: float) -> list[Outgoing]:
        outgoing, earlier, self.routes = [], self.routes, {}
        for name, route in self.settings.named_routes().items():
            before, source = earlier.pop(name, None), self.sources[route.source]
            if before and _essence(old, before.route) == _essence(self.settings, route):
                self.routes[name] = before
                continue
            counters = Counters(f"route {name}", ROUTE_COUNTS, self._notify)
            if before:
                counters = before.counters
                outgoing += before.release(math.inf)
            active = self.routes[name] = ActiveRoute(route, self.settings, source, counters)
            shares_entities = before is not None and before.source is source
            outgoing += active.take_over(before if shares_entities else None, now)
        return outgoing + [out for gone in earlier.values() for out in gone.release(math.inf)]

    def _watch_for_loops(self) -> None:
        settings, endpoints = self.settings, self.settings.endpoints
        self._faced = {
            name: [s for s in self.sources if s == name or endpoints[name].faces(endpoints[s])]
            for name in settings.destinations()
        }
        self.is_two_way = any(self._faced.values())
        for source in self.sources.values():
            source.guard.configure(settings.loop_window, by_port=self.is_two_way)

    def repeaters(self) -> list[PackedAddress]:
        """The senders that have lately brought looped copies."""
        return [each for source in self.sources.values() for each in source.guard.repeaters]

    def _room(self, wanted: int) -> int:
        limit, slots = self.settings.entities.limit, 0
        for source in self.sources.values():
            slots += source.table.slots.issued
        # Counting the living takes a pass over the tables, so it is done only near the limit.
        return wanted if slots + wanted <= limit else min(wanted, limit - self.entity_count())

    def entity_count(self) -> int:
        return sum(len(source.table) for source in self.sources.values())

    def _count(self, outgoing: list[Outgoing]) -> list[Outgoing]:
        for name, datagrams, pdus in outgoing:
            if counters := self.endpoints.get(name):
                counters.counts["pdus_out"] += len(pdus)
                counters.counts["datagrams_out"] += len(datagrams)
                counters.counts["bytes_out"] += sum(datagrams.length.tolist())
        return outgoing

    def _sent(self, active: ActiveRoute, outgoing: list[Outgoing], now: float) -> list[Outgoing]:
        """Tells the sources on a destination's network what is about to appear there."""
        route = active.route
        for out in outgoing if self.is_two_way else ():
            for name in self._faced[out.endpoint]:
                is_own = name == route.source
                self.sources[name].guard.claim(out.pdus, None if is_own else _longest_gap_s(route))
                if not is_own and some(IS_CONTROL[out.pdus.kind]):
                    self._holds.read(name, out.pdus, now, self.utc_offset)
        return outgoing

    def _apply_holds(self, now: float) -> list[Outgoing]:
        outgoing = []
        for _, name, held, addressee in self._holds.take_due(now):
            if source := self.sources.get(name):
                slots = source.table.addressed(*addressee)
                slots = slots[source.table.held[slots] != held]
                source.table.held[slots] = held
                if not held:
                    source.table.seen[slots] = now
                for active in self._routes_from[name] if len(slots) else ():
                    outgoing += self._sent(active, active.hold(slots, held, now), now)
        return outgoing

    def receive(self, endpoint: str, datagrams: Iterable[Datagram], now: float) -> list[Outgoing]:
        batch = datagrams if isinstance(datagrams, Datagrams) else Datagrams.gathered(datagrams)
        waiting = self._waiting[endpoint]
        if waiting.add(batch, now):
            return []
        if earlier := waiting.take():
            batch = concatenate([earlier, batch])
        return self._count(self._receive(endpoint, batch, now))

    def _catch_up(self, now: float, everything: bool = False) -> list[Outgoing]:
        outgoing = []
        for name, waiting in self._waiting.items():
            due = min(waiting.deadline, self.sources[name].next_sweep, self._holds.deadline)
            if (everything or due <= now) and (batch := waiting.take()):
                outgoing += self._receive(name, batch, waiting.last_added)
        return outgoing

    @np.errstate(all="ignore")
    def _receive(self, endpoint: str, batch: Datagrams, now: float) -> list[Outgoing]:
        intake = self.sources[endpoint].ingest(batch, self.utc_offset)
        if intake is None:
            return []
        outgoing = []
        for active in self._routes_from[endpoint]:
            outgoing += self._sent(active, active.receive(intake, now), now)
        if len(intake.rows) < len(intake.pdus) and some(IS_CONTROL[intake.pdus.kind]):
            self._holds.read(endpoint, intake.pdus, now, self.utc_offset)
        if self._holds.deadline <= now:
            outgoing += self._catch_up(now) + self._apply_holds(now)
        return outgoing

    @property
    def deadline(self) -> float:
        """When `tick` next has work to do; infinity if never."""
        deadline = self._holds.deadline
        for name, source in self.sources.items():
            deadline = min(deadline, source.next_sweep, self._waiting[name].deadline)
        for active in self.routes.values():
            deadline = min(deadline, active.deadline)
        return deadline

    @np.errstate(all="ignore")
    def tick(self, now: float) -> list[Outgoing]:
        outgoing = self._catch_up(now) + self._apply_holds(now)
        for name, source in self.sources.items():
            if source.next_sweep <= now:
                silent, spent = source.sweep(now)
                for active in self._routes_from[name]:
                    if len(silent):
                        outgoing += self._sent(active, active.expire(silent, now), now)
                    active.forget(spent)
                source.table.remove(spent)
        for active in self.routes.values():
            if active.deadline <= now:
                outgoing += self._sent(active, active.tick(now), now)
        return self._count(outgoing)

    @np.errstate(all="ignore")
    def flush(self, now: float) -> list[Outgoing]:
        """Whatever is still being delayed, for when there will be no more ticks."""
        outgoing = self._catch_up(now, everything=True)
        outgoing += [out for active in self.routes.values() for out in active.release(math.inf)]
        return self._count(outgoing)

    def snapshot(self) -> dict[str, Any]:
        return {
            "entities": self.entity_count(),
            "endpoints": {name: counters.snapshot() for name, counters in self.endpoints.items()},
            "routes": {name: active.counters.snapshot() for name, active in self.routes.items()},
        }
