"""Rotations, WGS 84 frames, kinematics and rigid bodies, on NumPy alone.

The names listed here are the whole interface; the modules behind them may change. Every call
takes one value or an array of values, and raises ValueError for bad input. In signatures, `Floats`
is a NumPy array of float64.
"""

from orientation.dynamics import RigidBodyState, integrate, trajectory
from orientation.euler import body_rate_from_euler_rates, euler_rates_from_body_rate
from orientation.frames import BoundVector, Frame, Geocentric, Geodetic, LocalTangent
from orientation.geodesy import (
    free_fall_acceleration,
    geocentric_angles_from_local,
    geocentric_from_geodetic,
    geodetic_from_geocentric,
    geoid_height,
    local_angles_from_geocentric,
)
from orientation.kinematics import PointMotion, constant_rate_motion, point_motion
from orientation.mass import MassProperties, inertia_tensor, resultant
from orientation.mercator import TransverseMercator
from orientation.quaternion import Quaternion
from orientation.rotation import Rotation, equivalent_euler_angles
from orientation.spline import AttitudeSpline

__all__ = [
    "AttitudeSpline",
    "BoundVector",
    "Frame",
    "Geocentric",
    "Geodetic",
    "LocalTangent",
    "MassProperties",
    "PointMotion",
    "Quaternion",
    "RigidBodyState",
    "Rotation",
    "TransverseMercator",
    "body_rate_from_euler_rates",
    "constant_rate_motion",
    "equivalent_euler_angles",
    "euler_rates_from_body_rate",
    "free_fall_acceleration",
    "geocentric_angles_from_local",
    "geocentric_from_geodetic",
    "geodetic_from_geocentric",
    "geoid_height",
    "inertia_tensor",
    "integrate",
    "local_angles_from_geocentric",
    "point_motion",
    "resultant",
    "trajectory",
]
