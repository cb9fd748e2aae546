"""A minute of true motion: ships in a swell, cars on hills and drones. SciPy and pyproj only."""

from typing import NamedTuple

import numpy as np
import pyproj
from scipy.spatial.transform import Rotation

from tests.support.physics import from_angles, geodetic, world, world_from_ned

RATE_HZ, SECONDS = 20, 60
TIMES = np.arange(SECONDS * RATE_HZ) / RATE_HZ
SHIP, CAR, DRONE = (1, 3, 225, 6, 0, 0, 0), (1, 1, 225, 6, 0, 0, 0), (1, 2, 225, 50, 0, 0, 0)
GRAVITY_M_S2 = 9.80665


class Course(NamedTuple):
    """The true motion of one entity. It is geocentric, except for `spin`, which is in body axes."""

    kind: tuple
    position: np.ndarray
    attitude: Rotation
    velocity: np.ndarray
    acceleration: np.ndarray
    spin: np.ndarray

    def moved(self, lat, lon, heading):
        """Moves the course to another place at the same height, turned by `heading` radians."""
        *home, height = geodetic(self.position[0])
        yaw = from_angles([heading, 0, 0])
        turn = world_from_ned(lat, lon) * yaw * world_from_ned(*home).inv()
        position = world(lat, lon, height) + turn.apply(self.position - self.position[0])
        rates = turn.apply(self.velocity), turn.apply(self.acceleration)
        return Course(self.kind, position, turn * self.attitude, *rates, self.spin)


def _rate(values):
    return np.gradient(values, 1 / RATE_HZ, axis=0, edge_order=2)


def _wave(rng, size, shortest_s, longest_s):
    return size * np.sin(2 * np.pi * TIMES / rng.uniform(shortest_s, longest_s) + rng.uniform(0, 7))


def _path(speed, course):
    return (np.cumsum(speed * way(course) + 0 * TIMES) / RATE_HZ for way in (np.cos, np.sin))


def _course(kind, north, east, height, ned_from_body):
    start, bearing = 0 * TIMES, np.degrees(np.arctan2(east, north))
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(start, start, bearing, np.hypot(north, east))
    position, attitude = world(lat, lon, height), world_from_ned(lat, lon) * ned_from_body
    steps = (attitude[:-1].inv() * attitude[1:]).as_rotvec() * RATE_HZ
    spin = (np.vstack([steps[:1], steps]) + np.vstack([steps, steps[-1:]])) / 2
    return Course(kind, position, attitude, _rate(position), _rate(_rate(position)), spin)


def ship(rng):
    """A ship that rolls, pitches and heaves, while a current sets it off its heading."""
    heading = rng.choice([0, 1]) * rng.normal() * 0.012 * TIMES + _wave(rng, 0.02, 15, 40)
    north, east = _path(rng.uniform(2, 14), heading)
    current, sea = rng.normal(size=2) * 0.4, rng.uniform(0.1, 1)
    roll, pitch = _wave(rng, 0.25 * sea, 7, 16), _wave(rng, 0.06 * sea, 5, 10)
    attitude = from_angles(np.transpose([heading, pitch, roll]))
    heave = _wave(rng, 1.5 * sea, 6, 12)
    return _course(SHIP, north + current[0] * TIMES, east + current[1] * TIMES, heave, attitude)


def car(rng):
    """A car whose wheels stay on the hillside."""
    speed = rng.uniform(4, 28) * (1 + _wave(rng, 0.25, 20, 60))
    heading = _wave(rng, rng.choice([0.03, 0.5, 1.2]) * min(10 / speed.mean(), 1), 25, 70)
    north, east = _path(speed, heading)
    height, slope = rng.uniform(60, 1200) + 0 * TIMES, np.zeros((len(TIMES), 2))
    for _ in range(3):
        across = rng.normal(size=2) / rng.uniform(90, 400)
        size = min(rng.uniform(0.02, 0.14) / np.linalg.norm(across), 40)
        phase = across[0] * north + across[1] * east + rng.uniform(0, 7)
        height, slope = (
            height + size * np.sin(phase),
            slope + np.outer(size * np.cos(phase), across),
        )
    return _course(CAR, north, east, height, _standing(np.c_[slope, 1 + 0 * TIMES], heading))


def drone(rng):
    """A multirotor tilts into its acceleration and the wind, and need not face where it goes."""
    course = _wave(rng, rng.choice([0.05, 1, 2.5]), 25, 70)
    speed = rng.choice([0.3, 5, 12]) * (1 + _wave(rng, 0.4, 10, 30))
    north, east = _path(speed, course)
    height = rng.uniform(30, 400) + _wave(rng, rng.uniform(0, 10), 20, 60)
    velocity = _rate(np.c_[north, east, -height])
    thrust = _rate(velocity) + 0.15 * (velocity - [*rng.normal(size=2) * 3, 0])
    headings = course, course, course + np.pi / 2, rng.uniform(0, 7) + rng.normal() * 0.05 * TIMES
    attitude = _standing([0, 0, GRAVITY_M_S2] - thrust, headings[rng.integers(4)])
    wobble = from_angles(np.transpose([_wave(rng, 0.015, 0.8, 3) for _ in range(3)]))
    return _course(DRONE, north, east, height, attitude * wobble)


def _standing(belly, heading):
    """Returns attitudes with the z axis along these NED vectors, and the nose on a heading."""
    belly = belly / np.linalg.norm(belly, axis=1, keepdims=True)
    nose = np.cross(np.c_[-np.sin(heading), np.cos(heading), 0 * heading], belly)
    nose /= np.linalg.norm(nose, axis=1, keepdims=True)
    return Rotation.from_matrix(np.stack([nose, np.cross(belly, nose), belly], axis=-1))
