import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import accuracy, wire
from tests.support.flights import Weave, straight, threshold_driven
from tests.support.physics import angle, from_angles
from tests.support.rig import Rig

EMIT = {"mode": "extrapolate", "rate": 50}


def positions(sent):
    return np.array([state.position for _, state in wire.states_in(sent)]) - wire.HERE


def test_steady_motion_comes_at_the_rate_and_at_a_constant_speed():
    rig = Rig(emit=EMIT)
    sent = rig.play(straight(np.arange(0, 5, 0.37)), extra=0.1)
    assert_allclose([time for time, _ in sent], np.arange(len(sent)) / 50, atol=1e-9)
    assert_allclose(np.diff(positions(sent)[:, 0]), 3.0, atol=1e-3)
    assert_allclose([s.seconds for _, s in wire.states_in(sent)], [t for t, _ in sent], atol=1e-5)
    assert (rig.route["forwarded"], rig.route["absorbed"]) == (1, 13)


def test_a_jump_is_blended_out_the_short_way_and_a_receiver_can_follow():
    first = wire.state(angles=(3.0, 0, 0))
    second = wire.state(1, wire.HERE + [10, 0, 0], (-3.0, 0, 0), stamp=wire.stamp_of(1))
    states = [s for _, s in wire.states_in(Rig(emit=EMIT).play([(0, first), (1, second)], extra=1))]
    attitudes = from_angles([state.angles for state in states])
    assert np.diff([s.position[0] for s in states]).max() == pytest.approx(10 / 25)
    assert angle(attitudes[:-1], attitudes[1:]).max() == pytest.approx(
        (2 * np.pi - 6) / 25, rel=1e-3
    )
    assert states[76].raw[8:] == second[8:]
    position, attitude = states[60].reckoned(0.02)
    assert_allclose(position, states[61].position, atol=1e-5, rtol=0)
    assert angle(attitude, states[61].attitude) < 1e-6


@pytest.mark.parametrize(("emit", "leap"), [({"smoothing": 0}, 10), ({}, 500)])
def test_a_teleport_snaps_and_so_does_everything_without_smoothing(emit, leap):
    timed = [
        (0, wire.state()),
        (1, wire.state(1, wire.HERE + [leap, 0, 0], stamp=wire.stamp_of(1))),
    ]
    sent = Rig(emit=EMIT | emit).play(timed, extra=1)
    assert set(positions(sent)[:, 0].round(6)) == {0, leap}


@pytest.mark.parametrize("report_hz", [2, 60])
def test_it_never_steps_backward_over_a_bad_network(report_hz):
    shortest, longest = accuracy.steps_along_track(report_hz, seed=report_hz)
    assert 0 < shortest <= longest < 2 * 150 / 60


def test_late_ticks_are_skipped_and_counted():
    rig = Rig(emit=EMIT)
    rig.send(wire.state())
    assert len(rig.collect(1.005, rig.engine.tick(1.005))) == 1
    assert rig.route["ticks_skipped"] == 49
    assert rig.engine.deadline == pytest.approx(1.02)


def test_a_large_tick_is_spread_over_its_period():
    rig = Rig(emit=EMIT)
    rig.send(*(wire.state(n + 1) for n in range(2000)))
    sent = rig.until(0.0399)
    times, counts = np.unique([time for time, _ in sent], return_counts=True)
    assert len({data[12:18] for _, data in sent}) == len(sent) == 2000
    assert counts.max() == 250
    assert_allclose(times, 0.02 + np.arange(8) * 0.0025)


@pytest.mark.parametrize("mode", ["extrapolate", "interpolate", "thin"])
@pytest.mark.parametrize("algorithm", [4, 8])
def test_an_entity_comes_out_the_same_alone_and_in_a_crowd(mode, algorithm):
    def first_entity(count):
        rig, flight, times = (
            Rig(emit={"mode": mode, "rate": 10, "derive_rates": True}),
            Weave(),
            np.arange(12) / 3,
        )
        for reports in zip(
            *(flight.reports(times, entity=n + 1, algorithm=algorithm) for n in range(count)),
            strict=True,
        ):
            rig.send(*(payload for _, payload in reports), at=reports[0][0])
        return np.array(
            [np.hstack(s[1:7]) for _, s in wire.states_in(rig.sent) if s.entity[2] == 1]
        )

    assert_allclose(first_entity(1), first_entity(20), atol=1e-5, rtol=0)


@pytest.mark.parametrize(("period", "bank_deg"), [(30, 50), (10, 60), (4, 70)])
def test_smoothing_costs_little_attitude_on_threshold_driven_traffic(period, bank_deg):
    flight = Weave(period=period, bank_deg=bank_deg)
    timed = threshold_driven(flight, 10)
    pure, smooth = (accuracy.worst_attitude(timed, flight, seconds) for seconds in (0, 0.5))
    assert smooth < pure + 0.6


def test_a_deactivation_is_never_stamped_before_the_last_tick():
    last = straight([1.0], appearance=wire.DEACTIVATED)[0][1]
    sent = Rig(emit=EMIT).play([*straight([0, 0.5]), (1.1, last)], extra=1)
    assert sent[-1][1][8:] == last[8:]
    assert np.diff([state.seconds for _, state in wire.states_in(sent)]).min() >= 0
