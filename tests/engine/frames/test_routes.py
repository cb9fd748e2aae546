import itertools
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import wire
from tests.support.frames import Local, in_frame
from tests.support.physics import angle, from_angles, to_angles, world, world_from_ned
from tests.support.rig import Rig
from tests.support.shared import shared

ORIGIN = {"lat": 36.5, "lon": -122.0, "height": 40}
LOCAL = {"position": "enu", "attitude": "enu", "angles": "degrees", "origin": ORIGIN}
AT_ENTITY = {"position": "geodetic", "attitude": "ned"}


def every_frame():
    axes = (None, "geocentric", "ned", "enu")
    choices = itertools.product(
        ("geocentric", "geodetic", "ned", "enu"), axes[1:], axes, ("origin", "entity")
    )
    for number, (position, attitude, vectors, tangent_at) in enumerate(choices):
        frame = {"position": position, "attitude": attitude, "vectors": vectors, "origin": ORIGIN}
        frame |= {"tangent_at": tangent_at, "body": (None, "frd", "flu")[number % 3]}
        frame["angles"] = "degrees" if number % 5 < 2 else "radians"
        yield {key: value for key, value in frame.items() if value}


def random_states(count=20):
    rng = np.random.default_rng(1)
    return [
        (
            0.0,
            wire.state(
                n + 1,
                world(*rng.uniform((-89, -180, 0), (89, 180, 1e4))),
                *rng.uniform(-1.5, 1.5, (4, 3)),
                algorithm=n % 10,
            ),
        )
        for n in range(count)
    ]


def assert_same_states(ours, expected, frame):
    unit = 180 / np.pi if frame.get("angles") == "degrees" else 1
    metres = [1e-11, 1e-11, 1e-6] if frame.get("position") == "geodetic" else 1e-6
    for a, b in zip(
        map(wire.read_state, ours), (wire.read_state(p) for _, p in expected), strict=True
    ):
        # pyproj's own inverse, behind the expected values, is good to a few micrometres.
        assert (abs(a.position - b.position) <= 5 * np.array(metres)).all()
        assert angle(from_angles(a.angles / unit), from_angles(b.angles / unit)) < 5e-7
        assert_allclose([a.velocity, a.acceleration], [b.velocity, b.acceleration], atol=5e-7)
        assert_allclose(a.spin, b.spin, rtol=2e-7)
        assert a.raw[:36] + a.raw[84:104] + a.raw[128:] == b.raw[:36] + b.raw[84:104] + b.raw[128:]


@pytest.mark.parametrize(
    "frame",
    list(every_frame()),
    ids=lambda f: "-".join(v for v in f.values() if isinstance(v, str)),
)
def test_every_frame_agrees_with_scipy_both_ways_in_any_batch(frame):
    standard = random_states()
    local = in_frame(frame, standard)
    for rig, given, expected, ends in (
        (Rig({"frame": frame}), local, standard, {}),
        (Rig(destination={"frame": frame}), standard, local, frame),
    ):
        together = rig.send(*[payload for _, payload in given])
        assert_same_states(together, expected, ends)
        assert_same_states([rig.send(payload)[0] for _, payload in given], expected, ends)


def test_the_flat_earth_convoy_comes_back():
    frame = {
        "position": "ned",
        "attitude": "ned",
        "angles": "degrees",
        "origin": {"lat": 36, "lon": -123},
    }
    ours = Rig({"frame": frame}).play(wire.read_pcap(shared("captures/convoy-local-degrees.pcap")))
    theirs = wire.states_in(wire.read_pcap(shared("captures/convoy.pcap")))
    assert len(theirs) == 462
    for (_, a), (_, b) in zip(wire.states_in(ours), theirs, strict=True):
        assert np.linalg.norm(a.position - b.position) < 1e-5
        assert angle(a.attitude, b.attitude) < 2e-6
        assert_allclose([a.velocity, a.spin], [b.velocity, b.spin], atol=1e-4)


@pytest.mark.parametrize("frame", [{}, {"attitude": "ned", "vectors": "enu", "angles": "degrees"}])
@pytest.mark.parametrize("route", [{}, {"deny": {"exercise": 200}}])
def test_real_traffic_crosses_equal_frames_byte_for_byte(frame, route):
    bundled = [payload for _, payload in wire.read_pcap(shared("captures/vehicle-bundled.pcap"))]
    rig = Rig({"frame": frame}, {"frame": frame}, **route)
    assert rig.send(*bundled) == bundled
    assert rig.route["forwarded"] == 2083
    singles = [path.read_bytes() for path in sorted(shared("captures/single-pdus").iterdir())]
    singles = [data[42:] if data[0] == 0xFF else data for data in singles]
    # One sample has bytes after its PDU, which a route with rules does not send unjudged.
    cut = {508: 496} if route else {}
    expected = [data[: cut.get(len(data))] for data in singles]
    assert [rig.send(payload)[0] for payload in singles] == expected == rig.send(*singles)


def test_only_the_named_fields_change():
    payload = wire.state(
        1, wire.HERE, (1, 0.2, 3), (4, 5, 6), records=[wire.part(1, 2)], extension=b"vendor!!"
    )
    (out,) = Rig({"frame": {"attitude": "ned"}}).send(payload + b"\xff\xff")
    assert out[:72] + out[84:] == payload[:72] + payload[84:] + b"\xff\xff"
    assert out[72:84] != payload[72:84]


def test_level_flight_north_along_the_equator_keeps_its_rotation():
    (out,) = Rig({"frame": {"attitude": "ned"}}).send(wire.state(1, world(0.0, 10.0), (0, 0, 0)))
    assert angle(wire.read_state(out).attitude, world_from_ned(0.0, 10.0)) < 2e-7


