"""A recording stores its endpoints' frames, and whatever shows places uses them."""

import csv
import json
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gateway
from gateway.capture.read.endpoints import RecordedEndpoint, recorded_endpoint
from gateway.capture.write.framing import PcapngHeader, packet_blocks
from gateway.config.endpoint import Endpoint
from gateway.dis.datagrams import Datagram
from tests.support import wire
from tests.support.flights import Weave, threshold_driven
from tests.support.frames import in_frame
from tests.support.physics import world
from tests.support.programs import (
    Gateway,
    Inbox,
    invoke,
    relay,
    send,
    tshark,
    write_config,
)

FLAT = {"position": "ned", "attitude": "ned", "origin": {"lat": 36, "lon": -123}}
GEODETIC = {"position": "geodetic", "attitude": "ned", "angles": "degrees"}
BEGAN = 1_772_361_000.0
PLACE = 36.01, -123.02, 900.0


def framed(frame, entity=1):
    """An Entity State at `PLACE`, as a simulator with this frame sends it."""
    return in_frame(frame, [(0, wire.state(entity, world(*PLACE)))])[0][1]


def endpoint(name, **settings):
    return recorded_endpoint(name, Endpoint.model_validate(settings))


def write(path, rows):
    """Each row is an endpoint, seconds and a payload."""
    header = PcapngHeader()
    blocks = [
        packet_blocks([Datagram(payload, seconds)], header.interface_of(where), BEGAN)[0]
        for where, seconds, payload in rows
    ]
    path.write_bytes(header.data + b"".join(blocks))
    return path


def dumped(path, *arguments):
    lines = invoke("dump", path, "--json", *arguments).stdout.splitlines()
    return [json.loads(line) for line in lines]


def assert_at_place(rows, count, keys=("lat", "lon", "height")):
    places = np.array([[float(row[key]) for key in keys] for row in rows])
    assert_allclose(places, [PLACE] * count, atol=1e-6, rtol=0)


@pytest.fixture
def mixed(tmp_path):
    """Four entities at one place, from two endpoints and in three frames."""
    legacy = endpoint(
        "legacy", frame=FLAT, senders={"1:2": {"frame": GEODETIC}, "1:3": {"frame": {}}}
    )
    bundle = framed(GEODETIC, (1, 2, 2)) + wire.signal() + wire.state((1, 3, 3), world(*PLACE))
    rows = [
        (endpoint("lan"), 0, wire.state(4, world(*PLACE))),
        (legacy, 1, framed(FLAT)),
        (legacy, 2, bundle),
    ]
    return write(tmp_path / "mixed.pcapng", rows)


def test_dump_and_the_python_api_show_true_places_and_keep_the_bytes(mixed):
    states = [record for record in dumped(mixed) if record["pdu_type"] == 1]
    assert_at_place(states, 4)
    pdus = [pdu for pdu in gateway.read(mixed) if pdu.pdu_type == 1]
    assert_at_place([pdu.as_dict() for pdu in pdus], 4)
    assert pdus[1].data == framed(FLAT)
    for source in (mixed, pdus):
        assert_allclose(gateway.table(source)["height"], [PLACE[2]] * 4, atol=1e-5)


@pytest.mark.parametrize("form", ["csv", "jsonl", "acmi"])
@pytest.mark.parametrize("from_python", [False, True])
def test_tables_are_in_the_standard_frame(mixed, tmp_path, form, from_python):
    out = tmp_path / f"out.{form}"
    if from_python:
        gateway.write(out, gateway.read(mixed))
    else:
        assert "inside the Earth" not in invoke("convert", mixed, out).stderr
    lines = out.read_text().splitlines()
    if form == "acmi":
        assert_allclose(gateway.table(out)["lat"], PLACE[0], atol=1e-6)
    else:
        rows = csv.DictReader(lines) if form == "csv" else map(json.loads, lines)
        assert_at_place(rows, 4, ("latitude", "longitude", "height"))


def test_capture_output_keeps_the_bytes_and_pcapng_keeps_the_frames(mixed, tmp_path):
    pcap, pcapng, from_python = (tmp_path / name for name in ("a.pcap", "b.pcapng", "c.pcapng"))
    assert "cannot hold" in invoke("convert", mixed, pcap).stderr
    invoke("convert", mixed, pcapng)
    gateway.write(from_python, gateway.read(mixed))
    names, payloads = zip(*tshark(pcapng, "frame.interface_name", "udp.payload"), strict=True)
    assert names == ("lan", "legacy", "legacy")
    assert payloads[1] == framed(FLAT).hex()
    assert payloads == tuple(payload.hex() for _, payload in wire.read_pcap(pcap))
    assert dumped(pcapng) == dumped(from_python) == dumped(mixed)


