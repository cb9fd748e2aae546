"""Estimates, from an entity's successive reports, the rates that its sender leaves at zero.

Once a sender has given a rate for an entity, its zeros for that rate are believed too.

An estimate has a deadline. A standard sender reports when its own dead reckoning is wrong by its
threshold, and is silent while it is not. So once the estimate has led about twice that far from
what the sender said, and no report has come, the sender is right and the estimate expires.

`estimator` keeps one estimate for each entity of a source, and puts the completed report in
`TimedState.derived`. At the deadline, a timer in `entities.deadlines` yields an event with the
cause `OVERDUE`, and each route with `derive_rates` has its mode restate the entity.
"""

import math

from gateway.dis import layout
from gateway.dis.motion import (
    ACCELERATING,
    LARGEST_RATE,
    ROTATING,
    ZERO,
    Motion,
    apart,
    put_rates,
    reckoned,
)
from gateway.engine.clocks import Placement
from orientation.kernels import quaternion, vector
from orientation.kernels.ops import FLOATS, Vec

# Differences over less time than this are mostly rounding, or network jitter.
_BASELINE_S, _ARRIVAL_BASELINE_S = 0.1, 0.25
# Reports this close together describe the same instant.
_SAME_INSTANT_S = 1e-3
# Below these a velocity, an acceleration or a spin is rounding, and the PDU is left alone.
_NOISE = 1e-3, 1e-3, 1e-5
# An entity's first step is travel, and no teleport, up to this speed.
_FASTEST_START_M_S = 1000.0
# An estimate lasts for this many of the sender's intervals, or of its errors, at most. A little
# over two lets steady motion go on through one lost report.
_PATIENCE = 2.1
# An estimate may always lead this far from what the sender said.
_SLIGHT_M, _SLIGHT_RAD = 0.02, math.radians(0.05)
# A report is not overdue until it is this much later than its stamps, or else its arrivals, allow.
_SLACK_S, _ARRIVAL_SLACK_S = 0.005, 0.03
# By whether the entity rotates, and whether it accelerates.
_ALGORITHM_FOR = {(False, False): 2, (True, False): 3, (True, True): 4, (False, True): 5}


def _rate(start: Vec, end: Vec, seconds: float) -> Vec:
    return vector.scale(vector.subtract(end, start), 1.0 / seconds)


def _time_to_cover(distance: float, speed: float, acceleration: float) -> float:
    divisor = speed + math.sqrt(speed * speed + 2 * acceleration * distance)
    return 2 * distance / divisor if divisor else math.inf