# Type, size, counts to set, and the offsets of the position, world vectors and orientation.
GEOMETRY = [
    (2, 96, {}, 40, (80,), None),
    (3, 104, {}, 48, (36,), None),
    (24, 88, {72: b"\4"}, 48, (76,), None),
    (25, 144, {68: b"\0\1\0\x28", 124: b"\1"}, 32, (), 104),
    (33, 136, {}, 88, (112,), 76),
    (37, 72, {}, 32, (), 56),
    (43, 88, {}, 32, (), 56),
    (44, 168, {27: b"\2"}, 112, (), 136),
    (45, 96, {38: b"\0\2"}, 72, (), None),
    (67, 72, {}, 32, (20,), 56),
    (68, 176, {86: b"\0\1", 88: struct.pack(">IH", 4000, 88)}, 96, (132, 144), None),
]


@pytest.mark.parametrize("frame", [LOCAL, AT_ENTITY])
@pytest.mark.parametrize(("kind", "size", "counts", "position", "vectors", "angles"), GEOMETRY)
def test_a_frame_reaches_every_type_with_geometry(
    frame, kind, size, counts, position, vectors, angles
):
    fields = counts | {position: struct.pack(">3d", *wire.HERE)}
    fields |= dict.fromkeys(filter(None, (*vectors, angles)), struct.pack(">3f", 1, 0.5, -2))
    (out,) = Rig(destination={"frame": frame}).send(wire.filled(kind, size, fields))
    local = Local(frame, wire.HERE)
    assert_allclose(wire.floats(out, position, "d"), local.position, atol=1e-6, rtol=0)
    for at in vectors:
        assert_allclose(wire.floats(out, at), local.vectors.apply([1, 0.5, -2]), atol=1e-6)
    if angles:
        assert_allclose(wire.floats(out, angles), local.angles([1, 0.5, -2]), atol=1e-4)


def test_a_collision_is_converted_at_its_entity_or_counted():
    collision = wire.filled(4, 60, {12: wire.entity_id(1), 32: struct.pack(">3f", 0, 0, 7)})
    rig = Rig({"frame": AT_ENTITY})
    assert rig.send(collision) == [collision]
    assert rig.endpoint["notes"] == {"not_converted": 1}
    for out in rig.send(wire.state(1, (0, 90, 0)), collision)[1], rig.send(collision)[0]:
        assert_allclose(wire.floats(out, 32), [0, -7, 0], atol=1e-6)


def test_an_update_takes_the_axes_of_its_velocity_from_the_last_whole_state():
    rig, update = Rig({"frame": LOCAL}), wire.update(1, (0, 0, 0), velocity=(1, 2, 3))
    same_batch = rig.send(wire.state(1, (0, 0, 0), algorithm=8), update)[1]
    for out in same_batch, rig.send(update)[0]:
        assert wire.floats(out, 20).tolist() == [1, -2, -3]


def test_an_antenna_without_a_position_keeps_none():
    assert Rig({"frame": LOCAL}).send(wire.filled(25, 104)) == [wire.filled(25, 104)]


def test_other_parameters_follow_the_attitude():
    hpr, horizon = (1.0, 0.3, -0.5), world_from_ned(36.0, -123.0)
    rig = Rig({"frame": {"attitude": "ned"}}, emit={"mode": "extrapolate", "rate": 1})
    rig.send(*(wire.state(n, wire.HERE, hpr, spin=(0, 0, 0.4), other=bytes([n])) for n in (1, 2)))
    rig.until(1.0)
    states = [state for _, state in wire.states_in(rig.sent)]
    assert len(states) == 4
    for state in states:
        if state.raw[89] == 1:
            assert_allclose(
                wire.floats(state.raw, 92), to_angles(horizon.inv() * state.attitude), atol=1e-6
            )
        else:
            *vector, scalar = state.attitude.as_quat(canonical=True)
            assert_allclose(wire.floats(state.raw, 92), vector, atol=1e-6)
            assert int.from_bytes(state.raw[90:92]) == int(scalar * 65536)


def test_other_parameters_of_a_vendors_own_are_left_alone_before_dis_7():
    payload = wire.state(version=6, other=b"\2private matter")
    assert Rig({"frame": {"attitude": "ned"}}).send(payload)[0][89:] == payload[89:]


def test_each_sender_on_a_port_may_have_its_own_frame():
    rig = Rig({"senders": {"1:2": {"frame": AT_ENTITY}}})
    right, wrong = wire.state((1, 1, 1)), wire.state((1, 2, 1), (36, -123, 1000))
    out = rig.send(right, wrong)
    assert out[0] == right
    assert_allclose(wire.read_state(out[1]).position, wire.HERE, atol=1e-6, rtol=0)


@pytest.mark.parametrize("copies", [1, 20])
def test_what_is_no_place_is_dropped_and_the_rest_goes_on(copies):
    rig, good = Rig({"frame": AT_ENTITY}), wire.state(1, (1, 2, 3))
    bad = (
        wire.state(2, (91, 0, 0)),
        wire.state(3, (0, np.inf, 0)),
        wire.update(1, (0, 0, 0), (np.nan, 0, 0)),
    )
    assert len(rig.send(*[good + bad[0], bad[1], bad[2] + good] * copies)) == 2 * copies
    assert rig.endpoint["dropped"] == {"non_finite": 3 * copies}
    assert rig.engine.entity_count() == 1
    assert rig.notices[0].sender == "127.0.0.1:50000"
