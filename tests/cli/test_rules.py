"""`--allow` and `--deny`, on every command that reads PDUs."""

import json
import struct

import pytest

from gateway.config.load import parse_settings
from gateway.config.rule_text import parse_rule
from tests.support import wire
from tests.support.physics import world
from tests.support.programs import Inbox, Program, invoke, send, tshark, wait_until, write_config
from tests.support.shared import shared

RED = wire.state(1, force=2, marking=b"RED 1")
BLUE = wire.state(2, world(37.0, -123.0, 0.0), marking=b"BLUE 1")
RED_RADIO = wire.filled(25, 104, {12: wire.entity_id(1), 72: struct.pack(">Q", 243_000_000)})
RED_VOICE, BLUE_VOICE = wire.signal(1), wire.signal(2)
TRAFFIC = [BLUE, RED, RED_RADIO, RED_VOICE, BLUE_VOICE]
START = 1.7e9


def capture(tmp_path, payloads=TRAFFIC):
    return wire.write_pcap(tmp_path / "in.pcap", [(START + n, p) for n, p in enumerate(payloads)])


def kept(tmp_path, payloads, *flags):
    invoke("convert", capture(tmp_path, payloads), tmp_path / "out.pcap", "--force", *flags)
    return [payload for _, payload in wire.read_pcap(tmp_path / "out.pcap")]


@pytest.mark.parametrize(
    ("text", "yaml"),
    [
        ("force=opposing", "{force: opposing}"),
        ("PDU-Type = fire, detonation,exercise=3", "{pdu_type: [fire, detonation], exercise: 3}"),
        ("pdu_type=fire,pdu_type=[signal, 1]", "{pdu_type: [fire, signal, 1]}"),
        ("entity=*:2:3,marking=RED *", "{entity: '*:2:3', marking: RED *}"),
        ("marking=['A,B']", "{marking: 'A,B'}"),
        ("sender=[::1]:3000,127.0.2.0/24", "{sender: ['[::1]:3000', 127.0.2.0/24]}"),
        ("within=36,-123,5e3", "{within: {lat: 36, lon: -123, radius: 5000}}"),
        ("frequency=225e6-400e6", "{frequency: {min: 225e6, max: 400e6}}"),
        ("within={lat: 1, lon: 2, radius: 3}", "{within: {lat: 1, lon: 2, radius: 3}}"),
        ("frequency=2e6..4e6,9e6..,5", "{frequency: [{min: 2e6, max: 4e6}, {min: 9e6}, 5]}"),
    ],
)
def test_a_rule_means_what_it_does_in_a_route(text, yaml):
    route = f"{{from: a, to: b, allow: [{yaml}]}}"
    settings = parse_settings(f"endpoints: {{a: {{}}, b: {{}}}}\nroutes: [{route}]")
    assert (parse_rule(text),) == settings.routes[0].allow


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "is not KEY=VALUE"),
        ("opposing", "is not KEY=VALUE"),
        ("forse=opposing", "did you mean 'force'?"),
        ("force=oposing", "did you mean 'opposing'?"),
        ("force=", "a value is missing"),
        ("marking=A force=opposing", "put a comma between conditions"),
        ("force=[]", "at least one value"),
        ("exercise=300", "exercise: '300' should be less than or equal to 255"),
        ("within=36,-123", "LAT,LON,RADIUS"),
        ("within=96,0,5", "within.lat"),
        ("within=1,2,3,within=4,5,6", "one circle"),
        ("frequency=4e6..2e6", "`max` is below `min`"),
        ("entity=[*:1:1]", "not a list or a mapping in YAML"),
        ("force=\x1b[2J", "\\x1b"),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(tmp_path, text, complaint):
    assert complaint in invoke("dump", capture(tmp_path), "--deny", text, status=2).stderr


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--allow force=opposing", [RED, RED_RADIO, RED_VOICE]),
        ("--deny marking=red*", [BLUE, BLUE_VOICE]),
        ("--allow within=37,-123,1000", [BLUE, BLUE_VOICE]),
        ("--allow frequency=225e6..400e6", [RED_RADIO, RED_VOICE]),
        ("--allow force=opposing,pdu_type=signal", [RED_VOICE]),
        ("--allow entity=1:1:2 --allow pdu_type=transmitter", [BLUE, RED_RADIO, BLUE_VOICE]),
        ("--allow sender=127.0.0.0/8 --deny pdu_type=signal,1", [RED_RADIO]),
        ("--allow force=opposing --start 3", [RED_VOICE]),
    ],
)
def test_radios_follow_their_entity(tmp_path, flags, expected):
    assert kept(tmp_path, TRAFFIC, *flags.split()) == expected


