import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import accuracy, wire
from tests.support.flights import Weave, over_a_bad_network
from tests.support.manoeuvres import Manoeuvres, receiver_at
from tests.support.physics import angle, from_angles
from tests.support.rig import SENDER, Rig
from tests.support.shared import shared

EMIT = {"derive_rates": True}
STAMP_ROUNDING = 2e-6  # One unit of a stamp, in a second.


def derived(offsets, interval=1.0, **fields):
    timed = [
        (
            n * interval,
            wire.state(1, wire.HERE + [x, 0, 0], stamp=wire.stamp_of(n * interval), **fields),
        )
        for n, x in enumerate(offsets)
    ]
    return [state for _, state in wire.states_in(Rig(emit=EMIT).play(timed))]


def test_the_figure_eight_uav_becomes_predictable():
    before, after = accuracy.deriving_rates(shared("captures/figure-eight.pcap"))
    assert before == pytest.approx([0.26, 0.70], abs=0.005)
    assert after[0] < 0.16
    assert after[1] < 0.1


def test_it_lets_thin_work_on_a_sender_without_rates():
    kept, metres, degrees = accuracy.thinning(with_rates=False)
    assert kept <= 0.02
    assert metres <= 1
    assert degrees <= 3


def test_a_static_entity_that_moves_gets_the_algorithm_that_fits():
    steady = [(s.algorithm, s.velocity[0]) for s in derived([0, 5, 10], algorithm=1)]
    assert_allclose(steady, [(1, 0), (2, 5), (2, 5)], rtol=STAMP_ROUNDING)
    last = derived([0, 1, 4, 9], algorithm=1)[-1]
    assert last.algorithm == 5
    assert_allclose([last.velocity[0], last.acceleration[0]], [6, 2], atol=1e-4)


def test_a_teleport_is_no_speed_and_a_stop_is_no_reversal():
    speeds = [state.velocity[0] for state in derived([0, 0, 5000, 5000, 5010, 5020, 5020])]
    assert speeds == pytest.approx([0, 0, 0, 0, 15, 10, 0], abs=1e-4)


def test_a_fast_start_is_believed_once_it_is_kept_up():
    assert derived([0, 0, 300, 600])[-1].velocity[0] == pytest.approx(300, rel=STAMP_ROUNDING)


def test_a_sender_that_gives_its_rates_is_left_alone():
    timed = Weave().reports(np.arange(1, 40) / 2)
    assert Rig(emit=EMIT).play(timed) == timed


MODES = ["forward", "extrapolate", "interpolate", "thin"]
THRESHOLDS = np.array([1.0, 3.0])


def with_derived_rates(timed, mode):
    emit = {"mode": mode, "rate": 20, "derive_rates": True}
    return Rig(emit=emit, top={"loop_window": 0}).play(timed, extra=6)


@pytest.mark.parametrize("with_velocity", [False, True])
@pytest.mark.parametrize("hertz", [None, 1, 10])
@pytest.mark.parametrize("seed", range(7))
def test_the_worst_error_stays_within_four_times_the_senders_own(seed, hertz, with_velocity):
    truth = Manoeuvres(seed)
    timed = (
        truth.at_a_fixed_rate(hertz, with_velocity) if hertz else truth.by_thresholds(with_velocity)
    )
    own = np.max(truth.errors(timed, every=1), axis=1)
    for mode in MODES:
        # `thin` has thresholds of its own, and the sender's are the same.
        allowed = np.maximum(own, THRESHOLDS if mode == "thin" or not hertz else 0.01)
        errors = truth.errors(with_derived_rates(timed, mode), 0.5 * (mode == "interpolate"))
        assert (np.max(errors, axis=1) <= 4 * allowed).all(), mode


@pytest.mark.parametrize("mode", ["forward", "thin"])
def test_silence_takes_the_rates_back_with_one_pdu(mode):
    timed = [
        (t, wire.state(1, wire.HERE + [5 * t, 0, 0], stamp=wire.stamp_of(t)))
        for t in np.arange(10) / 5
    ]
    rig = Rig(emit={"mode": mode, "derive_rates": True})
    rig.play(timed)
    ((time, state),) = wire.states_in(rig.until(6))
    assert time == pytest.approx(1.8 + 2.1 * 0.2, abs=0.01)
    assert state.seconds == pytest.approx(time, abs=1e-5)
    assert state.raw[8:] == timed[-1][1][8:]
    rig.assert_accounted()


def test_steady_motion_goes_on_through_a_lost_report_and_through_jitter():
    timed = [
        (t, wire.state(1, wire.HERE + [50 * t, 0, 0], stamp=wire.stamp_of(t)))
        for t in np.arange(100) / 10
    ]
    rig = Rig(emit=EMIT)
    rig.play(over_a_bad_network(timed[:50] + timed[51:], seed=1, loss=0))
    assert rig.route["generated"] == 0


def test_one_short_step_gives_no_rate():
    rolls = [(0, 0), (0.013, 0.35), (0.5, 0.35), (1.0, 0.35), (1.02, 0.7), (1.5, 0.7)]
    timed = [(t, wire.state(angles=(0, 0, roll), stamp=wire.stamp_of(t))) for t, roll in rolls]
    assert Rig(emit=EMIT).play(timed) == timed


@pytest.mark.parametrize("name", ["convoy", "figure-eight"])
def test_real_recordings_are_predicted_no_worse(name):
    timed = wire.read_pcap(shared(f"captures/{name}.pcap"))
    before, after = (
        accuracy.errors_at_reports(timed, each) for each in (timed, Rig(emit=EMIT).play(timed))
    )
    assert (after.mean(axis=0) <= 1.1 * before.mean(axis=0)).all()
    assert (after.max(axis=0) <= 1.1 * before.max(axis=0)).all()


@pytest.mark.parametrize(
    ("case", "metres", "degrees"),
    [("sudden-stop", 4, 12), ("cruise", 4, 12), ("end-of-a-turn", 4, 12)],
)
def test_the_shared_cases_stay_near_the_senders_own_word(case, metres, degrees):
    """The truth is within the sender's 1 m and 3 degrees of what the sender's reports predict."""
    timed = wire.read_pcap(shared(f"cases/motion/{case}.pcap"))
    sent = wire.states_in(with_derived_rates(timed, "extrapolate")[:-120])
    position, attitude = receiver_at(timed, [time + 1e-6 for time, _ in sent])
    assert (
        np.linalg.norm(position - [state.position for _, state in sent], axis=1).max() < metres - 1
    )
    assert np.degrees(angle(attitude, from_angles([s.angles for _, s in sent]))).max() < degrees - 3


def test_a_correction_comes_from_its_entitys_sender_so_the_doctor_sees_no_second_one():
    rig = Rig(emit=EMIT)
    rig.play([(t, wire.state(1, wire.HERE + [t, 0, 0], stamp=wire.stamp_of(t))) for t in (1, 2)])
    assert [each.sender for each in rig.engine.tick(5)["b"]] == [SENDER]
