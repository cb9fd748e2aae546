import numpy as np
import pytest

from tests.support import orders, wire
from tests.support.flights import straight
from tests.support.physics import world
from tests.support.rig import Rig

TIMED = ["extrapolate", "interpolate", "thin"]
CIRCLE = {"lat": 36, "lon": -123, "radius": 10_000}
OUTSIDE = world(36.1, -123.0)


def rig_of(mode, **route):
    return Rig(emit={"mode": mode, "rate": 10, "heartbeat": 1}, **route)


def ends(sent):
    return [time for time, s in wire.states_in(sent) if s.appearance & wire.DEACTIVATED]


def last_state(sent):
    return wire.states_in(sent)[-1][1]


def at(time, *place, **fields):
    return time, wire.state(1, *place, stamp=wire.stamp_of(time), **fields)


@pytest.mark.parametrize("mode", TIMED)
def test_a_deactivation_ends_a_hold(mode):
    timed = [*straight([0, 1]), (2, orders.stop()), *straight([3], appearance=wire.DEACTIVATED)]
    sent = rig_of(mode).play([*timed, *straight([4])], extra=3)
    state = last_state(sent)
    assert state.appearance == 0
    assert state.position[0] - wire.HERE[0] == pytest.approx(150 * state.seconds, abs=0.01)


@pytest.mark.parametrize("mode", TIMED)
@pytest.mark.parametrize("algorithm", [4, 1])
def test_an_entity_that_goes_on_moving_outruns_its_hold(mode, algorithm):
    timed = [*straight(np.arange(0, 6, 0.5), algorithm=algorithm), (2.1, orders.stop())]
    states = wire.states_in(rig_of(mode).play(sorted(timed), extra=1))
    frozen = [state.seconds for _, state in states if state.appearance & wire.FROZEN]
    assert 2.1 - 1e-4 < min(frozen) < max(frozen) < 3.5 + 1e-4


@pytest.mark.parametrize("mode", TIMED)
@pytest.mark.parametrize("velocity", [(0, 0, 0), (150, 0, 0)])
def test_reports_that_crossed_the_stop_and_heartbeats_in_place_leave_it_held(mode, velocity):
    place = wire.HERE + [150 * 2.05, 0, 0]
    heartbeats = [at(t, place, velocity=velocity) for t in (7, 12, 17)]
    timed = [*straight([0, 1]), (2, orders.stop()), *straight([2.01, 2.03, 2.05]), *heartbeats]
    state = last_state(rig_of(mode).play(timed, extra=30))
    assert (state.appearance, *state.position) == (wire.FROZEN, *place)


ENDINGS = [
    orders.terminate(),
    orders.terminate((1, 1, 0)),
    orders.remove(),
    orders.remove(kind=52),
    orders.remove((1, 0xFFFF, 0xFFFF)),
    orders.detonation(),
    orders.detonation(status=0x10),
]


@pytest.mark.parametrize("mode", TIMED)
@pytest.mark.parametrize("ending", ENDINGS)
def test_an_order_ends_the_entity_where_it_is_and_a_later_report_starts_it_anew(mode, ending):
    rig = rig_of(mode)
    sent = rig.play([*straight([0, 1]), (2, ending)], extra=30)
    state = last_state(sent)
    assert len(ends(sent)) == 1
    assert state.appearance == wire.DEACTIVATED
    assert state.position[0] - wire.HERE[0] == pytest.approx(300)
    assert (rig.engine.entity_count(), rig.engine.deadline) == (0, np.inf)
    assert last_state(rig.play(straight([40]), extra=2)).appearance == 0


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_forward_route_passes_what_comes_and_makes_nothing(ending):
    timed = [*straight([0, 1]), (2, ending), *straight([3])]
    assert Rig().play(timed, extra=30) == timed


@pytest.mark.parametrize(
    "harmless",
    [
        orders.detonation(status=0x20),
        orders.detonation(firer=1),
        orders.detonation((0, 0, 0)),
        orders.remove(2),
        orders.remove((1, 1, 0)),
        orders.remove(exercise=2),
    ],
)
def test_an_order_that_does_not_name_the_entity_leaves_it(harmless):
    assert ends(rig_of("extrapolate").play([*straight([0]), (1, harmless)], extra=5)) == []


def test_a_report_that_crossed_the_detonation_does_not_revive_the_munition():
    timed = [*straight([0, 1]), (2, orders.detonation()), (2.05, straight([1.9])[0][1])]
    sent = rig_of("extrapolate").play(timed, extra=30)
    assert ends(sent) == [2] == [sent[-1][0]]


@pytest.mark.parametrize(("step", "silence"), [(100, 12), (0, 144)])
def test_standing_still_is_judged_after_rates_are_derived(step, silence):
    timed = [at(t, wire.HERE + [step * t, 0, 0]) for t in range(5)]
    sent = Rig(emit={"mode": "extrapolate", "rate": 1, "derive_rates": True}).play(timed, extra=200)
    assert ends(sent) == [4 + silence]


