import json

import numpy as np
import pytest
from hypothesis import given, settings

from gateway.config.load import parse_settings
from gateway.doctor.fix_config import configuration
from tests.support import wire
from tests.support.flights import Weave
from tests.support.frames import in_frame
from tests.support.hostile import batches
from tests.support.mistakes import TIMES, codes, diagnose
from tests.support.physics import to_angles
from tests.support.programs import Program, invoke, send
from tests.support.shared import shared

FLIGHT = Weave()
POSITION, ATTITUDE, VELOCITY, ACCELERATION, SPIN = FLIGHT.at(TIMES)
EULER_RATES = (to_angles(FLIGHT.at(TIMES + 1e-5)[1]) - to_angles(ATTITUDE)) / 1e-5
IN_BODY = {"velocity": ATTITUDE.inv().apply(VELOCITY), "algorithm": 8}


def flown(velocity=VELOCITY, acceleration=ACCELERATION, spin=SPIN, stamp=wire.stamp_of, **fields):
    rows = zip(TIMES, POSITION, to_angles(ATTITUDE), velocity, acceleration, spin, strict=True)
    return [(1.8e9 + t, wire.state(1, *values, stamp=stamp(t), **fields)) for t, *values in rows]


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ({"spin": ATTITUDE.apply(SPIN)}, "angular_velocity_world_axes", "world axes"),
        ({"spin": EULER_RATES}, "angular_velocity_euler_rates", "Euler"),
        ({"spin": EULER_RATES[:, ::-1]}, "angular_velocity_euler_rates", "Euler"),
        ({"spin": np.degrees(SPIN)}, "angular_velocity_units", "unit"),
        ({"spin": 0 * SPIN}, "missing_rates", "left at zero"),
        ({"velocity": 0 * SPIN}, "missing_velocity", "left at zero"),
        ({"velocity": VELOCITY * 1.944}, "velocity_scale", "1.94"),
        ({"algorithm": 1}, "static_entity_moves", "static"),
        (
            IN_BODY | {"acceleration": 0 * SPIN},
            "body_acceleration",
            "body_acceleration: derivative",
        ),
        ({"stamp": lambda t: 0}, "timestamps", "always zero"),
        ({"stamp": lambda t: 77}, "timestamps", "constant"),
        ({"stamp": lambda t: round(t * 14)}, "timestamps", "a counter"),
        ({"stamp": lambda t: round(t * 1000)}, "timestamps", "milliseconds"),
        ({"stamp": lambda t: wire.stamp_of(t * 2)}, "timestamps", "wrong rate"),
        ({"stamp": lambda t: wire.stamp_of(t + 7, True)}, "clock_skew", "7 s ahead"),
        ({"length": 140}, "wrong_length", "declares 140 bytes, has 144"),
    ],
)
def test_each_fault_is_found_and_nothing_else(change, code, words):
    diagnosis = diagnose(flown(**change))
    assert codes(diagnosis) == {code}
    assert words in json.dumps(diagnosis)
    parse_settings(configuration(diagnosis, ""))


def test_the_total_acceleration_and_good_absolute_stamps_are_no_fault():
    total = IN_BODY | {"acceleration": ATTITUDE.inv().apply(ACCELERATION)}
    assert codes(diagnose(flown(**total, stamp=lambda t: wire.stamp_of(t, True)))) == set()


def test_slow_heartbeats_and_needless_updates():
    assert codes(diagnose(FLIGHT.reports(np.arange(0, 120, 15.0)))) == {"slow_heartbeat"}
    (finding,) = diagnose(FLIGHT.reports(np.arange(600) / 60))["senders"][0]["findings"]
    assert (finding["code"], finding["severity"]) == ("excess_updates", "advice")
    assert finding["evidence"] == {
        "updates_a_second": 60,
        "thin_saves_percent": pytest.approx(98.5, abs=0.5),
    }


def test_the_dead_reckoning_error_is_the_recordings_own():
    error = diagnose(wire.read_pcap(shared("captures/vehicle-bundled.pcap")))["senders"][0][
        "dead_reckoning_error"
    ]
    assert error["position_m"]["median"] == pytest.approx(0.007, abs=5e-4)
    assert error["attitude_deg"]["median"] == pytest.approx(0.07, abs=5e-3)


def test_two_hosts_exercises_and_versions_on_one_port(tmp_path):
    timed = [(t, p, 3000, f"127.0.0.{1 + n % 2}") for n, (t, p) in enumerate(flown())]
    path = wire.write_pcap(tmp_path / "in", [*timed, (1.9e9, wire.signal(exercise=2, version=6))])
    diagnosis = json.loads(invoke("doctor", path, "--json", status=1).stdout)
    assert (codes(diagnosis), codes(diagnosis, "advice")) == (
        {"duplicate_id"},
        {"mixed_exercises", "mixed_versions"},
    )


def test_the_figure_eight_from_the_command_line(tmp_path):
    path, config = shared("captures/figure-eight.pcap"), tmp_path / "fix.yaml"
    report = invoke("doctor", path, "--write-config", config, status=1).stdout
    for words in (
        "Its frame is standard DIS",
        '"static"',
        "left at zero",
        "derive_rates: true",
        "2 faults",
    ):
        assert words in report
    invoke("check", config)
    invoke("convert", path, tmp_path / "out.pcap", "-c", config)
    after = json.loads(invoke("doctor", tmp_path / "out.pcap", "--json").stdout)
    assert after["senders"][0]["dead_reckoning_error"]["attitude_deg"]["median"] < 0.05
    assert "add --force" in invoke("doctor", path, "--write-config", config, status=2).stderr


def test_live_traffic():
    with Program("doctor", "--listen", "127.0.0.1:0", "--seconds", 100, "--json") as doctor:
        port = int(doctor.expect(r"listening on 127.0.0.1:(\d+)")[1])
        send(
            ("127.0.0.1", port),
            [p for _, p in in_frame({"angles": "degrees"}, FLIGHT.reports(TIMES))],
        )
        doctor.stop(status=1)
        assert codes(json.load(doctor.process.stdout)) == {"angle_units"}


@settings(max_examples=60)
@given(batches)
def test_any_traffic_gets_a_diagnosis_and_a_configuration_that_loads(payloads):
    diagnosis = diagnose([(n * 0.7, payload) for n, payload in enumerate(payloads * 3)])
    json.dumps(diagnosis, allow_nan=False)
    assert list(parse_settings(configuration(diagnosis, "")).named_routes()) == ["mend"]
