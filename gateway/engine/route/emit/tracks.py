"""A track is one entity's legs in order, and the path through them that a route shows.

The path is shown `delay` seconds late. A track's current leg is the one in view, and its newest
is from the last report; without a delay they are the same. Where a report changes the stretch in
view, the jump is laid over the new path and fades away.
"""

import math
from dataclasses import dataclass

import numpy as np

from gateway.config.route import Emit
from gateway.dis import timestamps
from gateway.dis.buffers import some
from gateway.dis.columns import SMALL_BATCH
from gateway.dis.motion import ZERO, Motion, reckoned
from gateway.engine.counters import Counters
from gateway.engine.pdu import Pdu
from gateway.engine.route.emit import corrections
from gateway.engine.route.emit.legs import Leg, Legs, packed, stacked, unpacked
from orientation.kernels import quaternion, vector
from orientation.kernels.ops import ARRAYS, FLOATS

MOST_WAITING_REPORTS = 1_000_000
_SHORTEST_SPAN_S = 1e-4
# Errors of attitude below this are rounding, and say nothing of a manoeuvre.
_SLIGHT_RAD = 1e-5
# Errors above this are no noise, whichever way they point.
_LARGE_RAD = math.radians(1.0)


@dataclass(slots=True, eq=False)
class Track:
    current: Leg
    newest: Leg
    jump: bytes  # The numbers of a fade or a bend, and then the time at which it ends.
    error: bytes = packed(ZERO)  # The turn by which dead reckoning missed the last report.
    # It is known to stay in view, on its current leg, until this time.
    steady_until: float = -math.inf


class Tracks:
    def __init__(self, emit: Emit, counters: Counters) -> None:
        self._counters, self._teleport_m = counters, emit.teleport
        self._delay_s, self._smoothing_s = emit.delay_s, emit.smoothing
        # Matching rates too would overshoot a sudden stop, which only a delay can foresee.
        self._jumped = corrections.bent if emit.delay_s else corrections.faded
        still = corrections.NO_BEND if emit.delay_s else corrections.NO_FADE
        self._no_jump = packed((*still, -math.inf))
        self._waiting = 0
        # Of legs that have come into view. Each goes with its track's next state.
        self.attributes: dict[Track, Pdu] = {}

    def begin(self, leg: Leg) -> Track:
        return Track(leg, leg, self._no_jump)

    def is_in_view(self, track: Track, now: float) -> bool:
        """Moves on to the leg that is due."""
        while (following := track.current.next) is not None and following.due <= now:
            track.current, self._waiting = following, self._waiting - 1
            if following.is_frozen:
                track.jump = self._no_jump
            if following.is_last:
                self.attributes.pop(track, None)
            elif following.attribute is not None:
                self.attributes[track] = following.attribute
        is_shown = track.current.due <= now and not track.current.is_last
        until = math.inf if following is None else following.due
        track.steady_until = until if is_shown else -math.inf
        return is_shown

    def in_view(self, tracks: list[Track], now: float) -> list[Track]:
        return [each for each in tracks if now < each.steady_until or self.is_in_view(each, now)]

    def _shown(self, track: Track, now: float) -> tuple[Motion, bool]:
        """Its motion, and whether a jump lies over that."""
        motion, jump = track.current.motion_at(now - self._delay_s), unpacked(track.jump)
        if now >= jump[-1]:
            return motion, False
        return self._jumped(FLOATS, motion, jump, now - jump[-1]), True

    def _is_teleport(self, last: Motion, expected: Motion, new: Motion, gap_s: float) -> bool:
        reach_m = max(math.hypot(*last.velocity), math.hypot(*new.velocity)) * abs(gap_s)
        return math.dist(expected.position, new.position) > self._teleport_m + reach_m

    def _twist_s(self, track: Track, expected: Motion, new: Motion, gap_s: float) -> float:
        """How long a jump of attitude may take to fade.

        In a manoeuvre it must be gone by the next report, or the errors would pile up. One error
        alone may be a correction; two in a row, or one that a change of spin explains, are not.
        """
        error = quaternion.turn_between(FLOATS, expected.world_from_body, new.world_from_body)
        before, track.error, size = unpacked(track.error), packed(error), vector.dot(error, error)
        are_large = min(size, vector.dot(before, before)) > _LARGE_RAD**2
        limit_s = gap_s if are_large or vector.dot(before, error) > 0.5 * size else math.inf
        if (growth := vector.dot(vector.subtract(new.spin, expected.spin), error)) > 0:
            limit_s = min(limit_s, size / growth)
        is_slight = size < _SLIGHT_RAD**2
        return self._smoothing_s if is_slight else min(max(limit_s, 1e-6), self._smoothing_s)

    def _queue(self, track: Track, leg: Leg, now: float) -> None:
        track.newest.next = track.newest = leg
        self._waiting += 1
        if self._waiting > MOST_WAITING_REPORTS and track.current.next is not None:
            detail = "too many reports wait out the delay, so some are shown early"
            self._counters.warn("released_early", 1, detail)
            track.current.next.due = -math.inf
        self.is_in_view(track, now)

    def extend(self, track: Track, leg: Leg, now: float, is_reported: bool) -> None:
        """Adds a leg, whose `due` is set. One that the gateway made is never steered towards."""
        last, new = track.newest, leg.motion
        is_last_in_view = self.is_in_view(track, now) and track.current is last
        gap_s = timestamps.elapsed(last.time, last.stamp, leg.time, leg.stamp)
        expected = reckoned(FLOATS, old := last.motion, gap_s)
        is_break = last.is_last or leg.is_frozen
        is_break = is_break or self._is_teleport(old, expected, new, gap_s)
        blends = self._smoothing_s and is_last_in_view and not is_break
        shown = self._shown(track, now)[0] if blends else None
        if is_last_in_view:
            track.jump = self._no_jump
        joins = self._delay_s and is_reported and not (is_break or last.is_frozen)
        if joins and min(gap_s, leg.time - last.time) > _SHORTEST_SPAN_S:
            last.bend_to(leg, gap_s)
        self._queue(track, leg, now)
        if shown is not None and not track.current.is_frozen:
            path = track.current.motion_at(now - self._delay_s)
            if self._delay_s:
                jump = corrections.bend(path, shown, -self._smoothing_s, True, True)
            else:
                twist_s = self._twist_s(track, expected, new, gap_s)
                jump = corrections.fade(path, shown, self._smoothing_s, twist_s)
            track.jump = packed((*jump, now + self._smoothing_s))

    def state_of(self, track: Track, now: float) -> bytes:
        """For a track that is in view."""
        return track.current.describe(now - self._delay_s, *self._shown(track, now))

    @np.errstate(all="ignore")
    def states_of(self, tracks: list[Track], now: float) -> list[bytes]:
        if len(tracks) <= SMALL_BATCH:
            return [self.state_of(track, now) for track in tracks]
        legs = Legs([track.current for track in tracks], now - self._delay_s)
        motions, jumps = legs.motions(), stacked([track.jump for track in tracks])
        dt = np.minimum(now - jumps[-1], 0.0)
        if some(is_jumping := dt < 0.0):
            jumps = np.where(is_jumping, jumps, stacked([self._no_jump]))
            motions = self._jumped(ARRAYS, motions, list(jumps), dt)
        return legs.describe(motions, is_jumping)
