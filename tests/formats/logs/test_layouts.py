"""One made-up flight, under the titles that each source writes."""

import csv
import io
import math
import re
from datetime import UTC, datetime

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

from gateway.formats.logs.layouts import LAYOUTS
from tests.support.physics import world

NOON = 1_717_243_200  # 1 June 2024.
# EGM96 puts the sea 37.859 m below the ellipsoid at 36 N, 123 W.
SPEED, ABOVE_SEA, HEIGHT, FOOT = 60.0, 900.0, 900 - 37.859, 0.3048
COURSE, HEADING, PITCH, ROLL = 70.0, 75.0, 4.0, 10.0


def values(n):
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(-123, 36, COURSE, SPEED * n)
    x, y, z = world(lat, lon, HEIGHT)
    return {
        **{"n": n, "ms": n * 1000, "us": 5_000_000 + n * 10**6, "unix": NOON + n},
        **{"t": datetime.fromtimestamp(NOON + n, UTC), "week_ms": 561_618_000 + n * 1000},
        **{"lat": lat, "lon": lon, "geocentric": math.degrees(math.atan2(z, math.hypot(x, y)))},
        **{"lat7": round(lat * 1e7), "lon7": round(lon * 1e7), "mm": round(ABOVE_SEA * 1000)},
        **{"m": ABOVE_SEA, "ft": ABOVE_SEA / FOOT, "wgs_m": HEIGHT, "wgs_ft": HEIGHT / FOOT},
    }


