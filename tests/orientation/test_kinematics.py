import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.spatial.transform import Rotation as SciPy

from orientation import PointMotion, constant_rate_motion, point_motion
from tests.orientation.oracle import from_scipy, random_rotations, worst_angle


@pytest.mark.parametrize("freedom", [0, 1], ids=["rigid", "free"])
def test_point_motion_is_the_derivative_of_position(freedom):
    rng = np.random.default_rng(1)
    origin, point, (rate, alpha) = rng.normal(size=(3, 3)), rng.normal(size=(3, 3)), np.eye(3)[:2]
    point[1:] *= freedom
    attitude = random_rotations(1, 2)[0]

    def position(t):
        powers = np.array([1, t, t * t / 2])
        turned = attitude * SciPy.from_rotvec(rate * t + alpha * t * t / 2)
        return powers @ origin + turned.apply(powers @ point)

    found = point_motion(
        PointMotion(*origin),
        from_scipy(attitude),
        PointMotion(*point),
        body_rate=rate,
        body_angular_acceleration=alpha,
    )
    before, now, after = position(-1e-4), position(0), position(1e-4)
    assert_allclose(found.position, now, atol=1e-14)
    assert_allclose(found.velocity, (after - before) / 2e-4, atol=1e-7)
    assert_allclose(found.acceleration, (after - 2 * now + before) / 1e-8, atol=1e-6)


@pytest.mark.parametrize("speed", [0, 1e-200, 1e-9, 1e-3, 0.0833, 0.0834, 1, 20])
def test_constant_rate_motion_is_the_integral_of_velocity(speed):
    attitude = random_rotations(1, 3)[0]
    rate, velocity, thrust = speed * np.array([2, -1, 2]) / 3, np.array([200, 5, -9.0]), np.ones(3)

    def space_velocity(t):
        return (attitude * SciPy.from_rotvec(rate * t)).apply(velocity + thrust * t)

    total = attitude.apply(thrust + np.cross(rate, velocity))
    start = PointMotion([1, 2, 3], attitude.apply(velocity), total)
    end, turned = constant_rate_motion(start, from_scipy(attitude), rate, 3.0)
    assert_allclose(end.position, quad_vec(space_velocity, 0, 3)[0] + [1, 2, 3], atol=1e-11, rtol=0)
    assert_allclose(end.velocity, space_velocity(3), atol=1e-11, rtol=0)
    change = (space_velocity(3 + 1e-6) - space_velocity(3 - 1e-6)) / 2e-6
    assert_allclose(end.acceleration, change, atol=1e-5, rtol=0)
    assert worst_angle(turned, attitude * SciPy.from_rotvec(rate * 3)) < 1e-13
