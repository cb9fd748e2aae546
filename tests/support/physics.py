"""True motion, from SciPy and pyproj alone."""

import numpy as np
import pyproj
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

_TO_WORLD = pyproj.Transformer.from_crs(4979, 4978)
NED_FROM_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FRD_FROM_FLU = Rotation.from_matrix(np.diag([1, -1, -1]))


def world(lat, lon, height=0.0):
    return np.transpose(_TO_WORLD.transform(lat, lon, height))


def geodetic(position):
    return _TO_WORLD.transform(*np.transpose(position), direction="INVERSE")


def world_from_ned(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    down = -np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]).T
    east = np.array([-np.sin(lon), np.cos(lon), 0 * lon]).T
    return Rotation.from_matrix(np.stack([np.cross(east, down), east, down], axis=-1))


def from_angles(yaw_pitch_roll, degrees=False):
    return Rotation.from_euler("ZYX", np.array(yaw_pitch_roll, float), degrees=degrees)


def to_angles(rotation, degrees=False):
    return rotation.as_euler("ZYX", degrees=degrees)


def angle(one, other):
    return (one.inv() * other).magnitude()


def true_tumble(attitude, rate, times, inertia=(120, 200, 280), torque=(0, 0, 0)):
    """Attitudes and body rates, from Euler's equations in body axes."""
    tensor = np.diag(inertia) if np.ndim(inertia) == 1 else np.array(inertia)

    def derivative(_, y):
        spin = y[9:]
        turning = y[:9].reshape(3, 3) @ np.cross(np.eye(3), spin)
        return [*turning.ravel(), *np.linalg.solve(tensor, torque - np.cross(spin, tensor @ spin))]

    start = [*attitude.as_matrix().ravel(), *rate]
    path = solve_ivp(derivative, (0, times[-1]), start, "DOP853", times, rtol=1e-13, atol=1e-13).y.T
    return Rotation.from_matrix(path[:, :9].reshape(-1, 3, 3)), path[:, 9:]