def test_rules_judge_true_places_and_the_frames_survive_them(mixed, tmp_path):
    rules = "--allow", "within=36.01,-123.02,2000", "--deny", "entity=1:3:3"
    invoke("convert", mixed, out := tmp_path / "out.pcapng", *rules)
    for records in (dumped(mixed, *rules), dumped(out)):
        assert_at_place([record for record in records if record["pdu_type"] == 1], 3)
    with Inbox() as inbox:
        invoke("replay", mixed, "--to", inbox.address, "--speed", "max", "--verbatim", *rules)
        assert inbox.take(3)[1] == framed(FLAT)


def test_a_wrong_length_is_still_reported_after_conversion(tmp_path):
    short = framed(FLAT)[:8] + struct.pack(">H", 0) + framed(FLAT)[10:]
    path = write(tmp_path / "r.pcapng", [(endpoint("a", frame=FLAT), 0, p) for p in (short, b"x")])
    records = dumped(path)
    assert_at_place(records[:1], 1)
    assert records[1]["error"] == "not_dis"
    assert "length_repaired" in invoke("convert", path, tmp_path / "o.csv").stderr


def route_from(tmp_path, name, **destination):
    endpoints = {name: {"frame": FLAT}, "out": destination}
    routes = [{"from": name, "to": "out"}]
    return write_config(tmp_path / "c.yaml", endpoints=endpoints, routes=routes)


def test_a_route_gets_only_its_own_endpoint(tmp_path):
    rows = [(endpoint("lan"), 0, wire.state(9))]
    rows += [(endpoint("legacy", frame=FLAT), n, framed(FLAT, n)) for n in (1, 2)]
    path, out = write(tmp_path / "r.pcapng", rows), tmp_path / "out.pcapng"
    config = route_from(tmp_path, "legacy", frame=GEODETIC)
    said = invoke("convert", path, out, "-c", config).stderr
    assert "left out 1 datagram from 'lan'" in said
    assert_at_place(dumped(out), 2)  # The output stores its own frame.
    with Inbox() as inbox:
        arguments = "--to", inbox.address, "-c", config, "--speed", "max", "--verbatim"
        assert "left out 1 datagram" in invoke("replay", path, *arguments, "--start", 1.5).stderr
        assert [wire.read_state(each).entity for each in inbox.rest()] == [(1, 1, 2)]


def test_a_route_from_an_endpoint_that_was_not_recorded_gets_everything(mixed, tmp_path):
    out = tmp_path / "out.pcap"
    said = invoke("convert", mixed, out, "-c", route_from(tmp_path, "other")).stderr
    assert "'legacy' was recorded with another frame" in said
    assert len(dumped(out)) == 5
    plain = write_config(
        tmp_path / "plain.yaml", endpoints={"a": {}, "b": {}}, routes=[{"from": "a", "to": "b"}]
    )
    invoke("convert", mixed, out, "-c", plain, "--force")
    assert_at_place([record for record in dumped(out) if record["pdu_type"] == 1], 4)


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (b"{", "not JSON"),
        (b"[" * 60000, "not JSON"),
        (b"\xff\xfe\xfd", "not JSON"),
        (b"[]", "not a JSON object"),
        (b'{"senders": 1}', "not a JSON object"),
        (b'{"script": "rules.py"}', "script is not a setting"),
        (b'{"\\u001b[2J": 1}', "\\x1b[2J is not a setting"),
        (b'{"frame": {"position": "ned"}}', "needs an origin"),
        (b'{"frame": {"nose": NaN}}', "frame.nose"),
        (b'{"senders": {"x": {}}}', "senders"),
    ],
    ids=range(10),
)
def test_a_bad_stored_frame_is_reported_and_loses_nothing(tmp_path, stored, cause):
    bad = RecordedEndpoint("a", (b"dis-gateway frame: " + stored,))
    path = write(tmp_path / "r.pcapng", [(bad, 0, wire.state(1, world(*PLACE)))])
    result = invoke("dump", path, "--json")
    assert "stored for 'a' cannot be read" in result.stderr
    assert cause in result.stderr
    assert_at_place([json.loads(result.stdout)], 1)


