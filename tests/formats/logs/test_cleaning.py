"""Coarse clocks, repeated fixes, wild rows and teleports, in logs whose true motion is known."""

import json

import numpy as np
import pytest

from tests.support.logs import position, speeds, speeds_between, table

NOON = 1_717_243_200
TITLES = "time,lat,lon,height"


def flight(stamps, true_times=None, speed=50):
    """North-east at a steady speed. Each row has its stamp, and the position at its true time."""
    times = stamps if true_times is None else true_times
    return [
        [stamp, *position(0.6 * speed * time, 0.8 * speed * time), 0]
        for stamp, time in zip(stamps, times, strict=True)
    ]


def assert_steady(reports, speed=50, tolerance=0.1):
    assert speeds(reports) == pytest.approx([speed] * len(reports), abs=tolerance)
    assert speeds_between(reports) == pytest.approx([speed] * (len(reports) - 1), abs=tolerance)


@pytest.mark.parametrize("seed", range(5))
def test_a_clock_that_repeats_and_skips_seconds_is_evened_out(logs, seed):
    times = np.arange(300)
    stamps = np.floor(times + np.random.default_rng(seed).uniform(-0.3, 0.3, 300))
    reports = logs.convert(table(TITLES, flight(NOON + stamps, times)))
    assert len(reports) == 300
    assert_steady(reports, tolerance=0.3)
    assert "spaced evenly" in logs.said


def test_a_second_that_is_really_missing_stays_missing(logs):
    stamps, times = [0, 1, 1, 3, 4, 5, 7, 8, 9, 10], [0, 1, 2, 3, 4, 5, 7, 8, 9, 10]
    assert [r.time for r in logs.convert(table(TITLES, flight(stamps, times)))] == times


