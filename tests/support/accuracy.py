"""The measurements of the emit modes, which the tests assert and `scripts.accuracy` prints."""

import bisect
import itertools
from collections import defaultdict

import numpy as np

from tests.support import wire
from tests.support.flights import Weave, over_a_bad_network
from tests.support.physics import angle, from_angles
from tests.support.rig import Rig


def _error(report, dt, truth):
    position, attitude = report.reckoned(dt)
    return np.linalg.norm(position - truth.position), np.degrees(angle(attitude, truth.attitude))


def thinning(with_rates=True):
    """Returns the share that `thin` keeps of a 60 Hz weave, and a receiver's worst error."""
    rig, errors, last = Rig(emit={"mode": "thin", "derive_rates": not with_rates}), [], None
    reports = Weave().reports(np.arange(3600) / 60, with_rates=with_rates)
    for time, payload in reports:
        rig.send(payload, at=time)
        last, truth = wire.read_state(rig.sent[-1][1]), wire.read_state(payload)
        errors.append(_error(last, truth.seconds - last.seconds, truth))
    return len(rig.sent) / len(reports), *np.max(errors, axis=0)


def interpolation(jitter_s=0.0, delay=0.5):
    """Returns the worst distance and angle from the true weave, going from 2 Hz to 60 Hz."""
    flight, rig = Weave(), Rig(emit={"mode": "interpolate", "rate": 60, "delay": delay})
    timed = over_a_bad_network(flight.reports(np.arange(61) / 2), 1, 0.0, jitter_s)
    states = [state for _, state in wire.states_in(rig.play(timed))]
    assert len(states) > 1700
    position, attitude, *_ = flight.at(np.array([state.seconds for state in states]))
    distance = np.linalg.norm(position - [state.position for state in states], axis=1)
    return distance.max(), np.degrees(
        angle(attitude, from_angles([s.angles for s in states]))
    ).max()


def worst_attitude(timed, flight, smoothing):
    """Returns the worst attitude error of `extrapolate` at 60 Hz, in degrees."""
    rig = Rig(emit={"mode": "extrapolate", "smoothing": smoothing})
    states = [state for _, state in wire.states_in(rig.play(timed))]
    truth = flight.at(np.array([state.seconds for state in states]))[1]
    return np.degrees(angle(truth, from_angles([state.angles for state in states]))).max()


def steps_along_track(report_hz, seed):
    """The shortest and longest tick-to-tick step of `extrapolate`, over a bad network."""
    timed = over_a_bad_network(Weave().reports(np.arange(30 * report_hz) / report_hz), seed)
    states = [s for _, s in wire.states_in(Rig(emit={"mode": "extrapolate"}).play(timed))]
    steps = np.diff([state.position for state in states], axis=0)
    noses = from_angles([state.angles for state in states[1:]]).apply([1, 0, 0])
    along = (steps * noses).sum(axis=1)
    return along.min(), along.max()


def prediction_errors(timed):
    """Each report of a moving entity, with the error in predicting it from the one before."""
    states = sorted((state for _, state in wire.states_in(timed)), key=lambda state: state.entity)
    for before, after in itertools.pairwise(states):
        if before.entity == after.entity and before.velocity.any():
            yield (
                after,
                _error(before, (after.seconds - before.seconds + 1800) % 3600 - 1800, after),
            )


def errors_at_reports(reports, received):
    """How far a receiver of `received` is off just before each report, in metres and degrees."""
    known, errors = defaultdict(list), []
    for time, state in wire.states_in(received):
        known[state.entity].append((time, state))
    for time, truth in wire.states_in(reports):
        count = bisect.bisect_left(known[truth.entity], time, key=lambda each: each[0])
        last = known[truth.entity][count - 1][1]
        if count and not (last.appearance | truth.appearance) & wire.DEACTIVATED:
            errors.append(_error(last, (truth.seconds - last.seconds + 1800) % 3600 - 1800, truth))
    return np.array(errors)


def deriving_rates(figure_eight_path):
    """The UAV's prediction error as recorded, and with `derive_rates`."""
    timed, uav = wire.read_pcap(figure_eight_path), (15320, 8084, 2)
    derived = Rig(emit={"derive_rates": True}).play(timed)
    return [
        np.median(
            [error for state, error in prediction_errors(each) if state.entity == uav], axis=0
        )
        for each in (timed, derived)
    ]
