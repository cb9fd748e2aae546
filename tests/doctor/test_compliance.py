"""Senders that keep to thresholds, or do not, over networks that jitter and lose PDUs."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings

from gateway.dis.datagrams import Datagrams
from gateway.doctor import compliance
from gateway.doctor.compliance import ComplianceChecker, Limits, check_compliance
from tests.support import scenes, wire
from tests.support.hostile import batches
from tests.support.physics import from_angles, to_angles, world_from_ned
from tests.support.programs import invoke

STANDARD = Limits(heartbeat=5, position_threshold=1, attitude_threshold=3)
HORIZON = world_from_ned(36.0, -123.0)


def circling(seconds, speed=100.0, turn=0.02):
    """Position, angles and velocity. Algorithm 2 misses by speed * turn * t^2 / 2, which is t^2."""
    heading = turn * seconds
    offset = np.array([np.sin(heading), 1 - np.cos(heading), 0]) * speed / turn
    attitude = HORIZON * from_angles([heading, 0, 0])
    return wire.HERE + HORIZON.apply(offset), to_angles(attitude), attitude.apply([speed, 0, 0])


def reports(times, entity=1, stamp=wire.stamp_of, algorithm=2, **motion):
    return [
        (t, wire.state(entity, *circling(t, **motion), algorithm=algorithm, stamp=stamp(t)))
        for t in map(float, times)
    ]


def over_network(timed, seed, jitter_s, loss):
    rng = np.random.default_rng(seed)
    return sorted((t + rng.uniform(0, jitter_s), pdu) for t, pdu in timed if rng.random() >= loss)


def failures(timed, limits=STANDARD):
    (verdict,) = check_compliance(timed, limits)
    failed = {result.check for result in verdict.results if result.passed is False}
    assert verdict.passed is (not failed)
    return failed


@pytest.mark.parametrize("algorithm", [2, 3, 4, 5])
@pytest.mark.parametrize("seed", range(3))
def test_senders_that_keep_to_the_thresholds_pass_and_fail_tighter_ones(algorithm, seed):
    rng = np.random.default_rng(seed)
    timed = scenes.sampled(["car", "ship", "drone"], rng, algorithm, step=0).timed()
    assert failures(timed) == set()
    if algorithm in (2, 3):  # With acceleration, these slow craft seldom reach any threshold.
        assert failures(timed, Limits(position_threshold=0.3)) == {"position_threshold"}


@pytest.mark.parametrize(
    "stamp", [wire.stamp_of, lambda t: 0, lambda t: round(t * 1000), lambda t: wire.stamp_of(t / 2)]
)
@pytest.mark.parametrize(("jitter_s", "loss"), [(0, 0), (0.1, 0), (0.1, 0.15)])
def test_jitter_loss_and_useless_stamps_change_no_verdict(stamp, jitter_s, loss):
    # At 1.1 s the error is 1.21 m: one frame of 0.1 s past the threshold.
    good, bad = (reports(np.arange(100) * gap_s, stamp=stamp) for gap_s in (1.1, 2.0))
    for seed in range(3):
        assert failures(over_network(good, seed, jitter_s, loss)) == set()
        assert failures(over_network(bad, seed, jitter_s, loss)) == {"position_threshold"}


def test_duplicates_reordering_an_outage_and_a_teleport_fail_nobody():
    timed = reports([*np.arange(200) / 5, *(80 + np.arange(50) / 5)])
    assert failures(over_network(timed * 2, 1, 0.5, 0.05)) == set()
    teleported = [
        (t, wire.state(1, wire.HERE + 1e3 * (t > 20), stamp=wire.stamp_of(t))) for t in range(40)
    ]
    assert failures(teleported) == set()


def test_an_error_along_the_track_is_not_mistaken_for_jitter():
    def state(t):
        position, velocity = wire.HERE + [250 * t + t * t, 0, 0], (250 + 2 * t, 0, 0)
        return wire.state(1, position, velocity=velocity, algorithm=2, stamp=wire.stamp_of(t))

    assert failures([(t, state(t)) for t in range(0, 30, 5)]) == {"position_threshold"}


@pytest.mark.parametrize("rate_hz", [0.2, 1, 10, 20, 60])
@pytest.mark.parametrize(("jitter_s", "loss"), [(0, 0), (0.1, 0.15)])
def test_25_m_or_25_degrees_off_at_every_report_fails_at_any_rate(rate_hz, jitter_s, loss):
    def sent(step_m, step_deg):
        timed = []
        for n in range(60):
            t, angles = n / rate_hz, (np.radians(step_deg * (n % 2)), 0, 0)
            position = wire.HERE + [100 * t, step_m * n, 0]
            timed.append((t, wire.state(1, position, angles, (100, 0, 0), stamp=wire.stamp_of(t))))
        return over_network(timed, 1, jitter_s, loss)

    assert failures(sent(0, 0)) == set()
    assert failures(sent(25, 0)) == {"position_threshold"}
    assert failures(sent(0, 25)) == {"attitude_threshold"}


@pytest.mark.parametrize("rate_hz", [10, 20, 60])
def test_a_hard_turn_without_rates_passes_if_every_frame_is_sent(rate_hz):
    timed = reports(np.arange(100) / rate_hz, speed=100.0, turn=np.radians(150))
    assert failures(over_network(timed, 1, 0.1, 0.15)) == set()


def test_reordering_does_not_discredit_good_timestamps():
    timed = reports(np.arange(600) / 60)
    timed[60:] = over_network(timed[60:], 1, 0.1, 0.15)
    (verdict,) = check_compliance(timed, Limits(position_threshold=1))
    assert verdict.results[0].worst < 1  # By arrival times, it would be about 10 m.


def test_a_network_that_stalls_and_catches_up_fails_nobody():
    timed = [(max(t, t // 4 * 4 + 3 * (t > 4)), pdu) for t, pdu in reports(np.arange(300) / 5)]
    (verdict,) = check_compliance(timed, Limits(position_threshold=1))
    assert (verdict.passed, verdict.results[0].over_limit) == (True, 0)


def test_a_heartbeat_that_is_late_every_other_time_is_not_taken_for_loss():
    assert failures(reports(np.cumsum([5, 12] * 30)), Limits(heartbeat=5)) == {"heartbeat"}
    assert failures(reports(np.cumsum([5, 5, 5, 10] * 30)), Limits(heartbeat=5)) == set()


def test_the_attitude_is_judged_by_its_own_threshold():
    timed = reports(range(30), speed=1.0, turn=np.radians(6))
    assert failures(timed) == {"attitude_threshold"}
    assert failures(timed, Limits(attitude_threshold=6)) == set()


def test_one_bad_entity_among_good_ones_is_named_with_its_worst_moment():
    good = [each for entity in range(1, 20) for each in reports(range(60), entity)]
    bad = reports([*range(0, 31, 3), *range(35, 60, 3)], entity=77)
    (verdict,) = check_compliance(sorted(good + bad), Limits(position_threshold=1))
    (result,) = verdict.results
    assert (result.passed, result.entity, result.time) == (False, "1:1:77", 35)
    assert result.worst == pytest.approx(25, abs=0.05)


@pytest.mark.parametrize(
    ("gap_s", "failed"), [(3, set()), (5.5, set()), (6, {"heartbeat"}), (10, {"heartbeat"})]
)
def test_heartbeats(gap_s, failed):
    timed = over_network(reports(np.arange(40) * gap_s), 2, 0.1, 0.15)
    assert failures(timed, Limits(heartbeat=5)) == failed


def test_only_dis_7_gives_a_stationary_entity_a_longer_heartbeat():
    def parked(gap_s, version):
        return [
            (t, wire.state(stamp=wire.stamp_of(t), version=version)) for t in range(0, 600, gap_s)
        ]

    assert failures(parked(60, 7)) == set()
    assert failures(parked(60, 6)) == failures(parked(90, 7)) == {"heartbeat"}
    assert failures(reports(range(0, 99, 9), algorithm=1), Limits(heartbeat=5)) == {"heartbeat"}


def test_entity_state_updates_count_as_reports():
    updates = [
        (t, wire.update(1, *circling(t), stamp=wire.stamp_of(t))) for t in range(60) if t % 10
    ]
    assert failures(sorted(reports(range(0, 60, 10)) + updates)) == set()


@pytest.mark.parametrize(
    "ending",
    [wire.state(appearance=wire.DEACTIVATED), wire.filled(3, 104, {24: wire.entity_id(1)})],
    ids=["deactivation", "detonation"],
)
def test_an_id_that_is_used_again_begins_a_new_life(ending):
    flights = [reports([t, t + 1]) for t in range(0, 400, 20)]
    assert "heartbeat" in failures([each for flight in flights for each in flight])
    assert failures([each for f in flights for each in (*f, (f[1][0] + 0.1, ending))]) == set()


def test_what_cannot_be_judged_does_not_pass_and_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(compliance, "MAX_ENTITIES", 3)
    junk = [(0.0, b""), (0.0, wire.state(9, angles=(np.inf, 0, 0))), (0.0, wire.state()[:100])]
    (verdict,) = check_compliance(junk + [(0.0, wire.state(n)) for n in range(1, 6)], STANDARD)
    assert (verdict.passed, verdict.reports_left_out) == (None, 2)


def test_from_the_command_line(tmp_path):
    timed = reports(range(60), (1, 1, 1)) + reports(range(0, 60, 5), (1, 2, 1))
    path = wire.write_pcap(tmp_path / "in", sorted((1.8e9 + t, pdu) for t, pdu in timed))
    assert "0 faults" in invoke("doctor", path).stdout
    assert "FAIL" not in invoke("doctor", path, "--heartbeat", 5, "--position-threshold", 30).stdout
    text = " ".join(invoke("doctor", path, "--position-threshold", 1, status=1).stdout.split())
    assert "PASS Application 1:1" in text
    assert (
        "FAIL Application 1:2 position threshold 1 m: FAIL, worst 24.99 m by 1:2:1 at 2027-" in text
    )
    options = "--heartbeat", 2, "--attitude-threshold", 3, "--json"
    diagnosis = json.loads(invoke("doctor", path, *options, status=1).stdout)
    assert [each["passed"] for each in diagnosis["compliance"]] == [True, False]
    faults = [f["code"] for f in diagnosis["senders"][1]["findings"] if f["severity"] == "fault"]
    assert faults == ["slow_heartbeat", "threshold_exceeded"]
    assert "below" in invoke("doctor", path, "--heartbeat", 0, status=2).stderr


@settings(max_examples=40, derandomize=True)
@given(batches)
def test_any_traffic_gets_a_verdict_that_json_can_hold(payloads):
    checker = ComplianceChecker(STANDARD)
    checker.add_datagrams(Datagrams.of(payloads * 3, np.arange(len(payloads) * 3) * 0.7))
    json.dumps([asdict(each) for each in checker.finish()], allow_nan=False)
