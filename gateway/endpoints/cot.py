"""Sends each entity as Cursor on Target: when it appears, at every interval, and when it ends.

The pace is this connector's own. Between reports it dead-reckons, as TAK clients do not.
"""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Collection, Iterable
from typing import Any

from gateway.config.protocols.cot import CotEndpoint
from gateway.dis.datagrams import Datagram
from gateway.endpoints.connector import Connector, Wiring
from gateway.endpoints.picture import Change
from gateway.endpoints.udp.connector import UdpConnector
from gateway.endpoints.viewer import Viewer
from gateway.engine.entities.entity import Entity
from gateway.formats import cot

# A track outlives this many lost events.
_VALID_INTERVALS = 10
# With more entities than this pace serves, each is sent less often, and the routes keep their time.
_MOST_AT_ONCE, _PAUSE_S = 100, 0.005


class CotConnector(Viewer[CotEndpoint], UdpConnector[CotEndpoint]):
    def __init__(self, wiring: Wiring[CotEndpoint]) -> None:
        super().__init__(wiring)
        self._entities: dict[int, Entity] = {}
        self._sent_at: OrderedDict[int, float] = OrderedDict()  # The next that is due is first.
        self._events_out = 0
        self._timer: asyncio.TimerHandle | None = None

    def start(self) -> None:
        super().start()
        self._set_limits()  # The picture may be a predecessor's.
        self._repeat()

    def _event(self, entity: Entity, now: float, valid_s: float) -> bytes:
        fix, hold = entity.latest_fix(), entity.hold
        age_s = max((hold.since if hold else now) - fix.time, 0.0)
        names = self.wiring.settings.type_names
        return cot.event(fix.state, age_s, hold is not None, time.time(), valid_s, names)

    def _live_event(self, key: int, now: float) -> bytes:
        self._sent_at[key] = now
        self._sent_at.move_to_end(key)
        valid_s = _VALID_INTERVALS * self.wiring.endpoint.interval
        return self._event(self._entities[key], now, valid_s)

    def _transmit(self, events: list[bytes]) -> None:
        if events:
            self._events_out += len(events)
            UdpConnector.send(self, [Datagram(event, 0.0) for event in events])

    def show(self, changes: Iterable[Change]) -> None:
        events = []
        for key, now, entity in changes:
            if entity is not None and entity.ended_at is None:
                self._entities[key] = entity
                if key not in self._sent_at:
                    events.append(self._live_event(key, now))
            elif key in self._sent_at:
                del self._sent_at[key]
                events.append(self._event(self._entities.pop(key), now, valid_s=0.0))
        self._transmit(events)

    def _next_due(self, now: float) -> float:
        return next(iter(self._sent_at.values()), now) + self.wiring.endpoint.interval

    def _repeat(self) -> None:
        now = time.monotonic()
        self.show(self.picture.endings(now))
        events: list[bytes] = []
        while self._next_due(now) <= now and len(events) < _MOST_AT_ONCE:
            events.append(self._live_event(next(iter(self._sent_at)), now))
        self._transmit(events)
        wait_s = max(self._next_due(now) - time.monotonic(), _PAUSE_S)
        self._timer = asyncio.get_running_loop().call_later(wait_s, self._repeat)

    def status(self) -> dict[str, Any]:
        return super().status() | {"entities": len(self._entities), "events_out": self._events_out}

    async def stop_receiving(self, successors: Collection[Connector[Any]]) -> None:
        """The tracks go on under the next configuration, or else lapse by themselves."""
        if self._timer is not None:
            self._timer.cancel()
        for heir in successors:
            if isinstance(heir, CotConnector) and heir.succeeds(self):
                heir.picture, heir._entities = self.picture, self._entities
                heir._sent_at, heir._events_out = self._sent_at, self._events_out
        await super().stop_receiving(successors)


CONNECTOR = CotConnector