FULL, TRACK_ONLY = (HEADING, PITCH, ROLL), (COURSE, 0, 0)
# The layout, what precedes the rows, a row, the attitude, the marking and whether it has the date.
SOURCES = {
    "G1000": (
        "Garmin G1000",
        '#airframe_info, log_version="1.03", airframe_name="Trainer", mode=NORMAL, \n'
        "#yyy-mm-dd, hh:mm:ss,   hh:mm,  ident, degrees, degrees, ft,  ft msl, deg, deg, deg, deg,"
        "  ft wgs, deg, enum, enum\n"
        "  Lcl Date, Lcl Time, UTCOfst, AtvWpt, Latitude, Longitude,  AltInd,  AltMSL,  Pitch,"
        "   Roll,   HDG,   TRK,  AltGPS, MagVar, RollM, GPSfix\n"
        "2024-06-01, 04:59:59,  -07:00,   ,   ,   ,  394.2,  ,  ,  ,  ,  ,  ,  13.0, NONE, NoSoln",
        "2024-06-01, 05:00:0{n},  -07:00, ABC, {lat:.7f}, {lon:.7f},  2800.0, {ft},   4.00,"
        "  10.00,  62.0,  57.0, {wgs_ft},  13.0,  NONE, 3DDiff",
        *(FULL, "", True),
    ),
    "G3X": (
        "Garmin G3X",
        '#airframe_info,log_version="1.00",product="GDU 460",aircraft_ident="TEST1"\n'
        "Date (yyyy-mm-dd),Time (hh:mm:ss),UTC Time (hh:mm:ss),UTC Offset (hh:mm),Latitude (deg),"
        "Longitude (deg),GPS Altitude (ft),GPS Fix Status,Magnetic Heading (deg),Pitch (deg),"
        "Roll (deg),Magnetic Variation (deg),CAS Alert\n"
        "Lcl Date,Lcl Time,UTC Time,UTCOfst,Latitude,Longitude,AltGPS,GPSfix,HDG,"
        "Pitch,Roll,MagVar,",
        "2024-06-01,05:00:0{n},12:00:0{n},-07:00,{lat:+.7f},{lon:+.7f},{ft},3D-,62,4,10,13,",
        *(FULL, "TEST1", True),
    ),
    "Flightradar24": (
        "Flightradar24",
        "Timestamp,UTC,Callsign,Position,Altitude,Speed,Direction",
        '{unix},{t:%FT%TZ},TEST1,"{lat:.6f},{lon:.6f}",{ft},117,70',
        *(TRACK_ONLY, "TEST1", True),
    ),
    "Flightradar24, granular": (
        "Flightradar24, granular",
        "network_time,receiver_time,hex,callsign,latitude,longitude,no_position,altitude,squawk,"
        "speed,track,vspeed,on_ground",
        "{t:%F %T}Z.400,{t:%F %T}Z.000,0xabc123,TEST1,{lat:.5f},{lon:.5f},P,{ft},1000,117,70,0,A",
        *(TRACK_ONLY, "TEST1", True),
    ),
    "ArduPilot 3.0": (
        "ArduPilot",
        "1\n\nArduCopter V3.0.1\nFMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format\n"
        "FMT, 130, 35, GPS, BIBcLLeeEe, Status,Time,NSats,HDop,Lat,Lng,RelAlt,Alt,Spd,GCrs\n"
        "FMT, 1, 17, ATT, cccccCC, RollIn,Roll,PitchIn,Pitch,YawIn,Yaw,NavYaw",
        "ATT, 1, 10, 2, 4, 3, 75, 0\nGPS, 3, {week_ms}, 9, 1, {lat:.7f}, {lon:.7f}, 9, {m}, 60, 70",
        *(FULL, "", False),
    ),
    "MSFS": (
        "MSFS Flight Recorder",
        "Milliseconds,Latitude,Longitude,Altitude,Pitch,Bank,GyroHeading,TrueHeading,"
        "MagneticHeading,VelocityBodyX",
        "{ms},{lat},{lon},{ft},-4,-10,61,75,62,1.5E-05",
        *(FULL, "", False),
    ),
    "JSBSim with only a geocentric latitude": (
        "JSBSim",
        "Time,Altitude ASL (ft),Altitude AGL (ft),Phi (deg),Theta (deg),Psi (deg),Latitude (deg),"
        "Longitude (deg)",
        "{n},{ft},100,10,4,75,{geocentric},{lon}",
        *(FULL, "", False),
    ),
    "FlightGear": (
        "FlightGear",
        "Time,/position/latitude-deg,/position/longitude-deg,/position/altitude-ft,"
        "/orientation/roll-deg,/orientation/pitch-deg,/orientation/heading-deg",
        "{n},{lat},{lon},{ft},10,4,75",
        *(FULL, "", False),
    ),
    "ForeFlight": (
        "ForeFlight",
        "Pilot,Tail Number,Derived Origin,Start Latitude,Start Longitude,Derived Destination,"
        "End Latitude,End Longitude,Start Time,End Time,Total Duration\n"
        '"","TEST1","",36.0,-123.0,"",36.1,-122.9,1717243200000,1717243205000,5\n'
        "Timestamp,Latitude,Longitude,Altitude,Course,Speed,Bank,Pitch,Horizontal Error,"
        "Vertical Error,g Load",
        "1.71724320{n}E9,{lat},{lon},{ft},70,116.6,10,4,4.7,3.2,1.0",
        *((COURSE, PITCH, ROLL), "TEST1", True),
    ),
    "Airdata": (
        "Airdata",
        "time(millisecond),datetime(utc),latitude,longitude,height_above_takeoff(feet),"
        "altitude_above_seaLevel(feet),speed(mph), compass_heading(degrees), pitch(degrees),"
        " roll(degrees),gimbal_heading(degrees),gimbal_pitch(degrees),altitude(feet),message",
        '{ms},{t:%F %T},{lat},{lon},100,{ft},134,75,4,10,3,-90,{ft},"Wind, strong"',
        *(FULL, "", True),
    ),
    "ArduPilot's text log": (
        "ArduPilot",
        "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns\n"
        "FMT, 94, 51, GPS, QBBIHBcLLeffffB, TimeUS,I,Status,GMS,GWk,NSats,HDop,Lat,Lng,Alt,Spd,"
        "GCrs,VZ,Yaw,U\n"
        "FMT, 95, 27, ATT, QccccCC, TimeUS,DesRoll,Roll,DesPitch,Pitch,DesYaw,Yaw\n"
        "FMT, 96, 31, POS, QLLfff, TimeUS,Lat,Lng,Alt,RelHomeAlt,RelOriginAlt\n"
        "GPS, 1000000, 0, 1, 0, 0, 0, 99.9, 0, 0, 0, 0, 0, 0, 0, 1",
        "ATT, {us}, 1, 10, 2, 4, 3, 75\nPOS, {us}, {lat:.7f}, {lon:.7f}, {m}, 50, 50\n"
        "GPS, {us}, 0, 3, {week_ms}, 2316, 12, 0.8, {lat:.7f}, {lon:.7f}, 903, 60, 70, 0, 0, 1",
        *(FULL, "", True),
    ),
    "ArduPilot AHR2": (
        "ArduPilot",
        "timestamp,TimeUS,Roll,Pitch,Yaw,Alt,Lat,Lng,Q1,Q2,Q3,Q4",
        "{unix}.00,{us},10,4,75,{m},{lat:.7f},{lon:.7f},1,0,0,0",
        *(FULL, "", True),
    ),
    "ArduPilot GPS": (
        "ArduPilot GPS",
        "TimeUS,I,Status,GMS,GWk,NSats,HDop,Lat,Lng,Alt,Spd,GCrs,VZ,Yaw,U",
        "{us},0,3,{week_ms},2316,12,0.8,{lat:.7f},{lon:.7f},{m},60,70,0,0,1",
        *(TRACK_ONLY, "", False),
    ),
    "ArduPilot GPS in ten-millionths": (
        "ArduPilot GPS",
        "TimeUS,I,Status,GMS,GWk,NSats,HDop,Lat,Lng,Alt,Spd,GCrs,VZ,Yaw,U",
        "{us},0,3,{week_ms},2316,12,0.8,{lat7},{lon7},{m},60,70,0,0,1",
        *(TRACK_ONLY, "", False),
    ),
    "MAVLink": (
        "MAVLink",
        "timestamp,"
        + ",".join(
            f"GLOBAL_POSITION_INT.{name}"
            for name in ("time_boot_ms", "lat", "lon", "alt", "relative_alt", "hdg")
        ),
        "{unix}.0,{ms},{lat7},{lon7},{mm},50000,7500",
        *((HEADING, 0, 0), "", True),
    ),
    "PX4": (
        "PX4",
        "timestamp,timestamp_sample,lat,lon,alt,alt_ellipsoid,eph,epv,lat_lon_reset_counter",
        "{us},{us},{lat},{lon},{m},{wgs_m},0.4,0.7,1",
        *(TRACK_ONLY, "", False),
    ),
    "OpenSky": (
        "OpenSky",
        "time,icao24,lat,lon,velocity,heading,vertrate,callsign,onground,alert,spi,squawk,"
        "baroaltitude,geoaltitude,lastposupdate,lastcontact",
        "1717243210,00e123,{lat},{lon},60,70,0,TEST1   ,False,False,False,,870,{wgs_m},{unix}.0,0",
        *(TRACK_ONLY, "TEST1", True),
    ),
    "traffic": (
        "OpenSky, from the traffic library",
        "timestamp,icao24,latitude,longitude,groundspeed,track,callsign,altitude,geoaltitude",
        "{t:%F %T}+00:00,00e123,{lat},{lon},117,70,TEST1,2900,{wgs_ft}",
        *(TRACK_ONLY, "TEST1", True),
    ),
    "X-Plane": (
        "X-Plane Data.txt",
        "\n   _real,_time |   _totl,_time |   pitch,__deg |   _roll,__deg |   hding,_true |"
        "   hding,__mag |   __lat,__deg |   __lon,__deg |   __alt,ftmsl |   __alt,ftagl | \n",
        "  9{n}.00000 | {n}.00000 | 4.00000 | 10.00000 | 75.00000 | 62.00000 | {lat:.5f} |"
        " {lon:.5f} | {ft:.5f} | 100.00000 | ",
        *(FULL, "", False),
    ),
    "Tacview's import": (
        "Tacview CSV",
        "Time,Longitude,Latitude,Altitude,Roll (deg),Pitch (deg),Yaw (deg)",
        "{n}.00,{lon},{lat},{m},10,4,75",
        *(FULL, "", False),
    ),
    "Tacview's export": (
        "Tacview CSV export",
        "ISO time,Unix time,Id,Longitude,Latitude,Altitude,Roll,Pitch,Yaw,Name,Pilot",
        "{t:%FT%T}.00Z,{unix},a01,{lon},{lat},{m},10,4,75,F-16C,TEST1",
        *(FULL, "TEST1", True),
    ),
}


