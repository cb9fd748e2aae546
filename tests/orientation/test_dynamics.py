import numpy as np
import pytest
from numpy.testing import assert_allclose

from orientation import MassProperties, RigidBodyState, Rotation, integrate, trajectory
from tests.orientation.oracle import to_scipy, worst_angle
from tests.support.physics import true_tumble

BODY = MassProperties(50, [120, 200, 280])
TILTED = Rotation.from_euler("zyx", [0.3, -0.4, 1.0], axes="body")


def start(rate, body=BODY):
    return RigidBodyState.from_rates(body, [1, 0, 0], TILTED, [0, 2, 0], rate)


def test_a_spin_near_the_middle_axis_keeps_its_energy_and_agrees_with_solve_ivp():
    rate = [0.01, 2.0, 0.01]
    state, flipped = start(rate), False
    true_attitudes, true_rates = true_tumble(to_scipy(TILTED), rate, np.arange(10, 101, 10))
    for attitude, true_rate in zip(true_attitudes, true_rates, strict=True):
        state = integrate(BODY, state, 10)
        assert abs(state.kinetic_energy(BODY) / start(rate).kinetic_energy(BODY) - 1) < 1e-9
        assert worst_angle(state.space_from_body, attitude) < 1e-5
        assert_allclose(state.body_rate(BODY), true_rate, atol=1e-5)
        flipped |= true_rate[1] < -1
    assert flipped


@pytest.mark.parametrize(("method", "order", "step"), [("euler", 1, 0.004), ("rk4", 4, 0.05)])
def test_each_method_has_its_stated_order_under_loads(method, order, step):
    rate, torque = [1.0, 1.5, -0.5], np.array([30.0, -20, 10])
    attitudes, _ = true_tumble(to_scipy(TILTED), rate, [2.0], torque=torque)

    def errors(step_s):
        end = integrate(
            BODY,
            start(rate),
            2.0,
            force=lambda t, state: -200 * state.position + [0, 0, 200 * t],
            torque=lambda t, state: state.space_from_body.rotate(torque),
            step_s=step_s,
            method=method,
        )
        spring = [np.cos(4), np.sin(4), 2 - np.sin(4) / 2]
        moved = np.linalg.norm(end.position - spring)
        return np.array([moved, worst_angle(end.space_from_body, attitudes[0])])

    assert_allclose(np.log2(errors(step) / errors(step / 2)), order, atol=0.15)


def test_many_bodies_move_as_each_would_alone():
    rates = np.random.default_rng(1).normal(size=(4, 3))
    sizes = [[1, 2, 3], [2, 2, 2], [3, 1, 1], [1, 5, 2]]
    bodies = MassProperties.box([1, 2, 3, 4], sizes)
    together = integrate(bodies, start(rates, bodies), 0.5, force=lambda t, s: [0, 0, 1])
    for index, rate in enumerate(rates):
        body = MassProperties.box(index + 1, sizes[index])
        alone = integrate(body, start(rate, body), 0.5, force=lambda t, s: [0, 0, 1])
        assert together.space_from_body[index].angle_to(alone.space_from_body) < 1e-13
        assert_allclose(together.position[index], [1, 1, 0.125 / (index + 1)])


