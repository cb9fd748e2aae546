"""The engine: datagrams and the time go in; datagrams and a deadline come out.

Times are seconds on any clock that never steps. The daemon, `replay`, `convert` and the tests
all drive this one class. A PDU is judged at its own arrival time, one at a time and in order, so
how datagrams fall into batches changes nothing. `wiring` builds what is used here.
"""

import math
from collections.abc import Iterable

from gateway.dis.datagrams import Datagram
from gateway.dis.orders import ORDER_TYPES
from gateway.engine.entities.entity import FIRST
from gateway.engine.pdu import Parcel
from gateway.engine.route.destination import Outgoing
from gateway.engine.wiring import WiredEngine


class Engine(WiredEngine):
    def receive(self, endpoint: str, datagrams: Iterable[Datagram], now: float) -> list[Outgoing]:
        board, source = self._board, self.sources[endpoint]
        routes, table, counts = board.routes_from[source], source.table, source.counters.counts
        source.utc_offset, accepted_before = self.utc_offset, counts["accepted"]
        outgoing, leaving = [], []
        for pdu in source.split(datagrams, now):  # Senders, lengths and bundles.
            if pdu.time > table.deadline:
                outgoing += board.age(source, pdu.time)
            if not source.admit(pdu):  # The source's frame, loops, bad numbers, the entity's life.
                continue
            entity = pdu.entity
            if pdu.news is FIRST and entity is not None:
                board.hand_over(source, entity.key, pdu.time)
            for route in routes:
                if route.offer(pdu):  # Filter and emit mode.
                    leaving.append(route)
            # Only now is it known whether another route has taken the entity on.
            while leaving and entity is not None:
                board.dismiss(leaving.pop(0), entity, pdu.news, pdu.time, pdu.datagram)
            if pdu.kind in ORDER_TYPES:
                board.obey(source, pdu.data, pdu.time, pdu.datagram)
        for route in routes:
            route.counters.counts["received"] += counts["accepted"] - accepted_before
        return outgoing + board.send()  # Delay, the destination's frame, rewriting and bundling.

    @property
    def deadline(self) -> float:
        """When `tick` next has work to do; infinity if never."""
        deadline = math.inf
        for source in self.sources.values():
            deadline = min(deadline, source.table.deadline)
        for route in self._board.timed_routes:
            deadline = min(deadline, route.deadline)
        return deadline

    def tick(self, now: float) -> list[Outgoing]:
        board = self._board
        for source in self.sources.values():
            if source.table.deadline <= now:
                board.tell(source, source.table.age(now), now)
        outgoing = board.send()
        for route in board.timed_routes:
            if route.deadline <= now:
                outgoing += board.send([(route, route.tick(now))])
        return outgoing

    def flush(self, now: float) -> list[Outgoing]:
        """Whatever is still being delayed, for when there will be no more ticks."""
        routes = self.routes.values()
        return self._board.send([(each, Parcel.of(each.release(math.inf))) for each in routes])
