import numpy as np
import pytest
from numpy.testing import assert_allclose

from gateway.dis import reckoning
from orientation.kernels.euler import quaternion_from_yaw_pitch_roll
from orientation.kernels.ops import FLOATS
from tests.support import wire
from tests.support.physics import Rotation, angle, from_angles
from tests.support.rig import Rig
from tests.support.shared import vector_cases

FIELDS = ("position", "euler", "velocity", "acceleration", "angular_velocity")
EXAMPLE = (wire.HERE, (0.3, -1.0, 2.0), (200, 5, -3), (2, 20, -1), (0.05, -0.02, 0.1))


def reckoned_by_the_gateway(payload, dt, source=None, destination=None):
    emit = {"mode": "extrapolate", "rate": 1 / dt, "smoothing": 0}
    rig = Rig(source, destination, {"entities": {"timeout": 1000}}, emit=emit)
    rig.send(payload)
    return wire.read_state(rig.until(dt * 1.001)[0][1])


@pytest.mark.parametrize(("name", "count"), [("dr_open_dis_java.json", 21), ("dr_disco.json", 10)])
def test_published_cases_hold_under_the_readings_that_they_name_and_no_other(name, count):
    cases = vector_cases(name)
    assert len(cases) == count
    for case in cases:
        given, expected, tolerance = case["input"], case["expected"], case["tolerance"]
        payload = wire.state(1, *(given[field] for field in FIELDS), algorithm=given["algorithm"])
        for field in ("total", "derivative"):
            for turn in ("used", "ignored"):
                reading = {"body_acceleration": field, "body_turn": turn == "used"}
                # The slowest rate is a tick in 100 s, so long cases take the fourth.
                ticks = 4 if given["dt"] > 100 else 1
                emit = {"mode": "extrapolate", "rate": ticks / given["dt"], "smoothing": 0}
                rig = Rig(reading, reading, {"entities": {"timeout": 1000}}, emit=emit)
                rig.send(payload)
                end = wire.read_state(rig.until(given["dt"] * 1.001)[-1][1])
                holds = abs(end.position - expected["position"]).max() <= tolerance["position_m"]
                holds &= (
                    angle(end.attitude, from_angles(expected["euler"])) <= tolerance["angle_rad"]
                )
                named = f"{field}/omega_{turn}_in_6_9" in case["holds_under"]
                assert holds == named, (case["name"], reading)
                if named:
                    assert_allclose(end.velocity, expected["velocity"], atol=1e-3)


def test_integrated_cases_hold_in_double_precision():
    """On the wire, 32-bit rates alone would cost more than this tolerance."""
    for case in vector_cases("dr_integrated.json"):
        algorithm, attitude = case["algorithm"], from_angles(case["euler"])
        velocity, acceleration, spin = (np.array(case[field]) for field in FIELDS[2:])
        acceleration *= reckoning.ACCELERATES[algorithm]
        turn = np.zeros(3)
        if reckoning.IN_BODY_AXES[algorithm]:
            acceleration = acceleration if algorithm > 7 else np.cross(spin, velocity)
            velocity, acceleration, turn = attitude.apply([velocity, acceleration, spin])
        q = quaternion_from_yaw_pitch_roll(FLOATS, case["euler"])
        motion = [
            *case["position"],
            *q,
            *velocity,
            *acceleration,
            *spin * reckoning.ROTATES[algorithm],
            *turn,
        ]
        for copies in (1, 50):
            end = reckoning.reckon(np.tile(motion, (copies, 1)).T, np.full(copies, case["dt"]))[
                :, 0
            ]
            assert_allclose(end[:3], case["expected_position"], atol=1e-6, rtol=0)
            assert (
                angle(
                    Rotation.from_quat(np.roll(end[3:7], -1)), from_angles(case["expected_euler"])
                )
                < 1e-9
            )


def test_integrated_cases_hold_on_the_wire_to_its_precision():
    for case in vector_cases("dr_integrated.json"):
        payload = wire.state(1, *(case[field] for field in FIELDS), algorithm=case["algorithm"])
        end = reckoned_by_the_gateway(payload, case["dt"])
        assert_allclose(end.position, case["expected_position"], atol=5e-4, rtol=0)
        assert angle(end.attitude, from_angles(case["expected_euler"])) < 2e-6


@pytest.mark.parametrize("algorithm", range(2, 10))
@pytest.mark.parametrize("source", [{}, {"body_acceleration": "derivative"}, {"body_turn": False}])
@pytest.mark.parametrize("destination", [{}, {"body_acceleration": "derivative"}])
def test_a_receiver_of_a_generated_pdu_stays_on_the_path(algorithm, source, destination):
    payload = wire.state(1, *EXAMPLE, algorithm=algorithm)
    halfway = reckoned_by_the_gateway(payload, 2.0, source, destination)
    onward = reckoned_by_the_gateway(halfway.raw, 3.0, destination)
    direct = reckoned_by_the_gateway(payload, 5.0, source)
    assert_allclose(onward.position, direct.position, atol=1e-3, rtol=0)
    assert angle(onward.attitude, direct.attitude) < 1e-6
    assert halfway.seconds == pytest.approx(2.0, abs=2e-6)


@pytest.mark.parametrize(
    "fields", [{"algorithm": 0}, {"algorithm": 1}, {"algorithm": 77}, {"appearance": wire.FROZEN}]
)
def test_what_holds_still_changes_only_its_stamp(fields):
    payload = wire.state(1, *EXAMPLE, **fields)
    assert reckoned_by_the_gateway(payload, 2.0).raw[8:] == payload[8:]


def test_rates_that_are_not_numbers_count_as_zero():
    end = reckoned_by_the_gateway(wire.state(velocity=(np.nan, 1, 0), spin=(np.inf, 0, 0)), 2.0)
    assert end.position.tolist() == (wire.HERE + [0, 2, 0]).tolist()
    assert not end.angles.any()
