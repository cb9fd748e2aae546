import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from gateway.engine import bodies
from tests.support import wire
from tests.support.physics import angle, from_angles, true_tumble
from tests.support.programs import invoke, write_config
from tests.support.rig import Rig

EMIT = {"mode": "extrapolate", "rate": 60}
SPIN = np.array([0.2, 1.98, 0.2])
REPORT = wire.state(1, wire.HERE, (0.3, -0.4, 1.0), (100, 0, 50), (1, 2, 3), SPIN)
START = wire.read_state(REPORT)


def followed(seconds, report=REPORT, emit=EMIT, **body):
    rig = Rig(
        top={"bodies": [{"entity_type": "1.2.*", "inertia": [120, 200, 280]} | body]}, emit=emit
    )
    return wire.states_in(rig.play([(0, report)], extra=seconds))[1:]


def test_convert_follows_the_true_tumble_for_ten_seconds(tmp_path):
    capture = wire.write_pcap(tmp_path / "in.pcap", [(1.7e9, REPORT), (1.7e9 + 10, wire.signal())])
    config = write_config(
        tmp_path / "c.yaml",
        endpoints={"a": {}, "b": {}},
        routes=[{"from": "a", "to": "b", "emit": EMIT}],
        bodies=[{"entity_type": "1.2.*", "inertia": [120, 200, 280]}],
    )
    invoke("convert", capture, tmp_path / "out.pcap", "-c", config)
    states = [state for _, state in wire.states_in(wire.read_pcap(tmp_path / "out.pcap"))]
    assert len(states) == 601
    attitudes, rates = true_tumble(START.attitude, START.spin, [state.seconds for state in states])
    assert angle(attitudes, from_angles([state.angles for state in states])).max() < 2e-5
    assert_allclose([state.spin for state in states], rates, atol=1e-5)
    assert_allclose(states[-1].position, START.reckoned(10)[0], atol=1e-4, rtol=0)


@pytest.mark.parametrize("emit", [EMIT, {"mode": "interpolate"}, {"mode": "thin", "heartbeat": 1}])
def test_a_full_tensor_with_torque(emit):
    tensor, torque = [[150, -20, 5], [-20, 200, 10], [5, 10, 260]], [30, 0, -10]
    states = [state for _, state in followed(3, emit=emit, inertia=tensor, torque=torque)][-2:]
    attitudes, _ = true_tumble(
        START.attitude, START.spin, [s.seconds for s in states], tensor, torque
    )
    assert angle(attitudes, from_angles([state.angles for state in states])).max() < 2e-5


def test_equal_moments_give_algorithm_4():
    for time, state in followed(5, inertia=[7, 7, 7])[::50]:
        position, attitude = START.reckoned(time)
        assert angle(state.attitude, attitude) < 1e-6
        assert_allclose(state.position, position, atol=1e-6, rtol=0)


def test_other_types_keep_their_own_algorithm():
    time, state = followed(3, entity_type="1.5.*")[-1]
    assert angle(state.attitude, START.reckoned(time)[1]) < 1e-6


def test_free_fall_agrees_with_an_orbit_integrated_in_inertial_axes():
    rate, start = np.array([0, 0, 7.292115e-5]), wire.HERE * 1.07
    velocity = np.array([5000.0, -2000, 4000])

    def potential(p):
        r = np.sqrt(p @ p)
        return (
            3.986004418e14
            / r
            * (1 - 1.08262982e-3 * (6378137 / r) ** 2 * (1.5 * (p[2] / r) ** 2 - 0.5))
        )

    def derivative(_, y):
        return [*y[3:], *(potential(y[:3] + 1e-20j * axis).imag / 1e-20 for axis in np.eye(3))]

    inertial = solve_ivp(
        derivative, (0, 11), [*start, *velocity + np.cross(rate, start)], rtol=1e-12, atol=1e-8
    )
    report = wire.state(1, start, velocity=velocity, algorithm=2)
    _, state = followed(11, report, {"mode": "extrapolate", "rate": 1}, translation="free_fall")[-1]
    assert_allclose(
        state.position,
        Rotation.from_rotvec(-rate * 11).apply(inertial.y[:3, -1]),
        atol=1e-4,
        rtol=0,
    )
    assert state.algorithm == 4
    assert 7.5 < np.linalg.norm(state.acceleration) < 9.5


def test_each_tick_steps_on_from_the_last(monkeypatch):
    steps, step = [], bodies.dynamics.runge_kutta_step
    monkeypatch.setattr(bodies.dynamics, "runge_kutta_step", lambda *a: steps.append(1) or step(*a))
    assert len(followed(10)) == 600
    assert len(steps) <= 2 * 600
