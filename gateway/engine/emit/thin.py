"""`thin`: the standard sender's rule, run on what the receiver last got."""

import math

import numpy as np

from gateway.config.route import Route
from gateway.config.settings import Settings
from gateway.dis import layout
from gateway.dis.buffers import Floats, Ints, Mask, any_along, gather_spans, some, where
from gateway.dis.pdus import Pdus
from gateway.dis.readings import read_motion_without_turn
from gateway.dis.reckoning import MOTION_ROWS, is_deactivated, read_motion, reckon, separation
from gateway.dis.timestamps import elapsed
from gateway.engine.counters import Counters
from gateway.engine.emit.base import Emitter
from gateway.engine.emit.timeline import Placed
from gateway.engine.reports import Reports
from gateway.engine.storage import PduStore
from gateway.engine.table import EntityTable

# How often entities are checked between their reports.
_SCAN_S = 0.1
# A sender's own report serves as the heartbeat up to this share of the interval early.
_EARLY = 0.1
# Force, record count, both types, appearance, marking and capabilities.
_DISCRETE = np.r_[
    layout.FORCE : layout.VELOCITY,
    layout.APPEARANCE : layout.ALGORITHM,
    layout.MARKING_SET : layout.STATE_BYTES,
]


def _discrete_state_differs(old: Pdus, new: Pdus) -> Mask:
    fixed = old.data[old.start[:, None] + _DISCRETE] != new.data[new.start[:, None] + _DISCRETE]
    differs: Mask = fixed.any(axis=1) | (old.length != new.length)
    if len(rows := where(~differs & (new.length > layout.STATE_BYTES))):
        size = new.length[rows] - layout.STATE_BYTES
        before, starts = gather_spans(old.data, old.start[rows] + layout.STATE_BYTES, size)
        after, _ = gather_spans(new.data, new.start[rows] + layout.STATE_BYTES, size)
        differs[rows] = np.logical_or.reduceat(before != after, starts)
    return differs


class Thin(Emitter):
    speaks_for_entities = True

    def __init__(
        self, route: Route, settings: Settings, table: EntityTable, counters: Counters
    ) -> None:
        super().__init__(route, settings, table, counters)
        turns = {settings.endpoints[name].body_turn for name in route.to}
        self._readers = [read_motion if turn else read_motion_without_turn for turn in turns]
        self._limits = np.array(
            [[route.emit.position_threshold], [math.radians(route.emit.attitude_threshold)]]
        )
        self._sent = PduStore()
        self._motion = self.column("_motion", 0.0, len(turns), MOTION_ROWS)
        self._time = self.column("_time", 0.0)
        self._stamp = self.column("_stamp", 0, dtype=np.int64)
        self._heartbeat_due = self.column("_heartbeat_due", np.inf)
        # When a report was last withheld, if none has been sent since.
        self._withheld_at = self.column("_withheld_at", np.inf)

    def _is_off(self, slots: Ints, truth: Floats, dt: Floats) -> Mask:
        errors = [separation(reckon(motion, dt), truth) for motion in self._motion[..., slots]]
        return any_along(np.array(errors) > self._limits, (0, 1))

    def _record(self, slots: Ints, states: Pdus, time: Floats, now: float) -> None:
        if not len(slots):
            return
        self._sent.reserve(self._table.slots.issued)
        self._sent.put(slots, states)
        self._motion[..., slots] = [read(states) for read in self._readers]
        self._time[slots], self._stamp[slots] = time, states.stamps()
        due = now + self._emit.heartbeat
        self._heartbeat_due[slots] = np.where(is_deactivated(states), np.inf, due)
        self._withheld_at[slots] = np.inf
        self.deadline = min(self.deadline, due)

    def _choose(self, placed: Placed, now: float) -> Mask:
        slots, states = placed.slots, placed.states
        early = np.minimum(placed.gap, _EARLY * self._emit.heartbeat)
        send: Mask = placed.first | (now + early > self._heartbeat_due[slots])
        if len(rest := where(~send)):
            own = slots[rest]
            dt = elapsed(self._time[own], self._stamp[own], placed.time[rest], placed.stamp[rest])
            send[rest] = self._is_off(own, placed.motion[:, rest], dt)
            send[rest] |= _discrete_state_differs(self._sent.view(own), states.take(rest))
        self._record(slots[send], states.take(send), placed.time[send], now)
        if some(~send):
            self._withheld_at[slots[~send]] = now
            self.deadline = min(self.deadline, now + _SCAN_S)
        return send

    def tick(self, now: float) -> Pdus | None:
        """Heartbeats; and updates where a withheld report is leading away from the one sent."""
        due = self._heartbeat_due <= now
        if some(due):  # Those nearly due go with them, which bounds how often this runs.
            due = self._heartbeat_due <= now + min(_SCAN_S, _EARLY * self._emit.heartbeat)
        if len(quiet := where(self._withheld_at <= now - _SCAN_S)):
            truth = self._timeline.newest_motion(quiet, now)
            due[quiet] |= self._is_off(quiet, truth, now - self._time[quiet])
        states = None
        if len(slots := where(due)):
            states = self._timeline.newest_at(slots, now)
            self._record(slots, states, states.time, now)
        scan = now + _SCAN_S if some(self._withheld_at < np.inf) else math.inf
        self.deadline = min(scan, float(self._heartbeat_due.min()))
        return states

    def adopt(self, known: Reports, now: float) -> Pdus | None:
        super().adopt(known, now)
        states = self._timeline.newest_at(known.slots, now)
        self._record(known.slots, states, states.time, now)
        return states

    def last_sent(self, slots: Ints, now: float) -> Pdus:
        self.reserve(self._table.slots.issued)
        return self._sent.copy_of(slots[self._timeline.is_alive(slots)], now)
