import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import accuracy, wire
from tests.support.flights import Weave
from tests.support.rig import Rig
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
