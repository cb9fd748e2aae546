import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation as SciPy
from scipy.spatial.transform import Slerp

from orientation import Rotation
from tests.orientation.oracle import APPROACHES, from_scipy, random_rotations, worst_angle

EXACT = 1e-14


def hard_and_random():
    axes = np.vstack([np.eye(3), np.random.default_rng(1).normal(size=(30, 3))])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    angles = np.concatenate([APPROACHES, np.pi + APPROACHES])
    hard = SciPy.from_rotvec((axes[:, None] * angles[:, None]).reshape(-1, 3))
    return SciPy.concatenate([hard, random_rotations(20_000, 2)])


CASES = hard_and_random()


def test_every_representation_goes_in_as_scipy_reads_it():
    vectors, matrices = CASES.as_rotvec(), CASES.as_matrix()
    turning = np.linalg.norm(vectors, axis=1) > 0
    for ours in (
        Rotation.from_rotation_vector(vectors),
        Rotation.from_rotation_vector(np.degrees(vectors), degrees=True),
        Rotation.from_rotation_matrix(matrices),
        Rotation.from_orientation_matrix(matrices.swapaxes(1, 2)),
        Rotation.from_quaternion(3 * CASES.as_quat()[:, [3, 0, 1, 2]], scalar="first"),
    ):
        assert worst_angle(ours, CASES) < EXACT
    by_axis = Rotation.from_axis_angle(vectors[turning], CASES.magnitude()[turning])
    assert worst_angle(by_axis, CASES[turning]) < EXACT


def test_every_representation_comes_out_as_scipy_reads_it():
    ours = from_scipy(CASES)
    axis, angle = ours.as_axis_angle()
    assert_allclose(np.linalg.norm(axis, axis=1), 1, atol=EXACT)
    assert_allclose(angle, CASES.magnitude(), atol=EXACT, rtol=0)
    assert worst_angle(SciPy.from_rotvec(axis * angle[:, None]), CASES) < EXACT
    assert worst_angle(SciPy.from_rotvec(ours.as_rotation_vector()), CASES) < EXACT
    assert_allclose(ours.as_rotation_matrix(), CASES.as_matrix(), atol=EXACT, rtol=0)
    assert_allclose(ours.as_orientation_matrix(), CASES.inv().as_matrix(), atol=EXACT, rtol=0)


def test_one_value_gives_what_an_array_gives():
    many = from_scipy(CASES[::97])
    for index, one in enumerate(many):
        assert one.shape == ()
        assert_allclose(one.as_rotation_vector(), many.as_rotation_vector()[index], atol=1e-15)
        assert Rotation.from_rotation_matrix(one.as_rotation_matrix()).angle_to(one) < EXACT


def test_operations_agree_with_scipy():
    a, b = random_rotations(500, 3), random_rotations(500, 4)
    points, centre = np.random.default_rng(5).normal(size=(2, 500, 3))
    ours_a, ours_b = from_scipy(a), from_scipy(b)
    assert worst_angle(ours_a * ours_b, a * b) < EXACT
    assert worst_angle(ours_a.inverse(), a.inv()) < EXACT
    assert_allclose(ours_a.angle_to(ours_b), (a.inv() * b).magnitude(), atol=EXACT)
    assert_allclose(ours_a.rotate(points), a.apply(points), atol=EXACT)
    assert_allclose(ours_a.express_in_rotated_axes(points), a.inv().apply(points), atol=EXACT)
    about = a.apply(points - centre) + centre
    assert_allclose(ours_a.rotate(points, about=centre), about, atol=EXACT)


def test_slerp_agrees_with_scipy_whatever_the_sign_of_the_quaternion():
    fractions = np.linspace(0, 1, 9)
    for seed in range(20):
        ends = random_rotations(2, seed)
        for sign in (1, -1):
            end = Rotation.from_quaternion(sign * ends[1].as_quat(), scalar="last")
            ours = from_scipy(ends[0]).slerp(end, fractions)
            assert worst_angle(ours, Slerp([0, 1], ends)(fractions)) < EXACT
    same = from_scipy(ends[0])
    assert same.slerp(same, 0.3).angle_to(same) < EXACT


def test_the_nearest_rotation_is_the_polar_factor():
    true = random_rotations(50, 6)
    noise = np.random.default_rng(7).normal(size=(50, 3, 3)) * 0.05
    drifted = true.as_matrix() @ (np.eye(3) + noise + noise.swapaxes(1, 2))
    assert worst_angle(Rotation.nearest_to(drifted), true) < 1e-13


def test_a_long_chain_stays_unit():
    step, total = Rotation.from_axis_angle([1, 2, 3], 0.1), Rotation.identity()
    for _ in range(5000):
        total = total * step
    assert abs(np.linalg.norm(total.as_quaternion(scalar="first")) - 1) < 1e-15


def test_shapes_broadcast_and_index():
    grid = Rotation.from_axis_angle([0, 0, 1], np.arange(6.0).reshape(2, 3))
    assert grid.rotate([1, 0, 0]).shape == (2, 3, 3)
    assert grid[..., 1].shape == (2,)
    assert grid[1, 0].as_axis_angle()[1] == pytest.approx(3.0)
    assert Rotation.stack([grid[0], grid[1]]).shape == (2, 3)
    assert Rotation.identity(0).as_euler("zyx", axes="body").shape == (0, 3)


def test_it_shares_no_memory_with_the_caller():
    given = np.array([1.0, 0, 0, 0])
    rotation = Rotation.from_quaternion(given, scalar="first")
    given[1] = 5
    rotation.as_quaternion(scalar="first")[2] = 5
    assert rotation.as_quaternion(scalar="last").tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Rotation.from_axis_angle([0, 0, 0], 1), "axis is zero"),
        (lambda: Rotation.from_quaternion([0, 0, 0, 0], scalar="last"), "quaternion is zero"),
        (lambda: Rotation.from_quaternion([1, 0, 0, 0], scalar="w"), "'first' or 'last'"),
        (lambda: Rotation.from_rotation_matrix(np.diag([1, 1, -1])), "reflection"),
        (lambda: Rotation.nearest_to(np.diag([1, 1, -1])), "reflection"),
        (lambda: Rotation.nearest_to(np.zeros((3, 3))), "singular"),
        (lambda: Rotation.from_rotation_matrix(np.eye(3) * 1.01), "not orthonormal"),
        (lambda: Rotation.from_rotation_vector([np.nan, 0, 0]), "NaN"),
        (lambda: Rotation.from_rotation_vector([1, 2]), "shape"),
        (lambda: Rotation.from_rotation_vector("abc"), "real numbers"),
        (lambda: Rotation.from_euler("zzx", [0, 0, 0], axes="body"), "sequence"),
        (lambda: Rotation.identity(2) * Rotation.identity(3), "broadcast"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
