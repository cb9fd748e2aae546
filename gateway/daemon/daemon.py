"""Joins the engine to the endpoints' connectors and to the clock. It knows no protocol."""

import asyncio
import copy
import math
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from gateway.config.renames import former_names
from gateway.config.settings import Settings
from gateway.daemon.scheduler import Scheduler
from gateway.dis.datagrams import Datagram
from gateway.endpoints.connector import Connector, Host, Wiring, connect
from gateway.endpoints.udp.transport import Transport
from gateway.engine.core import Engine, Outgoing
from gateway.engine.counters import Counters, Notify
from gateway.engine.mutes import Mute
from gateway.engine.reload import endpoint_counters
from gateway.logs import log
from gateway.monitor.watch import WatchTaps

# Called with an endpoint's name and what it received, after that has been sent on.
Tap = Callable[[str, list[Datagram]], None]
_RETRY_S = 0.1


async def _close_all(connectors: Iterable[Connector[Any]]) -> None:
    await asyncio.gather(*[connector.close() for connector in connectors])


async def _connect_all(wirings: Iterable[Wiring[Any]]) -> dict[str, Connector[Any]]:
    """Makes a connector for each endpoint. If one is refused, none is left open."""
    made = {}
    try:
        for wiring in wirings:
            made[wiring.name] = connect(wiring)
    except BaseException:
        await _close_all(made.values())
        raise
    return made


def _can_keep(connector: Connector[Any], wiring: Wiring[Any]) -> bool:
    return connector.wiring.endpoint.protocol == wiring.endpoint.protocol and connector.fits(wiring)


