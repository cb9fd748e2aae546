"""The WGS 84 ellipsoid: geodetic coordinates, tangent axes and gravity."""

import math

from orientation.kernels.ops import Ops, Quat, Real, Vec
from orientation.kernels.vector import dot

SEMI_MAJOR_M = 6378137.0
FLATTENING = 1.0 / 298.257223563
SEMI_MINOR_M = SEMI_MAJOR_M * (1.0 - FLATTENING)
ECCENTRICITY_SQUARED = FLATTENING * (2.0 - FLATTENING)
GM_M3_S2 = 3.986004418e14
J2 = 1.082629821313e-3
EARTH_RATE_RAD_S = 7.292115e-5

_AXIS_RATIO = 1.0 - FLATTENING
_EVOLUTE_RADIAL_M = ECCENTRICITY_SQUARED * SEMI_MAJOR_M
_EVOLUTE_POLAR_M = _EVOLUTE_RADIAL_M / _AXIS_RATIO

# These are half turns, so each is its own inverse.
NED_FROM_ENU: Quat = (0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0)
FRD_FROM_FLU: Quat = (0.0, 1.0, 0.0, 0.0)


def geocentric_from_geodetic(xp: Ops, lat: Real, lon: Real, height: Real) -> Vec:
    sin_lat = xp.sin(lat)
    normal = SEMI_MAJOR_M / xp.sqrt(1.0 - ECCENTRICITY_SQUARED * sin_lat * sin_lat)
    radial = (normal + height) * xp.cos(lat)
    z = (normal * (1.0 - ECCENTRICITY_SQUARED) + height) * sin_lat
    return radial * xp.cos(lon), radial * xp.sin(lon), z


def _vertical(xp: Ops, position: Vec) -> tuple[Real, Real, Real]:
    """Distance from the axis, and the ellipsoid's normal in the meridian plane (not unit).

    Two steps of Bowring's iteration reach rounding error from 100 km down to 50,000 km up.
    Within 43 km of the centre the normal is not unique; the result there is merely finite.
    """
    x, y, z = position
    radial = xp.maximum(xp.sqrt(x * x + y * y), 1e-100)
    out, up = radial * (_AXIS_RATIO * _AXIS_RATIO), z
    for _ in range(2):
        up = up * _AXIS_RATIO
        k = 1.0 / xp.sqrt(out * out + up * up)
        c, s = out * k, up * k
        out = xp.maximum(abs(radial - _EVOLUTE_RADIAL_M * c * c * c), 1e-100)
        up = z + _EVOLUTE_POLAR_M * s * s * s
    return radial, out, up


def geodetic_from_geocentric(xp: Ops, position: Vec) -> Vec:
    """Latitude, longitude and height. On the polar axis the longitude is arbitrary."""
    radial, out, up = _vertical(xp, position)
    k = 1.0 / xp.sqrt(out * out + up * up)
    cos_lat, sin_lat = out * k, up * k
    surface = SEMI_MAJOR_M * xp.sqrt(1.0 - ECCENTRICITY_SQUARED * sin_lat * sin_lat)
    height = radial * cos_lat + position[2] * sin_lat - surface
    return xp.atan2(up, out), xp.atan2(position[1], position[0]), height


def world_from_ned(xp: Ops, lat: Real, lon: Real) -> Quat:
    """Turns north-east-down components into geocentric ones."""
    half_lon, half_tilt = 0.5 * lon, -0.5 * lat - 0.25 * math.pi
    cz, sz = xp.cos(half_lon), xp.sin(half_lon)
    cy, sy = xp.cos(half_tilt), xp.sin(half_tilt)
    return cz * cy, -sz * sy, cz * sy, sz * cy


def world_from_ned_at(xp: Ops, position: Vec) -> Quat:
    """`world_from_ned` at a geocentric position."""
    _, out, up = _vertical(xp, position)
    return world_from_ned(xp, xp.atan2(up, out), xp.atan2(position[1], position[0]))


def free_fall_acceleration(xp: Ops, position: Vec, velocity: Vec) -> Vec:
    """In the rotating geocentric frame: gravitation to J2, centrifugal and Coriolis terms."""
    x, y, z = position
    r2 = xp.maximum(dot(position, position), 1.0)
    central = -GM_M3_S2 / (r2 * xp.sqrt(r2))
    oblate = 1.5 * J2 * SEMI_MAJOR_M * SEMI_MAJOR_M / r2
    polar = 5.0 * z * z / r2
    equatorial = central * (1.0 + oblate * (1.0 - polar)) + EARTH_RATE_RAD_S * EARTH_RATE_RAD_S
    return (
        equatorial * x + 2.0 * EARTH_RATE_RAD_S * velocity[1],
        equatorial * y - 2.0 * EARTH_RATE_RAD_S * velocity[0],
        central * (1.0 + oblate * (3.0 - polar)) * z,
    )
