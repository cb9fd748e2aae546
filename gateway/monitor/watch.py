"""One client of `dump --gateway`: a bounded queue of datagrams, and the lines made from them.

The forwarding path only appends a batch to the queue. Everything else happens later, a little at
a time, when `watch_route` asks for it. Each line is one JSON object:

    {"endpoint", "time", "sender", "data", "standard"}
        A datagram in hexadecimal. `data` is as on the wire. `standard` is the same in standard
        DIS if the endpoint has a frame, and otherwise null.
    {"lost": N}
        N datagrams did not fit in the queue at this point.
"""

import json
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gateway.config.endpoint import Endpoint
from gateway.dis.datagrams import Datagram, payload_bytes
from gateway.engine.core import Engine
from gateway.engine.selection import Selection, Selector

MAX_QUEUED_BYTES = 8 << 20
# The memory that a queued datagram takes beside its payload.
_OVERHEAD_BYTES = 300


@dataclass
class WatchTaps:
    """What the daemon calls with an endpoint's name and datagrams. Without a watcher, nothing."""

    received: list[Callable[[str, list[Datagram]], None]] = field(default_factory=list)
    sent: list[Callable[[str, list[Datagram]], None]] = field(default_factory=list)


class _Batch(NamedTuple):
    """Queued datagrams, with their endpoint's settings at the time, which a reload may change."""

    name: str
    endpoint: Endpoint
    datagrams: tuple[Datagram, ...]
    queued_at: float
    size: int


def json_line(message: dict[str, Any]) -> bytes:
    return json.dumps(message).encode() + b"\n"


class Watcher:
    """Watches what one endpoint receives or is sent. If `name` is None, it watches them all."""

    def __init__(self, engine: Engine, name: str | None, sent: bool, selection: Selection) -> None:
        self._engine, self._name, self._sent, self._selection = engine, name, sent, selection
        self._queue: deque[_Batch | int] = deque()  # A number stands for datagrams that were lost.
        self._queued_bytes = 0
        self._selectors: dict[str, tuple[Endpoint, Selector]] = {}

    def tap(self, name: str, datagrams: list[Datagram]) -> None:
        """Queues a batch. It runs on the forwarding path, so it does nothing else."""
        endpoint = self._engine.settings.endpoints.get(name)
        if endpoint is None or self._name not in (None, name):
            return
        if self._queued_bytes < MAX_QUEUED_BYTES:
            size = payload_bytes(datagrams) + _OVERHEAD_BYTES * len(datagrams)
            self._queue.append(_Batch(name, endpoint, tuple(datagrams), time.monotonic(), size))
            self._queued_bytes += size
        elif self._queue and isinstance(lost := self._queue[-1], int):
            self._queue[-1] = lost + len(datagrams)
        else:
            self._queue.append(len(datagrams))

    def lines(self) -> Iterator[bytes]:
        """Empties the queue. Each short step yields a line, or nothing if it has made none."""
        while self._queue:
            batch = self._queue.popleft()
            if isinstance(batch, int):
                yield json_line({"lost": batch})
                continue
            yield from self._set_up_selector(batch)
            for datagram in batch.datagrams:
                yield self._line(batch, datagram)
            self._queued_bytes -= batch.size

    def _set_up_selector(self, batch: _Batch) -> Iterator[bytes]:
        """Makes a selector for a new or changed endpoint, and shows it the entities there."""
        if batch.name in self._selectors and self._selectors[batch.name][0] is batch.endpoint:
            return
        # The conventions of single senders apply only to what is received.
        endpoint = batch.endpoint.model_copy(update={"senders": {}} if self._sent else {})
        selector = Selector(self._selection, endpoint, converts=True)
        current = self._engine.settings.endpoints
        self._selectors = {name: kept for name, kept in self._selectors.items() if name in current}
        self._selectors[batch.name] = batch.endpoint, selector
        for states in self._entity_states(batch.name) if selector.follows_entities else ():
            for state in states:
                selector.select_one(Datagram(state, batch.queued_at))
            yield b""

    def _entity_states(self, name: str) -> Iterator[list[bytes]]:
        """Yields the states that the endpoint last received or was sent, one entity at a time."""
        engine = self._engine
        if not self._sent:
            for entity in engine.sources[name].table.living() if name in engine.sources else ():
                yield [entity.received]
            return
        for route in [each for each in engine.routes.values() if name in each.settings.to]:
            for entity in route.source.table.living():
                sent = route.last_sent(entity, time.monotonic())
                yield [state for output, state in sent if output is engine.outputs.get(name)]

    def _line(self, batch: _Batch, datagram: Datagram) -> bytes:
        if self._sent:
            datagram = datagram._replace(time=batch.queued_at)
        if (selected := self._selectors[batch.name][1].select_one(datagram)) is None:
            return b""
        message = {
            "endpoint": batch.name,
            "time": datagram.time + self._engine.utc_offset,
            "sender": datagram.sender,
            "data": selected.datagram.payload.hex(),
            "standard": selected.standard and selected.standard.hex(),
        }
        return json_line(message)
