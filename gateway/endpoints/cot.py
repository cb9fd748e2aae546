"""Sends each entity as Cursor on Target when it appears and at every interval, and then deletes it.

The connector sets its own pace, whatever the route's rate. It dead-reckons between reports,
because TAK clients do not. An event is made only when it can be sent at once: while a server is
away or slow, entities simply stay due, and no old track waits in a queue.
"""

import asyncio
import math
import time
from collections import OrderedDict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from gateway.config.protocols.cot import CotEndpoint
from gateway.dis.datagrams import Datagram
from gateway.endpoints.connector import Connector, Wiring
from gateway.endpoints.tak_server import ServerConnection
from gateway.endpoints.udp.connector import UdpConnector
from gateway.endpoints.viewer import Viewer, note_left_out
from gateway.engine.entities.entity import BEGAN, ENDED, Entity
from gateway.engine.pdu import RoutedPdu
from gateway.engine.source import StreamItem
from gateway.errors import InputError
from gateway.formats import cot
from gateway.logs import log

# A track goes stale after this many intervals, so it survives some lost events.
_VALID_INTERVALS = 10
# Events go out in bursts, with pauses in which the routes run. With more entities than that pace
# can serve, each is sent less often.
_MAX_BURST, _PAUSE_S = 100, 0.005
_MAX_SLEEP_S = 0.1
MAX_WAITING_DELETIONS = 10_000


@dataclass
class _Tracks:
    """What is on the map, and what is to be sent next. It is kept through a reload."""

    entities: dict[int, Entity] = field(default_factory=dict)
    # When each entity was last sent, with the one that is due next first.
    sent_at: OrderedDict[int, float] = field(default_factory=OrderedDict)
    shown: set[int] = field(default_factory=set)  # The entities that have been sent at all.
    # The last state of each ended entity whose deletion has not been sent.
    to_delete: OrderedDict[int, bytes] = field(default_factory=OrderedDict)
    events_out: int = 0


def _server_connection(wiring: Wiring[CotEndpoint]) -> ServerConnection | None:
    server, tls = wiring.endpoint.server, wiring.endpoint.server_tls
    try:
        return None if server is None else ServerConnection(server, tls)
    except InputError as error:
        raise InputError(f"{wiring.counters.place}: {error}") from None


