"""`extrapolate` and `interpolate`: every live entity at each tick of a fixed grid."""

import math
from collections import deque

import numpy as np

from gateway.config.route import Route
from gateway.config.settings import Settings
from gateway.dis import layout
from gateway.dis.buffers import Ints, Mask
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import is_deactivated
from gateway.engine.counters import Counters
from gateway.engine.emit.base import Emitter
from gateway.engine.emit.timeline import Placed
from gateway.engine.table import EntityTable

# A default Linux socket buffer holds about this many small datagrams.
SLICE_PDUS = 250
# An event loop's timers are no finer than this.
_SLICE_SPACING_S = 0.002


class FixedRate(Emitter):
    speaks_for_entities = True

    def __init__(
        self, route: Route, settings: Settings, table: EntityTable, counters: Counters
    ) -> None:
        super().__init__(route, settings, table, counters)
        self._period_s = 1 / route.emit.rate
        self._origin, self._tick = 0.0, 0
        self._slices: deque[Ints] = deque()
        self._spacing_s = 0.0

    def _choose(self, placed: Placed, now: float) -> Mask:
        if self.deadline == math.inf:
            self._origin, self._tick = now + self._emit.delay_s, 0
            self.deadline = self._origin + self._period_s
        return placed.first | is_deactivated(placed.states)

    def _begin_tick(self, now: float) -> None:
        tick = max(self._tick + 1, math.floor((now - self._origin) / self._period_s))
        if skipped := tick - self._tick - 1:
            self._counters.counts["ticks_skipped"] += skipped
            detail = "the gateway fell behind, and skipped ticks rather than send them in a burst"
            self._counters.warn("late", skipped, detail)
        self._tick, slots = tick, self._timeline.in_play()
        most = max(1, int(self._period_s / _SLICE_SPACING_S))
        count = min(math.ceil(len(slots) / SLICE_PDUS), most)
        self._slices.extend(np.array_split(slots, count) if count > 1 else [slots] * count)
        self._spacing_s = self._period_s / max(count, 1)

    def next_round(self) -> float:
        return self._origin + (self._tick + 1) * self._period_s

    def _slice_due(self) -> float:
        return self.next_round() - len(self._slices) * self._spacing_s

    def tick(self, now: float) -> Pdus | None:
        if not self._slices:
            self._begin_tick(now)
        if not self._slices:
            self.deadline = math.inf
            return None
        slots = self._slices.popleft()
        # After a stall, catch up with double slices at half the spacing, and no faster.
        if self._slices and self._slice_due() <= now:
            slots = np.concatenate([slots, self._slices.popleft()])
        self.deadline = max(self._slice_due(), now + 0.5 * self._spacing_s)
        return self._timeline.shown_at(slots, now)

    def expire(self, slots: Ints, now: float) -> Pdus | None:
        self.reserve(self._table.slots.issued)
        slots = slots[self._timeline.is_alive(slots)]
        if not len(slots):
            return None
        states = self._timeline.newest_at(slots, now)
        states.set_flag(layout.DEACTIVATED)
        return self._restate(states, slots, now)

    def last_sent(self, slots: Ints, now: float) -> Pdus:
        self.reserve(self._table.slots.issued)
        return self._timeline.shown_at(slots, now)
