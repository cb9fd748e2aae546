"""Follows the entities in a stream of datagrams, for readers that route nothing."""

import numpy as np

from gateway.config.endpoint import Endpoint
from gateway.config.settings import Entities
from gateway.dis.buffers import Ints, ints
from gateway.dis.datagrams import Datagrams
from gateway.engine.ledger import ENDPOINT_COUNTS, Ledger, Notify
from gateway.engine.reports import Intake
from gateway.engine.source import Source


class Observer:
    def __init__(
        self, notify: Notify, endpoint: Endpoint | None = None, *, timed: bool = False
    ) -> None:
        limits = Entities()
        self.ledger = Ledger("input", ENDPOINT_COUNTS, notify)
        self._source = Source(
            self.ledger, lambda wanted: min(wanted, limits.limit - len(self.table))
        )
        self._source.configure(endpoint or Endpoint(), limits, 0.0)
        self._source.needs_timing = timed
        self.table = self._source.table

    @np.errstate(all="ignore")
    def see(self, batch: Datagrams) -> Intake | None:
        return self._source.ingest(batch, 0.0)

    def expire(self, now: float) -> Ints:
        """The keys of the entities that have just timed out."""
        if now < self._source.next_sweep:
            return ints([])
        silent, spent = self._source.sweep(now)
        self.table.remove(spent)
        keys: Ints = self.table.key[silent]
        return keys
