"""What is made up for a log, and what is doubted."""

import itertools

import numpy as np
import pytest

from tests.support import wire
from tests.support.flights import Weave, straight
from tests.support.logs import table
from tests.support.physics import geodetic, to_angles, world_from_ned

NORTH = 1 / 110_959  # Degrees in a metre, at 36 N.


def northward(times, speed=50, height=lambda t: 900, titles="time,lat,lon,altitude"):
    return table(titles, [(t, 36 + speed * t * NORTH, -123, height(t)) for t in times])


def test_without_attitude_it_heads_along_the_track_and_climbs(logs):
    for report in logs.convert(northward(range(5), -50, lambda t: 100 + 5 * t)):
        assert (abs(report.heading), report.pitch, report.roll) == pytest.approx(
            (180, 5.71, 0), abs=0.01
        )
    assert "heading along the track, pitch from the climb" in logs.said


def test_rows_without_a_fix_are_counted_and_a_missing_height_is_filled_in(logs):
    rows = [
        (0, 0, 0, 0),
        (1, "", "", 5),
        (2, 36, -123, 100),
        (3, 36, -123, "NaN"),
        (4, 36, -123, 110),
    ]
    reports = logs.convert(text := table("time,lat,lon,alt", rows))
    assert [report.height for report in reports] == pytest.approx([100, 105, 110])
    assert "skipped 2 rows without a fix" in logs.said
    assert "1 row without a height" in logs.said
    assert logs.info(text)["skipped_rows"] == 2


def test_time_and_place_are_enough(logs):
    (report,) = logs.convert("time,lat,lon\n0,36,-123\n")
    assert report.height == pytest.approx(-37.859, abs=0.01)


def test_times_of_day_run_over_midnight(logs):
    times = ["23:59:58", "23:59:59", "00:00:00", "00:00:01"]
    rows = [(time, 36 + 50 * n * NORTH, -123) for n, time in enumerate(times)]
    reports = logs.convert(table("time,lat,lon", rows))
    assert [report.time for report in reports] == [86398, 86399, 86400, 86401]
    assert [report.speed for report in reports] == pytest.approx([50] * 4, abs=0.1)


@pytest.mark.parametrize("at", range(5))
@pytest.mark.parametrize("apart", [0.001, 0.05])
def test_rows_close_in_time_give_no_absurd_speed(logs, at, apart):
    rows = [(t, 36 + 50 * t * NORTH, -123) for t in range(5)]
    rows.append((at + apart, 36 + (50 * at + 10) * NORTH, -123))
    speeds = [report.speed for report in logs.convert(table("time,lat,lon", rows))]
    assert speeds == pytest.approx([50] * 6, abs=1)


def test_a_fix_that_is_repeated_until_the_next_is_no_halt(logs):
    rows = [(n / 10, 36 + 50 * (n // 10) * NORTH, -123) for n in range(50)]
    speeds = [report.speed for report in logs.convert(table("time,lat,lon", rows))]
    assert speeds == pytest.approx([50] * 50, abs=0.1)


def test_heartbeats_stay_on_the_way_and_end_at_a_gap_of_hours(logs):
    reports = logs.convert(northward([0, 1, 601, 602, 9000, 9001], 200))
    assert sorted(set(np.diff([report.time for report in reports]).round(3))) == [1, 5, 8398]
    assert [report.height for report in reports] == pytest.approx([900] * len(reports), abs=1e-3)
    for one, other in itertools.pairwise(reports[:-2]):
        expected, _ = one.state.reckoned(other.time - one.time)
        assert np.linalg.norm(expected - other.state.position) < 0.2


def test_an_ocean_is_crossed_level_and_at_an_even_pace(logs):
    titles = "Timestamp,Callsign,Position,Altitude"
    reports = logs.convert(
        table(titles, [(0, "A", '"52,-15"', 36000), (10800, "A", '"50,-53"', 36000)])
    )
    assert np.ptp([report.speed for report in reports]) < 0.2
    assert max(abs(report.pitch) for report in reports) < 0.01


def test_logs_given_together_are_apart_from_each_other_and_from_a_capture(logs, tmp_path):
    capture = wire.write_pcap(tmp_path / "c", straight([0, 1], marking=b"LIVE")).read_bytes()
    reports = logs.convert(northward([0, 1]), capture, northward([0, 1], 60))
    assert sorted({(r.entity[2], r.marking, round(r.speed)) for r in reports}) == [
        (1, "LIVE", 150),
        (2, "", 50),
        (3, "", 60),
    ]


def test_a_stated_id_goes_on_in_a_later_log_but_not_in_one_of_the_same_time(logs):
    def part(first):
        return table(
            "time,lat,lon,entity", [(1.7e9 + first + n, 36, -123, "5:6:7") for n in (0, 1)]
        )

    assert {report.entity for report in logs.convert(part(0), part(2))} == {(5, 6, 7)}
    assert {report.entity for report in logs.convert(part(0), part(0))} == {(5, 6, 7), (1, 1, 1)}
    assert "another input has entity 5:6:7 too" in logs.said


@pytest.mark.parametrize(
    ("speed", "height", "is_doubted"),
    [(230, 37000, True), (60, 9500, True), (230, 11000, False), (900, 24000, False)],
)
def test_a_bare_altitude_stays_metres_and_feet_are_suspected(logs, speed, height, is_doubted):
    reports = logs.convert(northward(range(5), speed, lambda t: height))
    assert reports[0].height == pytest.approx(height)
    assert "'altitude' states no unit, and is read as metres" in logs.said
    assert ("probably feet; if so, add --column height=altitude,ft" in logs.said) == is_doubted


@pytest.mark.parametrize(
    ("scale", "doubt"),
    [
        ((1, 1, 1, 1), None),
        ((1, 1, 1, -1), "'roll' goes against the flight path"),
        ((1, *[np.pi / 180] * 3), "'heading' is probably in radians"),
        ((1, -1, 1, 1), "off the direction of travel"),
        ((0.01, 1, 1, 1), "implausible speed"),
    ],
)
def test_what_is_implausible_is_doubted(logs, scale, doubt):
    position, attitude, *_ = Weave(heading=1.2).at(times := np.arange(30.0))
    lat, lon, height = geodetic(position)
    angles = to_angles(world_from_ned(lat, lon).inv() * attitude, degrees=True).T
    scaled = np.array([times, *angles]) * np.array(scale)[:, None]
    rows = zip(*scaled, lat, lon, height, strict=True)
    logs.convert(text := table("time,heading,pitch,roll,lat,lon,height", rows))
    assert doubt in logs.said if doubt else "warning" not in logs.said
    if "--column" in logs.said:
        logs.follow_advice(text, status=0)
        assert "warning" not in logs.said


def test_the_advice_about_feet_works(logs):
    reports = logs.follow_advice(northward(range(5), 230, lambda t: 37000), status=0)
    assert reports[0].height == pytest.approx(37000 * 0.3048 - 37.859, abs=0.1)


def test_the_advice_about_an_id_that_numbers_rows_works(logs):
    text = table("id,time,lat,lon", [(t + 1, t, 36 + 50 * t * NORTH, -123) for t in range(5)])
    assert len({report.entity for report in logs.follow_advice(text, status=0)}) == 1
