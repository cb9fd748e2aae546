"""A pool of accepted reports, and the path that leads on from each."""

from collections.abc import Sequence

import numpy as np

from gateway.config.settings import Body
from gateway.dis import layout, parts, timestamps
from gateway.dis.buffers import Floats, Ints, Mask, some
from gateway.dis.columns import compute
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import (
    MOTION_ROWS,
    MOVES,
    ROTATES,
    SPIN,
    is_deactivated,
    is_frozen,
    reckon,
    write_motion,
)
from gateway.engine.emit import corrections
from gateway.engine.emit.bodies import Bodies
from gateway.engine.storage import Columns, PduStore, RowPool


class Knots(Columns):
    def __init__(self, bodies: Sequence[Body], joins: bool) -> None:
        super().__init__()
        self.pool, self._store = RowPool(), PduStore()
        self._bodies = Bodies(bodies) if bodies else None
        self.motion = self.column("motion", 0.0, MOTION_ROWS)
        self.time = self.column("time", 0.0)
        self.stamp = self.column("stamp", 0, dtype=np.int64)
        self.ends = self.column("ends", True)
        self.frozen = self.column("frozen", False)
        self.made_here = self.column("made_here", False)
        self._parts_move = self.column("_parts_move", False)
        # Towards the next report, where there is one.
        self.next = self.column("next", -1, dtype=np.int64)
        self.due = self.column("due", np.inf)
        self._span = self.column("_span", 0.0)
        self._pace = self.column("_pace", 1.0)
        self._bridge = self.column("_bridge", 0.0, corrections.BRIDGE_ROWS if joins else 0)

    def add(self, states: Pdus, motion: Floats, time: Floats, stamp: Ints) -> Ints:
        rows = self.pool.take(len(states))
        self.reserve(self.pool.issued)
        self._store.reserve(self.pool.issued)
        self._store.put(rows, states)
        if self._bodies:
            self._bodies.reserve(self.pool.issued)
            self._bodies.start(rows, states, motion)
        self.motion[:, rows], self.time[rows], self.stamp[rows] = motion, time, stamp
        self.ends[rows], self.frozen[rows] = is_deactivated(states), is_frozen(states)
        self._parts_move[rows] = parts.has_part_rates(states) & ~self.frozen[rows]
        self.next[rows], self._span[rows], self._pace[rows] = -1, 0.0, 1.0
        return rows

    def _reckoned(self, rows: Ints, dt: Floats, *, looking_ahead: bool = False) -> Floats:
        motion = reckon(self.motion.take(rows, axis=1), dt)
        if self._bodies:
            self._bodies.steer(rows, motion, dt, remember=not looking_ahead)
        return motion

    def join(self, rows: Ints, following: Ints, span: Floats) -> None:
        """Bends each path so that it arrives at the following report, `span` later by its stamp."""
        algorithm = self._store.view(rows).byte(layout.ALGORITHM)
        rotates = ROTATES[algorithm] | self.motion[SPIN, rows].any(axis=0)
        reckoned = self._reckoned(rows, span, looking_ahead=True)
        self._bridge[:, rows] = compute(
            corrections.bridge, reckoned, self.motion[:, following], span, MOVES[algorithm], rotates
        )
        self._span[rows], self._pace[rows] = span, span / (self.time[following] - self.time[rows])

    def path(self, rows: Ints, time: float) -> tuple[Floats, Floats]:
        """The motions at a time, and the seconds since each report on its sender's clock."""
        dt, span = (time - self.time[rows]) * self._pace[rows], self._span[rows]
        motion = self._reckoned(rows, dt)
        if some(joined := span > 0):
            cubics, within = self._bridge[:, rows[joined]], np.clip(dt, 0.0, span)[joined]
            motion[:, joined] = compute(
                corrections.bridged, motion[:, joined], cubics, span[joined], within
            )
        return motion, dt

    def describe(
        self, rows: Ints, motion: Floats, dt: Floats, bent: Mask | bool, now: float
    ) -> Pdus:
        """Each report's own bytes, patched to hold a later motion."""
        states = self._store.copy_of(rows, now)
        states.set_stamps(timestamps.advanced(self.stamp[rows], dt))
        states.uncouple()
        if self._bodies:
            self._bodies.name_algorithm(rows, states)
        write_motion(states, motion, bent | (self._span[rows] > 0) | motion[SPIN].any(axis=0))
        if some(moving := self._parts_move[rows]):
            parts.advance_parts(states.take(moving), dt[moving])
        return states
