"""`Pdu` and `replace`, against `struct`, SciPy and pyproj."""

import json
import math
import pickle
import random
import struct

import numpy as np
import pytest

from gateway import Pdu
from gateway.dis.pdu_types import PDU_TYPES
from gateway.dis.view.decode import decode
from tests.support import wire
from tests.support.physics import angle, from_angles, geodetic, to_angles, world, world_from_ned
from tests.support.programs import invoke

NED = world_from_ned(36.0, -123.0)
ATTITUDE, VELOCITY_NED = (200, 5, -30), (30.0, -40.0, 0.0)


def jet(**keys):
    """Its padding, record and extension are there to be left alone."""
    keys = {"velocity": NED.apply(VELOCITY_NED), "acceleration": NED.apply((1, 2, 3))} | keys
    angles = to_angles(NED * from_angles(ATTITUDE, degrees=True))
    extras = {"records": [wire.part(4107, 0.5)], "extension": b"VENDOR!!", "stamp": 12345}
    data = wire.state(angles=angles, appearance=0x01000001, **extras, **keys)
    return Pdu(data[:11] + b"\xaa" + data[12:], 5.0)


def changed_bytes(before, after):
    return {
        n for n, pair in enumerate(zip(before.data, after.data, strict=True)) if len({*pair}) > 1
    }


def local_terms(pdu):
    """The place, the attitude, and the velocity and acceleration in north, east and down."""
    state = wire.read_state(pdu.data)
    place = geodetic(state.position)
    ned_from_world = world_from_ned(*place[:2]).inv()
    attitude = ned_from_world * state.attitude
    axes = attitude if state.algorithm >= 6 else ned_from_world
    return place, attitude, axes.apply(state.velocity), axes.apply(state.acceleration)


def test_the_attributes_are_the_keys_of_dump(tmp_path):
    sent = [jet().data, wire.update(), wire.signal(), wire.filled(27, 28), wire.filled(200, 20)]
    sent.append(wire.state(position=wire.ZERO, velocity=(math.nan, 0, 0)))
    path = wire.write_pcap(tmp_path / "in.pcap", [(1.5, data) for data in sent])
    records = list(map(json.loads, invoke("dump", path, "--json").stdout.splitlines()))
    keys = {key for record in records for key in record} - {"sender", "fields"}
    assert keys >= {"time", "marking", "heading", "record_count", "incomplete", "undecoded"}
    for data, record in zip(sent, records, strict=True):
        pdu = Pdu(data, 1.5)
        assert {key: getattr(pdu, key) for key in keys} == {key: record.get(key) for key in keys}
        assert pdu.fields == record.get("fields", {})


def test_local_terms_are_read():
    pdu = jet()
    assert (pdu.lat, pdu.lon, pdu.height) == pytest.approx((36, -123, 1000))
    assert (pdu.heading, pdu.pitch, pdu.roll, pdu.speed) == pytest.approx((*ATTITUDE, 50), abs=1e-4)
    assert pdu.velocity_ned == pytest.approx(VELOCITY_NED, abs=1e-4)
    assert repr(pdu) == (
        "<Pdu entity_state 1:1:1 'TEST' lat=36.000000 lon=-123.000000 height=1000.0 time=5.000>"
    )


def test_a_pdu_cannot_be_changed_and_is_a_value():
    pdu = jet()
    for name in ("marking", "data", "time", "anything"):
        with pytest.raises(AttributeError):
            setattr(pdu, name, 1)
    pdu.fields["variableParameters"].clear()
    assert len(pdu.fields["variableParameters"]) == 1
    assert {pdu, jet(), pickle.loads(pickle.dumps(pdu))} == {pdu}
    assert pdu != pdu.replace(time=6)
    with pytest.raises(ValueError, match="too few"):
        Pdu(pdu.data[:100])


def test_places_are_read_from_the_standard_frame_while_data_stays_as_it_came():
    local = wire.state(position=(10, 20, 30))
    pdu = Pdu(local, standard=wire.state())
    assert (pdu.data, pdu.position, round(pdu.lat)) == (local, [10, 20, 30], 36)
    assert pdu.replace(marking="A").data == wire.state(marking=b"A")


