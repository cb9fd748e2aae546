import math
from xml.etree import ElementTree

import pytest

from gateway.dis.datagrams import Datagram
from gateway.engine.source import Source
from gateway.formats import cot
from gateway.formats.type_names import NO_NAMES, TypeNames
from tests.support import orders, siso, wire
from tests.support.physics import world
from tests.support.viewers import placed, read_cot

NOW = 1_700_000_000.25


def event(state, age_s=0.0, is_frozen=False):
    """As the connector makes it, for an entity that reported `age_s` ago."""
    source = Source.standalone(lambda notice: None)
    list(source.receive([Datagram(pdu, 0.0) for pdu in [state] + [orders.stop()] * is_frozen]))
    (entity,) = source.table.living()
    return read_cot(cot.track(entity.state_at(age_s), NOW, 10.0, cot.Labels(NO_NAMES)))


def test_takproto_reads_the_place_the_track_and_the_times():
    found = event(placed((3, 2, 1), (-33.9, 151.2, 500), (10, 0, 0), (-30, -40, -20), exercise=7))
    assert (found.uid, found.opex, found.how) == ("DIS-7-3:2:1", "s", "m-s")
    assert (found.lat, found.lon, found.hae) == pytest.approx((-33.9, 151.2, 500), abs=1e-7)
    track = found.detail.track
    assert (track.course, track.speed) == pytest.approx((233.13, 50), abs=0.01)
    assert (found.startTime, found.staleTime) == (NOW * 1000, NOW * 1000 + 10_000)


def test_it_is_dead_reckoned_in_world_or_body_axes():
    world_axes = placed(attitude=(90, 0, 0), ned=(0, 100, 0))
    start = wire.read_state(world_axes)
    body_axes = wire.state(1, start.position, start.angles, (100, 0, 0), algorithm=8)
    for found in (event(world_axes, 3.0), event(body_axes, 3.0)):
        assert math.dist(world(found.lat, found.lon, found.hae), start.reckoned(3)[0]) < 0.01
        assert found.detail.track.course == pytest.approx(90, abs=0.01)


def test_what_stands_has_no_speed_and_points_along_its_heading():
    moving = {"attitude": (270, 0, 0), "ned": (50, 0, 0)}
    frozen, held = placed(**moving, appearance=wire.FROZEN), placed(**moving)
    for found in (event(frozen, 5.0), event(held, is_frozen=True)):
        assert (found.lat, found.detail.track.speed, found.detail.track.course) == (36, 0, 270)


@pytest.mark.parametrize(
    ("force", "kind", "domain", "category", "expected"),
    [
        (1, 1, 2, 1, "a-f-A-M-F"),
        (1, 1, 2, 20, "a-f-A-M-H"),
        (3, 1, 2, 90, "a-n-A-M-H"),
        (2, 1, 1, 6, "a-h-G-E-V"),
        (2, 1, 1, 1, "a-h-G-E-V-A-T"),
        (3, 1, 3, 50, "a-n-S-C"),
        (3, 1, 3, 82, "a-n-S-X"),
        (3, 1, 3, 0, "a-n-S"),
        (0, 1, 4, 3, "a-u-U-S"),
        (5, 1, 5, 0, "a-h-P"),
        (200, 3, 1, 1, "a-u-G-U-C-I"),
        (1, 2, 1, 1, "a-f-A-W-M"),
        (1, 2, 7, 1, "a-f-U-W-T"),
        (1, 2, 7, 3, "a-f-U"),
        (1, 6, 2, 0, "a-f-G"),
    ],
)
def test_the_type_follows_the_force_and_the_entity_type(force, kind, domain, category, expected):
    assert event(placed(force=force, kind=(kind, domain, 0, category, 0, 0, 0))).type == expected


def test_the_call_sign_has_its_prefix_and_shows_a_wreck():
    labels = cot.Labels(NO_NAMES, "SIM <&> ")
    states = [placed(appearance=damage << 3) for damage in (0, 2, 3)]
    roots = [ElementTree.fromstring(cot.track(s, NOW, 10.0, labels)) for s in states]
    assert [(r.find("detail/contact").attrib, r.findtext("detail/remarks")) for r in roots] == [
        ({"callsign": "SIM <&> TEST"}, "Simulated: air platform"),
        ({"callsign": "SIM <&> TEST"}, "Simulated: air platform, moderately damaged"),
        ({"callsign": "SIM <&> TEST (destroyed)"}, "Simulated: air platform, destroyed"),
    ]


def test_a_deletion_links_to_its_track():
    root = ElementTree.fromstring(cot.deletion(placed(), NOW, cot.Labels(NO_NAMES)))
    link = {"uid": event(placed()).uid, "relation": "none", "type": "a-f-A-M-F"}
    assert (root.get("type"), root.find("detail/link").attrib) == ("t-x-d-d", link)
    assert root.find("detail/__forcedelete") is not None


@pytest.mark.parametrize(
    ("marking", "shown"),
    [(b"<a b='\"&>,", "<a b='\"&>,"), (b"A\r\nB\x01\xe9", "A\\r\\nB\\x01é"), (b"", "1:1:1")],
)
def test_a_marking_stays_text(marking, shown):
    assert event(placed(marking=marking)).detail.contact.callsign == shown


def test_a_name_stays_text():
    state, names = placed(kind=(1, 2, 225, 1, 3, 5, 0)), TypeNames(siso.CURRENT.encode())
    root = ElementTree.fromstring(cot.track(state, NOW, 10.0, cot.Labels(names)))
    assert root.findtext("detail/remarks") == "Simulated: <b>[red]A, B\\x9b&"


@pytest.mark.parametrize("position", [(0, 0, 0), (0, 0, 6.4e6), (1e29, 0, -1e29)])
def test_any_place_that_the_engine_accepts_gives_numbers(position):
    found = event(wire.state(position=position, velocity=(math.nan, 1e38, 5)), 5.0)
    track = found.detail.track
    assert math.isfinite(found.lat + found.lon + found.hae + track.course + track.speed)
