"""The three ways in which geometry changes: into standard DIS, out of it, and by relocation."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

from gateway.config.frame import Convention, Place
from gateway.config.route import Relocate
from orientation.kernels import euler, quaternion, vector, wgs84
from orientation.kernels.ops import FLOATS, Ops, Quat, Real, Vec

DEGREE = math.pi / 180


class Placed(NamedTuple):
    """A new position, and the rotations that vectors and attitudes undergo there."""

    position: Vec
    vectors: Quat | None
    attitude: Quat | None


class Transform(ABC):
    """The flags say which fields change, so that all the others keep their bytes."""

    moves = turns_vectors = turns_attitude = flips_body = False
    depends_on_position = False
    leaves_standard = False
    radians_per_unit_in = radians_per_unit_out = 1.0

    @cached_property
    def changes_spin(self) -> bool:
        return self.flips_body or self.radians_per_unit_in != self.radians_per_unit_out

    @cached_property
    def changes_angles(self) -> bool:
        return self.turns_attitude or self.changes_spin

    def spin(self, rate: Vec) -> Vec:
        p, q, r = vector.scale(rate, self.radians_per_unit_in / self.radians_per_unit_out)
        return (p, -q, -r) if self.flips_body else (p, q, r)

    @abstractmethod
    def place(self, xp: Ops, position: Vec) -> Placed: ...

    def input_position(self, xp: Ops, world: Vec) -> Vec:
        """A geocentric position as `place` expects it."""
        return world

    def angles(self, xp: Ops, angles: Vec, turn: Quat | None) -> Vec:
        if self.radians_per_unit_in != 1.0:
            angles = vector.scale(angles, self.radians_per_unit_in)
        if turn is not None or self.flips_body:
            attitude = euler.quaternion_from_yaw_pitch_roll(xp, angles)
            if turn is not None:
                attitude = quaternion.multiply(turn, attitude)
            if self.flips_body:
                attitude = quaternion.multiply(attitude, wgs84.FRD_FROM_FLU)
            angles = euler.yaw_pitch_roll_from_quaternion(xp, attitude)
        if self.radians_per_unit_out != 1.0:
            angles = vector.scale(angles, 1.0 / self.radians_per_unit_out)
        return angles


def horizon_at(place: Place) -> tuple[Vec, Quat]:
    """The geocentric position, and `world_from_ned` there."""
    lat, lon = place.lat * DEGREE, place.lon * DEGREE
    position = wgs84.geocentric_from_geodetic(FLOATS, lat, lon, place.height)
    return position, wgs84.world_from_ned(FLOATS, lat, lon)


def _world_from_axes(axes: str, world_from_ned: Quat) -> Quat | None:
    if axes == "enu":
        return quaternion.multiply(world_from_ned, wgs84.NED_FROM_ENU)
    return world_from_ned if axes == "ned" else None


class _FrameTransform(Transform):
    def __init__(self, frame: Convention) -> None:
        self._frame = frame
        self.moves = frame.position != "geocentric"
        self.turns_vectors = frame.vectors != "geocentric"
        self.turns_attitude = frame.attitude != "geocentric"
        self.flips_body = frame.flu
        self.depends_on_position = frame.tangent_at_entity
        self._origin, self._horizon = horizon_at(frame.origin or Place(lat=0, lon=0))
        self._world_from_local = _world_from_axes(frame.position, self._horizon)

    def _world_from_tangents(self, xp: Ops, world: Vec) -> tuple[Quat | None, Quat | None]:
        frame = self._frame
        ned = wgs84.world_from_ned_at(xp, world) if frame.tangent_at_entity else self._horizon
        vectors = _world_from_axes(frame.vectors, ned) if self.turns_vectors else None
        return vectors, _world_from_axes(frame.attitude, ned)


class IntoStandard(_FrameTransform):
    def __init__(self, frame: Convention) -> None:
        super().__init__(frame)
        self.radians_per_unit_in = DEGREE if frame.degrees else 1.0

    def input_position(self, xp: Ops, world: Vec) -> Vec:
        return OutOfStandard(self._frame).place(xp, world).position

    def place(self, xp: Ops, position: Vec) -> Placed:
        if self._world_from_local is not None:
            position = vector.add(self._origin, quaternion.rotate(self._world_from_local, position))
        elif self._frame.position == "geodetic":
            lat, lon, height = position
            on_earth: Real = xp.where(abs(lat) <= 90.0, lat, math.nan)
            position = wgs84.geocentric_from_geodetic(xp, on_earth * DEGREE, lon * DEGREE, height)
        return Placed(position, *self._world_from_tangents(xp, position))


class OutOfStandard(_FrameTransform):
    leaves_standard = True

    def __init__(self, frame: Convention) -> None:
        super().__init__(frame)
        self.radians_per_unit_out = DEGREE if frame.degrees else 1.0

    def place(self, xp: Ops, position: Vec) -> Placed:
        vectors, attitude = self._world_from_tangents(xp, position)
        if self._world_from_local is not None:
            offset = vector.subtract(position, self._origin)
            position = quaternion.rotate_back(self._world_from_local, offset)
        elif self._frame.position == "geodetic":
            lat, lon, height = wgs84.geodetic_from_geocentric(xp, position)
            position = lat / DEGREE, lon / DEGREE, height
        return Placed(
            position,
            vectors and quaternion.conjugate(vectors),
            attitude and quaternion.conjugate(attitude),
        )


class Relocation(Transform):
    """The rigid motion that lays one anchor's horizon on the other's."""

    moves = turns_vectors = turns_attitude = True

    def __init__(self, relocate: Relocate) -> None:
        self._origin, old_horizon = horizon_at(relocate.origin)
        self._target, new_horizon = horizon_at(relocate.target)
        turned = quaternion.turn(FLOATS, new_horizon, (0.0, 0.0, relocate.heading * DEGREE))
        self._turn = quaternion.multiply(turned, quaternion.conjugate(old_horizon))

    def place(self, xp: Ops, position: Vec) -> Placed:
        offset = quaternion.rotate(self._turn, vector.subtract(position, self._origin))
        return Placed(vector.add(self._target, offset), self._turn, self._turn)