class RateEstimate:
    """One entity's estimated velocity, acceleration and spin, and the time at which they expire."""

    __slots__ = (
        *("_anchor", "_chord", "_chord_is_valid", "_chord_s", "_error", "_gap_s", "_given"),
        *("_last", "_rates", "_since_s", "_slack_s", "_tolerance_rad"),
        *("expires_at", "timer_at", "tolerance_m"),
    )

    def __init__(self, first: Motion) -> None:
        # The report that differences are taken from, and the seconds since it.
        self._anchor, self._since_s = first, 0.0
        # The chord is the mean velocity between the last two anchors. These are its value, the time
        # between the two, and whether it was travel and not a teleport.
        self._chord, self._chord_s, self._chord_is_valid = ZERO, 0.0, False
        # Velocity, acceleration and spin: as estimated, and whether the sender has given each.
        self._rates = ZERO, ZERO, ZERO
        self._given = [rate != ZERO for rate in first[2:5]]
        # The last report, the time since the one before, and how far the sender's own dead
        # reckoning missed it, in metres and radians.
        self._last, self._gap_s = first, math.inf
        self._error = 0.0, 0.0
        # How far the estimates may lead from what the sender said.
        self.tolerance_m = self._tolerance_rad = math.inf
        self._slack_s = 0.0
        self.expires_at = math.inf
        self.timer_at = math.inf  # When a timer will next look at `expires_at`.

    def _is_travel(self, chord: Vec, expected: Vec, teleport_m: float) -> bool:
        """A jump of over `teleport_m` gives no velocity, unless the one before was as fast."""
        return (
            math.dist(chord, expected) <= teleport_m / self._since_s + math.hypot(*expected)
            or math.dist(chord, self._chord) <= 0.5 * math.hypot(*self._chord)
            or (not self._chord_s and math.hypot(*chord) <= _FASTEST_START_M_S)
        )

    def _estimate(self, motion: Motion, teleport_m: float) -> None:
        anchor, span, has_velocity = self._anchor, self._since_s, self._given[0]
        chord = _rate(anchor.position, motion.position, span)
        velocity = motion.velocity if has_velocity else self._rates[0]
        acceleration = spin = ZERO
        if is_valid := self._is_travel(chord, velocity, teleport_m):
            if has_velocity and motion.velocity != ZERO:
                acceleration = _rate(anchor.velocity, motion.velocity, span)
            elif not has_velocity and self._chord_is_valid and chord != ZERO:
                acceleration = _rate(self._chord, chord, 0.5 * (span + self._chord_s))
            velocity = vector.add_scaled(chord, acceleration, 0.5 * span)
            turn = quaternion.turn_between(FLOATS, anchor.world_from_body, motion.world_from_body)
            spin = vector.scale(turn, 1.0 / span)
        self._rates = velocity, acceleration, spin
        self._chord, self._chord_s, self._chord_is_valid = chord, span, is_valid
        self._anchor, self._since_s = motion, 0.0

    def _note_error(self, error: tuple[float, float]) -> None:
        (metres, radians), self._error = map(max, self._error, error), error
        self.tolerance_m = max(_PATIENCE * metres, _SLIGHT_M)
        self._tolerance_rad = max(_PATIENCE * radians, _SLIGHT_RAD)

    def learn(
        self, motion: Motion, gap_s: float, placed: Placement, arrival: float, teleport_m: float
    ) -> None:
        """Takes the next report, which is `gap_s` after the last."""
        reported = zip(self._given, motion[2:5], strict=True)
        self._given = [given or rate != ZERO for given, rate in reported]
        self._since_s += gap_s
        if gap_s < _SAME_INSTANT_S:
            return
        least_slack_s = _ARRIVAL_SLACK_S if placed.is_by_arrival else _SLACK_S
        self._slack_s = max(arrival - placed.time + least_slack_s, 0.99 * self._slack_s)
        self._note_error(apart(FLOATS, reckoned(FLOATS, self._last, gap_s), motion))
        follows_long_gap = self._gap_s > max(4 * gap_s, _BASELINE_S)
        is_lone_short_step = gap_s < _BASELINE_S - 1e-4 and follows_long_gap
        if placed.time > self.expires_at:
            # The silence before this report says that the motion before it had ended.
            self._chord_is_valid = False
        self._last, self._gap_s = motion, gap_s
        baseline_s = _ARRIVAL_BASELINE_S if placed.is_by_arrival else _BASELINE_S
        if not (self._chord_is_valid or placed.is_by_arrival):
            baseline_s = min(baseline_s, 1.5 * gap_s)  # A rough rate from two steps beats none.
        if is_lone_short_step:
            # It may be a snap, as when a missile leaves its rail, so differences start after it.
            self._anchor, self._since_s, self._chord_is_valid = motion, 0.0, False
        elif self._since_s >= baseline_s - 1e-4:
            self._estimate(motion, teleport_m)

    def _lifetime_s(self, added: list[Vec]) -> float:
        """Returns how long the added rates may be used, if no report comes."""
        speed, acceleration, spin = (math.hypot(*rate) for rate in added)
        return min(
            _PATIENCE * self._gap_s,
            _time_to_cover(self.tolerance_m, speed, acceleration),
            _time_to_cover(self._tolerance_rad, spin, 0.0),
        )

    def complete(self, state: bytes, motion: Motion, time: float) -> bytes:
        """Returns the report with the estimates put in, under a world algorithm that uses them."""
        velocity, acceleration, spin = self._rates
        estimates = vector.add_scaled(velocity, acceleration, self._since_s), acceleration, spin
        added = [
            estimate if not given and noise < math.hypot(*estimate) < LARGEST_RATE else ZERO
            for estimate, given, noise in zip(estimates, self._given, _NOISE, strict=True)
        ]
        if added == [ZERO, ZERO, ZERO]:
            self.expires_at = math.inf
            return state
        self.expires_at = time + self._lifetime_s(added) + self._slack_s
        velocity, acceleration, spin = map(vector.add, motion[2:5], added)
        patched, old = bytearray(state), state[layout.ALGORITHM]
        rotates = old in ROTATING or added[2] != ZERO
        accelerates = old in ACCELERATING or acceleration != ZERO
        patched[layout.ALGORITHM] = _ALGORITHM_FOR[rotates, accelerates]
        put_rates(patched, Motion(*motion[:2], velocity, acceleration, spin, ZERO))
        return bytes(patched)
