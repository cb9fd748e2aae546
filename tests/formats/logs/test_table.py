import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import wire
from tests.support.flights import Weave
from tests.support.physics import angle, from_angles, geodetic, to_angles, world_from_ned
from tests.support.programs import invoke

CLEAN = """\
time,latitude,longitude,height,heading,pitch,roll
1700000000.5,36.125,-123.5,304.8,90,1.5,-20
1700000001.5,36.125,-123.499,609.6,91,1.5,-21
"""
SAME = {
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and title rows": "Flight 12, exported\n\n" + CLEAN.replace(",", "\t") + "\n\t\t\n",
    "names, order and units": "Bank (deg),Pitch,roll_rate,HDG,alt_ft,Lng,Lat [°],time_ms\n"
    "-20,1.5,7,90,1000,-123.5,36.125,1700000000500\n-21,1.5,7,91,2000,-123.499,36.125,1700000001500\n",
    "a row of units": CLEAN.replace("roll\n", "roll\nhh:mm:ss,deg,deg,ft,°,,deg\n")
    .replace("304.8", "1000")
    .replace("609.6", "2000"),
    "iso times": CLEAN.replace("1700000000.5", "2023-11-14T22:13:20.5Z").replace(
        "1700000001.5", "2023-11-15 00:13:21.5+02:00"
    ),
    "date and time": CLEAN.replace("time", "date,time").replace("170000000", "2023-11-14,22:13:2"),
    "unsorted and repeated": CLEAN + CLEAN.split("\n", 1)[1],
    "json lines": "".join(
        json.dumps({k: float(v) for k, v in row.items()}) + "\n"
        for row in csv.DictReader(CLEAN.splitlines())
    ),
}


def converted(tmp_path, content, *options, to="pcap", status=0):
    (tmp_path / "track").write_bytes(content if isinstance(content, bytes) else content.encode())
    result = invoke(
        "convert",
        tmp_path / "track",
        out := tmp_path / f"out.{to}",
        "--force",
        *options,
        status=status,
    )
    return result.stderr if status else wire.read_pcap(out) if to == "pcap" else out.read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", SAME)
def test_untidy_files_give_what_a_clean_one_does(tmp_path, name, encoding):
    content = SAME[name].replace("\n", "\r\n").encode(encoding)
    assert converted(tmp_path, content) == converted(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "1700000001.5",
            "01/02/2024 10:00",
            "row 3: column 'time': '01/02/2024 10:00' could be day or month",
        ),
        ("1700000001.5", "1700000001500", "row 3: column 'time': '1700000001500' is too large"),
        ("1700000001.5", "1700000000.5", "row 3: column 'time': the same as in row 2"),
        ("609.6", '"1,234"', "row 3: column 'height': '1,234' could be thousands"),
        ("609.6", "609,6", "row 3: has 8 cells under 7 titles"),
        ("609.6", "high", "row 3: column 'height': 'high' is not a number"),
        ("36.125,-123.5", "-123.5,36.125", "row 2: column 'latitude': '-123.5' is out of range"),
        ("roll\n", "roll,alt\n", "row 1: columns 'height' and 'alt' could both be the height"),
        ("roll\n", "roll\ns,deg,deg,yd,deg,deg,deg\n", "no column for height"),
        ("height", "alt_agl", "row 1: no column for height"),
        ("latitude", "Breite", "row 1: no column for latitude; add --column latitude=TITLE"),
    ],
)
def test_what_is_ambiguous_is_refused_by_row_and_column(tmp_path, old, new, message):
    assert message in converted(tmp_path, CLEAN.replace(old, new), status=2)
    assert not (tmp_path / "out.pcap").exists()


def flight_log(times, aligned_at=None):
    position, attitude, *rates = Weave().at(times)
    lat, lon, height = geodetic(position)
    heading, pitch, roll = to_angles(
        world_from_ned(*aligned_at or (lat, lon)).inv() * attitude, True
    ).T
    table = np.transpose([times, lat, lon, height, heading % 360, pitch, roll])
    text = (
        CLEAN.split("\n")[0]
        + "\n"
        + "".join(",".join(map(repr, row)) + "\n" for row in table.tolist())
    )
    return table, text, (position, attitude, *rates)


@pytest.mark.parametrize("aligned_at", [None, (35.0, -121.0)])
def test_a_flight_log_becomes_true_dis_with_rates(tmp_path, aligned_at):
    times = np.random.default_rng(1).uniform(0.05, 0.15, 200).cumsum()
    _, text, (position, attitude, velocity, acceleration, spin) = flight_log(times, aligned_at)
    options = ["--aligned-at", "35,-121"] if aligned_at else []
    states = [state for _, state in wire.states_in(converted(tmp_path, text, *options))]
    assert_allclose([state.position for state in states], position, atol=1e-5, rtol=0)
    assert angle(from_angles([state.angles for state in states]), attitude).max() < 3e-7
    assert_allclose([state.velocity for state in states], velocity, atol=0.02)
    assert_allclose([state.acceleration for state in states], acceleration, atol=0.3)
    assert_allclose([state.spin for state in states], spin, atol=1e-3)


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_track_to_dis_to_track(tmp_path, form):
    table, text, _ = flight_log(np.arange(100) / 4)
    converted(tmp_path, text)
    written = converted(tmp_path, (tmp_path / "out.pcap").read_bytes(), to=form)
    for lines in written.splitlines(), converted(tmp_path, written, to=form).splitlines():
        rows = csv.DictReader(lines) if form == "csv" else map(json.loads, lines)
        back = np.array(
            [[float(row[name]) for name in CLEAN.split()[0].split(",")] for row in rows]
        )
        assert (abs(back - table).max(axis=0) <= [0, 1e-10, 1e-10, 2e-6, 3e-5, 3e-5, 3e-5]).all()


def test_entities_types_and_markings(tmp_path):
    header = "t,lat,lon,alt,hdg,pitch,roll,entity,type,marking,force\n"
    labels = ["Viper,,,", "1,1:1:225:1:0:0:0,'=Tänk,opposing", "5:6:7,,,3"]
    states = [
        s
        for _, s in wire.states_in(
            converted(tmp_path, header + "".join(f"0,1,2,3,4,5,6,{each}\n" for each in labels))
        )
    ]
    found = {
        state.entity: (state.raw[18], state.raw[21], state.raw[129:140].rstrip(b"\0"))
        for state in states
    }
    assert found == {
        (1, 1, 2): (1, 2, b"Viper"),
        (1, 1, 1): (2, 1, b"=Tank"),
        (5, 6, 7): (3, 2, b""),
    }
