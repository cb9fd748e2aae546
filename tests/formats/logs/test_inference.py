"""Times, dates and units that only the cells can settle, and the options that errors advise."""

import pytest

from tests.support.logs import position, speeds, table

START = 1_717_243_257  # 1 June 2024, 12:00:57.
SERIAL = 45444 + 43257 / 86400


def walk(titles, cells):
    """Six rows a second apart. `cells` is given the second, and the time of day in parts."""
    rows = [(cells(n, 12, (57 + n) // 60, (57 + n) % 60), *position(10 * n)) for n in range(6)]
    return table(f"{titles},lat,lon", rows)


def assert_timed(reports, start=START):
    assert [r.time - start for r in reports] == pytest.approx(range(6), abs=2e-3)
    assert speeds(reports) == pytest.approx([10] * 6, abs=0.1)


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("timestamp", lambda n, *_: (START + n) * 1000),
        ("timestamp", lambda n, *_: (START + n) * 10**9),
        ("time", lambda n, *_: SERIAL + n / 86400),
        ("date,time", lambda n, *_: f"45444,{SERIAL % 1 + n / 86400}"),
        ("date,time", lambda _, *clock: "20240601,{}{:02}{:02}".format(*clock)),
        (
            "date,time",
            lambda n, *clock: "{},{}:{:02}:{:02}".format("2024-06-01" * (n == 0), *clock),
        ),
        ("time", lambda _, *clock: "1-Jun-24 {}:{:02}:{:02} PM".format(*clock)),
        ("time", lambda _, *clock: '"June 1, 2024 {}:{:02}:{:02}"'.format(*clock)),
        ("time", lambda _, *clock: "2024/6/1 {}:{:02}:{:02}".format(*clock)),
        ("time", lambda _, *clock: "2024-06-01 {}:{:02}:{:02}Z.000".format(*clock)),
        ("Timestamp,UTC", lambda _, *clock: "1.72E+09,2024-06-01T{}:{:02}:{:02}Z".format(*clock)),
    ],
)
def test_ways_to_write_one_time(logs, titles, cells):
    assert_timed(logs.convert(walk(titles, cells)))


@pytest.mark.parametrize("date", ["28/06/2024", "6/28/2024", "6/28/24"])
def test_a_day_past_the_twelfth_settles_the_order(logs, date):
    text = walk("date,time", lambda _, *clock: "{},{}:{:02}:{:02}".format(date, *clock))
    assert_timed(logs.convert(text), START + 27 * 86400)


def test_hhmmss_is_known_by_its_minutes_and_seconds_of_the_day_are_not_taken_for_it(logs):
    assert_timed(logs.convert(walk("time", lambda _, *c: "{}{:02}{:02}".format(*c))), 43257)
    assert_timed(logs.convert(walk("time", lambda n, *_: 43250 + n)), 43250)


def test_minutes_and_seconds_alone_run_over_the_hour(logs):
    text = walk("time", lambda _, hour, minute, second: f"{(minute - 1) % 60:02}:{second:02}.0")
    assert_timed(logs.convert(text), 3597)
    assert "has lost its hours" in logs.said


@pytest.mark.parametrize("date", ["240601", "01/06/2024", "6/1/2024", "01-06-24"])
def test_an_ambiguous_date_is_refused_with_advice_that_works(logs, date):
    text = walk("DATE,TIME", lambda _, *clock: "{},{}{:02}{:02}".format(date, *clock))
    assert_timed(logs.follow_advice(text))


def test_a_rounded_timestamp_gives_way_to_another_time_or_is_an_error(logs):
    text = walk("Time,Timestamp", lambda _, *clock: "{}:{:02}:{:02},1.72E+09".format(*clock))
    assert_timed(logs.convert(text), 43257)
    assert "a spreadsheet has rounded 'Timestamp' to 1.72E+09" in logs.said
    assert "so the times are lost" in logs.refusal(walk("Timestamp", lambda *_: "1.72E+09"))


def airdata(clock):
    return walk("time(millisecond),datetime(utc)", lambda n, *parts: f"{n}000,{clock(n, *parts)}")


def test_a_clock_that_a_spreadsheet_saved_still_dates_a_log(logs):
    for clock in (lambda n, *_: SERIAL + n / 86400), (lambda _, h, m, s: f"2024-06-01 {h}:{m:02}"):
        assert_timed(logs.convert(airdata(clock).replace(",lat,lon", ",latitude,longitude")))
    text = airdata(lambda _, h, m, s: f"01-06-24 {h}:{m:02}")
    assert_timed(logs.follow_advice(text.replace(",lat,lon", ",latitude,longitude")))


@pytest.mark.parametrize("cell", ["304.8 m", "304.8M", "1000 ft"])
def test_a_unit_may_be_written_in_the_cell(logs, cell):
    (report,) = logs.convert(f"time,lat,lon,altitude\n0,36,-123,{cell}\n")
    assert report.height == pytest.approx(304.8)
    assert "states no unit" not in logs.said


@pytest.mark.parametrize("cells", ["3630.0,-0030.0", "365000000,-5000000"])
def test_the_advised_unit_covers_latitude_and_longitude(logs, cells):
    (report,) = logs.follow_advice(f"time,lat,lon\n0,{cells}\n")
    assert (report.lat, report.lon) == pytest.approx((36.5, -0.5))


@pytest.mark.parametrize("titles", ["alt_m,height_m", "Baro altitude (m),other"])
def test_advice_keeps_the_unit_that_a_title_states(logs, titles):
    logs.refusal(text := f"time,lat,lon,{titles}\n0,36,-123,1000,1000\n")
    (report,) = logs.convert(text, columns=logs.advice()[:1])
    assert report.height == pytest.approx(1000, abs=40)


def test_a_layouts_order_of_day_and_month_can_be_corrected(logs):
    (report,) = logs.follow_advice("MMSI,Timestamp,LAT,LON\n1,6/28/2024 12:00:57,56,11\n")
    assert report.time == START + 27 * 86400
