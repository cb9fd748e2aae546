"""How a point on a body, or moving through it, moves in space."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from orientation.arrays import Floats, checked, evaluate
from orientation.kernels.motion import turning_motion
from orientation.rotation import Rotation

_ZERO = (0.0, 0.0, 0.0)


class PointMotion(NamedTuple):
    """Position, velocity and acceleration along one set of axes, each (..., 3)."""

    position: ArrayLike = _ZERO
    velocity: ArrayLike = _ZERO
    acceleration: ArrayLike = _ZERO


def _parts(motion: PointMotion, name: str) -> list[Floats]:
    fields = zip(PointMotion._fields, motion, strict=True)
    return [checked(value, f"{name}.{field}", 3) for field, value in fields]


def point_motion(
    origin: PointMotion,
    space_from_body: Rotation,
    point: PointMotion,
    *,
    body_rate: ArrayLike = _ZERO,
    body_angular_acceleration: ArrayLike = _ZERO,
) -> PointMotion:
    """The motion of `point` in space axes, with its centripetal and Coriolis terms.

    `origin` is the motion of the body's origin, in space axes. `point` is the motion relative to
    the body, in body axes. For a point that is fixed to the body, give only its position.
    """
    position, velocity, acceleration = _parts(origin, "origin")
    arm, arm_velocity, arm_acceleration = _parts(point, "point")
    rate = checked(body_rate, "body_rate", 3)
    tangential = np.cross(checked(body_angular_acceleration, "body_angular_acceleration", 3), arm)
    carried = np.cross(rate, arm)
    centripetal, coriolis = np.cross(rate, carried), 2.0 * np.cross(rate, arm_velocity)
    return PointMotion(
        position + space_from_body.rotate(arm),
        velocity + space_from_body.rotate(arm_velocity + carried),
        acceleration
        + space_from_body.rotate(arm_acceleration + tangential + centripetal + coriolis),
    )


def constant_rate_motion(
    start: PointMotion, space_from_body: Rotation, body_rate: ArrayLike, dt_s: ArrayLike
) -> tuple[PointMotion, Rotation]:
    """The motion and attitude after `dt_s`, in closed form, at a constant body rate.

    `start` is in space axes. The velocity's body components keep changing at the rate that they
    have at the start. For example, an acceleration of rate x velocity gives a steady turn.
    """
    position, velocity, acceleration = _parts(start, "start")
    rate, dt = checked(body_rate, "body_rate", 3), checked(dt_s, "dt_s")[..., None]
    end = evaluate(
        lambda xp, v, a, w, t: sum(turning_motion(xp, v, a, w, t[0]), ()),
        velocity,
        acceleration,
        space_from_body.rotate(rate),
        dt,
    )
    attitude = space_from_body * Rotation.from_rotation_vector(rate * dt)
    return PointMotion(position + end[..., 0:3], end[..., 3:6], end[..., 6:9]), attitude
