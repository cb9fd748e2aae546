"""Positions: between what a frame's x, y and z hold, and geocentric metres."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.linalg import inv

from gateway.config.frame import METRES_PER, XYZ, Convention, Place
from gateway.dis.buffers import Floats
from gateway.engine.frames.steps import Horizon, Step, about, chain, linear
from orientation.kernels import geoid, mercator, wgs84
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


def components_from_fields(fields: Sequence[str], names: Sequence[str] = XYZ) -> Floats:
    """The matrix of a key such as `position_fields`."""
    matrix = np.zeros((3, 3))
    for component, field in enumerate(fields):
        matrix[component, names.index(field.lstrip("-"))] = -1.0 if field[0] == "-" else 1.0
    return matrix


def _world_from_geodetic(xp: Ops, place: Vec, horizon: Horizon) -> Vec:
    lat, lon, height = place
    on_earth = xp.where(abs(lat) <= 90.0, lat, math.nan)
    return wgs84.geocentric_from_geodetic(xp, on_earth * DEGREE, lon * DEGREE, height)


def _geodetic_from_world(xp: Ops, position: Vec, horizon: Horizon) -> Vec:
    lat, lon, height = wgs84.geodetic_from_geocentric(xp, position)
    return lat / DEGREE, lon / DEGREE, height


def _above_ellipsoid(xp: Ops, place: Vec, horizon: Horizon) -> Vec:
    lat, lon, height = place
    return lat, lon, height + geoid.height(xp, xp.where(abs(lat) <= 90.0, lat, math.nan), lon)


def _above_sea_level(xp: Ops, place: Vec, horizon: Horizon) -> Vec:
    lat, lon, height = place
    return lat, lon, height - geoid.height(xp, lat, lon)


def _utm_steps(zone: str) -> tuple[Step, Step]:
    """Easting, northing and height to latitude, longitude and height, and back."""
    meridian = mercator.utm_meridian_deg(int(zone[:-1]))
    false_easting = mercator.UTM_FALSE_EASTING_M
    false_northing = mercator.UTM_SOUTH_FALSE_NORTHING_M if zone[-1] == "S" else 0.0
    radius = mercator.UTM_SCALE * mercator.RADIUS_M

    def geodetic_from_grid(xp: Ops, grid: Vec, horizon: Horizon) -> Vec:
        east, north = (grid[0] - false_easting) / radius, (grid[1] - false_northing) / radius
        on_map = (abs(east) <= mercator.WIDEST) & (abs(north) <= math.pi)
        lat, lon = mercator.unproject(xp, xp.where(on_map, north, math.nan), east)
        return lat / DEGREE, lon / DEGREE + meridian, grid[2]

    def grid_from_geodetic(xp: Ops, place: Vec, horizon: Horizon) -> Vec:
        mapped = mercator.project(xp, place[0] * DEGREE, (place[1] - meridian) * DEGREE)
        return mapped.imag * radius + false_easting, mapped.real * radius + false_northing, place[2]

    return geodetic_from_grid, grid_from_geodetic


def _local_steps(frame: Convention, origin: Place, metres: Floats) -> tuple[Step, Step]:
    if frame.sea_level:
        height = origin.height + geoid.height_at(origin.lat, origin.lon)
        origin = origin.model_copy(update={"height": height})
    centre, horizon = horizon_at(origin)
    ned_from_axes = matrix_of(wgs84.NED_FROM_ENU if frame.position == "enu" else None)
    matrix = matrix_of(horizon) @ ned_from_axes @ metres
    return about(_ZERO, matrix, centre), about(centre, inv(matrix), _ZERO)


def position_steps(frame: Convention) -> tuple[Step | None, Step | None]:
    """Into geocentric metres, and out of them."""
    unit = METRES_PER[frame.lengths]
    units = (1.0, 1.0, unit) if frame.position == "geodetic" else (unit, unit, unit)
    metres = np.diag(units) @ components_from_fields(frame.position_fields)
    if frame.origin and frame.position in ("ned", "enu"):
        return _local_steps(frame, frame.origin, metres)
    # Each stage is a step toward geocentric metres, with the step that undoes it.
    stages = [(linear(metres), linear(inv(metres)))]
    if frame.zone:
        stages.append(_utm_steps(frame.zone))
    if frame.sea_level:
        stages.append((_above_ellipsoid, _above_sea_level))
    if frame.position != "geocentric":
        stages.append((_world_from_geodetic, _geodetic_from_world))
    inward, outward = zip(*stages, strict=True)
    return chain(*inward), chain(*reversed(outward))