@pytest.mark.parametrize("name", SOURCES)
def test_each_source_gives_the_flight_with_no_option(logs, name):
    layout, top, row, attitude, marking, is_dated = SOURCES[name]
    text = "\r\n".join([top, *(row.format(**values(n)) for n in range(6)), ""])
    assert logs.info(text)["layout"] == layout
    reports = logs.convert(text)
    assert [report.time - reports[0].time for report in reports] == [0, 1, 2, 3, 4, 5]
    assert (reports[0].time == NOON) == is_dated
    for n, report in enumerate(reports):
        assert (report.entity, report.marking) == ((1, 1, 1), marking)
        assert_allclose(report[3:5], [values(n)["lat"], values(n)["lon"]], atol=6e-6, rtol=0)
        assert report.height == pytest.approx(HEIGHT, abs=0.1)
        assert (report.heading, report.pitch, report.roll) == pytest.approx(attitude, abs=0.2)
        assert report.speed == pytest.approx(SPEED, abs=1.5)
    assert ("is made up" in logs.said) == (attitude != FULL)
    assert "probably" not in logs.said


def test_every_layout_has_a_test():
    tested = {source[0] for source in SOURCES.values()} | {"AIS", "GPX", "ACMI"}
    assert tested == {layout.name for layout in LAYOUTS}


