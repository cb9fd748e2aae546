"""Articulated parts in the timed modes."""

import numpy as np
import pytest

from tests.support import wire
from tests.support.rig import Rig
from tests.support.shared import shared

AZIMUTH, AZIMUTH_RATE, GEAR, GEAR_RATE = 4107, 4108, 3073, 3074
INTERPOLATE = {"mode": "interpolate", "rate": 20, "delay": 1.5}


def reports(values, rates=None, interval=1.0, kind=AZIMUTH, entity=1):
    timed = []
    for n, value in enumerate(values):
        records = [wire.part(kind, value)] + ([wire.part(kind + 1, rates[n])] if rates else [])
        timed.append(
            (n * interval, wire.state(entity, records=records, stamp=wire.stamp_of(n * interval)))
        )
    return timed


def values_in(sent, entity=1):
    states = [state for _, state in wire.states_in(sent) if state.entity[2] == entity]
    return np.array([wire.floats(state.raw, 152, count=1)[0] for state in states])


@pytest.mark.parametrize("crowd", [1, 20])
@pytest.mark.parametrize("rates", [None, [0.5] * 4])
def test_a_turret_turns_smoothly_between_reports(rates, crowd):
    timed = [each for n in range(crowd) for each in reports([0, 0.5, 1, 1.5], rates, entity=n + 1)]
    sent = Rig(emit=INTERPOLATE).play(sorted(timed), extra=1.5)
    assert np.diff(values_in(sent)) == pytest.approx(0.025, abs=1e-5)


@pytest.mark.parametrize("ends", [(3.0, -3.0), (6.2, 0.1), (-3.0, 3.0)])
def test_it_goes_the_short_way_round(ends):
    turned = np.unwrap(values_in(Rig(emit=INTERPOLATE).play(reports(ends), extra=1.5)))
    assert abs(turned[-1] - turned[0]) == pytest.approx(
        2 * np.pi - abs(ends[1] - ends[0]), abs=1e-4
    )
    assert abs(np.diff(turned)).max() < 0.02


def test_a_dish_whose_rate_says_so_makes_whole_turns_between_reports():
    timed = reports([0, 5 - 2 * np.pi, 10 - 4 * np.pi], [5] * 3)
    turned = np.unwrap(values_in(Rig(emit=INTERPOLATE).play(timed, extra=1.5)))
    assert np.diff(turned) == pytest.approx(0.25, abs=1e-4)


@pytest.mark.parametrize("kind", [AZIMUTH, GEAR])
def test_a_part_that_stops_between_reports_never_passes_the_next_one(kind):
    values = values_in(
        Rig(emit=INTERPOLATE).play(reports([0, 0.3, 0.3], [0.9, 0, 0], kind=kind), 2)
    )
    assert (values.min(), values.max()) == (0, pytest.approx(0.3))


@pytest.mark.parametrize(("start", "rate", "end"), [(0.5, 0.4, 1), (0.5, -0.4, 0)])
def test_extrapolate_keeps_landing_gear_within_its_travel(start, rate, end):
    rig = Rig(emit={"mode": "extrapolate", "rate": 10})
    values = values_in(rig.play(reports([start], [rate], kind=GEAR), extra=4))
    assert values[5] == pytest.approx(start + 0.5 * rate)
    assert values[-1] == end


def test_thin_sends_a_steadily_turning_dish_only_at_heartbeats():
    values = [(0.2 * n + np.pi) % (2 * np.pi) - np.pi for n in range(200)]
    timed = [
        (t, data[:145] + bytes([n]) + data[146:])
        for n, (t, data) in enumerate(reports(values, [2] * 200, 0.1))
    ]
    assert len(Rig(emit={"mode": "thin"}).play(timed)) == 4


def test_thin_sends_a_dish_that_stops_once_it_is_off_by_the_attitude_threshold():
    timed = reports([0, 0.1, 0.1], [0.1, 0.1, 0], interval=1.0)[:2] + [
        (
            1.1,
            wire.state(
                records=[wire.part(AZIMUTH, 0.11), wire.part(AZIMUTH_RATE, 0)],
                stamp=wire.stamp_of(1.1),
            ),
        )
    ]
    (_, _), (time, _) = Rig(emit={"mode": "thin"}).play(timed, extra=2)
    assert 1.1 + np.radians(3) / 0.1 <= time <= 1.1 + np.radians(3) / 0.1 + 0.11


def played(case, **emit):
    return Rig(emit=emit).play(wire.read_pcap(shared(f"cases/motion/{case}.pcap")), extra=2)


def test_the_shared_cases():
    def degrees(sent):
        return np.degrees(values_in(sent, wire.states_in(sent)[0][1].entity[2]))

    assert degrees(played("turret-stops", **INTERPOLATE)).max() == pytest.approx(33, abs=0.01)
    steps = np.diff(np.unwrap(degrees(played("turret-without-a-rate", **INTERPOLATE)), period=360))
    assert abs(steps).max() == pytest.approx(1.5, abs=0.01)
    assert len(wire.states_in(played("turning-dish", mode="thin"))) <= 6
