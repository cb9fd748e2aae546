import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from gateway.engine import delay
from gateway.engine.emit import interpolate
from tests.support import accuracy, wire
from tests.support.flights import Weave, straight
from tests.support.physics import angle, to_angles
from tests.support.rig import Rig

EMIT = {"mode": "interpolate", "rate": 50, "delay": 0.6}


@pytest.mark.parametrize(("jitter_s", "delay_s"), [(0, 0.5), (0.03, 0.6)])
def test_the_weave_from_2_hz_is_within_a_centimetre(jitter_s, delay_s):
    metres, degrees = accuracy.interpolation(jitter_s, delay_s)
    assert metres < 0.01
    assert degrees < 0.02


def test_rates_are_continuous_and_true():
    flight = Weave()
    states = [s for _, s in wire.states_in(Rig(emit=EMIT).play(flight.reports(np.arange(20) / 2)))]
    *_, velocity, _, spin = flight.at(np.array([state.seconds for state in states]))
    assert_allclose([state.velocity for state in states], velocity, atol=5e-3)
    assert_allclose([state.spin for state in states], spin, atol=1e-4)


def test_it_reckons_through_a_gap_and_rejoins_without_a_jump():
    flight, times = Weave(), np.array([0, 0.5, 1, 1.5, 6, 6.5, 7, 7.5, 8])
    states = [s for _, s in wire.states_in(Rig(emit=EMIT).play(flight.reports(times)))]
    path = np.array([state.position for state in states])
    error = np.linalg.norm(path - flight.at(np.array([s.seconds for s in states]))[0], axis=1)
    assert error.max() > 15
    assert np.linalg.norm(np.diff(path, n=2, axis=0), axis=1).max() < error.max() / 20
    assert error[-1] < 0.01


def test_a_spin_of_more_than_half_a_turn_between_reports_keeps_its_direction():
    def attitude(t):
        return Rotation.from_rotvec([9 * t, 0, 0])

    timed = [
        (t, wire.state(angles=to_angles(attitude(t)), spin=(9, 0, 0), stamp=wire.stamp_of(t)))
        for t in (0, 0.5, 1)
    ]
    states = [state for _, state in wire.states_in(Rig(emit=EMIT).play(timed, extra=0.5))]
    assert len(states) > 40
    assert max(angle(state.attitude, attitude(state.seconds)) for state in states) < 1e-4


def test_reports_without_rates_are_joined_at_a_steady_pace():
    sent = Rig(emit=EMIT).play(straight([0, 0.5, 1, 1.5], speed=20, algorithm=1), extra=0.5)
    for _, state in wire.states_in(sent):
        assert state.position[0] - wire.HERE[0] == pytest.approx(20 * state.seconds, abs=1e-3)


def test_events_and_endings_wait_the_delay_and_keep_their_order():
    last = straight([1.013], appearance=wire.DEACTIVATED)
    others = [(0.701, wire.signal(1)), (0.701, wire.signal(2)), (0.9, wire.signal(3))]
    sent = Rig(emit=EMIT).play([*straight([0, 0.5]), *others, *last], extra=20)
    expected = [
        (pytest.approx(time + 0.6), data) for time, data in [*straight([0]), *others, *last]
    ]
    assert [sent[0], *(pair for pair in sent if pair[1][2] == 26), sent[-1]] == expected


def test_a_full_delay_line_sends_early_and_loses_nothing(monkeypatch):
    monkeypatch.setattr(delay, "MAX_BYTES", 5000)
    rig, signals = Rig(emit=EMIT), [wire.signal(n) for n in range(20)]
    assert [data for _, data in rig.play([(0, each) for each in signals], extra=1)] == signals
    assert rig.route["notes"]["released_early"] == 16


@pytest.mark.parametrize("delay_s", [0.5, 4.5])
@pytest.mark.parametrize(("first_rate", "last_rate"), [(0, 2), (0, -2), (0.7, 0)])
def test_a_sudden_manoeuvre_makes_no_swing_beyond_the_reports(delay_s, first_rate, last_rate):
    """It rolls, and swerves, only in the last or the first moments of four seconds."""

    def report(t, done, rate):
        motion = wire.HERE + [0, 10 * done, 0], (0, 0, done), (0, 10 * rate, 0)
        return t, wire.state(1, *motion, spin=(rate, 0, 0), stamp=wire.stamp_of(t))

    end = 0.05 * (first_rate + last_rate)
    if first_rate and delay_s < 4:
        end = first_rate * 4  # Nothing can foresee a stop that has not been reported.
    timed = [report(0, 0, first_rate), report(4, end, last_rate)]
    sent = Rig(emit=EMIT | {"delay": delay_s}).play(timed, extra=delay_s)
    between = [state for _, state in wire.states_in(sent) if state.seconds < 4]
    assert len(between) > 190
    low, high = sorted([0, end])
    for state in between:
        assert low - np.radians(2) < state.angles[2] < high + np.radians(2)
        assert 10 * low - 0.6 < state.position[1] - wire.HERE[1] < 10 * high + 0.6


def test_waiting_reports_are_limited_by_their_bytes(monkeypatch):
    monkeypatch.setattr(interpolate, "MAX_WAITING_BYTES", 100_000)
    rig = Rig(emit=EMIT | {"delay": 10})
    rig.play(straight(np.arange(50) / 10, extension=b"\xaa" * 8000))
    assert rig.route["notes"]["released_early"] == 49 - 100_000 // (8144 + 800)
    last = wire.states_in(rig.until(15))[-1][1]
    assert last.position[0] - wire.HERE[0] == pytest.approx(150 * last.seconds, abs=0.01)
