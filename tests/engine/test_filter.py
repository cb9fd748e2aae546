import struct

import pytest

from gateway.dis import layout
from gateway.dis.datagrams import address_from_text
from gateway.engine.conditions import CONDITIONS
from tests.support import wire
from tests.support.physics import world
from tests.support.rig import Rig

CIRCLE = {"lat": 36, "lon": -123, "radius": 10_000}
OUTSIDE = world(36.1, -123.0)
TRAFFIC = [
    wire.state(1, marking=b"Viper 1"),
    wire.state((5, 1, 1), OUTSIDE, kind=wire.TANK, force=2, marking=b"T[72]"),
    wire.state(3, world(36.08, -123.0, 30_000), exercise=2),
    wire.signal(1),
    wire.signal((5, 1, 1)),
    wire.signal(99),
    wire.filled(3, 104, {12: wire.entity_id(1), 48: struct.pack(">3d", *OUTSIDE)}),
]


@pytest.mark.parametrize(
    ("rule", "matching"),
    [
        ({"exercise": 2}, [2]),
        ({"pdu_type": ["Signal", 3]}, [3, 4, 5, 6]),
        ({"entity": "5:*:*"}, [1, 4]),
        ({"entity_type": "1:1:*"}, [1, 4]),
        ({"entity_type": "1.2.225.1.0.0.0", "exercise": 1}, [0, 3, 6]),
        ({"marking": ["vip*", "T[7?]"]}, [0, 1, 3, 4, 6]),
        ({"force": "opposing"}, [1, 4]),
        ({"within": CIRCLE}, [0, 2, 3]),
    ],
)
@pytest.mark.parametrize("together", [True, False])
def test_rules(rule, matching, together):
    for key in ("allow", "deny"):
        rig = Rig(**{key: [rule]})
        sent = rig.send(*TRAFFIC) if together else [out for p in TRAFFIC for out in rig.send(p)]
        assert sent == [p for n, p in enumerate(TRAFFIC) if (n in matching) == (key == "allow")]
        assert rig.route["filtered"] == len(TRAFFIC) - len(sent)


@pytest.mark.parametrize("together", [True, False])
def test_an_entity_that_leaves_is_deactivated_once_where_it_last_passed(together):
    rig, inside, outside = (
        Rig(allow={"within": CIRCLE}),
        wire.state(),
        wire.state(1, OUTSIDE, stamp=8),
    )
    traffic = [inside, wire.signal(), outside, wire.signal(), outside, inside]
    sent = rig.send(*traffic) if together else [out for p in traffic for out in rig.send(p)]
    assert sent == [inside, wire.signal(), wire.state(appearance=wire.DEACTIVATED, stamp=8), inside]
    assert (rig.route["generated"], rig.route["filtered"]) == (1, 3)


@pytest.mark.parametrize("mode", ["extrapolate", "interpolate", "thin"])
def test_a_timed_mode_stops_sending_an_entity_that_left(mode):
    rig = Rig(deny={"force": 2}, emit={"mode": mode})
    rig.play([(0, wire.state()), (1, wire.state(force=2, stamp=wire.stamp_of(1)))], extra=200)
    ended = [bool(state.appearance & wire.DEACTIVATED) for _, state in wire.states_in(rig.sent)]
    assert ended == [False] * (len(ended) - 1) + [True]


def test_a_rule_against_updates_does_not_end_the_entity():
    rig = Rig(deny={"pdu_type": "entity_state_update"})
    assert rig.send(wire.state(), wire.update()) == [wire.state()]


def test_allow_sources():
    rig = Rig({"allow_sources": ["127.0.1.0/24", "::1"]})
    hosts = {"127.0.1.9": 1, "127.0.2.9": 0, "::1": 1, "::2": 0}
    for number, (host, count) in enumerate(hosts.items()):
        assert len(rig.send(wire.state(number), sender=address_from_text(host, 9))) == count
    assert rig.endpoint["dropped"] == {"source_not_allowed": 2}
    rig.assert_accounted()


def aggregate(force, position, kind=wire.TANK):
    fields = {12: wire.entity_id(1), 18: bytes([force]), 20: struct.pack(">BBH4B", *kind)}
    return wire.filled(33, 136, fields | {32: b"\1COMPANY", 88: struct.pack(">3d", *position)})


