import struct

import numpy as np
import pytest

from tests.support import wire
from tests.support.flights import straight
from tests.support.rig import Rig, settings_of

EMIT = {"mode": "extrapolate", "rate": 10, "smoothing": 0}
MOVING = {"velocity": (1, 0, 0)}


def control(kind, addressee=(0xFFFF,) * 3, clock=(0, 0), **header):
    return wire.filled(kind, 44, {18: struct.pack(">3HiI", *addressee, *clock)}, **header)


@pytest.mark.parametrize("mode", ["extrapolate", "interpolate"])
@pytest.mark.parametrize(("fields", "silence"), [(MOVING, 12), ({"version": 6}, 12), ({}, 144)])
def test_silence_ends_an_entity_with_one_deactivation(mode, fields, silence):
    rig = Rig(emit={"mode": mode, "rate": 1})
    states = wire.states_in(rig.play([(0, wire.state(**fields))], extra=500))
    ended = [time for time, state in states if state.appearance & wire.DEACTIVATED]
    assert ended == [states[-1][0]] == [pytest.approx(silence + 0.5 * (mode == "interpolate"))]
    assert rig.engine.deadline == np.inf
    assert rig.engine.sources["a"].table.find(1 << 48 | 0x1_0001_0001) is None


def test_a_deactivation_goes_at_once_and_the_id_can_be_used_again():
    rig, last = (
        Rig(emit=EMIT),
        wire.state(**MOVING, appearance=wire.DEACTIVATED, stamp=wire.stamp_of(0.25)),
    )
    rig.send(wire.state(**MOVING))
    assert rig.send(last, at=0.25) == [last]
    assert rig.until(1) == []
    again = wire.state(stamp=wire.stamp_of(1))
    assert rig.send(again, at=1) == [again]


@pytest.mark.parametrize("together", [True, False])
def test_an_update_merges_into_the_known_state(together):
    turret, gun = wire.part(4107, 0.1), wire.part(4429, 0.2)
    whole = {"kind": wire.TANK, "marking": b"KEPT", "algorithm": 2}
    news = {"position": wire.HERE + 5, "angles": (1, 1, 1), "appearance": 8}
    traffic = [
        wire.state(records=[turret, gun], **whole),
        wire.update(records=[wire.part(4429, 0.7)]),
        wire.update(**news),
    ]
    rig = Rig(emit=EMIT)
    rig.send(*traffic) if together else rig.play([(0, payload) for payload in traffic])
    ((_, merged),) = rig.until(0.1)
    assert merged[8:] == wire.state(records=[turret, wire.part(4429, 0.7)], **whole, **news)[8:]


def test_an_update_for_an_unknown_entity_passes():
    assert Rig(emit=EMIT).play([(0, wire.update())], extra=1) == [(0, wire.update())]


def test_parts_advance_by_their_own_rate_records():
    records = [
        wire.part(4107, 1),
        wire.part(4108, 0.5),
        wire.part(4107, 2, parent=1),
        wire.part(4429, 3),
    ]
    sent = Rig(emit=EMIT).play([(0, wire.state(records=records))], extra=2)
    assert sent[-1][1][144:] == b"".join([wire.part(4107, 2), *records[1:]])


@pytest.mark.parametrize("mode", ["extrapolate", "interpolate"])
def test_stop_holds_the_entities_that_it_addresses_and_start_releases_them(mode):
    timed = [(0, wire.state((1, n, 1), **MOVING)) for n in (1, 2)]
    timed += [(1, control(14, (1, 1, 0))), (2, control(14, exercise=2)), (4, control(13))]
    sent = Rig(emit=EMIT | {"mode": mode}).play(timed, extra=2)
    assert sum(data[2] in (13, 14) for _, data in sent) == 3
    for _, state in wire.states_in(sent):
        t, is_addressed = round(state.seconds, 4), state.entity[1] == 1
        moved = t - np.clip(t - 1, 0, 3) * is_addressed
        assert state.position[0] - wire.HERE[0] == pytest.approx(moved, abs=1e-4)
        if t not in (1, 4):
            assert bool(state.appearance & wire.FROZEN) == (is_addressed and 1 < t < 4)


def test_a_stop_waits_for_its_time_and_a_held_entity_outlasts_the_timeout():
    rig = Rig(emit=EMIT)
    rig.engine.utc_offset = 480_000 * 3600.0
    rig.play(
        [(0, wire.state(**MOVING)), (1, control(14, clock=(480_000, wire.stamp_of(3))))], extra=60
    )
    last = wire.read_state(rig.sent[-1][1])
    assert (last.appearance, last.position[0] - wire.HERE[0]) == (
        wire.FROZEN,
        pytest.approx(3, abs=1e-4),
    )


def test_past_the_limit_new_entities_are_refused_and_known_ones_go_on():
    rig = Rig(top={"entities": {"limit": 2}})
    one, two, three = (wire.state(n) for n in (9, 5, 1))
    assert rig.send(one, two, three, one, wire.signal(1)) == [one, two, one, wire.signal(1)]
    assert rig.endpoint["dropped"] == {"entity_limit": 1}
    rig.send(wire.state(5, appearance=wire.DEACTIVATED))
    assert rig.send(three, two) == [three]
    rig.assert_accounted()


def test_storage_keeps_each_entity_whole_through_growth_and_reuse():
    rng, rig, latest = np.random.default_rng(1), Rig(emit=EMIT | {"rate": 1}), {}
    for time in range(30):
        batch = [
            wire.state(
                n,
                records=[wire.part(1, n)] * rng.integers(4),
                appearance=wire.DEACTIVATED * (rng.random() < 0.3),
            )
            for n in rng.integers(1, 200, 60).tolist()
        ]
        rig.send(*batch, at=time + 0.5 * (time > 0))
        latest |= {payload[12:18]: payload for payload in batch}
        alive = {payload[8:] for payload in latest.values() if not payload[85] & 0x80}
        assert sorted(data[8:] for _, data in rig.until(time + 1.4)) == sorted(alive)


def test_a_new_configuration_keeps_entities_and_ends_those_now_filtered():
    rig = Rig()
    rig.send(straight([0])[0][1], wire.state(2, force=2))
    ended = rig.collect(1, rig.engine.configure(settings_of(deny={"force": 2}, emit=EMIT), 1.0))
    assert [(s.entity[2], s.appearance) for _, s in wire.states_in(ended)] == [
        (2, wire.DEACTIVATED)
    ]
    ((_, state),) = wire.states_in(rig.until(1.1))
    assert state.position[0] - wire.HERE[0] == pytest.approx(165)
    assert rig.route["received"] == 2


def test_a_changed_route_sends_what_it_was_delaying():
    rig = Rig(emit={"mode": "interpolate"})
    rig.send(wire.signal())
    assert rig.collect(0.1, rig.engine.configure(rig.engine.settings, 0.1)) == []
    assert rig.collect(0.2, rig.engine.configure(settings_of(), 0.2)) == [(0.2, wire.signal())]


def test_a_repeated_start_or_stop_to_all_does_not_walk_the_table(monkeypatch):
    rig = Rig(emit=EMIT)
    rig.send(*(wire.state(n + 1) for n in range(50)), control(14))
    table = rig.engine.sources["a"].table
    monkeypatch.setattr(table, "living", lambda: pytest.fail("the table was walked"))
    rig.send(control(14), control(13), control(13), at=0.01)
    assert {state.appearance for _, state in wire.states_in(rig.until(0.1))} == {0}