@pytest.mark.parametrize(("rate", "tick"), [(5, 1), (10, 1), (2.5, 1), (1.04, 1), (1, 60)])
def test_several_rows_to_a_tick_are_spread_over_it(logs, rate, tick):
    times = 0.4 * tick + np.arange(400) / rate
    reports = logs.convert(table(TITLES, flight(NOON + times // tick * tick, times)))
    assert [report.time - NOON for report in reports] == pytest.approx(times, abs=0.65)
    assert_steady(reports, tolerance=0.5)


def test_a_clock_that_repeats_and_skips_with_its_fixes_is_right(logs):
    stamps = [0, 1, 2, 2, 3, 4, 6, 7, 8]
    rows = [[*row, pitch] for pitch, row in enumerate(flight(stamps))]
    reports = logs.convert(table(TITLES + ",pitch", rows), columns=["entity="])
    assert [report.time for report in reports] == sorted(set(stamps))
    assert_steady(reports)


def test_two_unnamed_entities_are_not_taken_for_a_coarse_clock(logs):
    rows = [(t, *position(50 * t, east), 0) for t in range(20) for east in (0, 400)]
    assert "for several entities add --column entity=TITLE" in logs.refusal(table(TITLES, rows))


@pytest.mark.parametrize("first", [0, 7])
def test_a_repeated_fix_moves_on(logs, first):
    counts = np.arange(first, 65)
    assert_steady(logs.convert(table(TITLES, flight(counts / 10, counts // 10))))


def test_a_repeated_height_moves_on_with_its_fix(logs):
    rows = [(n / 10, *position(n // 10 * 50), n // 10 * 5) for n in range(41)]
    heights = [report.height for report in logs.convert(table(TITLES, rows))]
    assert heights == pytest.approx(np.arange(41) / 2, abs=1e-3)


@pytest.mark.parametrize(("rows_a_fix", "rate"), [(10, 10), (2, 10), (2, 1)])
def test_latitude_and_longitude_may_change_a_row_apart(logs, rows_a_fix, rate):
    counts = np.arange(1, 81)
    now, late = (
        flight(counts / rate, n // rows_a_fix * rows_a_fix / rate) for n in (counts, counts - 1)
    )
    rows = [(t, lat, other[2], 0) for (t, lat, _, _), other in zip(now, late, strict=True)]
    reports = logs.convert(table(TITLES, rows))[3:-3]
    assert_steady(reports)
    assert [report.heading for report in reports] == pytest.approx([53.13] * 74, abs=0.1)


def test_a_frozen_fix_catches_up_but_a_stop_stays_a_stop(logs):
    frozen = [0, 1, 2, 3, 3, 3, 3, 3, 8, 9, 10]
    assert_steady(logs.convert(table(TITLES, flight(range(11), frozen, 5))), 5)
    stopped = [0, 1, 2, 3, 3, 3, 3, 3, 4, 5, 6]
    reports = logs.convert(table(TITLES, flight(range(11), stopped, 5)))
    assert speeds(reports)[4:7] == pytest.approx([0] * 3)


def test_a_square_corner_is_kept(logs):
    corners = [position(north, east) for north, east in [(0, 0), (0, 50), (50, 50), (50, 0)]]
    reports = logs.convert(table("time,lat,lon", [(t, *at) for t, at in enumerate(corners)]))
    assert np.array([report[3:5] for report in reports]) == pytest.approx(
        np.array(corners), abs=1e-8
    )


@pytest.mark.parametrize("at", [0, 1, 6, 10, 11])
@pytest.mark.parametrize(("column", "error"), [(1, 0.01), (2, 100), (3, 3000)])
def test_one_wild_row_is_left_out(logs, at, column, error):
    rows = flight(range(12))
    rows[at][column] += error
    reports = logs.convert(table(TITLES, rows))
    assert [report.time for report in reports] == [t for t in range(12) if t != at]
    assert_steady(reports)
    what = "height" if column == 3 and 0 < at < 11 else "position"
    assert f"skipped 1 row with a wild {what} (the first is row {at + 2})" in logs.said


@pytest.mark.parametrize(("count", "step_s"), [(2, 1), (8, 1), (3, 9)])
@pytest.mark.parametrize(("column", "error"), [(1, 0.1), (3, 9000)])
def test_wild_rows_in_a_run_are_left_out_and_the_rows_between_runs_kept(
    logs, count, step_s, column, error
):
    rows, wild = flight(np.arange(30) * step_s), [*range(5, 5 + count), 17, 18]
    for at in wild:
        rows[at][column] += error
    reports = logs.convert(table(TITLES, rows), to="jsonl").splitlines()
    assert [json.loads(each)["time"] / step_s for each in reports] == sorted({*range(30)} - {*wild})
    assert "teleport" not in logs.said


@pytest.mark.parametrize(("second_jump_at", "offset"), [(8, 0.2), (30, 0)])
def test_two_jumps_are_teleports_unless_the_second_soon_leads_back(logs, second_jump_at, offset):
    rows = flight(range(40))
    for at in range(5, 40):
        rows[at][1] += 0.1 if at < second_jump_at else offset
    assert speeds(logs.convert(table(TITLES, rows))) == pytest.approx([50] * 40, abs=0.1)
    assert "teleport" in logs.said


def test_a_missing_height_is_not_taken_from_a_wild_one(logs):
    rows = flight(range(30))
    rows[13][3], rows[14][3], rows[15][3], rows[16][3] = "", "", 11000, ""
    heights = [report.height for report in logs.convert(table(TITLES, rows))]
    assert heights == pytest.approx([0] * 29, abs=0.01)


def test_a_wild_height_is_left_out_of_a_repeated_fix(logs):
    rows = flight(np.arange(40) / 10, np.arange(40) // 10)
    rows[15][3] = 9000
    heights = [report.height for report in logs.convert(table(TITLES, rows))]
    assert heights == pytest.approx([0] * 39, abs=0.01)


@pytest.mark.parametrize("rate", [1, 10])
def test_a_lasting_jump_is_a_teleport(logs, rate):
    counts = np.arange(12 * rate)
    fixes = counts // rate + 40 * (counts >= 6 * rate)
    reports = logs.convert(table(TITLES, flight(counts / rate, fixes)))
    assert len(reports) == len(counts)
    assert_steady(reports[: 6 * rate])
    assert_steady(reports[6 * rate :])
    assert f"at row {6 * rate + 2}; a jump is taken as a teleport" in logs.said


def test_a_launch_is_no_teleport(logs):
    rows = [(t, *position(150 * max(t - 5, 0) ** 2), 0) for t in range(10)]
    assert len(logs.convert(table(TITLES, rows))) == 10
    assert "jump" not in logs.said


def test_a_simulation_that_starts_again_follows_itself(logs):
    rows = [[*row, "A"] for row in flight(range(6)) + flight(range(3), range(20, 23))]
    reports = logs.convert(table(TITLES + ",entity", rows))
    assert [report.time for report in reports] == list(range(9))
    assert speeds(reports) == pytest.approx([50] * 9, abs=0.1)
    assert "the time starts again at row 8" in logs.said


def test_entities_that_are_listed_in_turn_are_one_run(logs):
    rows = [[*row, name] for name in "AB" for row in flight(range(6))]
    assert max(report.time for report in logs.convert(table(TITLES + ",entity", rows))) == 5


def test_a_row_from_before_the_receiver_knew_the_date_is_skipped(logs):
    assert len(logs.convert(table(TITLES, flight([0, NOON + 1, NOON + 2], range(3))))) == 2


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([], "has no rows with a position"),
        ([(t, "", "", 0) for t in range(5)], "none can be used: skipped 5 rows without a fix"),
        (flight(range(3)) + [(9, "", "", 0)] * 2000, "of its 2,003 rows, only 3 can be used"),
        (flight([0.5] * 2000, range(2000)), "1,999 rows whose time the next row has too"),
    ],
    ids=["no rows", "no fix", "a few fixes", "a stopped clock"],
)
def test_a_log_that_gives_next_to_nothing_is_an_error(logs, rows, cause):
    assert cause in logs.refusal(table(TITLES, rows), columns=["entity="])
