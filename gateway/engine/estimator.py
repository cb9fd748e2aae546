"""Turns an entity's latest report into a `TimedState`, once for all the routes that need one."""

import math

from gateway.config.endpoint import Endpoint
from gateway.dis import fields, timestamps
from gateway.dis.motion import motion_of
from gateway.engine.clocks import Clocks, Placement
from gateway.engine.counters import Counters
from gateway.engine.entities.entity import Entity
from gateway.engine.rates import RateEstimate
from gateway.engine.segment import TimedState


class StateEstimator:
    """Places one source's reports in time, and derives the rates that they lack if it is asked."""

    def __init__(self, counters: Counters) -> None:
        self._clocks = Clocks(self._timestamps_setting, counters)
        self.utc_offset = 0.0  # Seconds since 1970, less the engine's time.

    def configure(self, endpoint: Endpoint, is_on: bool, teleport_m: float | None) -> None:
        """`is_on` says if any route dead-reckons. `teleport_m` is None if none derives rates."""
        self._endpoint, self.is_on, self._teleport_m = endpoint, is_on, teleport_m

    def _timestamps_setting(self, key: int) -> str:
        own = self._endpoint.senders.get(fields.application_of(key))
        return (own and own.timestamps) or self._endpoint.timestamps

    def ignores_stamps(self, entity: Entity) -> bool:
        return self._timestamps_setting(entity.key) == "arrival"

    def _derived(self, entity: Entity, placed: Placement, teleport_m: float) -> bytes:
        state, last = entity.state, entity.timed
        if entity.freeze or fields.is_frozen(state) or fields.is_deactivated(state):
            entity.estimate = None
            return state
        motion = motion_of(state)
        if entity.estimate is None or last is None:
            entity.estimate = RateEstimate(motion)
            return state
        gap_s = timestamps.elapsed(last.time, last.stamp, placed.time, placed.stamp)
        entity.estimate.learn(motion, gap_s, placed, entity.seen, teleport_m)
        return entity.estimate.complete(state, motion, placed.time)

    def estimate(self, entity: Entity) -> TimedState:
        """Takes the report that has just become the entity's latest."""
        placed, derived = self._clocks.place(entity, self.utc_offset), entity.state
        if self._teleport_m is not None:
            derived = self._derived(entity, placed, self._teleport_m)
        frozen_at = placed.time if entity.freeze else math.inf
        tolerance_m = entity.estimate.tolerance_m if entity.estimate else math.inf
        return TimedState(entity.state, derived, placed.time, placed.stamp, frozen_at, tolerance_m)

    def adopt(self, entity: Entity) -> None:
        """Follows a reload, for an entity that was heard under the settings before it."""
        if self._teleport_m is None:
            entity.estimate = None
        if not self.is_on:
            entity.clock = None
        elif not self._clocks.is_current(entity):
            entity.clock = None
            placed = self._clocks.place(entity, self.utc_offset)
            if entity.timed is None:
                entity.timed = entity.timed_state()._replace(time=placed.time, stamp=placed.stamp)
