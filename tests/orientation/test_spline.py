import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import RotationSpline

from orientation import AttitudeSpline, Rotation, body_rate_from_euler_rates
from tests.orientation.oracle import from_scipy, random_rotations, scipy_euler, worst_angle


@pytest.mark.parametrize("seed", range(8))
def test_without_rates_it_is_scipys_spline(seed):
    times = np.random.default_rng(seed).uniform(0.7, 1.5, 2 + 2 * seed).cumsum()
    keys = random_rotations(len(times), seed)
    ours, theirs = AttitudeSpline(times, from_scipy(keys)), RotationSpline(times, keys)
    between = np.linspace(times[0], times[-1], 200)
    assert worst_angle(ours.attitude(times), keys) < 1e-14
    # SciPy stops its own iteration after ten rounds, which leaves this much on large turns.
    assert worst_angle(ours.attitude(between), theirs(between)) < 1e-4
    assert_allclose(ours.body_rate(between), theirs(between, 1), atol=1e-3)


def test_with_rates_its_error_is_of_the_fourth_order():
    def error(count):
        def angles(t):
            return np.stack([t, 0.5 * np.sin(t), np.cos(2 * t)], axis=-1)

        t, between = np.linspace(0, 4, count + 1), np.linspace(0, 4, 999)
        angle_rates = np.stack([1 + 0 * t, 0.5 * np.cos(t), -2 * np.sin(2 * t)], axis=-1)
        rates = body_rate_from_euler_rates("zyx", angles(t), angle_rates, axes="body")
        spline = AttitudeSpline(t, Rotation.from_euler("zyx", angles(t), axes="body"), rates)
        assert_allclose(spline.body_rate(t), rates, atol=1e-12)
        return worst_angle(spline.attitude(between), scipy_euler("zyx", "body", angles(between)))

    assert np.log2(error(20) / error(40)) == pytest.approx(4, abs=0.2)


def test_bad_times_are_named():
    with pytest.raises(ValueError, match="increase"):
        AttitudeSpline([0, 0], Rotation.identity(2))
    with pytest.raises(ValueError, match="as many attitudes"):
        AttitudeSpline([0, 1], Rotation.identity(3))
    with pytest.raises(ValueError, match="between"):
        AttitudeSpline([0, 1], Rotation.identity(2)).attitude(1.5)
