import itertools

import numpy as np
import pytest

from gateway.config.changes import describe_changes
from gateway.dis.datagrams import address_from_text
from tests.support import orders, wire
from tests.support.flights import Weave, straight
from tests.support.rig import Rig, parsed, settings_of

MODES = ["forward", "extrapolate", "interpolate", "thin"]
TIMED = MODES[1:]


def emit(mode, rate=10):
    return {"mode": mode, "rate": rate, "heartbeat": 5 / rate}


def test_nothing_goes_to_a_destination_that_was_removed():
    def settings(name, to, port):
        route = {"name": name, "from": "a", "to": to, "emit": {"mode": "interpolate", "rate": port}}
        return parsed(endpoints={"a": {}, to: {"send": f"127.0.0.1:{port}"}}, routes=[route])

    rig = Rig(settings=settings("r", "b", 10))
    rig.send(wire.state(), wire.signal())
    rig.reload(settings("other", "c", 20), at=0.1)
    rig.until(2)
    assert list(rig.sent_to) == ["c"]
    assert [(n.reason, n.amount) for n in rig.notices if n.is_loss] == [("unsent_at_reload", 2)]


@pytest.mark.parametrize(("before", "after"), list(itertools.product(MODES, TIMED)))
@pytest.mark.parametrize(
    "ending", [straight([2], appearance=wire.DEACTIVATED)[0][1], orders.detonation()]
)
def test_an_ended_entity_is_not_revived(before, after, ending):
    rig = Rig(emit=emit(before))
    rig.play([*straight([0, 1]), (2, ending)])
    rig.reload(settings_of(emit=emit(after, 20)), at=2.1)
    sent = rig.until(30)
    if before == after == "interpolate":  # It is still on its way through the delay.
        assert sent[-1][0] == 2.5
        assert wire.states_in(sent)[-1][1].appearance == wire.DEACTIVATED
    else:
        assert sent == []


@pytest.mark.parametrize(("before", "after"), list(itertools.product(MODES, TIMED)))
def test_a_held_entity_stays_where_it_stopped_and_goes_on_from_there(before, after):
    rig = Rig(emit=emit(before))
    rig.play([*straight([0, 1]), (2, orders.stop())])
    sent = rig.reload(settings_of(emit=emit(after, 20)), at=8) + rig.until(10)
    held = [(s.appearance, round(s.position[0] - wire.HERE[0], 3)) for _, s in wire.states_in(sent)]
    assert set(held) == {(wire.FROZEN, 300)}
    _, state = wire.states_in(rig.play([(10, orders.start())], extra=2))[-1]
    assert state.position[0] - wire.HERE[0] == pytest.approx(150 * (state.seconds - 8), abs=0.01)


@pytest.mark.parametrize(("before", "after"), list(itertools.product(TIMED, TIMED)))
@pytest.mark.parametrize("stamp", [lambda t: 0, lambda t: wire.stamp_of(t + 1234)])
def test_stamps_do_not_jump(before, after, stamp):
    rig, timed = Rig(emit=emit(before)), straight(np.arange(0, 12, 0.7), stamp=stamp)
    rig.play(timed[:9])
    rig.reload(settings_of(emit=emit(after, 20)), at=6)
    steps = np.diff([state.seconds for _, state in wire.states_in(rig.play(timed[9:]))])
    assert -1e-4 < steps.min() <= steps.max() < 1.1


@pytest.mark.parametrize("mode", MODES)
def test_when_ids_change_the_old_id_is_ended_and_no_other(mode):
    rig = Rig(emit=emit(mode), rewrite={"ids": {"1:1": "5:5"}})
    rig.send(wire.state(), wire.state((2, 2, 1)))
    rig.reload(settings_of(emit=emit(mode), rewrite={"ids": {"1:1": "6:6"}}), at=1)
    states = [state for _, state in wire.states_in(rig.play([(2, wire.state())], extra=1))]
    assert [state.entity for state in states if state.appearance] == [(5, 5, 1)]
    assert [state.appearance for state in states if state.entity == (5, 5, 1)][-1]
    assert (6, 6, 1) in [state.entity for state in states]


