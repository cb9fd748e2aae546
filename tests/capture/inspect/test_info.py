"""`info`'s bit rates, snapshots and events."""

import json
import struct
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gateway.capture.inspect import events as event_log
from gateway.dis.probes import make_probe
from tests.capture.read.test_frames import FLAT, PLACE, endpoint, framed, write
from tests.support import orders, wire
from tests.support.physics import geodetic, to_angles, world, world_from_ned
from tests.support.programs import invoke, tshark
from tests.support.recordings import BEGAN, with_marks
from tests.support.shared import shared
from tests.support.warfare import NOBODY, SIDEWINDER

DESTROYED, HIT, GROUND = 3 << 3, 1, 3


def info(path, *arguments):
    return json.loads(invoke("info", path, "--json", *arguments).stdout)


@pytest.fixture
def recorded(tmp_path):
    return lambda *rows: wire.write_pcap(tmp_path / "a.pcap", [(BEGAN + t, p) for t, p in rows])


def _ids(*entities):
    return b"".join(map(wire.entity_id, entities))


def fire(shooter, target, event=0, munition=NOBODY):
    return wire.filled(2, 96, {12: _ids(shooter, target, munition, event), 64: SIDEWINDER})


def detonation(shooter, target, event=0, munition=NOBODY, result=HIT):
    ids = _ids(shooter, target, munition, event)
    return wire.filled(3, 104, {12: ids, 72: SIDEWINDER, 100: struct.pack("B", result)})


def events_of(path, kind, *arguments):
    return [each for each in info(path, "--events", *arguments)["events"] if each["event"] == kind]


def test_the_convoys_bytes_and_bit_rates_agree_with_tshark():
    path = shared("captures/convoy.pcap")
    fields = "frame.time_relative", "dis.entity_id_site", "dis.entity_id_application", "udp.length"
    rows, seconds = tshark(path, *fields, options=["-Eoccurrence=f"]), {}
    for time, site, application, length in rows:
        seconds.setdefault(f"{site}:{application}", Counter())[int(float(time))] += int(length) - 8
    senders = info(path)["senders"]
    assert [sender["application"] for sender in senders] == ["1:3001", "1:13"]
    for sender in senders:
        sizes = seconds[sender["application"]]
        assert (sender["bytes"], sender["peak_bitrate"]) == (sizes.total(), 8 * max(sizes.values()))
        mean = 8 * sizes.total() / float(rows[-1][0])
        assert sender["mean_bitrate"] == pytest.approx(mean, abs=0.06)


def test_the_convoys_shots_and_kills_agree_with_tshark():
    path = shared("captures/convoy.pcap")
    fields = "frame.time_epoch", "dis.pdu_type", "dis.entity_id_entity", "dis.event_number"
    rows = tshark(path, *fields, "dis.entity_marking", "dis.appearance.landform.damage")
    markings = {row[2]: row[4] for row in rows if row[1] == "1"}
    detonated = {row[3]: pytest.approx(float(row[0]), abs=1e-5) for row in rows if row[1] == "3"}
    expected = [
        (*(markings[each] for each in row[2].split(",")[:2]), detonated.get(row[3]))
        for row in rows
        if row[1] == "2"
    ]
    fires = events_of(path, "fire")
    found = [(e["shooter"]["marking"], e["target"]["marking"], e["detonation_time"]) for e in fires]
    assert (found, len(found)) == (expected, 15)
    wrecks = {row[4]: float(row[0]) for row in reversed(rows) if row[5] and int(row[5], 0) == 3}
    kills = {each["target"]["marking"]: each["time"] for each in events_of(path, "destroyed")}
    assert (kills, len(kills)) == (pytest.approx(wrecks, abs=1e-5), 3)


