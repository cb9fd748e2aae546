import numpy as np
import pytest

from tests.support import accuracy, wire
from tests.support.flights import straight
from tests.support.rig import Rig

EMIT = {"mode": "thin"}


def test_the_weave_keeps_2_percent_within_the_thresholds():
    kept, metres, degrees = accuracy.thinning()
    assert kept <= 0.02
    assert metres <= 1
    assert degrees <= 3


@pytest.mark.parametrize(
    ("change", "goes_out"),
    [
        ({"position": wire.HERE + 0.57}, False),
        ({"position": wire.HERE + 0.58}, True),
        ({"angles": np.radians([2, 2, 0])}, False),
        ({"angles": np.radians([2.2, 2.2, 0])}, True),
        ({"appearance": 8}, True),
        ({"appearance": wire.DEACTIVATED}, True),
        ({"force": 2}, True),
        ({"kind": wire.TANK}, True),
        ({"marking": b"OTHER"}, True),
        ({"records": [wire.part(4107, 0.2)]}, True),
        ({"records": []}, True),
    ],
)
def test_what_goes_out(change, goes_out):
    rig, base = Rig(emit=EMIT), {"records": [wire.part(4107, 0.1)]}
    rig.send(wire.state(**base))
    second = wire.state(**base | change, stamp=wire.stamp_of(1))
    assert rig.send(second, at=1) == [second] * goes_out


def test_a_stationary_dis_7_entity_keeps_a_heartbeat_until_it_times_out():
    sent = Rig(emit=EMIT).play([(0, wire.state())], extra=300)
    *heartbeats, (ended_at, last) = wire.states_in(sent)
    assert [time for time, _ in heartbeats] == pytest.approx(np.arange(0, 144, 5))
    assert heartbeats[-1][1].seconds == pytest.approx(140)
    assert (ended_at, last.appearance) == (144, wire.DEACTIVATED)


def test_the_senders_own_reports_serve_as_heartbeats():
    rig = Rig(emit=EMIT)
    sent = rig.play(straight(np.arange(400) / 19.7))
    assert rig.route["generated"] == 0
    assert (
        4.5 < np.diff([time for time, _ in sent]).min() <= np.diff([t for t, _ in sent]).max() <= 5
    )


def test_a_withheld_change_of_course_goes_out_before_the_receiver_strays():
    turned = wire.state(velocity=(0, 2, 0), stamp=wire.stamp_of(1))
    (_, _), (time, _) = Rig(emit=EMIT).play([(0, wire.state()), (1, turned)], extra=3)
    assert 1.5 <= time <= 1.61


def test_the_receivers_reading_decides():
    def circling(t):
        place = wire.HERE + [1000 * np.sin(0.1 * t), 1000 * (1 - np.cos(0.1 * t)), 0]
        return t, wire.state(
            1,
            place,
            (0.1 * t, 0, 0),
            (100, 0, 0),
            spin=(0, 0, 0.1),
            algorithm=6,
            stamp=wire.stamp_of(t),
        )

    timed, emit = [circling(t) for t in np.arange(40) / 10], EMIT | {"attitude_threshold": 90}
    assert len(Rig(emit=emit).play(timed)) == 1
    assert len(Rig(destination={"body_turn": False}, emit=emit).play(timed)) == 8


def test_a_burst_in_one_batch_is_judged_in_order():
    payloads = [wire.state(1, wire.HERE + [0.6 * n, 0, 0]) for n in range(7)]
    assert Rig(emit=EMIT).send(*payloads) == payloads[::2]


@pytest.mark.parametrize("count", [2, 40])
def test_heartbeats_lie_on_the_reported_path_however_many_are_due(count):
    rig = Rig(emit=EMIT)
    rig.send(*(wire.state(n + 1, velocity=(n, 0, 0), spin=(0, 0, 0.1)) for n in range(count)))
    states = [state for _, state in wire.states_in(rig.until(5))]
    assert [state.entity[2] for state in states] == list(range(1, count + 1))
    for n, state in enumerate(states):
        assert state.position == pytest.approx(wire.HERE + [5 * n, 0, 0], abs=1e-6, rel=0)
        assert (*state.angles, state.seconds) == pytest.approx((0.5, 0, 0, 5), abs=1e-5)
