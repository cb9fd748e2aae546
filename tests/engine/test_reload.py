import itertools

import numpy as np
import pytest

from tests.support import orders, wire
from tests.support.flights import straight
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
