"""All twelve Euler sequences, about body or space axes, as relabellings of yaw, pitch and roll."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, Self

from numpy.typing import ArrayLike

from orientation.arrays import Floats, checked, checked_angles, evaluate, one_of
from orientation.kernels import euler, quaternion
from orientation.kernels.ops import Ops, Quat, Real, Vec

Axes = Literal["body", "space"]

# Rz(a) Ry(b) Rz(c) is Rz(a) Ry(b - pi/2) Rx(c), followed by this quarter turn about y.
_QUARTER_TURN: Quat = (math.sqrt(0.5), 0.0, math.sqrt(0.5), 0.0)
_LOCKED_RATES = 1e-9


@dataclass(frozen=True, slots=True)
class EulerSequence:
    """An Euler sequence, described by how its axes map onto those of yaw, pitch and roll.

    `outer` is the index of the axis that takes the place of z, `middle` that of y, and `other` is
    the remaining one. `handedness` is -1 if that relabelling is a reflection.
    """

    outer: int
    middle: int
    other: int
    handedness: float
    repeats_axis: bool
    about_space: bool

    @classmethod
    def parse(cls, letters: str, axes: str) -> Self:
        about_space = one_of(axes, "axes", "body", "space") == "space"
        order = ["xyz".find(letter) for letter in str(letters).lower().replace("-", "")]
        if len(order) != 3 or -1 in order or order[1] in (order[0], order[2]):
            raise ValueError(
                f"sequence must be three of x, y and z with no axis twice in a row, not {letters!r}"
            )
        outer, middle, inner = reversed(order) if about_space else order
        handedness = 1.0 if (outer - middle) % 3 == 1 else -1.0
        return cls(outer, middle, 3 - outer - middle, handedness, outer == inner, about_space)

    def _ordered(self, angles: Vec) -> Vec:
        return (angles[2], angles[1], angles[0]) if self.about_space else angles

    def _as_yaw_pitch_roll(self, angles: Vec, offset: float = math.pi / 2) -> Vec:
        a, b, c = self._ordered(angles)
        return (a, b - offset, c) if self.repeats_axis else (a, b, c * self.handedness)

    def _from_yaw_pitch_roll(self, angles: Vec, offset: float = math.pi / 2) -> Vec:
        a, b, c = angles
        return self._ordered(
            (a, b + offset, c) if self.repeats_axis else (a, b, c * self.handedness)
        )

    def _relabel(self, v: Vec) -> Vec:
        return v[self.other] * self.handedness, v[self.middle], v[self.outer]

    def _restore(self, v: Vec) -> Vec:
        placed = {self.other: v[0] * self.handedness, self.middle: v[1], self.outer: v[2]}
        return placed[0], placed[1], placed[2]

    def quaternion(self, xp: Ops, angles: Vec) -> Quat:
        q = euler.quaternion_from_yaw_pitch_roll(xp, self._as_yaw_pitch_roll(angles))
        if self.repeats_axis:
            q = quaternion.multiply(q, _QUARTER_TURN)
        return (q[0], *self._restore((q[1], q[2], q[3])))

    def _yaw_pitch_roll(self, xp: Ops, q: Quat) -> Vec:
        q = (q[0], *self._relabel((q[1], q[2], q[3])))
        if self.repeats_axis:
            q = quaternion.multiply(q, quaternion.conjugate(_QUARTER_TURN))
        return euler.yaw_pitch_roll_from_quaternion(xp, q)

    def angles(self, xp: Ops, q: Quat) -> Vec:
        return self._from_yaw_pitch_roll(self._yaw_pitch_roll(xp, q))

    def other_angles(self, xp: Ops, q: Quat) -> Vec:
        def opposite(angle: Real) -> Real:
            return angle + xp.where(angle > 0.0, -math.pi, math.pi)

        a, b, c = self.angles(xp, q)
        return opposite(a), -b if self.repeats_axis else -opposite(b), opposite(c)

    def distance_from_lock(self, xp: Ops, q: Quat) -> tuple[Real]:
        return (math.pi / 2 - abs(self._yaw_pitch_roll(xp, q)[1]),)

    def body_rate(self, xp: Ops, angles: Vec, angle_rates: Vec) -> Vec:
        rates = self._as_yaw_pitch_roll(angle_rates, offset=0.0)
        rate = euler.body_rate_from_angle_rates(xp, self._as_yaw_pitch_roll(angles), rates)
        return self._restore(
            quaternion.rotate_back(_QUARTER_TURN, rate) if self.repeats_axis else rate
        )

    def angle_rates(self, xp: Ops, angles: Vec, body_rate: Vec) -> Vec:
        _, pitch, roll = self._as_yaw_pitch_roll(angles)
        if xp.any(abs(xp.cos(pitch)) < _LOCKED_RATES):
            raise ValueError("the angles are at gimbal lock, where their rates are undefined")
        rate = self._relabel(body_rate)
        p, q, r = quaternion.rotate(_QUARTER_TURN, rate) if self.repeats_axis else rate
        across = (q * xp.sin(roll) + r * xp.cos(roll)) / xp.cos(pitch)
        rates = across, q * xp.cos(roll) - r * xp.sin(roll), p + across * xp.sin(pitch)
        return self._from_yaw_pitch_roll(rates, offset=0.0)


def body_rate_from_euler_rates(
    sequence: str, angles: ArrayLike, angle_rates: ArrayLike, *, axes: Axes, degrees: bool = False
) -> Floats:
    """Converts Euler angle rates to angular velocity in body axes, (..., 3), in the same units."""
    radians = checked_angles(angles, "angles", degrees, 3)
    rates = checked(angle_rates, "angle_rates", 3)
    return evaluate(EulerSequence.parse(sequence, axes).body_rate, radians, rates)


def euler_rates_from_body_rate(
    sequence: str, angles: ArrayLike, body_rate: ArrayLike, *, axes: Axes, degrees: bool = False
) -> Floats:
    """Converts a body rate to Euler angle rates, (..., 3). Raises ValueError at gimbal lock."""
    radians = checked_angles(angles, "angles", degrees, 3)
    rate = checked(body_rate, "body_rate", 3)
    return evaluate(EulerSequence.parse(sequence, axes).angle_rates, radians, rate)
