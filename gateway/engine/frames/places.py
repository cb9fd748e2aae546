"""Positions: between what a frame's x, y and z hold, and geocentric metres."""

import math

import numpy as np

from gateway.config.frame import Convention, Place
from gateway.dis.buffers import Floats
from gateway.engine.frames.steps import Horizon, Step, about
from orientation.kernels import wgs84
from orientation.kernels.matrix import matrix_from_quaternion
from orientation.kernels.ops import FLOATS, Ops, Quat, Vec

DEGREE = math.pi / 180
_ZERO = (0.0, 0.0, 0.0)


def horizon_at(place: Place) -> tuple[Vec, Quat]:
    """The geocentric position, and `world_from_ned` there."""
    lat, lon = place.lat * DEGREE, place.lon * DEGREE
    position = wgs84.geocentric_from_geodetic(FLOATS, lat, lon, place.height)
    return position, wgs84.world_from_ned(FLOATS, lat, lon)


def matrix_of(turn: Quat | None) -> Floats:
    """Rounding is taken off the zeros and ones, so that a mere change of order is seen as one."""
    matrix = np.reshape(matrix_from_quaternion(turn), (3, 3)) if turn else np.eye(3)
    return np.where(abs(matrix - matrix.round()) < 1e-15, matrix.round(), matrix)


def _world_from_geodetic(xp: Ops, place: Vec, horizon: Horizon) -> Vec:
    lat, lon, height = place
    on_earth = xp.where(abs(lat) <= 90.0, lat, math.nan)
    return wgs84.geocentric_from_geodetic(xp, on_earth * DEGREE, lon * DEGREE, height)


def _geodetic_from_world(xp: Ops, position: Vec, horizon: Horizon) -> Vec:
    lat, lon, height = wgs84.geodetic_from_geocentric(xp, position)
    return lat / DEGREE, lon / DEGREE, height


def position_steps(frame: Convention) -> tuple[Step | None, Step | None]:
    """Into geocentric metres, and out of them."""
    if frame.position == "geodetic":
        return _world_from_geodetic, _geodetic_from_world
    if frame.position == "geocentric" or frame.origin is None:
        return None, None
    origin, horizon = horizon_at(frame.origin)
    matrix = matrix_of(horizon) @ matrix_of(wgs84.NED_FROM_ENU if frame.position == "enu" else None)
    return about(_ZERO, matrix, origin), about(origin, matrix.T, _ZERO)