def test_a_bundle_is_shared_among_its_senders_and_probes_count_apart(recorded):
    bundle = wire.state((1, 1, 1)) + wire.state((1, 2, 1)) + wire.state((1, 1, 2))
    probe = make_probe(wire.state(), "0123456789abcdef")
    path = recorded((0, bundle), (0.9, bundle), (1, bundle), (2, probe), (4, wire.signal()))
    found = info(path)
    assert (found["pdus"], found["probes"], len(found["pdu_types"])) == (10, 1, 2)
    figures = [(s["bytes"], s["mean_bitrate"], s["peak_bitrate"]) for s in found["senders"]]
    assert figures == [(900, 1800, 8 * 4 * 144), (432, 864, 8 * 2 * 144)]
    assert "Loop probes   1" in invoke("info", path).stdout


def test_the_peak_second_may_span_two_batches_of_the_reader(recorded):
    path = recorded(*((n / 8000, wire.signal(size=1000)) for n in range(4000)))
    assert info(path)["senders"][0]["peak_bitrate"] == 4000 * 8000


@pytest.mark.parametrize("at", ["3.5", "10:30:03.5", "2026-03-01T10:30:03.5Z", "contact"])
def test_an_entity_is_dead_reckoned_to_the_instant(tmp_path, at):
    state = wire.state(1, wire.HERE, (1, 0.2, -0.4), (90, -40, 20), (1, 2, 3), (0.1, 0, 0.05))
    rows = (
        (0, wire.signal()),
        (1, state),
        (3.5, "contact"),
        (3.6, wire.state(1)),
        (4, wire.state(2)),
    )
    (found,) = info(with_marks(tmp_path / "a.pcapng", rows), "--at", at)["entities"]
    position, attitude = wire.read_state(state).reckoned(2.5)
    lat, lon, height = geodetic(position)
    assert_allclose([found["lat"], found["lon"]], [lat, lon], atol=1e-7, rtol=0)
    angles = to_angles(world_from_ned(lat, lon).inv() * attitude, degrees=True)
    expected = [height, angles[0] % 360, *angles[1:], np.linalg.norm([92.5, -35, 27.5]), 2.5]
    keys = "height", "heading", "pitch", "roll", "speed", "age"
    assert_allclose([found[key] for key in keys], expected, atol=2e-3, rtol=0)


def test_only_the_living_are_listed_and_a_stop_holds_them(recorded):
    path = recorded(
        *((0, wire.state(n, velocity=(10, 0, 0))) for n in (1, 2, 3, 4)),
        (1, wire.state(2, appearance=wire.DEACTIVATED)),
        (2, orders.stop((1, 1, 3))),
        (3, orders.remove(4)),
        (20, wire.state(5)),
    )

    def alive(at):
        return {int(each["id"][4:]): each for each in info(path, "--at", at)["entities"]}

    assert [list(alive(at)) for at in (0, 1, 5, 19, 20)] == [
        [1, 2, 3, 4],
        [1, 3, 4],
        [1, 3],
        [3],
        [3, 5],
    ]
    held = alive(19)[3]
    assert_allclose(
        world(held["lat"], held["lon"], held["height"]) - wire.HERE, (20, 0, 0), 0, 0.01
    )
    assert "after the end" in invoke("info", path, "--at", 21, status=2).stderr
    assert "--start to --end" in invoke("info", path, "--at", 1, "--start", 2, status=2).stderr


def test_places_come_from_the_stored_frame(tmp_path):
    path = write(tmp_path / "a.pcapng", [(endpoint("legacy", frame=FLAT), 0, framed(FLAT))])
    (found,) = info(path, "--at", 0)["entities"]
    assert (found["lat"], found["lon"], found["height"]) == pytest.approx(PLACE, abs=1e-6)
    assert found["endpoint"] == "legacy"


def test_a_detonation_finds_its_fire_by_event_or_munition_or_target(recorded):
    path = recorded(
        (0, fire(1, 2, event=7)),
        (1, fire(1, 2, event=8)),
        (2, fire(1, 2, munition=50)),
        (3, fire(1, 2, munition=51)),
        (4, fire(1, 2, event=9)),
        (5, detonation(NOBODY, NOBODY, event=8)),
        (6, detonation(1, 2, event=7)),
        (7, detonation(1, 2, event=7)),
        (8, detonation(1, 2, munition=50)),
        (9, detonation(1, 2, event=99)),
        (10, fire(1, 2, NOBODY)),
        (11, fire(1, 3, NOBODY)),
        (12, detonation(1, 2, NOBODY)),
    )

    def seconds(kind, key):
        return [each[key] and each[key] - BEGAN for each in events_of(path, kind)]

    assert seconds("fire", "detonation_time") == [6, 5, 8, None, None, 12, None]
    assert seconds("detonation", "fire_time") == [1, 0, 0, 2, None, 10]