@pytest.mark.parametrize(
    ("changes", "at", "expected"),
    [
        ({"marking": "ELEVEN CHAR"}, 129, b"ELEVEN CHAR"),
        ({"marking": "R"}, 129, b"R" + bytes(10)),
        ({"force": "Opposing"}, 18, b"\2"),
        ({"force": "7"}, 18, b"\7"),
        ({"entity": "258:3:4"}, 12, b"\1\2\0\3\0\4"),
        ({"entityID": {"entityID": np.int64(9)}}, 16, b"\0\t"),
        ({"entity_type": "1.1.222.2"}, 20, b"\1\1\0\xde\2\0\0\0"),
        ({"exercise": 200}, 1, b"\xc8"),
        ({"timestamp": 1800, "absolute": True}, 4, b"\x80\0\0\1"),
        ({"damage": "destroyed", "flaming": True}, 84, b"\1\0\x80\x19"),
        (
            {"frozen": True, "deactivated": 1, "power_plant": True, "appearance": 0},
            84,
            b"\0\xe0\0\0",
        ),
        ({"velocity": np.array([1, 2, 3])}, 36, struct.pack(">3f", 1, 2, 3)),
        ({"position": (1e6, 2e6, 6e6)}, 48, struct.pack(">3d", 1e6, 2e6, 6e6)),
        ({"capabilities": 5}, 140, b"\0\0\0\5"),
        ({"time": 9}, 0, b""),
    ],
)
def test_replace_changes_the_named_bytes_and_no_others(changes, at, expected):
    before = jet().data
    assert jet().replace(**changes).data == before[:at] + expected + before[at + len(expected) :]


@pytest.mark.parametrize(
    ("changes", "allowed"),
    [
        ({"height": 1100}, range(48, 72)),
        ({"heading": 10}, range(72, 84)),
        ({"speed": 10}, range(36, 48)),
        ({"lat": 37}, [*range(36, 84), *range(104, 116)]),
    ],
)
def test_a_local_term_changes_only_the_fields_that_hold_it(changes, allowed):
    assert set() < changed_bytes(jet(), jet().replace(**changes)) <= set(allowed)
    pdu = jet()
    assert pdu.replace(lat=pdu.lat, height=pdu.height, heading=pdu.heading).data == pdu.data


@pytest.mark.parametrize("algorithm", [4, 8])
@pytest.mark.parametrize("place", [(-45, 170, 0), (90, 0, 5), (0, 300, 4e5)])
def test_a_moved_entity_keeps_its_attitude_and_its_motion_over_the_ground(place, algorithm):
    before = jet(algorithm=algorithm)
    after = before.replace(**dict(zip(("lat", "lon", "height"), place, strict=True)))
    assert after.position == pytest.approx(world(*place), abs=1e-6)
    (_, attitude, *vectors), (_, old_attitude, *old_vectors) = map(local_terms, (after, before))
    assert angle(attitude, old_attitude) < 1e-6
    assert np.allclose(vectors, old_vectors, atol=1e-4)


@pytest.mark.parametrize("algorithm", [4, 8])
def test_attitude_and_velocity_in_local_terms(algorithm):
    pdu = jet(algorithm=algorithm)
    _, attitude, velocity, _ = local_terms(pdu.replace(pitch=-80, velocity_ned=(1, 2, 3)))
    assert angle(attitude, from_angles((200, -80, -30), degrees=True)) < 1e-6
    assert velocity == pytest.approx((1, 2, 3), abs=1e-5)
    assert local_terms(pdu.replace(speed=100))[2] == pytest.approx(
        2 * local_terms(pdu)[2], abs=1e-4
    )
    eastward = local_terms(pdu.replace(heading=90, pitch=0, speed=7))[2]
    assert eastward == pytest.approx((0, 7, 0), abs=1e-5)


def test_height_above_sea_level():
    # EGM96 lies 17.16 m above the ellipsoid at 0 N, 0 E.
    moved = jet().replace(lat=0, lon=0, height_above_sea_level=100)
    assert moved.position[0] == pytest.approx(6378137 + 117.16, abs=0.01)


