"""Turns an entity's latest report into a `Fix`, once for all the routes that dead-reckon it."""

import math
from collections.abc import Callable

from gateway.dis import fields, timestamps
from gateway.dis.motion import motion_of
from gateway.engine.counters import Counters
from gateway.engine.entities.entity import Entity, Fix
from gateway.engine.entities.rates import RateEstimate
from gateway.engine.intake.clocks import Clocks


class Navigator:
    def __init__(self, timestamps_of: Callable[[int], str], counters: Counters) -> None:
        self._clocks = Clocks(timestamps_of, counters)
        self.teleport_m: float | None = None  # None where no route derives rates.

    def _derive(self, entity: Entity, time: float, stamp: int, by_arrival: bool) -> bytes:
        state, last = entity.state, entity.fix
        stands = entity.hold or fields.is_frozen(state) or fields.is_deactivated(state)
        if self.teleport_m is None or stands:
            entity.estimate = None
            return state
        motion = motion_of(state)
        if entity.estimate is None or last is None:
            entity.estimate = RateEstimate(motion)
            return state
        gap_s = timestamps.elapsed(last.time, last.stamp, time, stamp)
        entity.estimate.learn(motion, gap_s, by_arrival, self.teleport_m)
        return entity.estimate.complete(state, motion)

    def fix(self, entity: Entity, utc_offset: float) -> Fix:
        time, stamp, by_arrival = self._clocks.place(entity, utc_offset)
        derived = self._derive(entity, time, stamp, by_arrival)
        return Fix(entity.state, derived, time, stamp, time if entity.hold else math.inf)

    def adopt(self, entity: Entity, utc_offset: float) -> None:
        """After a reload, for an entity that was heard without a clock or under another."""
        if not self._clocks.is_current(entity):
            entity.clock = None
            time, stamp, _ = self._clocks.place(entity, utc_offset)
            entity.fix = entity.fix or Fix(entity.state, entity.state, time, stamp)
