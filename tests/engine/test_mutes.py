"""Mutes in the engine, in every emit mode."""

import pytest

from gateway.config.route import Rule
from gateway.dis.datagrams import address_from_text
from gateway.engine.mutes import MAX_MUTES, Mute
from tests.support import wire
from tests.support.rig import Rig, parsed, settings_of

OTHER_SENDER = address_from_text("127.0.2.7", 50000)
SECOND = Rule(entity="1:1:2")
EMITS = [{"mode": mode} for mode in ("forward", "extrapolate", "interpolate", "thin")]
every_mode = pytest.mark.parametrize(
    "emit", [*EMITS, {"derive_rates": True}], ids=lambda emit: emit.get("mode", "derive_rates")
)


def set_mutes(rig, at, *mutes):
    rig.until(at)
    return rig.collect(at, rig.engine.set_mutes(list(mutes), at))


def report(rig, *times):
    for time in times:
        rig.send(wire.state(1, stamp=wire.stamp_of(time)), at=time)
        second = wire.state(2, stamp=wire.stamp_of(time))
        rig.send(second, wire.signal(2), at=time, sender=OTHER_SENDER)


def changes(timed, number):
    """When an entity appeared (True) and was deactivated (False) at the destination."""
    found = []
    for time, state in wire.states_in(timed):
        is_active = not state.appearance >> 23 & 1
        if state.entity[2] == number and not (found and found[-1][1] and is_active):
            found.append((time, is_active))
    return found


def near(emit, *expected):
    """Each change shows within a tick, after the mode's delay."""
    delay = 0.5 if emit.get("mode") == "interpolate" else 0
    return [(pytest.approx(time + delay, abs=0.02), is_active) for time, is_active in expected]


@every_mode
@pytest.mark.parametrize("rule", [SECOND, Rule(sender="127.0.2.0/24")], ids=str)
def test_a_mute_deactivates_once_and_its_end_brings_the_entity_back(emit, rule):
    rig = Rig(emit=emit)
    report(rig, 0, 1)
    set_mutes(rig, 1.7, Mute(rule))
    report(rig, 2, 3)
    rig.reload(settings_of(emit=emit, deny=[{"force": "neutral"}]), 3.5)
    report(rig, 4, 5, 6, 7, 8)
    set_mutes(rig, 8.2)
    rig.until(9.5)
    assert changes(rig.sent, 2) == near(emit, (0, True), (1.7, False), (8.2, True))
    assert changes(rig.sent, 1) == near(emit, (0, True))
    assert sum(data[2] == 26 for _, data in rig.sent) == 2
    assert rig.route["dropped"] == {"muted": 14}
    rig.assert_accounted()


@every_mode
def test_a_mute_that_is_shorter_than_the_delay_still_leaves_the_entity_shown(emit):
    rig = Rig(emit=emit)
    report(rig, 0, 1)
    set_mutes(rig, 1.7, Mute(SECOND, until=1.8))
    rig.until(3)
    assert changes(rig.sent, 2) == near(emit, (0, True), (1.7, False), (1.8, True))
    assert (rig.engine.mutes.all, rig.notices[-1].detail) == (
        {},
        "the mute of entity 1:1:2 has run out",
    )


@every_mode
def test_an_entity_that_began_and_ended_under_a_mute_is_never_shown(emit):
    rig = Rig(emit=emit)
    set_mutes(rig, 0, Mute(SECOND, until=150))
    report(rig, 1)
    rig.until(160)
    assert changes(rig.sent, 2) == []


def test_every_route_deactivates_under_the_id_that_it_sends():
    routes = [
        {"from": "a", "to": "b"},
        {"from": "a", "to": "c", "rewrite": {"ids": {"1:1": "9:9"}}},
    ]
    rig = Rig(settings=parsed(endpoints={"a": {}, "b": {}, "c": {}}, routes=routes))
    report(rig, 0)
    states = [state for _, state in wire.states_in(set_mutes(rig, 1, Mute(SECOND)))]
    assert [(state.entity, state.appearance) for state in states] == [
        ((1, 1, 2), 1 << 23),
        ((9, 9, 2), 1 << 23),
    ]


def test_a_new_time_keeps_the_count_and_the_limit_keeps_the_old_mutes():
    rig = Rig()
    set_mutes(rig, 0, Mute(SECOND, until=5))
    report(rig, 1)
    set_mutes(rig, 2, Mute(Rule(entity="1.1.02")))
    with pytest.raises(ValueError, match="256 mutes at most"):
        set_mutes(rig, 2, *[Mute(Rule(entity=f"2:2:{n}")) for n in range(MAX_MUTES + 1)])
    report(rig, 6)
    assert [rule.stopped.total() for rule in rig.engine.mutes.rules] == [4]


@every_mode
def test_a_muted_sender_cannot_disturb_an_entity_that_another_sender_reports(emit):
    rig = Rig(emit=emit)
    set_mutes(rig, 0, Mute(Rule(sender="127.0.2.7")))
    for time in range(4):
        rig.send(wire.state(1, stamp=wire.stamp_of(time)), at=time)
        twin = wire.state(1, marking=b"TWIN", stamp=wire.stamp_of(time + 0.5))
        rig.send(twin, at=time + 0.5, sender=OTHER_SENDER)
    rig.send(wire.state(1, appearance=1 << 23), at=4, sender=OTHER_SENDER)
    rig.until(6)
    assert changes(rig.sent, 1) == near(emit, (0, True))
    assert not any(b"TWIN" in data for _, data in rig.sent)
    assert rig.route["dropped"] == {"muted": 5}
    rig.assert_accounted()
