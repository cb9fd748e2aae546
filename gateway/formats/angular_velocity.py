"""Checks a flight model's angular velocity against its successive attitudes.

Native FDM defines its three rates as Euler rates, but FlightGear's YASim aircraft put other rates
there, and the packet does not say which kind it holds. Read as Euler rates, YASim's pure roll of
90 degrees a second at 30 degrees of pitch becomes 112 of roll and -39 of yaw. The attitudes are
always right, so they give the angular velocity whenever the two disagree.
"""

import math

from gateway.dis.motion import ZERO, Motion
from orientation.kernels import quaternion, vector
from orientation.kernels.ops import FLOATS, Vec

# Packets hold no time, so the length of an interval, and with it the size of the rotation, may be
# wrong by this fraction. The axis of the rotation does not depend on it.
_TIMING_TOLERANCE = 0.2
_RATE_TOLERANCE_RAD_S = math.radians(0.2)
# Over a longer interval, the rates at its two ends say little about the rotation between them.
_MAX_INTERVAL_S = 0.6
# A faster rotation is a jump in attitude, as when the user repositions the aircraft.
_MAX_RATE_RAD_S = math.radians(720)


def _mismatch_rad(stated: Vec, observed: Vec) -> float:
    """Returns the distance between two rotation vectors, less what poor timing can explain."""
    square = vector.dot(stated, stated)
    best_scale = vector.dot(stated, observed) / square if square else 1.0
    scale = min(max(best_scale, 1 - _TIMING_TOLERANCE), 1 + _TIMING_TOLERANCE)
    return math.dist(vector.scale(stated, scale), observed)


class AngularVelocityCheck:
    """Compares stated and observed rotation, over one short interval after another.

    It takes two intervals in a row to overrule the packets, so one jump in attitude gives no rate.
    """

    def __init__(self, motion: Motion) -> None:
        # The angular velocity that the attitudes show, in body axes, while it overrules the rates.
        self.correction: Vec | None = None
        self._has_disagreed = False
        self._begin_interval(motion)

    def _begin_interval(self, motion: Motion) -> None:
        self._first = self._last = motion
        self._elapsed_s, self._stated, self._sampling_error_rad = 0.0, ZERO, 0.0

    def add(self, motion: Motion, step_s: float, min_interval_s: float) -> None:
        """Takes the next motion, which is `step_s` after the last."""
        last, self._last = self._last, motion
        self._elapsed_s += step_s
        self._stated = vector.add_scaled(
            self._stated, vector.add(last.spin, motion.spin), step_s / 2
        )
        # The rate may have changed at any moment between the two packets.
        self._sampling_error_rad += math.dist(last.spin, motion.spin) * step_s / 2
        if self._elapsed_s > min_interval_s:
            self._end_interval()
            self._begin_interval(motion)

    def _end_interval(self) -> None:
        start, end = self._first.world_from_body, self._last.world_from_body
        observed = quaternion.turn_between(FLOATS, start, end)
        tolerance_rad = _RATE_TOLERANCE_RAD_S * self._elapsed_s + self._sampling_error_rad
        disagrees = (
            self._elapsed_s <= _MAX_INTERVAL_S
            and math.hypot(*observed) <= _MAX_RATE_RAD_S * self._elapsed_s
            and _mismatch_rad(self._stated, observed) > tolerance_rad
        )
        overrules = disagrees and self._has_disagreed
        self.correction = vector.scale(observed, 1 / self._elapsed_s) if overrules else None
        self._has_disagreed = disagrees
