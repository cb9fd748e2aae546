"""Converts between a frame's x, y and z and geocentric metres, and finds its local axes."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.linalg import inv

from gateway.config.frame import METRES_PER, XYZ, Convention, Place
from gateway.dis.buffers import Floats
from gateway.engine.frames.steps import Horizon, HorizonAt, Step, about, chain, linear
from orientation.kernels import geoid, mercator, quaternion, wgs84
from orientation.kernels.matrix import matrix_from_quaternion
from orientation.kernels.ops import FLOATS, Ops, Quat, Vec

DEGREE = math.pi / 180
_ZERO = (0.0, 0.0, 0.0)


def horizon_at(place: Place) -> tuple[Vec, Quat]:
    """Returns the geocentric position of a place, and `world_from_ned` there."""
    lat, lon = place.lat * DEGREE, place.lon * DEGREE
    position = wgs84.geocentric_from_geodetic(FLOATS, lat, lon, place.height)
    return position, wgs84.world_from_ned(FLOATS, lat, lon)


def grid_horizon_at(zone: str) -> HorizonAt:
    """Returns a function like `world_from_ned_at`, whose north is the grid north of a UTM zone."""
    meridian = _meridian_deg(zone) * DEGREE

    def world_from_grid_at(xp: Ops, position: Vec) -> Quat:
        lat, lon, _ = wgs84.geodetic_from_geocentric(xp, position)
        convergence = mercator.convergence(xp, lat, lon - meridian)
        return quaternion.turn(xp, wgs84.world_from_ned(xp, lat, lon), (0.0, 0.0, convergence))

    return world_from_grid_at


def matrix_of(turn: Quat | None) -> Floats:
    """The matrix of a rotation, with exact zeros and ones so that `linear` can spot a swap."""
    matrix = np.reshape(matrix_from_quaternion(turn), (3, 3)) if turn else np.eye(3)
    return np.where(abs(matrix - matrix.round()) < 1e-15, matrix.round(), matrix)


def components_from_fields(fields: Sequence[str], names: Sequence[str] = XYZ) -> Floats:
    """The matrix that reorders and negates fields as a key such as `position_fields` says."""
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


def _meridian_deg(zone: str) -> float:
    return mercator.utm_meridian_deg(int(zone[:-1]))


def _utm_steps(zone: str) -> tuple[Step, Step]:
    """The steps from easting, northing and height to latitude, longitude and height, and back."""
    meridian = _meridian_deg(zone)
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
    """Returns the step from the frame's positions to geocentric metres, and the step back."""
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
