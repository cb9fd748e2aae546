import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import wire
from tests.support.flights import straight
from tests.support.physics import geodetic, to_angles, world_from_ned
from tests.support.programs import invoke, tshark, write_config
from tests.support.shared import shared


def config(tmp_path, *routes, **endpoints):
    routes = [{"from": "a", "to": "b", **route} for route in routes]
    return write_config(
        tmp_path / "c.yaml", endpoints={"a": {}, "b": {}} | endpoints, routes=routes
    )


@pytest.mark.parametrize("form", ["pcap", "pcapng"])
def test_tshark_reads_a_converted_capture_as_it_reads_the_original(tmp_path, form):
    frame = {
        "position": "ned",
        "attitude": "ned",
        "angles": "degrees",
        "origin": {"lat": 36, "lon": -123},
    }
    out, source = tmp_path / f"out.{form}", shared("captures/convoy-local-degrees.pcap")
    invoke("convert", source, out, "-c", config(tmp_path, {}, a={"frame": frame}))
    fields = [
        "frame.time_epoch",
        "udp.srcport",
        "dis.entity_id_entity",
        *(f"dis.entity_location.{k}" for k in "xyz"),
    ]
    ours, theirs = (
        np.array(
            tshark(path, *fields, options=["-Y", "dis.pdu_type == 1 && !_ws.malformed"]), float
        )
        for path in (out, shared("captures/convoy.pcap"))
    )
    assert len(ours) == 462
    assert_allclose(ours, theirs, atol=1e-5, rtol=0)


def test_inputs_merge_by_time_and_undated_ones_start_with_the_rest(tmp_path):
    paths = [
        wire.write_pcap(
            tmp_path / str(n), [(base + t, wire.signal(n)) for t in np.arange(n / 4, 5000)]
        )
        for n, base in enumerate([1.7e9, 1.7e9, 0])
    ]
    invoke("convert", *paths, tmp_path / "out.pcap", "--start", 1, "--end", 4990.25)
    expected = [(1.7e9 + t + n / 4, wire.signal(n)) for t in range(1, 4991) for n in range(3)]
    assert wire.read_pcap(tmp_path / "out.pcap") == expected[:-1]


def test_a_cut_keeps_what_a_route_knew_before_it(tmp_path):
    source = wire.write_pcap(tmp_path / "in", straight([0, 5]))
    routes = {"name": "plain"}, {"name": "steady", "emit": {"mode": "extrapolate", "rate": 2}}
    arguments = "convert", source, tmp_path / "out.pcap", "-c", config(tmp_path, *routes)
    assert "pick one with --route: plain, steady" in invoke(*arguments, status=2).stderr
    invoke(*arguments, "--route", "steady", "--start", 2, "--end", 3)
    found = [
        (t, s.position[0] - wire.HERE[0])
        for t, s in wire.states_in(wire.read_pcap(tmp_path / "out.pcap"))
    ]
    assert found == [(2, 300), (2.5, 375), (3, 450)]


def test_tables_agree_with_pyproj_and_scipy_whatever_the_destinations_frame(tmp_path):
    source = shared("captures/convoy.pcap")
    invoke(
        "convert",
        source,
        tmp_path / "o.jsonl",
        "-c",
        config(tmp_path, {}, b={"frame": {"position": "geodetic"}}),
    )
    rows = map(json.loads, (tmp_path / "o.jsonl").read_text().splitlines())
    for row, (time, state) in zip(rows, wire.states_in(wire.read_pcap(source)), strict=True):
        lat, lon, height = geodetic(state.position)
        heading, pitch, roll = to_angles(world_from_ned(lat, lon).inv() * state.attitude, True)
        expected = {"time": time, "latitude": lat, "longitude": lon, "height": height}
        expected |= {"pitch": pitch, "roll": roll, "speed": np.linalg.norm(state.velocity)}
        assert {key: row[key] for key in expected} == pytest.approx(expected, abs=1e-4)
        assert abs((row["heading"] - heading + 180) % 360 - 180) < 1e-4


def test_a_marking_never_becomes_a_formula_or_a_new_line(tmp_path):
    markings = [b"=1+1", b" @SUM(A1)", b"-2", b"a;=b", b"\t=1", b'x"\r\n=1']
    invoke(
        "convert",
        wire.write_pcap(tmp_path / "in", [(1, wire.state(marking=m)) for m in markings]),
        tmp_path / "o.csv",
    )
    rows = csv.DictReader((tmp_path / "o.csv").read_text().splitlines())
    assert [row["marking"] for row in rows] == [
        "'=1+1",
        "' @SUM(A1)",
        "'-2",
        "a;'=b",
        "\\t=1",
        'x"\\r\\n=1',
    ]


def test_no_file_is_overwritten_without_force_and_never_an_input(tmp_path):
    source, out = wire.write_pcap(tmp_path / "in.pcap", straight([0])), tmp_path / "out.csv"
    out.write_text("precious")
    assert "add --force" in invoke("convert", source, out, status=2).stderr
    assert out.read_text() == "precious"
    assert "also an input" in invoke("convert", source, source, "--force", status=2).stderr
    invoke("convert", source, out, "--force")
    assert out.read_text().startswith("time,entity,")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.pcap", "out.csv"]


def test_type_names_reach_info_and_acmi_from_the_flag_or_the_configuration(tmp_path):
    (names := tmp_path / "siso.xml").write_text(
        '<ebv><cet><entity kind="1" domain="2" country="225">'
        '<category value="1" description="Testjet"/></entity></cet></ebv>'
    )
    source = wire.write_pcap(tmp_path / "in", straight([0]))
    (entity,) = json.loads(invoke("info", source, "--json", "--names", names).stdout)["entities"]
    assert entity["type_name"] == "Testjet"
    settings = {"endpoints": {"a": {}, "b": {}}, "routes": [{"from": "a", "to": "b"}]}
    named = write_config(tmp_path / "c.yaml", names=str(names), **settings)
    for options in ["--names", names], ["-c", named]:
        invoke("convert", source, tmp_path / "o.acmi", "--force", *options)
        assert "Name=Testjet" in (tmp_path / "o.acmi").read_text()