@pytest.mark.parametrize("mode", MODES)
def test_renaming_a_route_ends_nothing(mode):
    rig = Rig(emit=emit(mode))
    rig.send(wire.state())
    rig.reload(settings_of(name="other", emit=emit(mode)), at=1)
    rig.until(3)
    assert not any(state.appearance for _, state in wire.states_in(rig.sent))


SLOW = {"mode": "interpolate", "rate": 10, "delay": 3}


def unchanged_by(reloaded, original=None, at=6.05):
    """What is sent with and without a reload, for a turning aircraft that fires just before it."""
    timed = sorted([*Weave().reports(np.arange(24) / 2), (5.5, wire.filled(2, 96))])
    original = original or settings_of(emit=SLOW)
    steady, rig = Rig(settings=original), Rig(settings=original)
    rig.play([each for each in timed if each[0] < at])
    rig.reload(reloaded, at)
    for time, payload in (each for each in timed if each[0] >= at):
        rig.send(payload, at=time, endpoint=next(iter(rig.engine.sources)))
    rig.until(timed[-1][0] + 20)
    return rig.sent, steady.play(timed, extra=20)


@pytest.mark.parametrize(
    "edit",
    [
        {"deny": {"entity": "9:9:9"}},
        {"rewrite": {"ids": {"9:9": "8:8"}}},
        {"name": "other"},
        {"top": {"bodies": [{"entity_type": "9.*", "inertia": [1, 1, 1]}]}},
        {"source": {"senders": {"9:9": {"frame": {"attitude": "ned"}}}}},
    ],
)
def test_an_edit_that_concerns_nothing_in_flight_changes_no_byte_and_no_time(edit):
    after, without = unchanged_by(settings_of(emit=SLOW, **edit))
    assert after == without


@pytest.mark.parametrize("mode", MODES)
def test_renaming_endpoints_changes_no_byte_and_no_time(mode):
    def named(source, to):
        endpoints = {source: {"listen": "127.0.0.1:1"}, to: {"send": "127.0.0.1:2"}}
        return parsed(
            endpoints=endpoints, routes=[{"from": source, "to": to, "emit": SLOW | {"mode": mode}}]
        )

    after, without = unchanged_by(named("x", "y"), named("a", "b"))
    assert after == without


@pytest.mark.parametrize("edit", [{"rate": 25}, {"delay": 2}, {"delay": 4}])
def test_a_new_rate_or_delay_keeps_the_aircraft_on_its_path_and_the_fire_in_its_place(edit):
    sent, _ = unchanged_by(settings_of(emit=SLOW | edit))
    states = [state for _, state in wire.states_in(sent) if state.seconds < 11.5]
    seconds = np.array([state.seconds for state in states])
    assert (
        np.linalg.norm(Weave().at(seconds)[0] - [s.position for s in states], axis=1).max() < 0.01
    )
    assert np.diff(seconds).min() >= 0
    assert [time for time, data in sent if data[2] == 2] == [5.5 + (SLOW | edit)["delay"]]


@pytest.mark.parametrize("after", TIMED)
def test_a_frozen_entity_that_goes_on_reporting_its_place_stays_there_in_a_new_mode(after):
    rig, place = Rig(), wire.HERE + [300, 0, 0]
    standing = [
        (t, wire.state(1, place, velocity=(150, 0, 0), stamp=wire.stamp_of(t))) for t in (3, 4)
    ]
    rig.play([*straight([0, 1]), (2, orders.stop()), *standing])
    states = wire.states_in(rig.reload(settings_of(emit=emit(after)), at=5) + rig.until(9))
    assert {(state.appearance, *state.position) for _, state in states} == {(wire.FROZEN, *place)}


@pytest.mark.parametrize("mode", MODES)
def test_the_entities_of_a_sender_that_is_now_banned_are_deactivated(mode):
    rig, other = Rig(emit=emit(mode)), address_from_text("127.0.0.2", 1)
    rig.send(straight([0])[0][1])
    rig.send(straight([0], entity=2)[0][1], sender=other)
    rig.reload(settings_of({"allow_sources": "127.0.0.2"}, emit=emit(mode)), at=1)
    rig.until(5)
    last = {state.entity[2]: (time, state.appearance) for time, state in wire.states_in(rig.sent)}
    assert last[1] == (1.5 if mode == "interpolate" else 1, wire.DEACTIVATED)
    assert last[2][1] == 0


