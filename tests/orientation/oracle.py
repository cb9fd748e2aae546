"""SciPy's view of our rotations."""

import itertools

import numpy as np
from scipy.spatial.transform import Rotation as SciPy

from orientation import Rotation

SEQUENCES = ["".join(s) for s in itertools.product("xyz", repeat=3) if s[0] != s[1] != s[2]]
APPROACHES = np.concatenate([[0.0], 10.0 ** -np.arange(3, 17), -(10.0 ** -np.arange(3, 17))])


def to_scipy(rotation):
    return SciPy.from_quat(rotation.as_quaternion(scalar="last"))


def from_scipy(rotation):
    return Rotation.from_quaternion(rotation.as_quat(), scalar="last")


def scipy_euler(sequence, axes, angles):
    return SciPy.from_euler(sequence.upper() if axes == "body" else sequence, angles)


def random_rotations(count, seed):
    return SciPy.from_quat(np.random.default_rng(seed).normal(size=(count, 4)))


def worst_angle(one, other):
    one, other = (to_scipy(r) if isinstance(r, Rotation) else r for r in (one, other))
    return np.max((one.inv() * other).magnitude())
