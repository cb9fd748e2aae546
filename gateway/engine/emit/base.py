"""What every timed mode shares. By itself it is `forward` with `derive_rates`."""

import math

import numpy as np

from gateway.config.route import Route
from gateway.config.settings import Settings
from gateway.dis import layout
from gateway.dis.buffers import Ints, Mask, some, where
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import is_frozen, read_motion
from gateway.engine.counters import Counters
from gateway.engine.emit.derive import RateEstimator
from gateway.engine.emit.timeline import Placed, Timeline
from gateway.engine.reports import Reports, rounds
from gateway.engine.storage import Columns
from gateway.engine.table import EntityTable


class Emitter(Columns):
    # Whether the far side sees this mode's own account of an entity, rather than the sender's.
    speaks_for_entities = False

    def __init__(
        self, route: Route, settings: Settings, table: EntityTable, counters: Counters
    ) -> None:
        super().__init__()
        self._emit, self._table, self._counters = route.emit, table, counters
        self._timeline = Timeline(route.emit, settings.bodies, counters)
        self._estimator = RateEstimator(route.emit.teleport) if route.emit.derive_rates else None
        self._frozen_here = self.column("_frozen_here", False)
        self.deadline = math.inf

    def reserve(self, rows: int) -> None:
        super().reserve(rows)
        self._timeline.reserve(rows)
        if self._estimator:
            self._estimator.reserve(rows)

    def accept(self, reports: Reports, is_update: Mask, now: float) -> tuple[Mask, Mask, Pdus]:
        """Which reports go out now; which of those go as the states returned, not as they came."""
        self.reserve(self._table.slots.issued)
        states = reports.states.detached()
        reports = Reports(states, reports.slots, reports.timing)
        send, changed = np.zeros((2, len(reports)), np.bool_)
        if self.speaks_for_entities and some(held := self._table.held[reports.slots]):
            changed = held & ~is_frozen(states)
            states.set_flag(layout.FROZEN, changed)
        self._frozen_here[reports.slots] = changed
        for rows in rounds(reports.slots):
            each = reports if len(rows) == len(reports) else reports.take(rows)
            send[rows], amended = self._accept_round(each, now)
            changed[rows] |= amended
        return (
            send,
            changed | is_update if self.speaks_for_entities else changed & ~is_update,
            states,
        )

    def _accept_round(self, reports: Reports, now: float) -> tuple[Mask, Mask]:
        placed = self._timeline.place(reports, read_motion(reports.states))
        send, changed = np.zeros((2, len(reports)), np.bool_)
        fresh = where(~placed.stale)
        if len(fresh) < len(reports):
            self._counters.notes["out_of_order"] += len(reports) - len(fresh)
            send[placed.stale] = not self.speaks_for_entities
            placed = placed.take(fresh)
        if self.speaks_for_entities:
            changed[fresh] = placed.states.stamps() != placed.stamp
            placed.states.set_stamps(placed.stamp)
        if self._estimator:
            changed[fresh] |= self._estimator.complete(placed)
        self._timeline.add(placed, now)
        send[fresh] = self._choose(placed, now)
        return send, changed

    def _choose(self, placed: Placed, now: float) -> Mask:
        return np.ones(len(placed.slots), np.bool_)

    def _restate(self, states: Pdus, slots: Ints, now: float) -> Pdus:
        """Takes in states made here as if they were reports. Returns those that go out now."""
        send, _ = self._accept_round(Reports.made_here(states, slots), now)
        return states.take(send)

    def hold(self, slots: Ints, held: bool, now: float) -> Pdus | None:
        self.reserve(self._table.slots.issued)
        slots = slots[self._timeline.is_alive(slots) & (held | self._frozen_here[slots])]
        if not self.speaks_for_entities or not len(slots):
            return None
        states = self._timeline.newest_at(slots, now)
        self._frozen_here[slots] = held & ~is_frozen(states)
        states.set_flag(layout.FROZEN)
        if not held:
            states.data[states.start + layout.FLAGS] ^= layout.FROZEN
        return self._restate(states, slots, now)

    def adopt(self, known: Reports, now: float) -> Pdus | None:
        """Takes on entities that were heard before this route existed."""
        self.accept(known, np.zeros(len(known), np.bool_), now)
        return None

    def expire(self, slots: Ints, now: float) -> Pdus | None:
        self.forget(slots)
        return None

    def forget(self, slots: Ints) -> None:
        self.reserve(self._table.slots.issued)
        self.reset(slots)
        self._timeline.forget(slots)
        if self._estimator:
            self._estimator.reset(slots)

    def next_round(self) -> float:
        return self.deadline

    def tick(self, now: float) -> Pdus | None:
        return None

    def last_sent(self, slots: Ints, now: float) -> Pdus:
        return self._table.store.copy_of(slots, now)
