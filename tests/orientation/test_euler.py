import numpy as np
import pytest
from numpy.testing import assert_allclose

from orientation import (
    Rotation,
    body_rate_from_euler_rates,
    equivalent_euler_angles,
    euler_rates_from_body_rate,
)
from tests.orientation.oracle import APPROACHES, SEQUENCES, from_scipy, scipy_euler, worst_angle

every_convention = pytest.mark.parametrize(
    ("sequence", "axes"), [(s, a) for s in SEQUENCES for a in ("body", "space")]
)


def locks(sequence):
    return (0, np.pi) if sequence[0] == sequence[2] else (-np.pi / 2, np.pi / 2)


@every_convention
def test_both_solutions_give_scipys_rotation_at_and_near_lock(sequence, axes):
    middles = np.concatenate([special + APPROACHES for special in (0, np.pi, *locks(sequence))])
    angles = np.random.default_rng(1).uniform(-np.pi, np.pi, (len(middles) * 20 + 2000, 3))
    angles[2000:, 1] = middles.repeat(20)
    true = scipy_euler(sequence, axes, angles)
    assert worst_angle(Rotation.from_euler(sequence, angles, axes=axes), true) < 1e-14
    first = from_scipy(true).as_euler(sequence, axes=axes)
    second = from_scipy(true).as_euler(sequence, axes=axes, alternate=True)
    for solution in (first, second):
        assert worst_angle(scipy_euler(sequence, axes, solution), true) < 1e-14
        assert abs(solution).max() <= np.pi
    low, high = locks(sequence)
    assert low <= first[:, 1].min() <= first[:, 1].max() <= high
    assert_allclose(abs(first[:, 0] - second[:, 0]), np.pi)
    assert equivalent_euler_angles(sequence, first, second, axes=axes).all()
    assert not equivalent_euler_angles(sequence, first, second + 1e-3, axes=axes).any()


@every_convention
def test_lock_is_detected_and_zeroes_the_innermost_angle(sequence, axes):
    for lock in locks(sequence):
        locked = Rotation.from_euler(sequence, [0.3, lock, 0.5], axes=axes)
        near = Rotation.from_euler(sequence, [0.3, lock + 1e-5, 0.5], axes=axes)
        assert locked.is_gimbal_locked(sequence, axes=axes)
        assert not near.is_gimbal_locked(sequence, axes=axes)
        assert locked.as_euler(sequence, axes=axes)[2 if axes == "body" else 0] == 0
        with pytest.raises(ValueError, match="gimbal lock"):
            euler_rates_from_body_rate(sequence, [0.3, lock, 0.5], [1, 1, 1], axes=axes)


@every_convention
def test_rates_agree_with_differences_of_scipys_rotations(sequence, axes):
    rng = np.random.default_rng(2)
    angles, rates, dt = rng.uniform(0.2, 1.3, (50, 3)), rng.normal(size=(50, 3)), 1e-6
    before, after = (scipy_euler(sequence, axes, angles + s * dt * rates) for s in (-1, 1))
    body_rate = (before.inv() * after).as_rotvec() / (2 * dt)
    ours = body_rate_from_euler_rates(sequence, angles, rates, axes=axes)
    assert_allclose(ours, body_rate, atol=1e-8)
    back = euler_rates_from_body_rate(sequence, angles, body_rate, axes=axes)
    assert_allclose(back, rates, atol=1e-7)
