"""Estimates, from an entity's successive reports, the rates that its sender leaves at zero.

Once a sender has given a rate for an entity, its zeros for that rate are believed too.
"""

import math

from gateway.dis import layout
from gateway.dis.motion import ACCELERATING, LARGEST_RATE, ROTATING, ZERO, Motion, put_rates
from orientation.kernels import quaternion, vector
from orientation.kernels.ops import FLOATS, Vec

# Differences over less time than this are mostly rounding, or network jitter.
_BASELINE_S, _ARRIVAL_BASELINE_S, _FIRST_BASELINE_S = 0.1, 0.25, 0.01
# Below these a velocity, acceleration or spin is rounding, and the PDU is left alone.
_NOISE = 1e-3, 1e-3, 1e-5
_FASTEST_START_M_S = 1000.0
# By whether the entity rotates, and whether it accelerates.
_ALGORITHM_FOR = {(False, False): 2, (True, False): 3, (True, True): 4, (False, True): 5}


def _rate(start: Vec, end: Vec, seconds: float) -> Vec:
    return vector.scale(vector.subtract(end, start), 1.0 / seconds)


class RateEstimate:
    __slots__ = ("_anchor", "_chord", "_chord_is_sound", "_chord_s", "_given", "_rates", "_since_s")

    def __init__(self, first: Motion) -> None:
        # The report that differences are taken from, and the seconds since it.
        self._anchor, self._since_s = first, 0.0
        # The mean velocity up to the anchor, over how long, and whether it was believed.
        self._chord, self._chord_s, self._chord_is_sound = ZERO, 0.0, False
        # Velocity, acceleration and spin: as estimated, and whether the sender has given each.
        self._rates = ZERO, ZERO, ZERO
        self._given = [rate != ZERO for rate in first[2:5]]

    def _is_travel(self, chord: Vec, expected: Vec, teleport_m: float) -> bool:
        """A leap is a teleport, unless the next interval keeps up the same pace."""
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
        if is_sound := self._is_travel(chord, velocity, teleport_m):
            if has_velocity and motion.velocity != ZERO:
                acceleration = _rate(anchor.velocity, motion.velocity, span)
            elif not has_velocity and self._chord_is_sound and chord != ZERO:
                acceleration = _rate(self._chord, chord, 0.5 * (span + self._chord_s))
            velocity = vector.add_scaled(chord, acceleration, 0.5 * span)
            turn = quaternion.turn_between(FLOATS, anchor.world_from_body, motion.world_from_body)
            spin = vector.scale(turn, 1.0 / span)
        self._rates = velocity, acceleration, spin
        self._chord, self._chord_s, self._chord_is_sound = chord, span, is_sound
        self._anchor, self._since_s = motion, 0.0

    def learn(self, motion: Motion, gap_s: float, by_arrival: bool, teleport_m: float) -> None:
        self._since_s += gap_s
        reported = zip(self._given, motion[2:5], strict=True)
        self._given = [given or rate != ZERO for given, rate in reported]
        baseline_s = _BASELINE_S if self._chord_s else _FIRST_BASELINE_S
        if self._since_s >= (_ARRIVAL_BASELINE_S if by_arrival else baseline_s) - 1e-4:
            self._estimate(motion, teleport_m)

    def complete(self, state: bytes, motion: Motion) -> bytes:
        """The report with the estimates put in, under a world algorithm that uses them."""
        velocity, acceleration, spin = self._rates
        estimates = vector.add_scaled(velocity, acceleration, self._since_s), acceleration, spin
        used = [
            not given and noise < math.hypot(*estimate) < LARGEST_RATE
            for estimate, given, noise in zip(estimates, self._given, _NOISE, strict=True)
        ]
        if not any(used):
            return state
        velocity, acceleration, spin = (
            estimate if is_used else reported
            for estimate, reported, is_used in zip(estimates, motion[2:5], used, strict=True)
        )
        patched, old = bytearray(state), state[layout.ALGORITHM]
        rotates = old in ROTATING or used[2]
        accelerates = old in ACCELERATING or acceleration != ZERO
        patched[layout.ALGORITHM] = _ALGORITHM_FOR[rotates, accelerates]
        put_rates(patched, Motion(*motion[:2], velocity, acceleration, spin, ZERO))
        return bytes(patched)
