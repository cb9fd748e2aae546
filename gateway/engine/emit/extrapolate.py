"""`extrapolate`: every entity at each tick, dead-reckoned to now.

A new report makes the dead-reckoned path jump. The jump is laid over the new path as an offset
that fades to nothing, so that what is shown stays continuous.
"""

import math
from dataclasses import dataclass

import numpy as np

from gateway.dis import fields
from gateway.dis.buffers import some
from gateway.dis.columns import SMALL_BATCH
from gateway.dis.motion import ZERO
from gateway.engine.counters import Counters
from gateway.engine.emit import smoothing
from gateway.engine.emit.emitter import Emitter, EmitterSetup
from gateway.engine.emit.ticker import Ticker, as_pdus, stamp_after
from gateway.engine.entities.entity import Cause, Entity, EntityEvent
from gateway.engine.pdu import RoutedPdu
from gateway.engine.segment import Segment, Segments, packed, stacked, unpacked
from orientation.kernels import quaternion, vector
from orientation.kernels.ops import ARRAYS, FLOATS, Vec

_NO_OFFSET = packed(smoothing.NO_OFFSET)
# An error of attitude below this is rounding, and says nothing of a manoeuvre.
_SLIGHT_RAD_SQUARED = 1e-5**2
# An error above this is too large to be noise, whichever way it points.
_LARGE_RAD_SQUARED = math.radians(1.0) ** 2
_SHORTEST_S = 1e-6


@dataclass(slots=True)
class _Track:
    """One entity's path from its last report, and the offset that is still fading from it."""

    segment: Segment
    offset: bytes = _NO_OFFSET
    error: bytes = packed(ZERO)  # The rotation by which dead reckoning missed the last report.