@pytest.mark.parametrize(
    ("titles", "row"),
    [
        (
            "MMSI,BaseDateTime,LAT,LON,SOG,COG,Heading,VesselName,CallSign",
            "{id},2024-06-01T12:0{minute}:00,{lat},{lon},10.0,{course},{heading},{name},ZZ1",
        ),
        (
            "mmsi,base_date_time,longitude,latitude,sog,cog,heading,vessel_name",
            "{id},2024-06-01 12:0{minute}:00,{lon},{lat},10.0,{course},{heading},{name}",
        ),
        (
            "# Timestamp,Type of mobile,MMSI,Latitude,Longitude,SOG,COG,Heading,Callsign,Name",
            "01/06/2024 12:0{minute}:00,B,{id},{lat},{lon},10.0,{course},{heading},ZZ1,{name}",
        ),
    ],
)
def test_ships_stay_alive_between_rows_and_unknown_values_are_known(logs, titles, row):
    ships = [
        {"id": 999000001, "lon": 7.0, "course": 0.0, "heading": 2, "name": "ONE"},
        {"id": 999000002, "lon": 7.1, "course": 360.0, "heading": "511.0", "name": "TWO"},
    ]
    rows = [
        row.format(**ship, minute=3 * n, lat=54 + 0.00832 * n) for n in range(3) for ship in ships
    ]
    text = "\n".join([titles, *rows, row.format(**ships[0] | {"lon": 181}, minute=7, lat=91), ""])
    reports = logs.convert(text)
    assert "skipped 1 row without a fix" in logs.said
    for name, heading in ("ONE", 2), ("TWO", 0):
        own = [report for report in reports if report.marking == name]
        assert (own[0].time, own[-1].time, np.diff([r.time for r in own]).max()) == (
            NOON,
            NOON + 360,
            5,
        )
        assert_allclose([(r.speed, r.heading) for r in own], [(5.145, heading)] * 73, atol=0.01)
        assert {report.state.raw[20:22] for report in own} == {b"\1\3"}
    assert len(logs.convert(text, to="csv").splitlines()) == 1 + 6
    assert "\n-" not in logs.convert(text, to="acmi")


