"""Follows the entities in a stream of datagrams, for readers that route nothing."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gateway.config.endpoint import Endpoint
from gateway.config.settings import Entities
from gateway.dis.datagrams import Datagram, Datagrams
from gateway.dis.reckoning import is_deactivated
from gateway.engine.counters import ENDPOINT_COUNTS, Counters, Notify
from gateway.engine.reports import Intake
from gateway.engine.source import Source


class Sighting(NamedTuple):
    key: int
    state: bytes  # A whole Entity State PDU in the standard frame, with any Update merged in.
    time: float
    is_last: bool


class Observer:
    def __init__(
        self, notify: Notify, endpoint: Endpoint | None = None, *, timed: bool = False
    ) -> None:
        limits = Entities()
        self.counters = Counters("input", ENDPOINT_COUNTS, notify)
        self._source = Source(
            self.counters, lambda wanted: min(wanted, limits.limit - len(self.table))
        )
        self._source.configure(endpoint or Endpoint(), limits, 0.0)
        self._source.needs_timing = timed
        self.table = self._source.table

    @np.errstate(all="ignore")
    def see(self, batch: Datagrams) -> Intake | None:
        return self._source.ingest(batch, 0.0)

    def sightings(self, datagrams: Iterable[Datagram]) -> list[Sighting]:
        if (intake := self.see(Datagrams.gathered(datagrams))) is None:
            return []
        states = intake.states
        whole = map(states.pdu, range(len(states)))
        times, last = states.time.tolist(), is_deactivated(states).tolist()
        return list(map(Sighting, states.keys().tolist(), whole, times, last))

    def expire(self, now: float) -> list[int]:
        """The keys of the entities that have ended, without a last report, since the last call."""
        if now < self._source.next_sweep:
            return []
        silent, spent = self._source.sweep(now)
        self.table.remove(spent)
        keys: list[int] = self.table.key[silent].tolist()
        return keys