def test_an_entity_at_rest_that_accelerates_does_not_stand_still():
    sent = rig_of("extrapolate").play([at(0, acceleration=(2, 0, 0))], extra=200)
    assert ends(sent) == [12]


@pytest.mark.parametrize("mode", ["forward", *TIMED])
@pytest.mark.parametrize("lateness", [0.1, 1.5])
def test_a_late_report_changes_no_filters_mind(mode, lateness):
    late = 3.01, at(3 - lateness)[1]
    timed = [at(0), at(1), at(3, OUTSIDE), late, at(4, OUTSIDE)]
    sent = rig_of(mode, allow={"within": CIRCLE}).play(timed, extra=5)
    assert ends(sent) == [sent[-1][0]]


@pytest.mark.parametrize("mode", ["forward", *TIMED])
def test_a_late_report_from_outside_ends_nothing(mode):
    timed = [at(0), at(1), (1.01, at(0.9, OUTSIDE)[1])]
    sent = rig_of(mode, allow={"within": CIRCLE}).play(timed, extra=3)
    assert {tuple(state.position) for _, state in wire.states_in(sent)} == {tuple(wire.HERE)}
    assert ends(sent) == []


def test_a_recording_that_starts_again_is_followed_within_a_second():
    lap = straight(np.arange(0, 10, 0.1))
    state = last_state(rig_of("extrapolate").play([*lap, *((t + 10, p) for t, p in lap[:10])]))
    assert state.position[0] - wire.HERE[0] < 150


@pytest.mark.parametrize("mode", ["forward", *TIMED])
def test_an_update_that_a_rule_keeps_back_still_ends_the_entity(mode):
    last = wire.update(appearance=wire.DEACTIVATED, stamp=wire.stamp_of(2))
    sent = rig_of(mode, allow={"pdu_type": 1}).play([*straight([0, 1]), (2, last)], extra=30)
    assert ends(sent) == [2 + 0.5 * (mode == "interpolate")] == [sent[-1][0]]


def test_ended_entities_take_no_room_from_new_ones():
    lives = [[wire.state(n), wire.state(n, appearance=wire.DEACTIVATED)] for n in range(1, 50)]
    traffic = [payload for life in lives for payload in life]
    assert Rig(top={"entities": {"limit": 2}}).send(*traffic) == traffic


def association(entity, status=1):
    return bytes([4, 0, status, 1]) + wire.entity_id(entity) + bytes(6)


def test_an_update_keeps_every_record_that_it_does_not_replace():
    turret, vendor = wire.part(4107, 0.1), b"\x17" + bytes(15)
    known = [turret, association(2), association(3), vendor, vendor, turret]
    listed = [wire.part(4107, 0.5), association(3, status=3), association(4)]
    sent = rig_of("extrapolate").play(
        [(0, wire.state(records=known)), (0.05, wire.update(records=listed))], extra=0.1
    )
    expected = [listed[0], association(2), listed[1], vendor, vendor, turret, listed[2]]
    assert sent[-1][1][8:] == wire.state(records=expected)[8:]


@pytest.mark.parametrize("mode", TIMED)
def test_an_update_leaves_no_stale_copy_of_the_attitude(mode):
    turned = wire.update(angles=(1, 0.5, -1), stamp=wire.stamp_of(1))
    state = last_state(rig_of(mode).play([(0, wire.state(other=b"\2")), (1, turned)], extra=0.7))
    assert wire.floats(state.raw, 92) == pytest.approx(
        state.attitude.as_quat(canonical=True)[:3], abs=1e-6
    )
    assert state.angles == pytest.approx([1, 0.5, -1], abs=0.3)


@pytest.mark.parametrize("mode", TIMED)
def test_an_attribute_goes_out_only_with_its_coupled_pdu_and_is_not_lost(mode):
    attributes = [wire.filled(72, 32, {20: bytes([n])}) for n in range(3)]
    reports = straight([0, 1.05, 2.05], status=8)
    timed = [(t, state + each) for (t, state), each in zip(reports, attributes, strict=True)]
    rig = rig_of(mode)
    sent = [data for _, data in rig.play(timed, extra=2)]
    assert {(data[2], data[10], len(data)) for data in sent} == {(1, 8, 176), (1, 0, 144)}
    assert [data[144:] for data in sent if data[10]] == attributes
    rig.assert_accounted()


def test_attributes_are_not_lost_while_later_reports_wait_out_the_delay():
    attributes = [wire.filled(72, 32, {20: bytes([n])}) for n in range(10)]
    reports = straight(np.arange(10) * 0.21, status=8)
    timed = [(t, state + each) for (t, state), each in zip(reports, attributes, strict=True)]
    sent = rig_of("interpolate").play(timed, extra=2)
    assert [data[144:] for _, data in sent if data[10]] == attributes


@pytest.mark.parametrize("mode", TIMED)
def test_a_munitions_last_reports_right_after_its_detonation_do_not_revive_it(mode):
    last = [*straight([2.001]), *straight([2.002], appearance=wire.DEACTIVATED)]
    sent = rig_of(mode).play([*straight([0, 1]), (2, orders.detonation()), *last], extra=30)
    assert ends(sent) == [sent[-1][0]]
