"""Scenes of ships, cars and drones, with mistakes planted by SciPy and pyproj."""

import functools
import json

import numpy as np
import pytest

from gateway.config.load import load_settings
from tests.support import courses, scenes, siso, wire
from tests.support.mistakes import codes, diagnose, result
from tests.support.physics import from_angles, to_angles
from tests.support.programs import invoke
from tests.support.shared import shared


@functools.cache
def fleet():
    """Ships and cars that report once a second, with every rate."""
    return scenes.sampled(["car", "ship", "car", "car"], np.random.default_rng(3), 4, step=20)


@pytest.mark.parametrize("model", ["ship", "car", "drone"])
def test_correct_traffic_is_no_fault(model):
    for seed in range(6):
        name, traffic = scenes.scene(seed, [model])
        diagnosis = diagnose(traffic.timed())
        assert (codes(diagnosis), diagnosis["senders"][0]["settings"]) == (set(), {}), name


def test_ships_in_a_swell_are_left_alone():
    (sender,) = diagnose(wire.read_pcap(shared("cases/honest-ships.pcap")))["senders"]
    assert (sender["frame"], sender["findings"]) == ({}, [])


@pytest.mark.parametrize("frame", scenes.FRAMES, ids=str)
def test_units_fields_noses_and_utm_are_mended(frame):
    sent = scenes.sent_in(frame, fleet())
    outcome, diagnosis = result(fleet(), sent, frame, **scenes.needs(frame, fleet()))
    assert outcome == "mended", diagnosis["senders"][0]["frame_candidates"]


@pytest.mark.parametrize("code", scenes.NAMED)
def test_what_only_the_sender_can_mend_is_named_and_not_converted(code):
    diagnosis = diagnose(scenes.NAMED[code](fleet()).timed())
    assert (codes(diagnosis), diagnosis["senders"][0]["settings"]) == ({code}, {})


# For craft that are nearly level, a heading from east is the same as `attitude: enu`.
@pytest.mark.parametrize("name", [each for each in scenes.UNLISTED if each != "heading from east"])
def test_an_unlisted_mistake_is_a_fault_with_no_fix(name):
    assert result(fleet(), scenes.UNLISTED[name](fleet()), name)[0] == "flagged"


def test_little_endian_numbers():
    diagnosis = diagnose(scenes.little_endian(fleet().timed()))
    assert (codes(diagnosis), diagnosis["senders"][0]["frame"]) == ({"byte_order"}, None)


def test_one_entity_that_jumps_among_good_ones_is_named():
    traffic = fleet()
    jumps = np.random.default_rng(1).normal(size=traffic.position.shape) * 30
    traffic = traffic._replace(position=traffic.position + jumps * (traffic.entity == 3)[:, None])
    findings = diagnose(traffic.timed())["senders"][0]["findings"]
    (finding,) = (each for each in findings if each["severity"] == "fault")
    assert finding["code"] == "dead_reckoning"
    assert finding["evidence"]["entities"] == ["1:1:3"]


def test_a_fix_for_some_entities_that_would_ruin_the_others_is_withheld():
    wrong = scenes.sent_in({"attitude": "ned"}, fleet()).angles
    angles = np.where((fleet().entity > 1)[:, None], wrong, fleet().angles)
    diagnosis = diagnose(fleet()._replace(angles=angles).timed())
    assert codes(diagnosis)
    assert diagnosis["senders"][0]["settings"] == {}


def test_slow_craft_that_all_fly_sideways_are_in_doubt_but_not_turned():
    drones = scenes.sampled(["car"] * 4, np.random.default_rng(3), 2, step=20)
    sideways = to_angles(drones.attitude * from_angles([np.pi / 2, 0, 0]))
    drones = drones._replace(
        angles=sideways, kind=0 * drones.kind + (*courses.DRONE[:3], 21, 0, 0, 0)
    )
    diagnosis = diagnose(drones.timed())
    assert (codes(diagnosis), codes(diagnosis, "undecided")) == (set(), {"frame_undecided"})


def test_lost_heartbeats_are_not_slow_ones():
    traffic = scenes.sampled(["car"], np.random.default_rng(1), 4, step=100)
    timed = traffic.timed()
    assert codes(diagnose(timed[:4] + timed[6:])) == set()
    assert codes(diagnose(timed[::3])) == {"slow_heartbeat"}


def test_utm_from_the_command_line_gives_a_file_that_runs(tmp_path):
    frame, config = {"position": "utm", "attitude": "ned"}, tmp_path / "fix.yaml"
    timed = [(t, pdu, 3007) for t, pdu in scenes.sent_in(frame, fleet()).timed()]
    path, zone = wire.write_pcap(tmp_path / "in", timed), scenes.surroundings(fleet())["zone"]
    unzoned = json.loads(invoke("doctor", path, "--json", status=1).stdout)["senders"][0]
    assert (unzoned["frame"], unzoned["frame_candidates"]) == (None, [frame | {"zone": "ZONE"}])
    options = "--write-config", config, "--send", "127.0.0.1:3008", "--force"
    assert "does not convert" in invoke("doctor", path, *options, status=1).stderr
    assert (
        "does not convert" not in invoke("doctor", path, "--zone", zone, *options, status=1).stderr
    )
    endpoints = load_settings(config, runnable=True).endpoints
    assert str(endpoints["simulators"].listen) == "127.0.0.1:3007"
    assert [str(each) for each in endpoints["standard"].send] == ["127.0.0.1:3008"]
    invoke("convert", path, tmp_path / "out.pcap", "-c", config)
    back = [state.position for _, state in wire.states_in(wire.read_pcap(tmp_path / "out.pcap"))]
    assert abs(back - fleet().position).max() < 1e-3
    assert "hemisphere" in invoke("doctor", path, "--zone", "11T", status=2).stderr


def test_types_are_named_from_the_users_file(tmp_path):
    path = wire.write_pcap(tmp_path / "in", [(1, wire.state(kind=(1, 2, 225, 1, 3, 3, 0)))])
    assert "1 of type 1.2.225.1.3.3.0, air platform" in invoke("doctor", path, status=1).stdout
    assert "F-16" in invoke("doctor", path, "--names", siso.names_file(tmp_path), status=1).stdout
