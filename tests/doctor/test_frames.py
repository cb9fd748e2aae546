import numpy as np
import pytest

from gateway.doctor.frames import FRAME_CODES
from tests.support import mistakes, wire
from tests.support.flights import Weave
from tests.support.frames import in_frame
from tests.support.mistakes import MISTAKES, TIMES, codes, diagnose, mended, outcome
from tests.support.physics import from_angles
from tests.support.shared import shared

GENERATED = list(mistakes.generated())


def expected(mistake, on_the_ground):
    """For a vehicle on a slope, local NED and ENU are mirror images that fit equally well."""
    is_mirrored = on_the_ground and mistake.get("position") == mistake.get("attitude") is not None
    return "named" if is_mirrored else "restored"


@pytest.mark.parametrize("name", mistakes.RECORDINGS)
def test_each_mistake_in_a_recording_is_named_and_mended(name):
    timed = wire.read_pcap(shared(f"captures/{name}"))[:400]
    diagnosis = diagnose(timed)
    assert not codes(diagnosis) & set(FRAME_CODES)
    assert mended(diagnosis, timed) == [payload for _, payload in timed]
    found = [outcome(timed, mistake) for mistake in MISTAKES]
    assert found == ["restored"] * len(MISTAKES)


@pytest.mark.parametrize("number", range(len(MISTAKES)))
def test_each_mistake_in_generated_traffic(number):
    """A few scenes for each; `scripts.doctor_score` runs them all."""
    for name, timed in GENERATED[number % 7 : 18 : 7]:
        assert outcome(timed, MISTAKES[number]) == expected(MISTAKES[number], "vehicle" in name), (
            name
        )


def test_hovering_sideways_reversing_and_tumbling_raise_no_alarm():
    assert [
        name for name, timed in [*mistakes.awkward(), *GENERATED] if codes(diagnose(timed))
    ] == []


def test_where_nothing_moves_it_names_the_fault_but_does_not_guess_the_fix():
    parked = mistakes.moving(
        (36.0, -123.0), 0, 0, from_angles([[2, 0, 0]] * len(TIMES)), kind=wire.TANK
    )
    assert codes(diagnose(parked), "undecided") == {"frame_undecided"}
    diagnosis = diagnose(mistaken := in_frame({"attitude": "ned"}, parked))
    assert (
        "cannot decide between: attitude enu or ned"
        in diagnosis["senders"][0]["findings"][0]["remedy"]
    )
    assert mended(diagnosis, mistaken) == [payload for _, payload in mistaken]


def test_small_angles_alone_are_not_taken_for_degrees():
    angles = np.random.default_rng(1).uniform(-1.2, 1.2, (300, 3))
    timed = [(0.0, wire.state(n + 1, angles=each)) for n, each in enumerate(angles)]
    assert "angle_units" not in codes(diagnose(timed))


def test_without_the_origin_it_names_the_frame_and_converts_nothing():
    timed = wire.read_pcap(shared("captures/convoy-local-degrees.pcap"))
    (sender,) = (diagnosis := diagnose(timed))["senders"]
    origin = {"lat": "LAT", "lon": "LON"}
    assert sender["frame_candidates"] == [
        {"position": "ned", "attitude": "ned", "angles": "degrees", "origin": origin}
    ]
    assert mended(diagnosis, timed) == [payload for _, payload in timed]


def test_a_flat_earth_simulators_level_vehicles_do_not_move_its_horizon():
    frame = {
        "position": "ned",
        "attitude": "ned",
        "origin": {"lat": 36.0, "lon": -123.0, "height": 0},
    }
    driving = [
        (
            t,
            wire.state(
                2, (9 * t + 3000, 0, 0), velocity=(9, 0, 0), kind=wire.TANK, stamp=wire.stamp_of(t)
            ),
        )
        for t in TIMES
    ]
    timed = sorted(driving + in_frame(frame, Weave().reports(TIMES)))
    assert diagnose(timed, frame["origin"])["senders"][0]["frame"] == frame


def test_senders_that_share_a_port_are_judged_apart():
    frames = [{}, {"attitude": "ned"}, {"attitude": "enu", "angles": "degrees"}]
    timed = sorted(
        r
        for n, f in enumerate(frames)
        for r in in_frame(f, Weave().reports(TIMES, entity=(1, n, 1)))
    )
    assert [sender["frame"] for sender in diagnose(timed)["senders"]] == frames