class Extrapolate(Emitter):
    """The mode that feeds a display at a steady rate, with no delay."""

    def __init__(self, counters: Counters) -> None:
        super().__init__(counters)
        self._tracks: dict[int, _Track] = {}
        self._ticker = Ticker(counters)
        # Attribute PDUs that came with a report, and go out with the entity's next state.
        self._attributes: dict[int, RoutedPdu] = {}

    def configure(self, setup: EmitterSetup, now: float) -> None:
        super().configure(setup, now)
        self._ticker.set_rate(setup.emit.rate, now)

    def _begin(self, key: int, segment: Segment, now: float) -> None:
        self._tracks[key] = _Track(segment)
        self._ticker.start(now)

    def _attitude_smoothing_s(
        self, track: _Track, error: Vec, spin_change: Vec, gap_s: float
    ) -> float:
        """Returns how long a jump of attitude may take to fade.

        In a manoeuvre it must be gone by the next report, or the errors would pile up. One error
        alone may be a correction, but two in a row are not, nor one that a new spin explains.
        """
        before, limit_s = unpacked(track.error), self._emit.smoothing
        track.error = packed(error)
        size = vector.dot(error, error)  # The square of the angle.
        if size < _SLIGHT_RAD_SQUARED:
            return limit_s
        are_large = size > _LARGE_RAD_SQUARED and vector.dot(before, before) > _LARGE_RAD_SQUARED
        if gap_s < limit_s and (are_large or vector.dot(before, error) > 0.5 * size):
            limit_s = gap_s
        if (growth := vector.dot(spin_change, error)) * limit_s > size:
            limit_s = size / growth
        return limit_s if limit_s > _SHORTEST_S else _SHORTEST_S

    def _offset_for(self, track: _Track, segment: Segment, now: float, limit_m: float) -> bytes:
        """Returns the offset that hides the jump onto a new segment, up to `limit_m` of it."""
        if not self._emit.smoothing or fields.is_frozen(segment.state):
            return _NO_OFFSET
        gap_s, new = segment.time - track.segment.time, segment.motion
        expected = track.segment.motion_after(gap_s)
        if smoothing.is_teleport(expected, new, gap_s, self._emit.teleport):
            return _NO_OFFSET
        error = quaternion.turn_between(FLOATS, expected.world_from_body, new.world_from_body)
        earlier, lag_s = unpacked(track.offset), now - segment.time
        shift, twist = smoothing.jump_after(expected, new, error, earlier, lag_s, now)
        if (shift_m := math.hypot(*shift)) > limit_m:
            shift = vector.scale(shift, limit_m / shift_m)
        spin_change = vector.subtract(new.spin, expected.spin)
        twist_s = self._attitude_smoothing_s(track, error, spin_change, gap_s)
        return packed(smoothing.smoothing_offset(shift, self._emit.smoothing, twist, twist_s, now))

    def _continue(self, entity: Entity, track: _Track, segment: Segment, now: float) -> None:
        # A report may have waited in a socket while a tick went by.
        now = max(now, self._ticker.last_tick_at)
        # Errors in derived rates would pile up in the offset, and they are the gateway's own doing.
        # The offset leaves some of the tolerance for the drift until the next report.
        limit_m = 0.75 * entity.timed_state().tolerance_m if self._emit.derive_rates else math.inf
        track.offset, track.segment = self._offset_for(track, segment, now, limit_m), segment

    def accept(self, report: RoutedPdu, entity: Entity, is_first: bool) -> RoutedPdu | None:
        segment, track = self._segment_of(entity), self._tracks.get(entity.key)
        stamp = segment.stamp
        if entity.ended_at is not None:
            if track is not None:
                stamp = stamp_after(track.segment, self._ticker.last_tick_at, stamp)
                self._forget(entity.key)
        elif track is None:
            self._begin(entity.key, segment, report.time)
        else:
            self._continue(entity, track, segment, report.time)
            if report.attribute is not None:
                self._attributes[entity.key] = report.attribute
            return None
        # An entity's first and last reports do not wait for a tick.
        return report.restated(fields.with_stamp(segment.state, stamp))

    def restate(self, event: EntityEvent) -> None:
        key, segment = event.entity.key, self._segment_of(event.entity)
        if event.cause is Cause.OVERDUE:
            self._continue(event.entity, self._tracks[key], segment, event.time)
        else:
            self._begin(key, segment, event.time)

    def _forget(self, key: int) -> _Track:
        self._attributes.pop(key, None)
        return self._tracks.pop(key)

    def end(self, event: EntityEvent) -> bytes:
        segment = self._forget(event.entity.key).segment
        return segment.state_at(max(event.time, self._ticker.last_tick_at))

    def _state_of(self, track: _Track, now: float, *, remember: bool = False) -> bytes:
        dt, offset = now - track.segment.time, unpacked(track.offset)
        motion = track.segment.motion_after(dt, remember=remember)
        if is_fading := smoothing.is_fading(offset, now):
            motion = smoothing.with_offset(FLOATS, motion, offset, now)
        return track.segment.state_after(dt, motion, is_fading)

    @np.errstate(all="ignore")
    def _states_of(self, tracks: list[_Track], now: float) -> list[bytes]:
        if len(tracks) <= SMALL_BATCH:
            return [self._state_of(track, now, remember=True) for track in tracks]
        segments = Segments([track.segment for track in tracks])
        dt, offsets = now - segments.times, list(stacked([track.offset for track in tracks]))
        motions = segments.motions_after(dt)
        if some(is_fading := smoothing.is_fading(offsets, now)):
            motions = smoothing.with_offset(ARRAYS, motions, offsets, now)
        return segments.states_after(dt, motions, is_fading)

    @property
    def deadline(self) -> float:
        return self._ticker.deadline

    def tick(self, now: float) -> list[RoutedPdu]:
        keys = [key for key in self._ticker.take_due(self._tracks, now) if key in self._tracks]
        states = self._states_of([self._tracks[key] for key in keys], now)
        return as_pdus(keys, states, self._attributes, now)

    def last_sent(self, entity: Entity, now: float) -> bytes:
        return self._state_of(self._tracks[entity.key], now)
