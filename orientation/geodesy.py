"""WGS 84 positions and gravity, and attitudes between the local horizon and geocentric axes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from orientation.arrays import Floats, checked, evaluate, stack
from orientation.kernels import geoid, wgs84
from orientation.rotation import Rotation


def radians_of_place(lat_deg: ArrayLike, lon_deg: ArrayLike) -> tuple[Floats, Floats]:
    lat = checked(lat_deg, "lat_deg")
    if (abs(lat) > 90).any():
        raise ValueError("lat_deg must lie between -90 and 90")
    return np.radians(lat), np.radians(checked(lon_deg, "lon_deg"))


def geocentric_from_geodetic(
    lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike = 0.0
) -> Floats:
    """Returns Earth-centred, Earth-fixed metres, (..., 3). Heights are above the ellipsoid."""
    place = stack(*radians_of_place(lat_deg, lon_deg), checked(height_m, "height_m"))
    return evaluate(lambda xp, p: wgs84.geocentric_from_geodetic(xp, *p), place)


def geodetic_from_geocentric(position_m: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Returns the latitude and longitude in degrees, and height in metres, of points (..., 3)."""
    found = evaluate(wgs84.geodetic_from_geocentric, checked(position_m, "position_m", 3))
    return np.degrees(found[..., 0]), np.degrees(found[..., 1]), found[..., 2][()]


def geoid_height(lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
    """Returns the height of sea level (EGM96) above the ellipsoid, in metres.

    Add it to a height above sea level to get the height above the ellipsoid.
    """
    place = np.degrees(stack(*radians_of_place(lat_deg, lon_deg)))
    height: Floats = evaluate(lambda xp, p: [geoid.height(xp, *p)], place)[..., 0][()]
    return height


def world_from_ned(lat_deg: ArrayLike, lon_deg: ArrayLike) -> Rotation:
    place = stack(*radians_of_place(lat_deg, lon_deg))
    wxyz = evaluate(lambda xp, p: wgs84.world_from_ned(xp, *p), place)
    return Rotation.from_quaternion(wxyz, scalar="first")


def geocentric_angles_from_local(
    heading_pitch_roll: ArrayLike, lat_deg: ArrayLike, lon_deg: ArrayLike, *, degrees: bool = False
) -> Floats:
    """Converts heading, pitch and roll, (..., 3), to the DIS Euler angles psi, theta and phi.

    The latitude and longitude say whose horizon the angles are measured from. That is usually
    the body's own position. For an inertial platform that holds its axes fixed to the Earth, it
    is the place where the platform was aligned.
    """
    local = Rotation.from_euler("zyx", heading_pitch_roll, axes="body", degrees=degrees)
    return (world_from_ned(lat_deg, lon_deg) * local).as_euler("zyx", axes="body", degrees=degrees)


def local_angles_from_geocentric(
    psi_theta_phi: ArrayLike, lat_deg: ArrayLike, lon_deg: ArrayLike, *, degrees: bool = False
) -> Floats:
    """The inverse of `geocentric_angles_from_local`. Heading lies within half a turn of north."""
    world = Rotation.from_euler("zyx", psi_theta_phi, axes="body", degrees=degrees)
    local = world_from_ned(lat_deg, lon_deg).inverse() * world
    return local.as_euler("zyx", axes="body", degrees=degrees)


def free_fall_acceleration(position_m: ArrayLike, velocity_m_s: ArrayLike = (0, 0, 0)) -> Floats:
    """Returns the acceleration of a freely falling body in geocentric axes, (..., 3), in m/s².

    It includes gravitation up to the J2 term, and the centrifugal and Coriolis accelerations.
    """
    position, velocity = checked(position_m, "position_m", 3), checked(velocity_m_s, "velocity", 3)
    return evaluate(wgs84.free_fall_acceleration, position, velocity)
