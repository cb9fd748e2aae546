"""Joins a site link to the daemon."""

import time
from collections.abc import Collection
from typing import Any

from gateway.config.protocols.nats import NatsEndpoint
from gateway.dis.datagrams import Datagram
from gateway.endpoints.connector import Connector, Wiring
from gateway.endpoints.nats.site import Site
from gateway.errors import InputError

_MIN_RATE_INTERVAL_S = 0.5


class NatsConnector(Connector[NatsEndpoint]):
    """An endpoint with `protocol: nats`: a `Site`, and its `Connection` to the broker."""

    def __init__(self, wiring: Wiring[NatsEndpoint]) -> None:
        super().__init__(wiring)
        try:
            wiring.endpoint.check_this_host()
        except InputError as error:
            raise InputError(f"endpoint {wiring.name}: {error}") from None
        # This imports nats-py, which is optional, so it must follow the check above.
        from gateway.endpoints.nats.connection import Connection

        settings, now = wiring.endpoint, time.monotonic()
        self.site = Site(settings, wiring.counters, now, wiring.receives, self._is_own)
        self._connection = Connection(settings, wiring.counters, self.site, self._on_message)
        self._is_receiving = True
        self._sampled_at, self._sample = now, self._totals()
        self._rates = dict.fromkeys(self._sample, 0.0)

    def _is_own(self, site: int) -> bool:
        """Checks all of this gateway's links, since it may send on one and receive on another."""
        running = self.wiring.host.running.values()
        return any(isinstance(each, NatsConnector) and each.site.id == site for each in running)

    def start(self) -> None:
        self.site.publisher.source.table.configure(self.wiring.settings.entities)
        self._connection.start()

    def fits(self, wiring: Wiring[NatsEndpoint]) -> bool:
        return self._is_receiving and super().fits(wiring)

    def update(self, wiring: Wiring[NatsEndpoint]) -> None:
        super().update(wiring)
        self.site.publisher.source.table.configure(wiring.settings.entities)

    def send(self, datagrams: Collection[Datagram]) -> None:
        self.site.publisher.send(datagrams, time.monotonic())
        self._connection.wake()

    def _on_message(self, data: bytes) -> None:
        now = time.monotonic()
        if self._is_receiving and (datagrams := self.site.receive(data, now)):
            self.wiring.deliver(datagrams)
        if self.site.deadline() < self._connection.wakes_at:
            self._connection.wake()

    def _totals(self) -> dict[str, int]:
        on_link = self._connection.totals
        pdus = {"pdus_in": self.counters.counts["received"], "pdus_out": self.site.publisher.sent}
        return pdus | {name: on_link[name] for name in ("bytes_in", "bytes_out")}

    async def housekeeping(self) -> None:
        now = time.monotonic()
        self.site.housekeeping(now)
        if (seconds := now - self._sampled_at) >= _MIN_RATE_INTERVAL_S:
            before, self._sample, self._sampled_at = self._sample, self._totals(), now
            self._rates = {name: (self._sample[name] - before[name]) / seconds for name in before}

    def status(self) -> dict[str, Any]:
        link = self._connection.status() | {
            "site": self.site.name,
            "waiting": self.site.publisher.count_unsent(),
            "rates": self._rates,
            "sites": self.site.sites_heard(time.monotonic()),
        }
        return {"link": link}

    async def stop_receiving(self, successors: Collection[Connector[Any]]) -> None:
        self._is_receiving = False

    async def close(self) -> None:
        await self._connection.close()
        self.site.close()