def test_names_are_those_of_the_time_even_before_a_first_report_or_after_a_timeout(recorded):
    path = recorded(
        (0, wire.state(1, marking=b"OLD")),
        (100, fire(1, 2)),
        (101, wire.state(2, marking=b"LATE")),
        (102, wire.state(1, marking=b"\x1b[2JNEW")),
        (103, fire(1, 3)),
    )
    for cut in ([], ["--start", 50]):
        fires = events_of(path, "fire", *cut)
        names = [(each["shooter"]["marking"], each["target"]["marking"]) for each in fires]
        assert names == [("OLD", "LATE"), ("\\x1b[2JNEW", "")]
    assert len(events_of(path, "fire", "--start", 100, "--end", 102)) == 1
    assert "\x1b" not in invoke("info", path, "--events", "--at", 103).stdout


@pytest.mark.parametrize(
    ("shots", "shooter"),
    [
        ([(15, detonation(5, 1)), (19, detonation(6, 1, result=GROUND))], "1:1:5"),
        ([(15, detonation(5, 1)), (19, detonation(6, 1))], "1:1:6"),
        ([(9, fire(5, 1, event=1)), (19, detonation(NOBODY, NOBODY, 1, result=GROUND))], "1:1:5"),
        ([(20.1, detonation(5, 1))], "1:1:5"),
        ([(5, detonation(5, 1)), (19, detonation(6, 2)), (22, detonation(7, 1))], None),
    ],
)
def test_who_is_credited_with_a_kill(recorded, shots, shooter):
    life = (0, wire.state(1)), *((t, wire.state(1, appearance=DESTROYED)) for t in (20, 25, 200))
    (kill,) = events_of(recorded(*sorted([*life, *shots])), "destroyed")
    assert (kill["seconds"], kill["shooter"] and kill["shooter"]["id"]) == (20, shooter)


def test_wrecks_and_munitions_are_no_kills_but_updates_and_second_lives_are(recorded):
    missile = 2, 1, 225, 1, 1, 0, 0
    path = recorded(
        (0, wire.state(1, appearance=DESTROYED) + wire.state(2, kind=missile) + wire.state(3)),
        (1, wire.state(2, kind=missile, appearance=DESTROYED)),
        (2, wire.update(3, appearance=DESTROYED)),
        (3, wire.state(3)),
        (4, wire.state(3, marking=b"WRECK", appearance=DESTROYED | wire.DEACTIVATED)),
    )
    kills = [(each["target"]["id"], each["seconds"]) for each in events_of(path, "destroyed")]
    assert kills == [("1:1:3", 2), ("1:1:3", 4)]


def test_too_many_events_are_reported(recorded, monkeypatch):
    monkeypatch.setattr(event_log, "MAX_EVENTS", 3)
    result = invoke("info", recorded(*((n, fire(1, 2)) for n in range(5))), "--events", "--json")
    assert len(json.loads(result.stdout)["events"]) == 3
    assert "2 later events did not fit" in result.stderr


def test_marks_are_listed_as_text(tmp_path):
    path = with_marks(tmp_path / "a.pcapng", [(0, wire.state()), (2.5, "[red]\x1b[2J go")])
    assert info(path)["marks"] == [{"time": BEGAN + 2.5, "seconds": 2.5, "text": "[red]\x1b[2J go"}]
    assert "10:30:02.500    2.500  [red]\\x1b[2J go" in invoke("info", path).stdout


def test_without_any_datagram_marks_count_from_the_first(tmp_path):
    path = with_marks(tmp_path / "a.pcapng", [(1, "ready"), (3.5, "go")])
    assert [mark["seconds"] for mark in info(path)["marks"]] == [0, 2.5]
    assert "10:30:03.500    2.500  go" in invoke("info", path).stdout
