"""A log's own speed and course, standing in GPS noise, and the sign of the magnetic variation."""

import numpy as np
import pytest

from tests.support.logs import position, speeds, table

KNOT = 1852 / 3600


def jittery(speed=50 / KNOT, course=0.0):
    """North at 50 m/s, with positions that are up to 0.3 s early or late."""
    late = np.random.default_rng(1).uniform(-0.3, 0.3, 60)
    return [[t, *position(50 * (t + late[t])), 900, speed, course] for t in range(60)]


@pytest.mark.parametrize(
    ("title", "speed"), [("speed_kt", 50 / KNOT), ("Speed (km/h)", 180), ("speed", 180)]
)
def test_stated_speed_and_course_beat_jittery_positions(logs, title, speed):
    reports = logs.convert(table(f"time,lat,lon,height,{title},course", jittery(speed)))
    assert speeds(reports) == pytest.approx([50] * 60, abs=0.01)
    assert max(np.linalg.norm(report.state.acceleration) for report in reports) < 0.1


def test_a_speed_in_another_unit_is_not_used_until_the_advice_is_taken(logs):
    text = table("time,lat,lon,height,speed_kt,course", jittery(50))
    assert np.median(speeds(logs.convert(text))) == pytest.approx(50, abs=2)
    assert speeds(logs.follow_advice(text, status=0)) == pytest.approx([50] * 60, abs=0.01)


def test_a_course_that_the_positions_contradict_is_not_used(logs):
    reports = logs.convert(table("time,lat,lon,height,speed_kt,course", jittery(course=90)))
    assert [report.heading for report in reports] == pytest.approx([0] * 60, abs=0.1)
    assert "'course' is about 90° off the direction of travel" in logs.said


@pytest.mark.parametrize("bad", [(0, 0), (900, 0), (97, 180), ("fast", "")])
def test_one_row_with_a_wrong_speed_or_course_takes_them_from_the_positions(logs, bad):
    rows = [(t, *position(50 * t), 900, *(bad if t == 9 else (50 / KNOT, 0))) for t in range(20)]
    reports = logs.convert(table("time,lat,lon,height,speed_kt,course", rows))
    found = [(report.speed, report.heading) for report in reports]
    assert np.array(found) == pytest.approx(np.array([(50, 0)] * 20), abs=0.1)


@pytest.mark.parametrize(("noise_m", "interval_s"), [(0.5, 1), (2, 1), (0.3, 0.2), (3, 10)])
def test_what_stands_in_noise_keeps_its_heading(logs, noise_m, interval_s):
    noise = np.random.default_rng(2).normal(0, noise_m, (300, 2))
    rows = [
        (n * interval_s, *position(north, east + 10 * interval_s * min(n, 40)))
        for n, (north, east) in enumerate(noise)
    ]
    parked = logs.convert(table("time,lat,lon", rows))[45:]
    headings = [report.heading for report in parked]
    assert np.ptp(headings) < 0.01
    assert headings[0] == pytest.approx(90, abs=15)
    assert np.median(speeds(parked)) < 0.01


def test_a_ship_at_anchor_does_not_spin_with_its_course(logs):
    rows = [
        (1, t * 10, *position(50 * min(t, 5)), 9.7 if t < 5 else 0.1, 77 * t % 360 * (t > 4))
        for t in range(20)
    ]
    reports = logs.convert(table("MMSI,BaseDateTime,LAT,LON,SOG,COG", rows))
    assert [report.heading for report in reports] == pytest.approx([0] * 20, abs=0.1)


def garmin(model, variation):
    """Due north where the variation is 12° east, so that the magnetic heading is 348°."""
    titles = "Lcl Date,Lcl Time,Latitude,Longitude,AltGPS,HDG,Pitch,Roll,MagVar,"
    rows = [
        ("2024-06-01", f"12:00:{t:02}", *position(50 * t), 3000, 348, 2, 0, variation, "")
        for t in range(10)
    ]
    return table(titles + ("UTC Time" if model == "G3X" else "AltMSL"), rows)


@pytest.mark.parametrize(("model", "variation"), [("G3X", -12), ("G3X", 12), ("G1000", 12)])
def test_a_g3x_may_have_either_sign_of_variation(logs, model, variation):
    headings = [report.heading for report in logs.convert(garmin(model, variation))]
    assert headings == pytest.approx([0] * 10, abs=0.01)
    assert ("the other sign" in logs.said) == ((model, variation) == ("G3X", 12))


def test_another_logs_wrong_variation_is_only_reported(logs):
    assert logs.convert(garmin("G1000", -12))[0].heading == pytest.approx(-24, abs=0.01)
    assert "twice the magnetic variation" in logs.said
    assert logs.follow_advice(garmin("G1000", -12), status=0)[0].heading == pytest.approx(
        0, abs=0.01
    )


def test_a_simulators_speed_is_not_taken_for_ground_speed(logs):
    rows = [(t, *position(40 * t), 30 * t, 37, 50) for t in range(9)]
    reports = logs.convert(table("time,lat,lon,height,pitch,speed (m/s)", rows))
    assert speeds(reports) == pytest.approx([50] * 9, abs=0.01)


@pytest.mark.parametrize(("written", "course"), [(-60.6, 349), (349, 349), (-49.6, 0), (360, 0)])
def test_a_negative_ais_course_has_overflowed(logs, written, course):
    rows = [(f"2020-06-30T00:0{n}:00", *position(300 * n), 366999618, 9.7, written) for n in (0, 1)]
    first = logs.convert(table("BaseDateTime,LAT,LON,MMSI,SOG,COG", rows))[0]
    assert (first.heading - course + 180) % 360 - 180 == pytest.approx(0, abs=0.01)


def test_a_course_is_believed_where_rows_are_far_apart_in_a_turn(logs):
    turned = np.radians(np.arange(12) * 60)
    places = [position(1000 * np.sin(angle), 1000 - 1000 * np.cos(angle)) for angle in turned]
    rows = [(20 * n, *place, 0, 60 * n % 360) for n, place in enumerate(places)]
    reports = logs.convert(table("time,lat,lon,height,course", rows))
    assert "off the direction" not in logs.said
    assert reports[4].heading == pytest.approx(60, abs=0.01)