def test_a_bundle_loses_only_the_pdus_that_are_stopped(tmp_path):
    wrong_length = wire.state(2, length=0)
    bundles = [BLUE + RED + BLUE, RED + RED, wrong_length + bytes(3)]
    assert kept(tmp_path, bundles, "--deny", "force=opposing") == [BLUE + BLUE, bundles[2]]
    coupled = wire.state(2, status=8)
    assert kept(tmp_path, [coupled + wire.attribute()], "--deny", "pdu_type=attribute") == [
        wire.state(2)
    ]


def test_bytes_that_are_no_pdu_are_judged_only_by_their_sender(tmp_path):
    damaged = [b"not DIS", BLUE + RED[:100], BLUE + b"vendor"]
    assert kept(tmp_path, damaged, "--allow", "sender=127.0.0.1") == damaged
    assert kept(tmp_path, damaged, "--deny", "sender=127.0.0.2") == damaged
    assert kept(tmp_path, damaged, "--deny", "force=opposing") == [BLUE, BLUE]
    told = invoke("dump", capture(tmp_path, damaged), "--deny", "force=opposing").stderr
    assert "not a PDU, from 3 datagrams" in told


def test_dump_shows_a_matching_pdu_that_a_gateway_would_drop(tmp_path):
    lost = wire.state(1, (float("nan"), 0, 0), force=2)
    result = invoke("dump", capture(tmp_path, [BLUE, lost]), "--allow", "force=opposing")
    assert ["not_finite" in line for line in result.stdout.splitlines()] == [True]
    assert "kept 1 of 2 PDUs" in result.stderr


def test_info_counts_what_tshark_selects():
    path = shared("captures/convoy.pcap")
    summary = json.loads(invoke("info", path, "--json", "--allow", "pdu_type=1").stdout)
    types = ",".join(row[0] for row in tshark(path, "dis.pdu_type")).split(",")
    assert summary["pdus"] == types.count("1") > 0


def test_a_place_is_judged_in_the_frame_of_the_routes_source(tmp_path):
    frame = {"position": "ned", "attitude": "ned", "origin": {"lat": 36, "lon": -123}}
    ends = {"a": {"frame": frame}, "b": {"frame": frame}}
    config = write_config(tmp_path / "c.yaml", endpoints=ends, routes=[{"from": "a", "to": "b"}])
    near, far = wire.state(1, (900, 0, 0)), wire.state(2, (1100, 0, 0))
    assert kept(tmp_path, [near + far], "-c", config, "--allow", "within=36,-123,1000") == [near]


def test_doctor_examines_only_what_is_kept(tmp_path):
    path = capture(tmp_path, [wire.state((7, 7, 1)), wire.state((8, 8, 1))] * 3)
    report = invoke("doctor", path, "--deny", "entity=8:8:*", status=1).stdout
    assert ("7:7" in report, "8:8" in report) == (True, False)


def test_replay_counts_its_start_from_the_whole_recording(tmp_path):
    with Inbox() as inbox:
        flags = "--speed", "max", "--verbatim", "--start", 3, "--allow", "force=opposing"
        invoke("replay", capture(tmp_path), "--to", inbox.address, *flags)
        assert inbox.rest() == [RED_VOICE]


def test_record_writes_only_what_is_kept(tmp_path):
    path = tmp_path / "run.pcapng"
    flags = "--listen", "127.0.0.1:0", "--deny", "force=opposing"
    with Program("record", path, *flags) as recorder:
        send(("127.0.0.1", int(recorder.expect(r"listening on 127.0.0.1:(\d+)")[1])), TRAFFIC)
        wait_until(lambda: BLUE_VOICE in path.read_bytes())
        recorder.stop()
    assert "kept 2 of 5 PDUs" in recorder.log
    assert [payload for _, payload in wire.read_pcap(path)] == [BLUE, BLUE_VOICE]
