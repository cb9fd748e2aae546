"""Files that earlier releases wrote open whole. They are in tests/data/released-*."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import wire
from tests.support.flights import Weave, straight
from tests.support.physics import angle, geodetic, to_angles, world_from_ned
from tests.support.programs import invoke

DATA = Path(__file__).parents[1] / "data"
BEGAN = 1_700_000_000
EXAMPLES = sorted((DATA / "released-2" / "examples").glob("*.yaml"))


@pytest.fixture(params=["released-1", "released-2"])
def released(request):
    return DATA / request.param


def traffic():
    """What the files were made from."""
    tank = {"entity": (7, 8, 9), "kind": wire.TANK, "force": 2, "marking": b"=T,72"}
    timed = [
        *Weave().reports(np.arange(12) / 2, marking=b"VIPER1"),
        *straight([0.25, 2.25], 5, **tank),
        *straight([4.25], 5, appearance=wire.DEACTIVATED, **tank),
        (1.125, wire.signal()),
    ]
    return [(BEGAN + time, payload) for time, payload in sorted(timed)]


def with_local_degrees(timed):
    """The mistake for which `doctor` wrote the configuration, made by the aircraft alone."""
    for time, state in wire.states_in(timed):
        local = world_from_ned(*geodetic(state.position)[:2]).inv() * state.attitude
        angles = to_angles(local, degrees=True).astype(">f4").tobytes()
        mistaken = state.raw[:72] + angles + state.raw[84:]
        yield time, mistaken if state.entity == (1, 1, 1) else state.raw


def opened(tmp_path, source, *options):
    result = invoke("convert", source, tmp_path / "out.pcap", *options)
    assert "warning" not in result.stderr
    return wire.read_pcap(tmp_path / "out.pcap")


def assert_same_entities(found, expected, metres, degrees):
    pairs = list(zip(wire.states_in(found), wire.states_in(expected), strict=True))
    for (_, ours), (_, theirs) in pairs:
        force_and_marking = [(each.raw[18], each.raw[129:140]) for each in (ours, theirs)]
        assert (ours.entity, force_and_marking[0]) == (theirs.entity, force_and_marking[1])
        assert ours.raw[20:22] == theirs.raw[20:22]  # The kind and the domain.
        assert_allclose(ours.position, theirs.position, atol=metres, rtol=0)
        assert np.degrees(angle(ours.attitude, theirs.attitude)) < degrees


@pytest.mark.parametrize("name", ["converted.pcap", "converted.pcapng", "recorded.pcapng"])
def test_captures(tmp_path, released, name):
    found = opened(tmp_path, released / name)
    assert found == [(pytest.approx(t, abs=1e-6), p) for t, p in wire.read_pcap(released / name)]
    assert [len(payload) for _, payload in found] == [len(payload) for _, payload in traffic()]
    assert_same_entities(found, traffic(), 1e-6, 1e-4)


@pytest.mark.parametrize("name", ["converted.csv", "converted.jsonl", "converted.acmi"])
def test_tables_and_acmi(tmp_path, released, name):
    """ACMI heights are above the ellipsoid in release 1, and above sea level in release 2."""
    found = opened(tmp_path, released / name)
    assert [time for time, _ in found] == [time for time, _ in wire.states_in(traffic())]
    # ACMI keeps centimetres and hundredths of a degree, and alone holds removals.
    is_acmi = name.endswith("acmi")
    assert_same_entities(found, traffic(), *((0.01, 0.01) if is_acmi else (1e-5, 1e-4)))
    assert [t - BEGAN for t, state in wire.states_in(found) if state.appearance] == [4.25] * is_acmi


def test_the_configuration_that_doctor_wrote(tmp_path, released):
    invoke("check", released / "doctor.yaml")
    mistaken = wire.write_pcap(tmp_path / "in", with_local_degrees(traffic()))
    found = opened(tmp_path, mistaken, "-c", released / "doctor.yaml")
    assert_same_entities(found, traffic(), 1e-6, 1e-4)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_configurations_that_began_as_examples_still_run(example):
    invoke("check", "--runnable", example)
