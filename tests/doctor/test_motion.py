"""Grid north, spikes in angular velocity, falling objects, and the trial of a fix."""

import json

import numpy as np
import pytest

from gateway.config.endpoint import Endpoint
from gateway.dis.datagrams import Datagrams
from gateway.doctor import fix_trial
from gateway.doctor.fix_config import configuration
from gateway.doctor.rates import DERIVE
from gateway.monitor import diagnose as monitor
from tests.support import scenes, wire
from tests.support.flights import Weave
from tests.support.frames import in_frame
from tests.support.mistakes import TIMES, codes, diagnose, moving
from tests.support.physics import angle, from_angles, to_angles, world, world_from_ned
from tests.support.programs import invoke
from tests.support.shared import shared

UTM = {"position": "utm", "attitude": "ned"}


@pytest.mark.parametrize("north", [{}, {"north": "grid"}], ids=["true", "grid"])
@pytest.mark.parametrize(
    ("lat", "lon", "zone"),
    [(60, 17.9, "33N"), (78, 12.2, "33N"), (-35, 151.5, "56S"), (20, 76, "43N")],
)
def test_grid_north_is_told_from_true_north(lat, lon, zone, north):
    frame = UTM | {"zone": zone} | north
    car = moving(
        (lat, lon), 1.0, 12, from_angles([[1.0, 0.02, -0.03]] * len(TIMES)), kind=wire.TANK
    )
    for timed in (
        Weave(lat, lon).reports(TIMES),
        sorted(car + Weave(lat, lon).reports(TIMES, entity=2)),
    ):
        diagnosis = diagnose(sent := in_frame(frame, timed), zone=zone)
        assert diagnosis["senders"][0]["frame"] == frame
        assert ("grid_north" in codes(diagnosis)) == bool(north)
        assert "does not show whether" not in json.dumps(diagnosis)
    assert diagnose(sent)["senders"][0]["frame_candidates"] == [frame | {"zone": "ZONE"}]


def test_on_the_central_meridian_the_north_is_left_open():
    car = moving((60, 15), 0, 12, from_angles([[0, 0.02, -0.03]] * len(TIMES)), kind=wire.TANK)
    diagnosis = diagnose(in_frame(UTM | {"zone": "33N", "north": "grid"}, car), zone="33N")
    assert "grid_north" not in codes(diagnosis)
    assert "does not show whether it uses grid north" in json.dumps(diagnosis)


@pytest.mark.parametrize(("declared", "severity"), [("grid", "mended"), ("geographic", "fault")])
def test_the_monitor_calls_a_frame_mended_only_with_the_right_north(declared, severity):
    frame = UTM | {"zone": "33N", "north": "grid"}
    times, payloads = zip(*in_frame(frame, Weave(50, 16).reports(TIMES)), strict=True)
    recent = {"in": (Endpoint(frame=frame | {"north": declared}), [Datagrams.of(payloads, times)])}
    findings = monitor.diagnose(recent)["in"]["senders"][0]["findings"]
    assert [each["severity"] for each in findings if each["code"] == "grid_north"] == [severity]


@pytest.mark.parametrize("model", ["car", "ship", "drone"])
@pytest.mark.parametrize(("step", "rad_s"), [(4, 2.5), (20, 1.0), (20, 55), (40, 2.5)])
def test_angular_velocity_that_is_wild_in_a_quarter_of_the_reports(model, step, rad_s):
    traffic = scenes.sampled([model], np.random.default_rng(step), 4, step)
    assert codes(diagnose(traffic.timed())) == set()
    wild = np.outer(np.arange(len(traffic.spin)) % 4 == 0, [0, 0, rad_s])
    diagnosis = diagnose(traffic._replace(spin=traffic.spin + wild).timed())
    faults = [f for f in diagnosis["senders"][0]["findings"] if f["severity"] == "fault"]
    assert [each["summary"][:16] for each in faults] == ["Angular velocity"]
    assert diagnosis["senders"][0]["settings"] == {}


