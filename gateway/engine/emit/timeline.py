"""Each entity's reports in order, and the path through them that a route shows.

The path is shown `delay` seconds late. An entity's current knot is its last report by then, and
its newest is the last to arrive; without a delay they are the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.config.route import Emit
from gateway.config.settings import Body
from gateway.dis.buffers import Floats, Ints, Mask, every, some, where
from gateway.dis.columns import compute
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import VELOCITY, is_deactivated, is_frozen, reckon, separation
from gateway.dis.timestamps import elapsed
from gateway.engine.counters import Counters
from gateway.engine.emit import corrections
from gateway.engine.emit.knots import Knots
from gateway.engine.reports import BY_ARRIVAL, BY_STAMP, IN_DOUBT, MADE_HERE, UNPROVEN, Reports
from gateway.engine.storage import Columns

MOST_WAITING_REPORTS = 1_000_000
_SHORTEST_SPAN_S = 1e-4


@dataclass(slots=True)
class Placed:
    """Reports of distinct entities, each with its time settled against the one before."""

    states: Pdus
    slots: Ints
    motion: Floats
    basis: Ints
    time: Floats
    stamp: Ints
    gap: Floats  # Seconds since the entity's newest report.
    first: Mask
    stale: Mask

    def take(self, rows: Ints) -> "Placed":
        return Placed(
            self.states.take(rows),
            self.slots[rows],
            self.motion[:, rows],
            self.basis[rows],
            self.time[rows],
            self.stamp[rows],
            self.gap[rows],
            self.first[rows],
            self.stale[rows],
        )


def speed_of(motion: Floats) -> Floats:
    speed: Floats = np.sqrt((motion[VELOCITY] ** 2).sum(axis=0))
    return speed


class Timeline(Columns):
    def __init__(self, emit: Emit, bodies: Sequence[Body], counters: Counters) -> None:
        super().__init__()
        self._counters, self._teleport_m = counters, emit.teleport
        self._delay_s = emit.delay_s
        self._smoothing_s = emit.smoothing if emit.has_fixed_rate else 0.0
        self._knots = Knots(bodies if emit.mode != "forward" else (), joins=self._delay_s > 0)
        self._reached = -np.inf
        self._current = self.column("_current", -1, dtype=np.int64)
        self._newest = self.column("_newest", -1, dtype=np.int64)
        self._jump = self.column("_jump", 0.0, corrections.BRIDGE_ROWS if self._smoothing_s else 0)
        self._faded_at = self.column("_faded_at", -np.inf)

    def is_alive(self, slots: Ints) -> Mask:
        alive: Mask = ~self._knots.ends[self._newest[slots]]
        return alive

    def in_play(self) -> Ints:
        """The entities that are shown now, or will be."""
        waiting = self._current != self._newest
        return where(waiting | ~self._knots.ends[self._current])

    def place(self, reports: Reports, motion: Floats) -> Placed:
        knots, timing, last = self._knots, reports.timing, self._newest[reports.slots]
        basis, time, stamp = timing.basis, timing.time, timing.stamp
        if some(doubted := (basis == IN_DOUBT) | (basis == UNPROVEN)):
            # A stamp out of line is a late report or a clock that stepped; the position says which.
            earlier, since = knots.motion[:, last], knots.time[last]
            by_stamp = separation(reckon(earlier, time - since), motion)[0]
            by_arrival = separation(reckon(earlier, timing.fallback_time - since), motion)[0]
            wrong = (basis == IN_DOUBT) & ~((last >= 0) & (by_stamp < by_arrival - 1e-3))
            wrong |= (basis == UNPROVEN) & (last >= 0) & (by_arrival < 0.1 * by_stamp - 1e-3)
            basis = np.where(wrong, BY_ARRIVAL, np.where(doubted, BY_STAMP, basis))
            time = np.where(wrong, timing.fallback_time, time)
            stamp = np.where(wrong, timing.fallback_stamp, stamp)
        gap = elapsed(knots.time[last], knots.stamp[last], time, stamp)
        stale = (last >= 0) & (gap < 0) & (basis == BY_STAMP) & ~knots.made_here[last]
        stale &= ~is_deactivated(reports.states)
        first = knots.ends[last]
        return Placed(reports.states, reports.slots, motion, basis, time, stamp, gap, first, stale)

    def _is_continuous(self, placed: Placed, last: Ints) -> Mask:
        """Not a new entity, not frozen, and not further off than its speed can explain."""
        earlier = self._knots.motion.take(last, axis=1)
        error = separation(reckon(earlier, placed.gap), placed.motion)[0]
        reach = np.maximum(speed_of(earlier), speed_of(placed.motion)) * abs(placed.gap)
        near: Mask = error <= self._teleport_m + reach
        return near & ~placed.first & ~is_frozen(placed.states)

    def add(self, placed: Placed, now: float) -> None:
        knots, slots = self._knots, placed.slots
        last = self._newest[slots]
        continuous = blending = np.zeros(len(slots), np.bool_)
        if self._smoothing_s or self._delay_s:
            continuous = self._is_continuous(placed, last)
        if self._smoothing_s:
            # Only a report that changes the stretch being shown can cause a jump.
            changes_view = self.advance(slots, now) & (self._current[slots] == last)
            blending = changes_view & continuous
            shown = self._shown(slots[blending], now)[0]
            self._faded_at[slots[changes_view]] = -np.inf
        rows = knots.add(placed.states, placed.motion, placed.time, placed.stamp)
        knots.made_here[rows] = placed.basis == MADE_HERE
        self._newest[slots] = rows
        if self._delay_s:
            self._queue(placed, last, rows, continuous)
            self.advance(slots, now)
        else:
            knots.pool.give_back(last[last >= 0])
            self._current[slots] = rows
        if some(blending):
            slots = slots[blending]
            path, _ = knots.path(self._current[slots], now - self._delay_s)
            # Matching rates too would overshoot a sudden stop, which only the delay can foresee.
            span, eases = (
                np.full(len(slots), -self._smoothing_s),
                np.full(len(slots), self._delay_s > 0),
            )
            self._jump[:, slots] = compute(corrections.bridge, path, shown, span, eases, eases)
            self._faded_at[slots] = now + self._smoothing_s

    def _queue(self, placed: Placed, last: Ints, rows: Ints, continuous: Mask) -> None:
        knots, arrival, known = self._knots, placed.states.time, last >= 0
        # First and last PDUs leave by the delay line, and no tick may fall outside them.
        start = np.where(knots.ends[rows], np.minimum(placed.time, arrival), placed.time)
        knots.due[rows] = np.where(placed.first, arrival, start) + self._delay_s
        knots.next[last[known]] = rows[known]
        self._current[placed.slots[~known]] = rows[~known]
        joined = continuous & ~knots.frozen[last] & ~knots.made_here[rows]
        joined &= np.minimum(placed.gap, placed.time - knots.time[last]) > _SHORTEST_SPAN_S
        if some(joined):
            knots.join(last[joined], rows[joined], placed.gap[joined])
        if len(knots.pool) > MOST_WAITING_REPORTS and some(known):
            detail = "too many reports wait out the delay, so some are shown early"
            self._counters.warn("released_early", int(known.sum()), detail)
            knots.due[knots.next[self._current[placed.slots[known]]]] = -np.inf

    def advance(self, slots: Ints, now: float) -> Mask:
        """Moves on to the knots that are due. Returns which entities are there to be shown."""
        knots = self._knots
        if not self._delay_s:
            return self.is_alive(slots)
        # Reports that waited for a tick come with an earlier time than that tick's.
        now = self._reached = max(self._reached, now)
        moving = slots
        while len(moving := moving[knots.due[knots.next[self._current[moving]]] <= now]):
            knots.pool.give_back(self._current[moving])
            self._current[moving] = knots.next[self._current[moving]]
        current = self._current[slots]
        visible: Mask = ~knots.ends[current] & (knots.due[current] <= now)
        return visible

    def _shown(self, slots: Ints, now: float) -> tuple[Floats, Floats, Mask]:
        current = self._current[slots]
        motion, dt = self._knots.path(current, now - self._delay_s)
        left = self._faded_at[slots] - now
        if some(fading := (left > 0) & ~self._knots.frozen[current]):
            rows = slice(None) if every(fading) else fading
            jump, span = (
                self._jump.take(slots[rows], axis=1),
                np.full(len(slots), -self._smoothing_s),
            )
            fade = corrections.bridged if self._delay_s else corrections.bridged_straight
            motion[:, rows] = compute(fade, motion[:, rows], jump, span[rows], -left[rows])
        return motion, dt, fading

    def shown_at(self, slots: Ints, now: float) -> Pdus:
        slots = slots[self.advance(slots, now)]
        return self._knots.describe(self._current[slots], *self._shown(slots, now), now)

    def newest_motion(self, slots: Ints, now: float) -> Floats:
        return self._knots.path(self._newest[slots], now)[0]

    def newest_at(self, slots: Ints, now: float) -> Pdus:
        """Dead-reckoned from the newest report, with no delay and no blending."""
        rows = self._newest[slots]
        return self._knots.describe(rows, *self._knots.path(rows, now), False, now)

    def forget(self, slots: Ints) -> None:
        rows = self._current[slots]
        while len(rows := rows[rows >= 0]):
            self._knots.pool.give_back(rows)
            rows = self._knots.next[rows]
        self.reset(slots)