class Daemon:
    """Carries datagrams between the connectors and the engine, and runs the engine's ticks."""

    def __init__(self, settings: Settings, notify: Notify) -> None:
        self.engine = Engine(settings, notify)
        self.taps: list[Tap] = []
        self.watch_taps = WatchTaps()
        self.transport = ""
        self.started = time.monotonic()
        self._host = Host()
        self.clock = self._host.clock
        self.listeners: dict[str, Connector[Any]] = {}
        self._destinations: dict[str, Connector[Any]] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._armed_for = math.inf
        self._scheduler = Scheduler(
            time.monotonic, lambda: self.engine.deadline, self._on_timer, self._forward
        )
        self._has_failed = False

    def _wirings(self, settings: Settings) -> dict[str, Wiring[Any]]:
        listeners, destinations = settings.listeners(), settings.destinations()
        running = self._host.running
        former = former_names(
            {name: each.wiring.endpoint for name, each in running.items()},
            {name: settings.endpoints[name] for name in (*listeners, *destinations)},
        )
        counters = endpoint_counters(self.engine, settings)
        return {
            name: Wiring(
                name,
                settings.endpoints[name],
                settings,
                name in listeners,
                name in destinations,
                running[former[name]].counters if name in former else counters[name],
                partial(self._on_datagrams, name),
                self._host,
                former.get(name),
            )
            for name in (*listeners, *destinations)
        }

    async def configure(self, settings: Settings) -> None:
        """Starts, or reloads. If it raises, the old configuration is in force."""
        transport = Transport(settings.transport).name
        wirings, running = self._wirings(settings), self._host.running
        kept = {
            name: running[wiring.former_name]
            for name, wiring in wirings.items()
            if wiring.former_name and _can_keep(running[wiring.former_name], wiring)
        }
        fresh = await _connect_all(each for name, each in wirings.items() if name not in kept)
        connectors = {name: kept.get(name) or fresh[name] for name in wirings}
        retired = [each for each in running.values() if each not in kept.values()]
        await asyncio.gather(*[each.stop_receiving(connectors.values()) for each in retired])

        # Nothing is awaited from here to the dispatch, so no datagram meets half a configuration.
        counters = {name: wiring.counters for name, wiring in wirings.items()}
        checkpoint = copy.copy(self.engine)
        try:
            outgoing = self.engine.configure(settings, time.monotonic(), counters)
        except Exception:
            self._dispatch(self.engine.revert_to(checkpoint, time.monotonic()))
            await _close_all(fresh.values())
            await self.configure(checkpoint.settings)  # Replaces the connectors that have stopped.
            raise
        self.transport, self._host.running = transport, connectors
        self.listeners = {name: connectors[name] for name in settings.listeners()}
        self._destinations = {name: connectors[name] for name in settings.destinations()}
        for name, connector in (kept | fresh).items():
            try:
                if name in kept:
                    connector.update(wirings[name])
                else:
                    connector.start()
            except Exception as error:  # The new configuration is in force, so it must be finished.
                self._survive(connector.counters, 1, error)
        self._dispatch(outgoing)
        self._arm()
        await _close_all(retired)

    def set_mutes(self, mutes: list[Mute]) -> None:
        """Replaces the mutes. Raises ValueError if there are too many."""
        self._dispatch(self.engine.set_mutes(mutes, time.monotonic()))
        self._arm()

    def _dispatch(self, outgoing: Outgoing) -> None:
        """Sends what the engine has returned. A fault in one connector spares the others."""
        for name, datagrams in outgoing.items():
            try:
                self._destinations[name].send(datagrams)
            except Exception as error:
                self._survive(self.engine.endpoints[name], len(datagrams), error)
            for tap in self.watch_taps.sent:
                tap(name, datagrams)

    def _on_datagrams(self, name: str, datagrams: list[Datagram]) -> None:
        self.engine.utc_offset = self.clock.last_offset
        if name in self.engine.sources:
            self._scheduler.process(name, datagrams)
        for tap in self.taps:
            tap(name, datagrams)
        for tap in self.watch_taps.received:
            tap(name, datagrams)
        self._arm()

    def _forward(self, name: str, datagrams: list[Datagram]) -> None:
        try:
            self._dispatch(self.engine.receive(name, datagrams, time.monotonic()))
        except Exception as error:
            self._survive(self.engine.endpoints[name], len(datagrams), error)

    def _survive(self, counters: Counters, count: int, error: Exception) -> None:
        """Counts an internal error, which must not end the exercise. The first is logged."""
        if not self._has_failed:
            log.exception("internal error; please report this")
        self._has_failed = True
        counters.lose("internal_error", count, repr(error))

    def _arm(self, earliest: float = -math.inf) -> None:
        if (deadline := self.engine.deadline) < self._armed_for:
            if self._timer is not None:
                self._timer.cancel()
            self._armed_for = max(deadline, earliest)
            wait_s = max(self._armed_for - time.monotonic(), 0.0)
            self._timer = asyncio.get_running_loop().call_later(wait_s, self._on_timer)

    def _on_timer(self) -> None:
        self._armed_for, now = math.inf, time.monotonic()
        try:
            self._dispatch(self.engine.tick(now))
            self._arm()
        except Exception as error:
            places = [route.counters for route in self.engine.routes.values()]
            self._survive([*places, *self.engine.endpoints.values()][0], 1, error)
            self._arm(now + _RETRY_S)

    async def housekeeping(self) -> None:
        self.engine.utc_offset = self.clock.offset()
        self._host.echoes.housekeeping()
        for connector in list(self._host.running.values()):
            try:
                await connector.housekeeping()
            except Exception as error:
                self._survive(connector.counters, 1, error)

    async def close(self) -> None:
        connectors = self._host.running.values()
        await asyncio.gather(*[connector.stop_receiving(()) for connector in connectors])
        self._armed_for = -math.inf
        if self._timer is not None:
            self._timer.cancel()
        self._dispatch(self.engine.flush(time.monotonic()))
        await _close_all(connectors)

    def status(self) -> dict[str, Any]:
        status: dict[str, Any] = {
            "uptime": time.monotonic() - self.started,
            "transport": self.transport,
            **self.engine.snapshot(),
            "loops": self.engine.loops(time.monotonic()),
        }
        for name, entry in status["endpoints"].items():
            protocol = self.engine.settings.endpoints[name].protocol
            entry |= {"protocol": protocol, "listen": None, "send": [], "waiting": []}
            if connector := self._host.running.get(name):
                entry |= connector.status()
        for loop in status["loops"]:
            for site in status["endpoints"][loop["endpoint"]].get("link", {}).get("sites", ()):
                if site["address"] == loop["sender"]:
                    loop["site"] = site["name"]
        for name, entry in status["routes"].items():
            route = self.engine.routes[name].settings
            entry |= {"from": route.source, "to": list(route.to), "mode": route.emit.mode}
        return status