@pytest.mark.parametrize("after", MODES)
@pytest.mark.parametrize("has_ended", [False, True])
def test_no_delayed_state_revives_an_old_id_or_outlives_its_entity(after, has_ended):
    rig = Rig(emit=SLOW, rewrite={"ids": {"1:1": "5:5"}})
    rig.play([*straight([0, 1]), *straight([4], entity=2), *[(4.5, orders.remove())] * has_ended])
    new = settings_of(emit=SLOW | {"mode": after}, rewrite={"ids": {"1:1": "6:6"}})
    sent = rig.reload(new, at=5) + rig.until(9)
    old_id = [(s.entity, s.appearance) for _, s in wire.states_in(sent) if s.entity[0] == 5]
    assert sorted(old_id) == [((5, 5, 1), wire.DEACTIVATED), ((5, 5, 2), wire.DEACTIVATED)]
    last = {state.entity: state.appearance for _, state in wire.states_in(sent)}
    assert last[6, 6, 2] == 0
    assert last.get((6, 6, 1), 0) == wire.DEACTIVATED * has_ended


def test_the_changes_are_put_in_words_and_no_secret_is():
    def config(source, port, rate, token, **route):
        endpoints = {source: {"listen": "127.0.0.1:1"}, "b": {"send": f"127.0.0.1:{port}"}}
        routes = [{"from": source, "to": "b", "emit": {"rate": rate}, **route}]
        return parsed(
            endpoints=endpoints, routes=routes, monitor={"listen": "127.0.0.1:0", "token": token}
        )

    old = config("a", 2, 60, "first-secret")
    assert describe_changes(old, old) == []
    assert describe_changes(old, config("a", 3, 30, "other-secret", deny={"force": 2})) == [
        "endpoint b: send changed from 127.0.0.1:2 to 127.0.0.1:3",
        "route a->b: deny was added",
        "route a->b: emit.rate changed from 60 to 30",
        "monitor.token changed",
    ]
    assert describe_changes(old, config("x", 2, 60, "first-secret")) == [
        "endpoint a is now called x",
        "route a->b is now called x->b",
    ]


def states_by_site(timed):
    return [
        (data[13], bool(wire.read_state(data).appearance & wire.DEACTIVATED)) for _, data in timed
    ]


def test_an_id_that_changes_while_its_deactivation_waits_is_still_deactivated():
    delayed = emit("interpolate") | {"delay": 3}
    rig = Rig(emit=delayed)
    rig.play([*straight(range(5)), *straight([5], appearance=wire.DEACTIVATED)])
    renamed = settings_of(emit=delayed, rewrite={"ids": {"1:1": "11:1"}})
    assert states_by_site(rig.reload(renamed, at=6)) == [(1, True)]
    *moving, last = states_by_site(rig.until(30))
    assert (set(moving), last) == ({(11, False)}, (11, True))
    assert rig.engine.outputs["b"].owners == {}


@pytest.mark.parametrize("mode", ["forward", "extrapolate", "thin"])
def test_a_new_destination_hears_nothing_of_an_entity_that_the_same_reload_denies(mode):
    def settings(to, **rules):
        route = {"name": "r", "from": "a", "to": to, "emit": emit(mode), **rules}
        return parsed(endpoints={"a": {}, "b": {}, "c": {}}, routes=[route])

    rig = Rig(settings=settings(["b"]))
    rig.send(wire.state())
    sent = rig.reload(settings(["b", "c"], deny=[{"entity": "1:1:1"}]), at=0.05)
    assert states_by_site(sent + rig.until(30)) == [(1, True)]
    assert list(rig.sent_to) == ["b"]


@pytest.mark.parametrize("mode", ["extrapolate", "interpolate"])
def test_raising_the_rate_is_not_taken_for_falling_behind(mode):
    rig = Rig(emit=emit(mode, rate=1))
    rig.send(wire.state())
    rig.reload(settings_of(emit=emit(mode, rate=50)), at=2.4)
    assert len(rig.engine.tick(2.4)["b"]) == 1
    assert rig.route["ticks_skipped"] == 0