def test_a_missile_that_spins_whole_turns_between_reports_is_not_wild():
    attitudes = from_angles([[1.0, 0, 4.01 * np.pi * t] for t in TIMES])
    spins = [[4.01 * np.pi, 0, 0]] * len(TIMES)
    timed = moving((36, -123), 1.0, 300, attitudes, 900, spins, kind=(2, 2, 225, 1, 0, 0, 0))
    assert "angular_velocity_spikes" not in codes(diagnose(timed))


@pytest.mark.parametrize("kind", [wire.AIRCRAFT, (2, 9, 225, 2, 0, 0, 0), (0,) * 7])
@pytest.mark.parametrize(("forward_m_s", "drag"), [(0, 0), (60, 0), (200, 0), (200, 0.002)])
def test_a_tank_that_falls_flat_is_no_fault(kind, forward_m_s, drag):
    horizon, timed = world_from_ned(47, 8), []
    offset, velocity = np.zeros(3), np.array([forward_m_s, 0.0, 0.0])
    for step in range(3000):
        acceleration = [0, 0, 9.8] - drag * np.linalg.norm(velocity) * velocity
        if step % 50 == 0:
            place, rates = (
                world(47, 8, 6000) + horizon.apply(offset),
                horizon.apply([velocity, acceleration]),
            )
            state = wire.state(
                1, place, to_angles(horizon), *rates, kind=kind, stamp=wire.stamp_of(step / 100)
            )
            timed.append((step / 100, state))
        offset, velocity = offset + velocity / 100, velocity + acceleration / 100
    assert codes(diagnose(timed)) == set()


def test_the_shared_cases():
    assert "0 faults" in invoke("doctor", shared("cases/motion/falling-tank.txt.acmi")).stdout
    wild = invoke("doctor", shared("cases/motion/wild-yaw-rate.pcap"), "--json", status=1)
    assert codes(json.loads(wild.stdout)) == {"angular_velocity_spikes"}


def attitude_jumps_deg(timed):
    last, jumps = {}, []
    for _, state in wire.states_in(timed):
        before, last[state.entity] = last.get(state.entity), state
        if before and not (before.appearance | state.appearance) & (wire.FROZEN | wire.DEACTIVATED):
            jumps.append(angle(before.reckoned(state.seconds - before.seconds)[1], state.attitude))
    return np.degrees(jumps)


@pytest.mark.parametrize("name", ["convoy.pcap", "figure-eight.pcap"])
def test_the_written_fix_cuts_the_median_error_and_does_not_raise_the_worst(name, tmp_path):
    path, config, out = shared(f"captures/{name}"), tmp_path / "fix.yaml", tmp_path / "out.pcap"
    invoke("doctor", path, "--write-config", config, status=1)
    invoke("convert", path, out, "-c", config)
    before, after = (attitude_jumps_deg(wire.read_pcap(each)) for each in (path, out))
    assert after.max() <= 1.001 * before.max()
    assert np.median(after) <= 0.6 * np.median(before)
    invoke("doctor", out, status=0)


@pytest.mark.parametrize("harmed", ["1:1", "1:2"])
def test_a_fix_that_harms_any_sender_on_the_route_is_withdrawn(monkeypatch, harmed):
    timed = Weave().reports(TIMES, entity=(1, 2, 1))
    timed += [(t, pdu[:116] + bytes(12) + pdu[128:]) for t, pdu in Weave().reports(TIMES)]
    assert f"\n    {DERIVE}" in configuration(diagnose(sorted(timed)), "")
    through_route = fix_trial.through_route

    def with_one_bad_estimate(reports, route_yaml):
        if reports.application == harmed:
            reports = reports.take(np.arange(len(reports)))
            reports.states["angular_velocity"][-5] = 4, 0, 0
        return through_route(reports, route_yaml)

    monkeypatch.setattr(fix_trial, "through_route", with_one_bad_estimate)
    diagnosis = diagnose(sorted(timed))
    assert codes(diagnosis) == {"missing_rates"}
    assert DERIVE not in configuration(diagnosis, "")
    assert "raise the worst attitude error" in diagnosis["senders"][0]["findings"][0]["remedy"]
