"""Every key of a frame with every other, through the engine, against SciPy and PROJ."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from tests.engine.frames.test_routes import GEOMETRY
from tests.support import wire
from tests.support.frames import (
    ANGLES,
    METRES,
    XYZ,
    Local,
    in_frame,
    out_of_fields,
    sea_level,
    utm,
)
from tests.support.physics import angle, from_angles, geodetic, to_angles, world
from tests.support.rig import Rig

ORIGIN = {"lat": 36.5, "lon": -122.0, "height": 40}
EVERYTHING = {
    **{"position": "utm", "zone": "10N", "attitude": "enu", "angles": "degrees", "nose": 30},
    **{"lengths": "feet", "speeds": "knots", "angle_fields": ["phi", "psi", "-theta"]},
    **{"position_fields": ["y", "x", "-z"], "vector_fields": ["z", "-x", "y"]},
    "body_fields": ["x", "z", "y"],
    "north": "grid",
}
seeded = settings(derandomize=True, max_examples=60, deadline=None)


@st.composite
def fields(draw, names):
    return [draw(st.sampled_from(["", "-"])) + name for name in draw(st.permutations(names))]


@st.composite
def frames(draw):
    choices = {
        "attitude": ["geocentric", "ned", "enu"],
        "vectors": ["geocentric", "ned", "enu"],
        "tangent_at": ["origin", "entity"],
        "body": ["frd", "flu"],
        "angles": ["degrees"],
        "heights": ["sea_level"],
        "lengths": ["feet", "centimetres"],
        "speeds": ["knots"],
        "nose": [90, 180, -37.5],
    }
    optional = {key: st.sampled_from(values) for key, values in choices.items()}
    optional |= {f"{key}_fields": fields(XYZ) for key in ("position", "vector", "body")}
    optional["angle_fields"] = fields(ANGLES)
    position = st.sampled_from(["utm", "geodetic", "ned", "enu", "geocentric"])
    frame = draw(st.fixed_dictionaries({"position": position}, optional=optional))
    if frame["position"] == "utm":
        frame |= {"zone": "10N", "north": draw(st.sampled_from(["grid", "geographic"]))}
    return frame | {"origin": ORIGIN}


def states_near_the_origin(count):
    rng = np.random.default_rng(2)
    places = world(*rng.uniform((30, -128, 0), (45, -118, 1e4), (count, 3)).T)
    return [
        wire.state(n + 1, place, *rng.uniform(-1.5, 1.5, (4, 3)), algorithm=n % 10)
        for n, place in enumerate(places)
    ]


def send(rig, payloads):
    """Checks that a batch and lone PDUs come out alike."""
    together, alone = rig.send(*payloads), [rig.send(payload)[0] for payload in payloads[:10]]
    for one, other in zip(together, alone, strict=False):
        assert_allclose(wire.floats(one, 48, "d"), wire.floats(other, 48, "d"), 1e-13, 1e-6)
        for at in (36, 72, 104, 116):
            assert_allclose(wire.floats(one, at), wire.floats(other, at), 2e-7, 1e-12)
    return together


def assert_alike(ours, expected, frame, metres):
    """`frame` is the one that both are in."""
    a, b = (list(zip(*map(wire.read_state, each), strict=True)) for each in (ours, expected))
    unit = METRES[frame.get("lengths", "metres")]
    size = [1e5, 1e5, unit] if frame.get("position") == "geodetic" else unit
    error = out_of_fields(np.subtract(a[2], b[2]), frame.get("position_fields", XYZ)) * size
    assert abs(error).max() < metres
    attitudes = (
        from_angles(
            out_of_fields(np.array(angles), frame.get("angle_fields", ANGLES), ANGLES),
            degrees=frame.get("angles") == "degrees",
        )
        for angles in (a[3], b[3])
    )
    assert angle(*attitudes).max() < 1e-6
    for rates, true_rates in zip(a[4:7], b[4:7], strict=True):
        assert_allclose(rates, true_rates, rtol=0, atol=4e-7 * np.abs(true_rates).max())
    assert [s[:36] + s[84:104] + s[128:] for s in ours] == [
        s[:36] + s[84:104] + s[128:] for s in expected
    ]


@seeded
@given(frames())
def test_any_frame_agrees_with_scipy_and_proj_and_comes_back(frame):
    standard = states_near_the_origin(40)
    local = [state for _, state in in_frame(frame, [(0.0, state) for state in standard])]
    # The geoid is kept in whole centimetres.
    metres = 0.006 if "heights" in frame else 1e-5
    assert_alike(send(Rig({"senders": {"1:1": {"frame": frame}}}), local), standard, {}, metres)
    sent = send(Rig(destination={"frame": frame}), standard)
    assert_alike(sent, local, frame, metres)
    assert_alike(send(Rig({"frame": frame}), sent), standard, {}, 1e-6)


def reckoned(state, seconds):
    """Algorithms 4 and 7, in whatever right-handed axes the state is."""
    if state.algorithm == 4:
        return state.reckoned(seconds)
    twist = np.zeros((4, 4))
    twist[:3, :3], twist[:3, 3] = np.cross(np.eye(3), state.spin), state.velocity
    moved = expm(twist * seconds)
    turn = Rotation.from_matrix(moved[:3, :3])
    return state.position + state.attitude.apply(moved[:3, 3]), state.attitude * turn


def two_reports(position, algorithm):
    """Two seconds apart, the second exactly where the first dead-reckons to."""
    rates = (90, 20, -5), (1, -3, 2), (0.1, 0.2, -0.3)
    first = wire.state(1, position, (1, 0.4, -0.7), *rates, algorithm=algorithm)
    position, attitude = reckoned(wire.read_state(first), 2.0)
    return [first, wire.state(1, position, to_angles(attitude), *rates, algorithm=algorithm)]


def assert_reckons_onto_the_next(reports, within):
    first, second = map(wire.read_state, reports)
    position, attitude = reckoned(first, 2.0)
    assert np.linalg.norm(position - second.position) < within
    assert angle(attitude, second.attitude) < 2e-6


@seeded
@given(frames(), st.sampled_from([4, 7]))
def test_a_converted_stream_dead_reckons_onto_its_next_report(frame, algorithm):
    local = in_frame(frame, [(0.0, report) for report in two_reports(wire.HERE, algorithm)])
    converted = Rig({"frame": frame}).send(*[report for _, report in local])
    assert_reckons_onto_the_next(converted, 0.01 if "heights" in frame else 1e-3)


@pytest.mark.parametrize("algorithm", [4, 7])
@pytest.mark.parametrize("axes", ["ned", "enu"])
@pytest.mark.parametrize("nose", [90, -37.5])
def test_a_path_in_the_senders_own_axes_survives_its_nose_and_units(nose, axes, algorithm):
    frame = {"position": axes, "attitude": axes, "origin": ORIGIN, "nose": nose, "lengths": "feet"}
    own, standard = two_reports((100, 200, 300), algorithm), two_reports(wire.HERE, algorithm)
    assert_reckons_onto_the_next(Rig({"frame": frame}).send(*own), 1e-3)
    assert_reckons_onto_the_next(Rig(destination={"frame": frame}).send(*standard), 1e-3)


@pytest.mark.parametrize("axes", ["ned", "enu"])
def test_a_nose_of_90_points_right_of_the_axis_that_is_sent(axes):
    northward = (0, 0, 0) if axes == "ned" else (90, 0, 0)
    frame = {"attitude": axes, "angles": "degrees", "nose": 90}
    (out,) = Rig({"frame": frame}).send(wire.state(1, world(0.0, 0.0), northward))
    east, down = (0, 1, 0), (-1, 0, 0)
    nose_and_belly = wire.read_state(out).attitude.apply([(1, 0, 0), (0, 0, 1)])
    assert_allclose(nose_and_belly, [east, down], atol=1e-6)


@pytest.mark.parametrize(("zone", "lats"), [("11N", (-2, 84)), ("56S", (-80, 2)), ("1N", (0, 84))])
def test_utm_agrees_with_proj_to_three_degrees_outside_its_zone(zone, lats):
    rng, frame = np.random.default_rng(3), {"position": "utm", "zone": zone}
    lat, lon = rng.uniform(*lats, 200), 6 * int(zone[:-1]) - 183 + np.linspace(-6, 6, 200)
    places, grid = world(lat, lon, 0 * lat), np.transpose([*utm(zone, lat, lon), 0 * lat])
    for rig, source, expected in (
        (Rig({"frame": frame}), grid, places),
        (Rig(destination={"frame": frame}), places, grid),
    ):
        out = send(rig, [wire.state(n + 1, place) for n, place in enumerate(source)])
        assert_allclose([wire.floats(each, 48, "d") for each in out], expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("copies", [1, 20])
def test_far_from_a_utm_zone_output_is_finite_and_input_is_no_place(copies):
    frame = {"position": "utm", "zone": "31N", "heights": "sea_level"}
    far = [wire.state(1, world(0.0, lon)) for lon in (80.0, 93.0, -87.0)] * copies
    eastings = [wire.floats(out, 48, "d")[0] for out in Rig({}, {"frame": frame}).send(*far)]
    assert len(eastings) == len(far)
    assert all(9e6 < abs(easting - 5e5) < 1e9 for easting in eastings)
    rig = Rig({"frame": frame})
    assert rig.send(*[wire.state(1, (2e7, 0, 0)), wire.state(2, (5e5, 4e7, 0))] * copies) == []
    assert rig.endpoint["dropped"] == {"non_finite": 2 * copies}


@pytest.mark.parametrize("place", [(90.0, 0.0), (-90.0, 10.0), (-17.0, 180.0), (36.0, 237.0)])
def test_a_ship_at_sea_level_floats_at_the_poles_and_the_date_line(place):
    rig = Rig({"frame": {"position": "geodetic", "heights": "sea_level"}})
    for out in send(rig, [wire.state(n + 1, (*place, 0)) for n in range(40)]):
        assert abs(geodetic(wire.read_state(out).position)[2] - sea_level(*place)) < 0.006


VECTOR_KINDS = {(24, 76): "acceleration", (66, 84): "direction", (68, 144): "acceleration"}
COLLISIONS = [(4, 60, {}, None, (32,), None), (66, 100, {}, None, (32, 84), None)]


@pytest.mark.parametrize(
    ("kind", "size", "counts", "position", "vectors", "angles"), GEOMETRY + COLLISIONS
)
def test_the_keys_reach_every_type_with_geometry(kind, size, counts, position, vectors, angles):
    values, local = np.array([1, 0.5, -2]), Local(EVERYTHING, wire.HERE)
    expected = {
        (at, "f"): (values, local.world_vector(values, VECTOR_KINDS.get((kind, at), "velocity")))
        for at in vectors
    }
    expected |= {(position, "d"): (wire.HERE, local.position)} if position else {}
    expected |= {(angles, "f"): (values, local.angles(values))} if angles else {}
    entity = wire.state(1)
    ((_, local_entity),) = in_frame(EVERYTHING, [(0.0, entity)])
    for rig, subject, given_side in (
        (Rig(destination={"frame": EVERYTHING}), entity, 0),
        (Rig({"frame": EVERYTHING}), local_entity, 1),
    ):
        filled = {
            at: struct.pack(f">3{c}", *both[given_side]) for (at, c), both in expected.items()
        }
        rig.send(subject)
        (out,) = rig.send(wire.filled(kind, size, {12: wire.entity_id(1)} | counts | filled))
        for (at, code), both in expected.items():
            assert_allclose(wire.floats(out, at, code), both[1 - given_side], atol=2e-5, rtol=0)


def test_a_relocated_collision_is_turned_at_the_new_horizon():
    relocate = {"from": {"lat": 0, "lon": 0}, "to": {"lat": 50, "lon": 80}}
    rig = Rig(destination={"frame": {"vectors": "ned"}}, rewrite={"relocate": relocate})
    northward = wire.filled(4, 60, {12: wire.entity_id(1), 32: struct.pack(">3f", 0, 0, 7)})
    out = rig.send(wire.state(1, world(0.0, 0.0)), northward)[1]
    assert_allclose(wire.floats(out, 32), [7, 0, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("entity", "mast", "is_placed"),
    [((0, 0, 0), 0, True), ((0, 3, -2), 0, True), ((0, 0, 30), 30, True), ((0, 200, 0), 2, False)],
)
def test_an_antenna_at_zero_is_placed_only_if_its_entity_is_there(entity, mast, is_placed):
    rig = Rig({"frame": {"position": "ned", "origin": ORIGIN}})
    radio = wire.filled(25, 104, {12: wire.entity_id(1), 56: struct.pack(">3f", 0, 0, -mast)})
    for out in rig.send(wire.state(1, entity), radio)[1], rig.send(radio)[0]:
        expected = world(*ORIGIN.values()) * is_placed
        assert_allclose(wire.floats(out, 32, "d"), expected, atol=1e-6, rtol=0)


def test_an_antenna_without_a_position_keeps_none_on_output_and_when_relocated():
    radio = wire.filled(25, 104, {12: wire.entity_id(1)})
    relocate = {"from": ORIGIN, "to": {"lat": 50, "lon": 80}}
    for rig in (
        Rig(destination={"frame": {"position": "ned", "origin": ORIGIN}}),
        Rig(rewrite={"relocate": relocate}),
    ):
        assert rig.send(wire.state(1, world(*ORIGIN.values())), radio)[1] == radio
