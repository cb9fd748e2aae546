import numpy as np
import pytest

from tests.support import wire
from tests.support.flights import over_a_bad_network, straight
from tests.support.rig import Rig

PURE = {"mode": "extrapolate", "rate": 20, "smoothing": 0}


def lead_m(sent):
    """How far ahead of the true position each PDU is, at the time that it is sent."""
    return np.array([s.position[0] - wire.HERE[0] - 150 * time for time, s in wire.states_in(sent)])


def verdicts(rig):
    return [notice.detail for notice in rig.notices if notice.reason == "clock"]


STAMPS = {
    "relative": (lambda t: wire.stamp_of(t + 1234), "relative"),
    "over the hour": (lambda t: wire.stamp_of(t + 3595), "relative"),
    "absolute, from a clock that is wrong": (lambda t: wire.stamp_of(t + 700, True), "relative"),
    "flag flipping": (lambda t: wire.stamp_of(t + 99, int(t * 10) % 2), "relative"),
    "restart": (lambda t: wire.stamp_of(t + 500 * (t < 6)), "relative"),
    "step back": (lambda t: wire.stamp_of(t + 100 - 2 * (t > 6)), "relative"),
    "step forward": (lambda t: wire.stamp_of(t + 2 * (t > 6)), "relative"),
    "zero": (lambda t: 0, "arrival"),
    "constant": (lambda t: 123456, "arrival"),
    "counter": (lambda t: round(t * 10), "arrival"),
    "milliseconds": (lambda t: round(t * 1000), "arrival"),
    "microseconds": (lambda t: round(t * 1e6), "arrival"),
    "unix seconds": (lambda t: 1_700_000_000 + int(t), "arrival"),
}


@pytest.mark.parametrize("interval", [0.1, 3.0])
@pytest.mark.parametrize("name", STAMPS)
def test_no_kind_of_stamp_freezes_drops_or_flings_an_entity(name, interval):
    stamp, verdict = STAMPS[name]
    rig = Rig(emit=PURE)
    sent = rig.play(straight(np.arange(0, 20, interval), stamp=stamp))
    assert abs(lead_m(sent)).max() < 0.01
    # For one second, a small step back cannot be told from reordering.
    is_in_doubt = name == "step back" and interval < 1
    assert rig.route["notes"].get("out_of_order", 0) == (9 if is_in_doubt else 0)
    (said,) = verdicts(rig)
    assert verdict in said
    if verdict == "arrival":
        generated = [state for _, state in wire.states_in(sent)][1:]
        assert np.diff([state.seconds for state in generated]) == pytest.approx(0.05, abs=1e-5)
        assert not any(state.stamp & 1 for state in generated[60:])


def test_the_offset_follows_drift_and_ignores_jitter():
    timed = straight(np.arange(0, 200, 0.1), stamp=lambda t: wire.stamp_of(t * (1 - 1e-4)))
    lead = lead_m(Rig(emit=PURE | {"rate": 2}).play(over_a_bad_network(timed, 1)))
    # Unfollowed, the drift would come to 3 m, and the jitter to 4.5 m.
    assert abs(lead[20:]).max() < 0.5


def test_an_absolute_stamp_makes_up_for_the_time_in_transit_even_when_our_clock_steps():
    rig = Rig(emit=PURE)
    rig.engine.utc_offset = 1_700_000_000.0
    for time, payload in straight(
        np.arange(20.0), stamp=lambda t: wire.stamp_of(t + 1_700_000_000, True)
    ):
        rig.engine.utc_offset += 3 * (time == 10)
        rig.send(payload, at=time + 0.4)
    assert abs(lead_m(rig.sent[1:])).max() < 0.01
    assert all(state.stamp & 1 for _, state in wire.states_in(rig.sent))
    assert "absolute" in verdicts(rig)[0]


def test_late_and_repeated_reports_change_nothing():
    timed = straight(np.arange(0, 10, 0.5))
    strays = [(4.01, timed[7][1]), (6.2, timed[12][1]), (9.1, timed[14][1])]
    rig = Rig(emit=PURE)
    assert abs(lead_m(rig.play(sorted(timed + strays)))).max() < 0.01
    assert rig.route["notes"]["out_of_order"] == 2


def test_a_late_report_does_not_raise_an_entity_from_the_dead():
    timed = [*straight([0, 1, 2, 3]), *straight([3.1], appearance=wire.DEACTIVATED)]
    sent = Rig(emit=PURE).play([*timed, (3.12, straight([3.05])[0][1])], extra=30)
    assert sent[-1] == timed[-1]


def test_each_application_has_its_own_clock_and_setting():
    rig = Rig({"senders": {"1:2": {"timestamps": "arrival"}}}, emit=PURE)
    for time in np.arange(0, 5, 0.5):
        reports = (
            straight([time], stamp=lambda t, n=n: wire.stamp_of(t + 900 * n), entity=(1, n, 1))
            for n in (1, 2, 3)
        )
        rig.send(*(report[0][1] for report in reports), at=time)
    assert abs(lead_m(rig.sent)).max() < 0.01
    assert len(verdicts(rig)) == 2


@pytest.mark.parametrize("shift", [-3, -0.1, 0.1, 3])
def test_an_entity_whose_stamps_are_offset_moves_no_other(shift):
    times = np.arange(0, 10, 0.2)
    odd = straight(times + 0.05, entity=2, stamp=lambda t: wire.stamp_of(t + 100 + shift))
    rig = Rig(emit=PURE)
    sent = rig.play(sorted(straight(times, stamp=lambda t: wire.stamp_of(t + 100)) + odd))
    assert abs(lead_m(sent)).max() < 0.01
    assert verdicts(rig) == [
        "application 1:1: timestamps are used as relative, with an estimated offset"
    ]


@pytest.mark.parametrize("setting", ["auto", "absolute"])
@pytest.mark.parametrize("drift", [0.005, -0.005, 0.015])
def test_absolute_stamps_that_drift_past_5_s_become_relative_and_the_log_says_so(drift, setting):
    times = np.arange(0, 7 / abs(drift), 1.0)
    rig = Rig({"timestamps": setting}, emit=PURE | {"rate": 1})
    sent = rig.play(straight(times, stamp=lambda t: wire.stamp_of(t * (1 - drift), True)))
    assert abs(lead_m(sent[-20:])).max() < 150 * 0.26
    assert "drifted over 5 s" in verdicts(rig)[-1]
