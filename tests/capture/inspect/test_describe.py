import json
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from gateway import Pdu, comment
from gateway.capture.inspect.lines import line_of
from gateway.dis.probes import make_probe
from tests.support import wire
from tests.support.physics import world
from tests.support.programs import ROOT, invoke
from tests.support.shared import shared


def sample(name):
    return shared(f"captures/single-pdus/{name}.raw").read_bytes()


def describe_pdu(pdu):
    return Pdu(pdu, 0.0).as_dict()


def line(pdu):
    return line_of(describe_pdu(pdu))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("dis7_ReceiverPdu", "receivedPower=55 transmitterEntityID=1:210:3"),
        ("TransmitterPdu-HAVEQUICK", "transmitState=transmitting frequency=312500000"),
        ("SignalPdu", "(1,024 bytes) encodingClass=audio encodingType=pcm_16_big_endian"),
        ("dis7_SignalPdu", 'encodingClass=raw_binary "Success!"'),
        ("SetDataPdu-vbs-script-cmd", '{variableDatumID=1 "allunits"}'),
        ("IFF_ATC_NAVAIDS_PDU", "mode3={code=7777 on} mode4=off modeC={on} emergency ident"),
        ("dis7_IFFPdu", "mode1={code=73 on damaged malfunction}"),
        ("ElectromagneticEmissionPdu", "frequency=1.4e+10"),
        ("AggregateStatePduVrForces", "entityIDs=[1:3001:7 1:3001:12 1:3001:17]"),
        ("dis7_EntityStatePdu-separationVP", "parentEntityID=55:55:55"),
        ("dis7_DetonationPdu_Descriptors_VariableParameters", "602 explosiveForce=55}"),
    ],
)
def test_lines_show_what_an_engineer_looks_for(name, words):
    assert words in line(sample(name))


def test_an_update_shows_its_parts_and_its_end():
    update = wire.update(records=[wire.part(4107, 0.5), wire.part(4430, -2)], appearance=1 << 23)
    parts = "variableParameters=[turret_1.azimuth=0.5 gun_1.elevation_rate=-2]"
    assert parts in line(update)
    assert " deactivated " in line(update)


def test_a_loop_probe_is_named_and_another_comment_is_not():
    probe = make_probe(wire.state(), "9f2c4e0a7b1d3358")
    assert line(probe).endswith(
        "comment 1:1:1 (loop probe for entity_state, nonce 9f2c4e0a7b1d3358)"
    )
    expected = {"nonce": "9f2c4e0a7b1d3358", "pdu_type": 1, "name": "entity_state"}
    assert describe_pdu(probe)["probe"] == Pdu(probe).probe == expected
    assert "probe" not in describe_pdu(comment("a loop probe").data)


def test_only_a_munition_has_a_warhead():
    newer, older = (wire.filled(2, 96, {72: b"\1"}, status=0x10, version=v) for v in (7, 6))
    assert list(describe_pdu(newer)["fields"]["descriptor"]) == ["munitionType"]
    assert describe_pdu(older)["fields"]["descriptor"]["warhead"] == 256


def test_only_a_transponder_has_codes():
    parameters = struct.pack(
        ">5H", 0o52, 0x2000 | 0o1234, 0x6000 | 0o7500, 4095, 0x2000 | 35 * 2 + 1
    )
    transponder, interrogator = (
        describe_pdu(wire.filled(28, 60, {37: system, 48: parameters}))["fields"]
        for system in (b"\1", b"\2")
    )
    assert [transponder[f"mode{n}"]["code"] for n in "1234"] == ["52", "1234", "7500", None]
    assert transponder["mode3"] == {
        "code": "7500",
        "on": True,
        "damaged": True,
        "malfunction": False,
    }
    assert transponder["modeC"]["altitudeFeet"] == -3500
    assert "mode3" not in interrogator


