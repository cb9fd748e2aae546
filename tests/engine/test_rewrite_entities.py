"""`rewrite.entities`: one entity's ID, marking and force."""

import struct

import pytest

from tests.support import wire
from tests.support.rig import Rig, parsed, settings_of
from tests.support.shared import shared

OLD, NEW = wire.entity_id(2), wire.entity_id((11, 1, 7))
RENAME = {"entities": {"1:1:2": {"id": "11:1:7"}}}
RED = {"entities": {"1:1:2": {"id": "11:1:7", "marking": "RED 1", "force": "opposing"}}}


@pytest.mark.parametrize(
    ("kind", "size", "counts", "entities", "others"),
    [
        (1, 176, {19: b"\2", 144: b"\2", 160: b"\4"}, (12, 148, 164), ()),
        (2, 96, {}, (12, 18, 24), (30,)),
        (3, 120, {101: b"\1", 104: b"\2"}, (12, 18, 24, 108), (30,)),
        (4, 60, {}, (12, 18), (24,)),
        (12, 28, {}, (12, 18), ()),
        (23, 116, {25: b"\1", 29: b"\1", 93: b"\2"}, (12, 100, 108), (18,)),
        (24, 88, {}, (12, 20), ()),
        (25, 104, {}, (12,), ()),
        (27, 36, {}, (12, 28), ()),
        (33, 152, {124: b"\0\1\0\1"}, (138,), (12, 132)),
        (43, 88, {}, (), (12, 18, 76)),
        (67, 72, {}, (12,), ()),
        (69, 64, {22: b"\0\1", 24: struct.pack(">IH", 4500, 40)}, (12,), (56,)),
        (72, 40, {30: b"\0\1"}, (32,), (12,)),
    ],
)
def test_the_id_changes_wherever_it_names_the_entity(kind, size, counts, entities, others):
    """The other places hold events, aggregates, objects and addresses with the same numbers."""
    kept = counts | dict.fromkeys(others, OLD)
    before, after = (wire.filled(kind, size, kept | dict.fromkeys(entities, e)) for e in (OLD, NEW))
    assert Rig(rewrite=RENAME).send(before) == [after]


def test_only_the_named_entity_changes_and_only_in_the_named_fields():
    rest = {"records": [wire.part(4107, 0.5)], "extension": b"vendor's", "marking": b"LONG MARKING"}
    red = wire.state((11, 1, 7), force=2, **rest | {"marking": b"RED 1"})
    sent = Rig(rewrite=RED).send(wire.state(2, **rest), wire.state(3, **rest), wire.update(2))
    assert sent == [red, wire.state(3, **rest), wire.update((11, 1, 7))]
    cleared = Rig(rewrite={"entities": {"1:1:2": {"marking": "", "force": "other"}}})
    assert cleared.send(wire.state(2)) == [wire.state(2, force=0, marking=b"")]


def test_an_id_is_final_and_ids_applies_to_everything_else():
    entities = {"1:1:2": {"id": "1:1:3"}, "1:1:3": {"id": "1:1:2"}, "1:1:4": {"force": 3}}
    rig = Rig(rewrite={"ids": {"1:1": "11:1"}, "entities": entities})

    def fire(*ids):
        return wire.filled(2, 96, {12: b"".join(map(wire.entity_id, ids))})

    sent = rig.send(fire(2, 3, 4, 2), wire.state(4))
    assert sent == [fire(3, 2, (11, 1, 4), (11, 1, 2)), wire.state((11, 1, 4), force=3)]


@pytest.mark.parametrize("mode", ["forward", "extrapolate", "interpolate", "thin"])
def test_a_reload_deactivates_the_old_id_and_shows_the_new_one(mode):
    emit = {"mode": mode}
    rig = Rig(emit=emit)
    rig.play([(t, wire.state(2, stamp=wire.stamp_of(t))) for t in (0.0, 1.0)], extra=1)
    rig.sent.clear()
    rig.reload(settings_of(emit=emit, rewrite=RED | {"exercise": 5}), at=2)
    rig.play([(3.0, wire.state(2, force=3, stamp=wire.stamp_of(3)))], extra=1)
    (_, first), *rest = wire.states_in(rig.sent)
    assert (first.entity, first.appearance) == ((1, 1, 2), wire.DEACTIVATED)
    assert {(each.entity, each.raw[18], each.appearance) for _, each in rest} == {
        ((11, 1, 7), 2, 0)
    }
    assert list(rig.engine.outputs["b"].owners) == [5 << 48 | int.from_bytes(NEW)]


def test_a_renamed_entity_is_owned_apart_from_another_with_its_old_id():
    routes = [{"from": "a", "to": "b", "rewrite": RED, "allow": {"marking": "TEST"}}]
    routes.append({"from": "c", "to": "b"})
    rig = Rig(settings=parsed(endpoints={"a": {}, "b": {}, "c": {}}, routes=routes))
    rig.send(wire.state(2))
    rig.send(wire.state(2), endpoint="c")
    (last,) = map(wire.read_state, rig.send(wire.state(2, marking=b"GONE", stamp=8), at=1))
    assert (last.entity, last.appearance) == ((11, 1, 7), wire.DEACTIVATED)


def test_a_real_radio_follows_its_entity():
    rig = Rig(rewrite={"entities": {"1677:1678:169": {"id": "11:1:7", "marking": "RED"}}})
    for name in "TransmitterPdu", "SignalPdu":
        pdu = shared(f"captures/single-pdus/{name}.raw").read_bytes()
        assert rig.send(pdu) == [pdu[:12] + NEW + pdu[18:]]