def test_bad_input_is_named():
    rod = MassProperties.from_particles([1, 1], [[0, 0, 0], [1, 0, 0]])
    with pytest.raises(ValueError, match="impossible inertia"):
        integrate(rod, start([0, 0, 1]), 1)
    with pytest.raises(ValueError, match="torque holds NaN"):
        integrate(BODY, start([0, 0, 1]), 1, torque=lambda t, s: [np.nan, 0, 0])
    with pytest.raises(ValueError, match="step_s"):
        integrate(BODY, start([0, 0, 1]), 1, step_s=0)
    with pytest.raises(ValueError, match=r"force must have shape \(\.\.\., 3\), not \(2,\)"):
        integrate(BODY, start([0, 0, 1]), 1, force=[0, 9.81])
    with pytest.raises(ValueError, match=r"force must have shape \(3,\) to suit the bodies"):
        integrate(BODY, start([0, 0, 1]), 1, force=np.ones((2, 3)))
    with pytest.raises(ValueError, match="force must be real numbers"):
        integrate(BODY, start([0, 0, 1]), 1, force=lambda t, s: [1j, 0, 0])
    with pytest.raises(ValueError, match=r"diverged.*smaller step_s"):
        integrate(BODY, start([1, 1, 1]), 9, torque=lambda t, s: -1e4 * s.angular_momentum)
    with pytest.raises(ValueError, match="duration_s must be one number"):
        integrate(BODY, start([0, 0, 1]), [1, 2])
    for times in [], 3, [[1, 2]], [0, 2, 1], [-1, 1]:
        with pytest.raises(ValueError, match="times must"):
            trajectory(BODY, start([0, 0, 1]), times)


@pytest.mark.parametrize("form", [list, tuple, np.array, np.float32, lambda v: lambda t, s: v])
def test_loads_may_be_constants(form):
    at_rest = RigidBodyState(np.zeros(3), Rotation.identity(), np.zeros(3), np.zeros(3))
    end = integrate(BODY, at_rest, 2, force=form([0, 100, 0]), torque=form([0, 0, 140]))
    assert_allclose(end.position, [0, 4, 0], atol=1e-10)
    assert_allclose(end.space_from_body.as_rotation_vector(), [0, 0, 1], atol=1e-10)


def test_a_trajectory_agrees_with_solve_ivp_at_uneven_times():
    rate, torque, times = [1.0, 1.5, -0.5], [30.0, -20, 10], np.array([0, 0.001, 0.7, 2, 3.1])
    attitudes, rates = true_tumble(to_scipy(TILTED), rate, times, torque=np.array(torque))
    path = trajectory(
        BODY,
        start(rate),
        times + 5,
        force=lambda t, state: -200 * state.position + [0, 0, 200 * (t - 5)],
        torque=lambda t, state: state.space_from_body.rotate(torque),
        start_s=5,
    )
    spring = [np.cos(2 * times), np.sin(2 * times), times - np.sin(2 * times) / 2]
    assert_allclose(path.position, np.transpose(spring), atol=1e-9)
    assert worst_angle(path.space_from_body, attitudes) < 1e-8
    assert_allclose(path.body_rate(BODY), rates, atol=1e-8)
    back = trajectory(BODY, path[2], [-0.7], torque=lambda t, s: s.space_from_body.rotate(torque))
    assert back[0].space_from_body.angle_to(TILTED) < 1e-9


def test_a_trajectory_of_many_bodies_has_time_first_and_a_load_for_each():
    bodies, forces = MassProperties.sphere([1, 2], 1), [[0, 0, 2], [0, 0, 8]]
    path = trajectory(bodies, start([0, 0, 1], bodies), [0, 1, 2], force=forces, step_s=0.1)
    assert path.shape == path.kinetic_energy(bodies).shape == (3, 2)
    assert_allclose(path.position[..., 2], [[0, 0], [1, 2], [4, 8]], atol=1e-12)
    assert_allclose(path[-1, 1].position, [1, 4, 8])
    assert [each.shape for each in path] == [(2,)] * 3


def test_a_load_function_gets_unit_attitudes_and_states_that_it_may_keep():
    seen = []
    integrate(BODY, start([3, 2, 1]), 1, force=lambda t, s: seen.append(s) or [0, 0, 0], step_s=0.1)
    lengths = [np.linalg.norm(s.space_from_body.as_quaternion(scalar="last")) for s in seen]
    assert_allclose(lengths, 1, atol=1e-15)
    assert_allclose([seen[0].position, seen[-1].position], [[1, 0, 0], [1, 2, 0]])
    with pytest.raises(ValueError, match="read-only"):
        seen[0].position[0] = 2