def test_the_frames_of_256_senders_are_stored(tmp_path):
    frame = {"position": "utm", "zone": "10N", "north": "grid", "attitude": "enu", "nose": 90}
    frame |= {"lengths": "feet", "position_fields": ["y", "-x", "z"]}
    own = {"frame": frame, "body_acceleration": "derivative", "body_turn": False}
    stored = endpoint("a", senders={f"2:{n + 1}": own for n in range(256)})
    path = write(tmp_path / "r.pcapng", [(stored, 0, framed(frame, (2, 256, 1)))])
    assert_at_place(dumped(path), 1)
    assert len(tshark(path, "frame.number")) == 1


def test_impossible_places_point_at_the_doctor(tmp_path):
    path = wire.write_pcap(tmp_path / "flat.pcap", [(0, framed(FLAT))] * 2)
    for arguments in (["dump", path], ["convert", path, tmp_path / "o.csv"]):
        assert invoke(*arguments).stderr.count("dis-gateway doctor") == 1
    assert "doctor" not in invoke("convert", path, tmp_path / "o.pcap").stderr
    deepest = wire.write_pcap(tmp_path / "sub.pcap", [(0, wire.state(1, world(90, 0, -11000)))])
    assert "doctor" not in invoke("dump", deepest).stderr


@pytest.fixture(scope="module")
def flight():
    return threshold_driven(Weave(), 30, frame_hz=20)


def diagnosed(tmp_path, rows, *arguments, status):
    path = write(tmp_path / "r.pcapng", rows)
    diagnosis = json.loads(invoke("doctor", path, "--json", *arguments, status=status).stdout)
    return diagnosis, {each["severity"] for each in diagnosis["senders"][0]["findings"]}


def test_the_doctor_marks_what_the_frame_mends_and_judges_compliance_in_it(tmp_path, flight):
    rows = [(endpoint("a", frame=GEODETIC), *each) for each in in_frame(GEODETIC, flight)]
    limits = "--position-threshold", 1, "--attitude-threshold", 3
    diagnosis, severities = diagnosed(tmp_path, rows, *limits, status=0)
    assert "mended" in severities
    assert diagnosis["compliance"][0]["passed"]
    assert "MENDED" in invoke("doctor", tmp_path / "r.pcapng").stdout


def test_a_frame_that_was_wrong_for_part_of_the_time_mends_nothing(tmp_path, flight):
    before, after = endpoint("a"), endpoint("a", frame=GEODETIC)
    rows = [(before if t < 15 else after, t, data) for t, data in in_frame(GEODETIC, flight)]
    assert "mended" not in diagnosed(tmp_path, rows, status=1)[1]
    assert "mended" in diagnosed(tmp_path, rows, "--start", 15, status=0)[1]


def test_a_frame_that_makes_no_place_of_the_numbers_is_a_fault(tmp_path, flight):
    declared = endpoint("a", frame=GEODETIC)
    diagnosis, _ = diagnosed(tmp_path, [(declared, *each) for each in flight], status=1)
    assert [each["code"] for each in diagnosis["senders"][0]["findings"]] == ["needless_frame"]
    rows = [(declared, *each) for each in in_frame(FLAT, flight)]
    assert "mended" not in diagnosed(tmp_path, rows, status=1)[1]


def test_the_daemon_stores_a_reloaded_frame_in_every_rotated_file(tmp_path):
    moved = FLAT | {"origin": {"lat": 35, "lon": -122}}
    record = {"path": str(tmp_path / "run.pcapng"), "rotate_size": 0.003}
    with (
        Inbox() as inbox,
        Gateway(tmp_path, **relay(inbox.address, {"frame": FLAT}), record=record) as daemon,
    ):
        send(daemon.address(), [framed(FLAT, n + 1) for n in range(3)])
        inbox.take(3)
        assert daemon.reload(**relay(inbox.address, {"frame": moved}), record=record)
        send(daemon.address(), [framed(moved, n + 11) for n in range(30)])
        inbox.take(30)
        daemon.stop()
    files = sorted(tmp_path.glob("run*.pcapng"))
    assert len(files) > 2
    assert_at_place([record for path in files for record in dumped(path)], 33)
    assert tshark(tmp_path / "run.pcapng", "frame.interface_id")[2:4] == [["0"], ["1"]]
