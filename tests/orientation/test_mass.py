import numpy as np
import pytest
from numpy.testing import assert_allclose

from orientation import MassProperties, RigidBodyState, Rotation, inertia_tensor, resultant

TURN = Rotation.from_axis_angle([1, 2, 3], 0.7)


def test_solids_have_their_textbook_moments():
    assert_allclose(MassProperties.box(12, [1, 2, 3]).inertia, np.diag([13, 10, 5]))
    assert_allclose(MassProperties.sphere([5, 10], 2).inertia, [8 * np.eye(3), 16 * np.eye(3)])
    assert_allclose(MassProperties.cylinder(12, 1, 2).inertia, np.diag([7, 7, 6]))


def test_a_sampled_density_is_exact_for_a_box_and_converges_on_an_ellipsoid():
    box = MassProperties.from_density(np.full((2, 5, 3), 2.0), [0.5, 0.4, 1], corner=[1, 1, 1])
    assert_allclose(box.inertia, np.diag([13, 10, 5]), atol=1e-12)
    assert_allclose([box.mass, *box.centre], [12, 1.5, 2, 2.5])
    inside = (((np.indices((60, 60, 60)) + 0.5) / 30 - 1) ** 2).sum(axis=0) < 1
    sampled = MassProperties.from_density(inside, np.array([1, 2, 3]) / 30)
    exact = MassProperties.ellipsoid(8 * np.pi, [1, 2, 3])
    assert_allclose(sampled.inertia, exact.inertia, rtol=5e-3, atol=1e-9)


def test_two_halves_make_the_whole_and_give_back_its_principal_axes():
    half = MassProperties.box(6, [1, 2, 1.5])
    whole = (half.placed([0, 0, 0.75]) + half.placed([0, 0, -0.75])).placed([4, 5, 6], TURN)
    moments, axes = whole.principal_axes()
    assert_allclose(moments, [5, 10, 13])
    assert_allclose(whole.centre, [4, 5, 6])
    assert_allclose(abs((TURN.inverse() * axes).as_rotation_matrix()), np.eye(3)[::-1], atol=1e-12)


def test_a_bodys_momenta_are_the_totals_over_its_particles():
    rng = np.random.default_rng(1)
    masses, places = rng.uniform(1, 2, 30), rng.normal(size=(30, 3))
    body = MassProperties.from_particles(masses, places)
    velocity, rate = np.array([3.0, 1, 2]), np.array([0.5, -1, 2])
    arms = TURN.rotate(places - body.centre)
    momenta = masses[:, None] * (velocity + np.cross(TURN.rotate(rate), arms))
    linear, angular = resultant(momenta, arms + 7, about=[7, 7, 7])
    state = RigidBodyState.from_rates(body, [7, 7, 7], TURN, velocity, rate)
    assert_allclose([state.linear_momentum, state.angular_momentum], [linear, angular])
    assert_allclose(body.inertia_in_space(TURN) @ state.space_rate(body), angular)
    assert state.kinetic_energy(body) == pytest.approx((momenta**2 / masses[:, None]).sum() / 2)


def test_torque_is_arm_cross_force():
    assert resultant([[0, 2, 0]], [[3, 0, 0]])[1].tolist() == [0, 0, 6]


@pytest.mark.parametrize(
    ("inertia", "cause"),
    [
        ([1, 1, 3], "exceeds the sum"),
        ([0, 1, 1], "greater than zero"),
        ([-1, 1, 1], "greater than zero"),
        ([[2, 1, 0], [0, 2, 0], [0, 0, 2]], "not symmetric"),
        ([1, 2], "shape"),
        ([1, 1, np.nan], "NaN"),
    ],
)
def test_an_impossible_inertia_is_named(inertia, cause):
    with pytest.raises(ValueError, match=cause):
        inertia_tensor(inertia)