@pytest.mark.parametrize("uncounted", [0, 8])
def test_environment_records_are_found_whether_or_not_their_lengths_count_their_heads(uncounted):
    sphere = struct.pack(">IHBx3df4x", 0xD0000, 8 * (40 - uncounted), 1, *wire.HERE, 2.0)
    state = struct.pack(">IHBx8s", 256, 8 * (16 - uncounted), 2, b"12345678")
    record = describe_pdu(wire.filled(41, 88, {28: b"\0\2", 32: sphere + state}))
    first, second = record["fields"]["environmentRecords"]
    assert list(first["location"].values()) == list(wire.HERE)
    assert (second["index"], bytes(second["data"])) == (2, b"12345678")
    assert "incomplete" not in record


@pytest.mark.parametrize("counts_at", [36, 40])
def test_an_action_request_r_is_read_with_or_without_its_padding(counts_at):
    pdu = wire.filled(56, counts_at + 16, {counts_at: struct.pack(">4I", 1, 0, 7, 9)})
    datums = describe_pdu(pdu)["fields"]["datums"]
    assert datums["fixedDatumRecords"] == [{"fixedDatumID": 7, "fixedDatumValue": 9}]


def test_a_broken_pdu_shows_what_is_there_and_says_what_is_not():
    short = describe_pdu(wire.filled(27, 28, {24: struct.pack(">f", 3)}))
    assert short["fields"]["receivedPower"] == 3
    assert "transmitterEntityID" not in short["fields"]
    assert short["incomplete"] == "too short: this type needs 36 bytes"
    overrun = describe_pdu(wire.filled(23, 48, {25: b"\2"}))
    assert len(overrun["fields"]["systems"]) == 1
    assert "in systems does not fit" in overrun["incomplete"]


def test_height_above_sea_level_and_no_place_for_zeros():
    # EGM96 lies 17.16 m above the ellipsoid at 0 N, 0 E.
    record = describe_pdu(wire.state(position=world(0.0, 0.0, 100.0)))
    assert record["height_above_sea_level"] == pytest.approx(100 - 17.16, abs=0.01)
    assert describe_pdu(wire.state(position=wire.ZERO))["lat"] is None
    assert "position=0,0,0" in line(wire.state(position=wire.ZERO))


def test_types_are_named_but_not_an_aggregate_as_an_entity(tmp_path):
    names = tmp_path / "names.xml"
    category = '<category value="1" description="Tank"/>'
    entry = f'<entity kind="1" domain="1" country="225">{category}</entity>'
    names.write_text(f"<ebv><cet>{entry}</cet></ebv>")
    tank = struct.pack(">BBH4B", *wire.TANK)
    pdus = (
        wire.state(kind=wire.TANK),
        wire.filled(2, 96, {64: tank}),
        wire.filled(33, 136, {20: tank}),
    )
    path = wire.write_pcap(tmp_path / "in", [(1, pdu) for pdu in pdus])
    shown = invoke("dump", path, "--names", names, "--json").stdout.splitlines()
    assert [json.loads(each).get("type_name") for each in shown] == ["Tank", "Tank", None]
    assert "1.1.225.1.0.0.0 (Tank)" in invoke("dump", path, "--names", names).stdout


def test_a_pipe_shows_each_packet_before_the_next_comes(tmp_path):
    first = wire.write_pcap(tmp_path / "one", [(1, wire.state(1))]).read_bytes()
    both = wire.write_pcap(tmp_path / "two", [(1, wire.state(1)), (2, wire.state(2))]).read_bytes()
    command = [sys.executable, "-m", "gateway", "dump", "-"]
    with (
        ThreadPoolExecutor() as pool,
        subprocess.Popen(
            command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
        ) as dump,
    ):
        for packet, entity in ((first, b"1:1:1"), (both[len(first) :], b"1:1:2")):
            dump.stdin.write(packet)
            assert entity in pool.submit(dump.stdout.readline).result(60)
    assert dump.returncode == 0