class CotConnector(Viewer[CotEndpoint], UdpConnector[CotEndpoint]):
    """Sends to the UDP addresses in `send`, or to the TAK server in `server`."""

    def __init__(self, wiring: Wiring[CotEndpoint]) -> None:
        super().__init__(wiring)
        self._server = _server_connection(wiring)
        self._tracks = _Tracks()
        self._timer: asyncio.TimerHandle | None = None

    def start(self) -> None:
        super().start()
        self._set_limits()  # A reload may have handed over the entities of an earlier connector.
        if self._server is not None:
            self._server.start(self._on_connect, self._on_problem)
        self._send_due()

    def _on_problem(self, problem: str) -> None:
        self.counters.warn("server_unreachable", 1, problem)

    def _on_connect(self) -> None:
        """Makes every entity due, since the server may know none of them."""
        log.info("%s: connected to %s", self.counters.place, self.wiring.endpoint.server)
        self._tracks.sent_at = OrderedDict.fromkeys(self._tracks.sent_at, -math.inf)

    @property
    def _is_ready(self) -> bool:
        return self._server is None or self._server.is_ready

    @property
    def _labels(self) -> cot.Labels:
        return cot.Labels(self.wiring.settings.type_names, self.wiring.endpoint.callsign_prefix)

    def _transmit(self, event: bytes) -> None:
        self._tracks.events_out += 1
        if self._server is None:
            UdpConnector.send(self, [Datagram(event, 0.0)])
        else:
            self._server.write(event)

    def _transmit_track(self, entity: Entity, now: float, valid_s: float) -> None:
        self._transmit(cot.track(entity.state_at(now), time.time(), valid_s, self._labels))

    def _send_track(self, key: int, now: float) -> None:
        tracks, valid_s = self._tracks, _VALID_INTERVALS * self.wiring.endpoint.interval
        tracks.sent_at[key] = now
        tracks.sent_at.move_to_end(key)
        tracks.shown.add(key)
        self._transmit_track(tracks.entities[key], now, valid_s)

    def _begin(self, key: int, now: float) -> None:
        tracks = self._tracks
        if tracks.to_delete.pop(key, None) is not None:
            tracks.shown.add(key)  # An earlier entity with this ID is still on the map.
        tracks.sent_at[key] = -math.inf
        tracks.sent_at.move_to_end(key, last=False)
        if self._is_ready:
            self._send_track(key, now)

    def _end(self, key: int, now: float) -> None:
        tracks = self._tracks
        entity = tracks.entities.pop(key)
        del tracks.sent_at[key]
        if key not in tracks.shown:
            return
        tracks.shown.remove(key)
        if self._is_ready:
            # Programs that do not know TAK's deletion still understand a track that is stale.
            self._transmit_track(entity, now, valid_s=0.0)
            self._transmit(cot.deletion(entity.state, time.time(), self._labels))
        elif len(tracks.to_delete) < MAX_WAITING_DELETIONS:
            tracks.to_delete[key] = entity.state
        else:
            detail = "too many deletions wait for the server; this track will go stale instead"
            self.counters.lose("too_many_deletions", 1, detail)

    def show(self, stream: Iterable[StreamItem]) -> None:
        for item in stream:
            if isinstance(item, RoutedPdu):
                note_left_out(item, self.counters)
                continue
            key = item.entity.key
            if item.kind is BEGAN:
                self._tracks.entities[key] = item.entity
                self._begin(key, item.time)
            elif item.kind is ENDED and key in self._tracks.entities:
                self._end(key, item.time)

    def _next_due(self, now: float) -> float:
        if self._tracks.to_delete:
            return now
        return next(iter(self._tracks.sent_at.values()), now) + self.wiring.endpoint.interval

    def _send_due(self) -> None:
        """Sends one burst of the deletions and tracks that are due, and sets the timer again."""
        tracks, now = self._tracks, time.monotonic()
        self.show(self.source.table.advance(now))
        for _ in range(_MAX_BURST):
            if not self._is_ready or self._next_due(now) > now:
                break
            if tracks.to_delete:
                _, state = tracks.to_delete.popitem(last=False)
                self._transmit(cot.deletion(state, time.time(), self._labels))
            else:
                self._send_track(next(iter(tracks.sent_at)), now)
        is_offline = self._server is not None and not self._server.is_connected
        wait_s = _MAX_SLEEP_S if is_offline else self._next_due(now) - time.monotonic()
        wait_s = min(max(wait_s, _PAUSE_S), _MAX_SLEEP_S)
        self._timer = asyncio.get_running_loop().call_later(wait_s, self._send_due)

    async def housekeeping(self) -> None:
        await super().housekeeping()
        if self._server is not None and self._server.is_behind:
            detail = "the server reads more slowly than tracks are due, so each is sent less often"
            self.counters.warn("server_too_slow", 1, detail)

    def status(self) -> dict[str, Any]:
        counts = {"entities": len(self._tracks.entities), "events_out": self._tracks.events_out}
        return super().status() | counts | (self._server.status() if self._server else {})

    async def stop_receiving(self, successors: Collection[Connector[Any]]) -> None:
        """Hands the tracks to the next configuration. Without one, they go stale by themselves."""
        if self._timer is not None:
            self._timer.cancel()
        for successor in successors:
            if isinstance(successor, CotConnector) and successor.succeeds(self):
                successor.source, successor._tracks = self.source, self._tracks
        await super().stop_receiving(successors)

    async def close(self) -> None:
        if self._server is not None:
            await self._server.close()
        await super().close()


CONNECTOR = CotConnector
