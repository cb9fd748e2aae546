"""Lets reports that only a tick will use wait for it, so that they are taken in as one batch."""

import math
from collections.abc import Sequence

from gateway.dis.datagrams import Datagrams, concatenate
from gateway.engine.quiet import plain_state_key
from gateway.engine.route import ActiveRoute
from gateway.engine.source import Source

FEW = 16
_LONGEST_WAIT_S = 0.02
_MOST_BATCHES = 256


class WaitingReports:
    """Nothing that would be sent at once waits here: no event, new entity or deactivation."""

    def __init__(self, source: Source, routes: Sequence[ActiveRoute]) -> None:
        self._table, self._routes = source.table, routes
        self._is_open = not source.needs_context and all(
            r.route.emit.has_fixed_rate for r in routes
        )
        self._batches: list[Datagrams] = []
        self.deadline, self.last_added = math.inf, 0.0

    def add(self, batch: Datagrams, now: float) -> bool:
        """Returns whether the batch can wait."""
        if not self._is_open or len(batch) > FEW or len(self._batches) >= _MOST_BATCHES:
            return False
        if not all(self._table.is_live(plain_state_key(pdu)) for pdu in batch.payloads()):
            return False
        if not self._batches:
            self.deadline = min(now + _LONGEST_WAIT_S, *(r.next_round() for r in self._routes))
        self._batches.append(batch)
        self.last_added = now
        return True

    def take(self) -> Datagrams | None:
        batches, self._batches, self.deadline = self._batches, [], math.inf
        return concatenate(batches) if batches else None