def test_what_jsbsim_itself_writes(logs, tmp_path):
    jsbsim = pytest.importorskip("jsbsim")
    (tmp_path / "output.xml").write_text(
        '<output name="flown.csv" type="CSV" rate="10"><rates>ON</rates><position>ON</position>'
        "<velocities>ON</velocities></output>"
    )
    model = jsbsim.FGFDMExec(None)
    model.set_debug_level(0)
    model.set_output_path(str(tmp_path))
    model.load_model("c172p")
    model.set_output_directive(str(tmp_path / "output.xml"))
    start = {"lat-geod-deg": 36, "long-gc-deg": -123, "h-sl-ft": 3000, "vc-kts": 100}
    for name, value in (start | {"psi-true-deg": 75, "phi-deg": 20}).items():
        model[f"ic/{name}"] = value
    model.run_ic()
    names = ["position/lat-geod-deg", "position/long-gc-deg", "position/h-sl-meters"]
    names += ["attitude/psi-deg", "attitude/theta-deg", "attitude/phi-deg", "velocities/vt-fps"]
    truth = {}
    while model.get_sim_time() < 3 and model.run():
        truth[round(model.get_sim_time(), 3)] = [model[name] for name in names]
    del model
    reports = logs.convert((tmp_path / "flown.csv").read_bytes())[3:-3]
    assert len(reports) > 20
    for report in reports:
        lat, lon, above_sea, *attitude, speed = truth[round(report.time, 3)]
        assert (report.lat, report.lon) == pytest.approx((lat, lon), abs=1e-7)
        expected = above_sea - 37.859, *attitude, speed * FOOT
        assert report[5:10] == pytest.approx(expected, abs=0.1)


def test_a_recorders_faulty_row_is_skipped_and_counted(logs):
    _, top, row, *_ = SOURCES["MSFS"]
    rows = [row.format(**values(n) | ({"ft": "#?"} if n == 2 else {})) for n in range(6)]
    assert len(logs.convert("\n".join([top, *rows, "6000,36.0"]))) == 5
    assert "skipped 1 faulty row; the first is row 4: column 'Altitude'" in logs.said
    assert "cut short in row 8" in logs.said


@pytest.mark.parametrize(("old", "new"), [("\n", "\r"), (",", ";"), (",", "\t")])
def test_the_tail_number_survives_a_spreadsheet(logs, old, new):
    _, top, row, *_ = SOURCES["ForeFlight"]
    (report,) = logs.convert(f"{top}\n{row.format(**values(0))}\n".replace(old, new))
    assert report.marking == "TEST1"


def test_a_thousands_comma_is_not_taken_for_a_decimal_one(logs):
    _, top, row, *_ = SOURCES["Flightradar24"]
    grouped = row.format(**values(0) | {"ft": '"3,000"'})
    assert "'3,000' could be thousands" in logs.refusal(f"{top}\n{grouped}\n")


def test_base_stations_and_buoys_are_no_ships(logs):
    titles = "# Timestamp,Type of mobile,MMSI,Latitude,Longitude\n"
    kinds = "Base Station", "AtoN", "Class A"
    rows = [f"01/06/2024 12:00:00,{kind},99900000{n},56,11\n" for n, kind in enumerate(kinds)]
    assert [report.marking for report in logs.convert(titles + "".join(rows))] == ["999000002"]
    assert "skipped 2 rows from base stations or aids to navigation" in logs.said
    assert "base stations" in logs.refusal(titles + "".join(rows[:2]))


def as_a_spreadsheet_saves_it(text, mark):
    """With rows of one width, no padding, ten digits a number, and dates such as 1.6.2024."""

    def shown(cell):
        cell = re.sub(r"^2024-06-01(?=$| [0-9:]+$)", "1.6.2024", cell.strip())
        is_number = re.fullmatch(r"[-+]?[0-9]+(\.[0-9]+(E9)?)?", cell)
        return f"{float(cell):.10g}".upper().replace(".", mark) if is_number else cell

    rows = [list(map(shown, row)) for row in csv.reader(text.splitlines())]
    writer = csv.writer(saved := io.StringIO(), delimiter="," if mark == "." else ";")
    writer.writerows(row + [""] * (max(map(len, rows)) - len(row)) for row in rows)
    return saved.getvalue()


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("name", [n for n in SOURCES if not re.search(r"FMT|\|", SOURCES[n][1])])
def test_each_table_as_a_spreadsheet_saves_it(logs, name, mark):
    _, top, row, *_ = SOURCES[name]
    text = "\n".join([top, *(row.format(**values(n)) for n in range(6))])
    saved = as_a_spreadsheet_saves_it(text, mark)
    found = logs.follow_advice(saved) if "1.6.2024" in saved else logs.convert(saved)
    for ours, expected in zip(found, logs.convert(text), strict=True):
        assert ours[:3] == expected[:3]
        assert ours.state.position == pytest.approx(expected.state.position, abs=0.05)
        assert ours[6:10] == pytest.approx(expected[6:10], abs=0.1)