@pytest.mark.parametrize(
    ("rule", "own"),
    [
        ({"force": "opposing"}, True),
        ({"force": "friendly"}, False),
        ({"entity_type": "1.1.*"}, True),
        ({"entity_type": "1.2.*"}, False),
        ({"marking": "comp*"}, True),
        ({"marking": "TEST"}, False),
        ({"within": CIRCLE}, False),
        ({"within": CIRCLE | {"lat": 36.1, "radius": 100}}, True),
    ],
)
def test_an_aggregate_is_judged_by_itself_and_not_by_the_entity_with_its_id(rule, own):
    traffic = [wire.state(1), aggregate(2, OUTSIDE)]
    assert Rig(allow=rule).send(*traffic) == [traffic[own]]


@pytest.mark.parametrize(("kind", "size", "position"), [(37, 72, 32), (43, 88, 32)])
def test_minefields_and_objects_are_judged_by_their_own_place(kind, size, position):
    thing = wire.filled(kind, size, {12: wire.entity_id(1), position: struct.pack(">3d", *OUTSIDE)})
    assert Rig(allow={"within": CIRCLE}).send(wire.state(1), thing) == [wire.state(1)]


def radio(kind, number, position=None):
    fields = {12: wire.entity_id(50), 18: number.to_bytes(2)}
    fields |= {} if position is None else {32: struct.pack(">3d", *position)}
    return wire.filled(kind, 104 if kind == 25 else 36, fields)


def test_signals_and_receivers_follow_a_radio_that_has_no_entity():
    near = [radio(25, 1, wire.HERE), radio(26, 1), radio(27, 1)]
    far = [radio(25, 2, OUTSIDE), radio(26, 2), radio(27, 2), radio(26, 3), radio(25, 4, (0, 0, 0))]
    rig = Rig(allow={"within": CIRCLE})
    assert rig.send(*near, *far, *near[1:]) == near + near[1:]
    assert rig.send(radio(25, 1, OUTSIDE), radio(26, 1), at=1) == []


@pytest.mark.parametrize(
    ("rule", "matching"),
    [
        ({"exercise": 2}, {"exercise": 2}),
        ({"entity": "*:*:2"}, {"entity": 2}),
        ({"force": 2}, {"force": 2}),
        ({"entity_type": "1.1.*"}, {"kind": wire.TANK}),
        ({"marking": "TEST000000X"}, {"marking": b"TEST000000X"}),
    ],
)
def test_states_that_differ_only_in_what_a_rule_reads_are_told_apart(rule, matching):
    others = {"marking": b"TEST000000Y"}
    traffic = [wire.state(**others), wire.state(**others | matching)]
    assert Rig(allow=rule).send(*traffic) == traffic[1:]
    assert Rig(allow={"pdu_type": 1}, deny=rule).send(*traffic[::-1]) == traffic[:1]


@pytest.mark.parametrize("mode", ["forward", "extrapolate", "interpolate", "thin"])
@pytest.mark.parametrize("wait_s", [0.1, 5])
@pytest.mark.parametrize("rule", [{"force": 2}, {"marking": "SECRET"}, {"entity_type": "1.2.*"}])
def test_an_update_after_a_denied_entitys_end_does_not_leak(rule, wait_s, mode):
    fields = {"force": 2, "marking": b"SECRET"}
    last = wire.state(appearance=wire.DEACTIVATED, **fields)
    timed = [(0, wire.state(**fields)), (1, last), (1 + wait_s, wire.update())]
    assert Rig(deny=rule, emit={"mode": mode}).play(timed, extra=2) == []


def test_an_update_of_an_unknown_entity_passes_a_rule_that_can_judge_it():
    assert Rig(deny={"entity": "9:*", "force": 2}).send(wire.update()) == [wire.update()]


def test_each_rule_counts_what_it_stopped_by_type():
    rig = Rig(allow={"exercise": 1}, deny=[{"force": 2}, {"pdu_type": ["signal", "fire"]}])
    rig.send(
        wire.state(1),
        wire.state(2, force=2),
        wire.signal(2),
        wire.signal(1),
        wire.state(exercise=3),
    )
    assert [(each["rule"], each["filtered"]) for each in rig.route["rules"]] == [
        ("deny {force: opposing}", {"entity_state": 1, "signal": 1}),
        ("deny {pdu_type: [signal, fire]}", {"signal": 1}),
        ("no allow rule matches", {"entity_state": 1}),
    ]


def test_conditions_that_read_the_same_bytes_both_follow_a_change(monkeypatch):
    force = CONDITIONS["force"]
    monkeypatch.setitem(CONDITIONS, "force", force._replace(state_bytes=(layout.ENTITY_ID, 7)))
    rig = Rig(deny={"force": "opposing", "entity": "*:*:1"})
    assert rig.send(wire.state(1, force=2)) == []
    for passing in (wire.state(2, force=2), wire.state(1, force=1)):
        assert rig.send(passing) == [passing]
