import numpy as np
import pytest
from numpy.testing import assert_allclose

from orientation import MassProperties, RigidBodyState, Rotation, integrate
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
