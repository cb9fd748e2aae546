"""The builders' bytes, as opendis and Wireshark read them."""

import time

import numpy as np
import pytest

import gateway
from tests.support import wire
from tests.support.physics import angle, from_angles, world, world_from_ned
from tests.support.programs import tshark

NOON = 1_700_049_600  # 2023-11-15 12:00:00 UTC
PLACE = {"lat": 36, "lon": -123, "height": 800}
SHOT = {"entity": "1:2:3", "target": "4:5:6", "munition": "1:2:9", "event": 12, **PLACE}
SHOT |= {"munition_type": "2.1.225.1.2", "warhead": 1000, "fuse": 100}
NED = world_from_ned(36, -123)


def built():
    common = {"exercise": 4, "time": NOON + 900}
    motion = {"heading": 200, "pitch": 5, "roll": -30, "speed": 150}
    who = {"entity": "1:2:3", "entity_type": "1.2.225.1.3", "marking": "VIPER", "force": "opposing"}
    return [
        gateway.entity_state(**who, **PLACE, **motion, **common),
        gateway.fire(**SHOT, heading=90, speed=300, range=5000, **common),
        gateway.detonation(**SHOT, result="entity_impact", velocity_ned=(0, 0, 9), **common),
        gateway.start(entity="1:2:0", requestID=7, **common),
        gateway.stop(reason="termination", receiver="4:5:6", **common),
        gateway.comment("Phase 2 begins", **common),
    ]


def values(record):
    return tuple(vars(record).values())


def test_opendis_reads_what_was_asked_for():
    factory = pytest.importorskip("opendis.PduFactory", reason="opendis is not installed")
    state, fire, detonation, start, stop, comment = all_six = [
        factory.createPdu(pdu.data) for pdu in built()
    ]
    assert [(p.pduType, p.protocolFamily, p.length) for p in all_six] == [
        *((1, 1, 144), (2, 2, 96), (3, 2, 104)),
        *((13, 5, 44), (14, 5, 40), (22, 5, 56)),
    ]
    assert {(p.protocolVersion, p.exerciseID, p.timestamp) for p in all_six} == {(7, 4, 2**30)}
    attitude = NED * from_angles((200, 5, -30), degrees=True)
    assert (values(state.entityID), state.forceId) == ((1, 2, 3), 2)
    assert values(state.entityType) == (1, 2, 225, 1, 3, 0, 0)
    assert (state.marking.characterSet, state.marking.charactersString()) == (1, "VIPER")
    assert angle(from_angles(values(state.entityOrientation)), attitude) < 1e-6
    assert np.allclose(values(state.entityLinearVelocity), attitude.apply((150, 0, 0)), atol=1e-4)
    for location in (state.entityLocation, fire.location, detonation.location):
        assert values(location) == pytest.approx(world(36, -123, 800), abs=1e-6)
    for shot in (fire, detonation):
        assert (values(shot.firingEntityID), values(shot.targetEntityID)) == ((1, 2, 3), (4, 5, 6))
        assert (values(shot.eventID.simulationAddress), shot.eventID.eventNumber) == ((1, 2), 12)
        assert values(shot.descriptor.munitionType) == (2, 1, 225, 1, 2, 0, 0)
        assert values(shot.descriptor)[1:] == (1000, 100, 1, 0)
    assert values(fire.munitionExpendableID) == values(detonation.explodingEntityID) == (1, 2, 9)
    assert np.allclose(values(fire.velocity), NED.apply((0, 300, 0)), atol=1e-4)
    assert np.allclose(values(detonation.velocity), NED.apply((0, 0, 9)), atol=1e-5)
    assert (fire.range, detonation.detonationResult) == (5000, 1)
    assert (values(start.receivingEntityID), start.requestID) == ((65535,) * 3, 7)
    assert values(start.realWorldTime) == values(stop.realWorldTime) == (NOON // 3600, 2**30 + 1)
    assert (values(stop.receivingEntityID), stop.reason) == ((4, 5, 6), 2)
    assert values(comment.originatingEntityID) == (0, 0, 0)


def test_wireshark_finds_nothing_malformed(tmp_path):
    path = wire.write_pcap(tmp_path / "built.pcap", [(1, pdu.data) for pdu in built()])
    names = "_ws.malformed", "dis.pdu_type", "dis.entity_marking", "dis.reason", "dis.datum_length"
    assert tshark(path, *names) == [
        ["", "1", "VIPER", "", ""],
        ["", "2", "", "", ""],
        ["", "3", "", "", ""],
        ["", "13", "", "", ""],
        ["", "14", "", "2", ""],
        ["", "22", "", "", "112"],
    ]


@pytest.mark.parametrize(("count", "size"), [(0, 40), (4, 48), (5, 56), (4076, 8192)])
def test_a_comment_is_padded_to_eight_bytes(count, size):
    text = "é" * count
    data, encoded = gateway.comment(text).data, text.encode()
    assert (len(data), int.from_bytes(data[8:10])) == (size, size)
    assert (int.from_bytes(data[36:40]), data[40:].rstrip(b"\0")) == (8 * len(encoded), encoded)


def test_a_pdu_is_stamped_with_the_present():
    before, pdu, after = time.time(), gateway.start(), time.time()
    assert before - 1e-5 <= pdu.time <= after + 1e-5
    assert abs((pdu.timestamp - pdu.time + 1800) % 3600 - 1800) < 1e-5


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("lat", lambda: gateway.entity_state(entity="1:2:3", lat=91, lon=0)),
        ("target", lambda: gateway.fire(**SHOT | {"target": "1:2"})),
        ("event", lambda: gateway.fire(**SHOT | {"event": 70000})),
        ("fuse", lambda: gateway.fire(**SHOT | {"fuse": -1})),
        ("result", lambda: gateway.detonation(**SHOT, result="boom")),
        ("reason", lambda: gateway.stop(reason="lunch")),
        ("text", lambda: gateway.comment("x" * 8153)),
    ],
)
def test_an_impossible_value_names_its_argument(name, build):
    with pytest.raises(ValueError, match=f"^{name}: "):
        build()


@pytest.mark.parametrize("build", [gateway.fire, gateway.detonation])
def test_a_shot_has_the_speed_that_it_was_given(build):
    shot = {"entity": "1:2:3", "lat": 36, "lon": -123, "heading": 200}
    assert np.linalg.norm(build(**shot, speed=300).velocity_ned) == pytest.approx(300)
    with pytest.raises(ValueError, match=r"heading: .* give speed too"):
        build(**shot)


@pytest.mark.parametrize("entity", ["1:2", "1:2:70000"])
def test_the_error_for_a_bad_id_does_not_suggest_a_wildcard(entity):
    with pytest.raises(ValueError, match=r"^entity: [^*]*$"):
        gateway.start(entity=entity)