def test_the_second_copy_of_the_attitude_follows():
    turned = jet(other=b"\1").replace(heading=10)
    assert np.degrees(wire.floats(turned.data, 92)) == pytest.approx((10, 5, -30), abs=1e-4)


def test_other_types_take_their_own_field_names_and_a_place():
    radio = Pdu(wire.filled(25, 104)).replace(frequency=251e6, transmitState="transmitting")
    assert radio.data == wire.filled(25, 104, {28: b"\2", 72: (251_000_000).to_bytes(8)})
    shot = Pdu(wire.filled(2, 96)).replace(targetEntityID="1:2:3", descriptor={"fuse": 1000})
    assert shot.data == wire.filled(2, 96, {18: wire.entity_id((1, 2, 3)), 74: b"\3\xe8"})
    assert wire.floats(radio.replace(lat=1, lon=2).data, 32, "d") == pytest.approx(world(1, 2))
    assert Pdu(wire.update()).replace(frozen=True).data == wire.update(appearance=wire.FROZEN)


@pytest.mark.parametrize("kind", [kind for kind, entry in PDU_TYPES.items() if entry.fields])
def test_every_fixed_field_takes_the_value_that_it_shows(kind):
    entry = PDU_TYPES[kind]
    body = bytes(random.Random(kind).choices(range(1, 0x44), k=entry.size - 12))
    source, blank = wire.filled(kind, entry.size, {12: body}), wire.filled(kind, entry.size)
    for field in entry.fields:
        if field.name == "time" or (field.when and not field.when(source)):
            continue
        value = decode(source)[0]
        for key in field.name.split("."):
            value = value[key]
        expected = blank[: field.at] + source[field.at : field.end] + blank[field.end :]
        if decode(expected)[1] and not decode(blank)[1]:
            with pytest.raises(ValueError, match=f"^{field.name}: .* does not fit"):
                Pdu(blank).replace(**{field.name: value})
        else:
            assert Pdu(blank).replace(**{field.name: value}).data == expected


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("marking", each) for each in ("TWELVE CHARS", "RØD", "A\n", None, 5)),
        *(("lat", each) for each in (91, -90.01, math.nan, math.inf, "north", None, 10**400)),
        *(("entity", each) for each in ("1:2", "1:2:65536", "1:2:*", 7, (1, 2, -1), {"x": 1})),
        *(("velocity", each) for each in ((1, 2), (1, 2, 1e39), (1, 2, math.nan), "abc")),
        *(("entity_type", each) for each in ("1.2.3.4.5.6.7.8", "256", "")),
        *(("force", each) for each in ("red", 256, 1.5)),
        *{"lon": 361, "pitch": 91, "heading": math.inf, "speed": -1, "height": -7e6}.items(),
        *{"exercise": 256, "version": 3, "timestamp": 3601, "time": -1, "length": 9}.items(),
        *{"damage": "bad", "frozen": "no", "appearance": 2**32, "velocity_ned": 5}.items(),
        *{"variableParameterCount": 9, "markng": "A", "frequency": 1}.items(),
    ],
)
def test_an_impossible_value_names_its_field(name, value):
    with pytest.raises(ValueError, match=f"^{name}: "):
        jet().replace(**{name: value})


@pytest.mark.parametrize(
    ("data", "changes", "words"),
    [
        (wire.state(), {"lat": 1, "position": (1, 2, 3)}, "position or lat, not both"),
        (wire.state(position=wire.ZERO), {"height": 1}, "height: .* give lat and lon"),
        (wire.signal(), {"marking": "A"}, "marking: signal has no such field"),
        (wire.filled(27, 28), {"transmitterRadioId": 1}, "has only 28"),
        (wire.filled(2, 96, status=0x10), {"descriptor": {"fuse": 1}}, "descriptor.fuse: "),
    ],
)
def test_a_change_that_this_pdu_cannot_take_is_explained(data, changes, words):
    with pytest.raises(ValueError, match=words):
        Pdu(data).replace(**changes)
