"""Whether reports, taken as standard DIS, are physically possible. Nothing here compares frames.

Each check gives every entity a strain: its usual error, over the most that its kind of entity,
its manoeuvres and the spacing of its reports can account for. Above 1, something is wrong.
"""

from typing import NamedTuple

import numpy as np

from gateway.dis.buffers import Floats, Ints, Mask
from gateway.dis.reckoning import ACCELERATES, IN_BODY_AXES, MOVES, ROTATES
from gateway.doctor.habits import MOVING_M_S, Track, dot, habits_of, shows_posture
from gateway.doctor.reports import SenderReports, length_of, turn_rates, unit

_FEWEST_PAIRS = 3
# How far a report's time may be from the instant that it describes.
_STAMP_SLACK_S, _ARRIVAL_SLACK_S = 0.05, 0.12
_NOSE_LIMIT, _TUMBLING, _ROLLING_OVER = np.radians([20, 12, 55])
_SLOWEST_SPIN, _FASTEST_SPIN, _SLACK_RAD = np.radians([0.1, 360, 1.5])
_LONGEST_FOR_SPIN_S = 6.0


class Check(NamedTuple):
    """One value for each entity that the check can judge."""

    key: Ints
    strain: Floats
    measure: Floats  # In the unit that the check's name ends with.

    @property
    def failing(self) -> Ints:
        keys: Ints = self.key[self.strain > 1]
        return keys

    @property
    def typical(self) -> float:
        return float(np.median(self.measure)) if len(self.key) else 0.0


Checks = dict[str, Check]
HEIGHT, TILT, NOSE = "median_height_m", "tilt_deg", "nose_off_track_deg"
VELOCITY, SPIN = "velocity_mismatch_percent", "turn_mismatch_percent"
ACCELERATION, SEA_LEVEL = "acceleration_mismatch_m_s2", "ships_off_sea_level_m"
JUMPS, SLOW_NOSE = "largest_jumps_m", "slow_nose_off_track_deg"


def _by_entity(
    key: Ints, rows: Mask, strain: Floats, measure: Floats, fewest: int = 1, share: float = 0.5
) -> Check:
    """Each entity's median, or the value that `share` of its own are below."""
    key, values = key[rows], np.nan_to_num([strain[rows], measure[rows]], nan=1e9).clip(-1e9, 1e9)
    keys, first, count = np.unique(key, return_index=True, return_counts=True)
    enough = count >= fewest
    picked = (first + (count - 1) * share).astype(int)[enough]
    strains, measures = (each[np.lexsort((each, key))][picked] for each in values)
    return Check(keys[enough], strains, measures)


def _angle(cosine: Floats) -> Floats:
    return np.arccos(np.clip(cosine, -1, 1))


def _wander(key: Ints, directions: Floats) -> Floats:
    """For each report, how far its entity's directions spread about their mean, in radians."""
    _, entity, count = np.unique(key, return_inverse=True, return_counts=True)
    mean = np.transpose([np.bincount(entity, column) / count for column in directions.T])
    return _angle(length_of(mean))[entity]


def _postures(reports: SenderReports, track: Track, attitude: Floats, spin: Check) -> Checks:
    habit, key, (nose, right, belly) = track.habit, reports.key, np.moveaxis(attitude, -1, 0)
    winged = habit.flies & track.heads
    # What tumbles, and says so in its angular velocity, has no usual posture.
    wander = np.where(
        winged,
        _wander(key, nose) - _wander(key, track.course),
        _wander(key, belly) - _wander(key, track.felt_down),
    )
    tumbles = habit.flies & (wander > _TUMBLING) & np.isin(key, spin.key[spin.measure < 20])
    shown = shows_posture(reports, track) & ~tumbles

    def lean(down: Floats) -> Floats:
        roll = abs(np.arctan2(dot(right, down), dot(belly, down)))
        return np.where(winged, roll, _angle(dot(belly, down)))

    tilt = np.degrees(np.minimum(lean(track.down), lean(track.felt_down)))
    sideways_and_down = np.transpose([dot(right, track.felt_down), dot(belly, track.felt_down)])
    rolls_over = winged & (_wander(key, unit(sideways_and_down)) > _ROLLING_OVER)
    stands = shown & ~track.rolls_freely & ~rolls_over & np.isfinite(habit.tilt_limit_deg)
    # Not by a few moments, such as a rocket's on its pad.
    entity = np.unique(key, return_inverse=True)[1]
    stands &= (np.bincount(entity, stands) > np.bincount(entity, shown) / 4)[entity]
    # Two reports cannot show the turn that a bank belongs to.
    tilt_limit = habit.tilt_limit_deg * np.where(habit.flies & ~track.shows_turn, 2, 1)
    off = _angle(dot(nose, track.course))
    off = np.where(track.speed < habit.astern_m_s, np.minimum(off, np.pi - off), off)
    slow = stands & ~track.heads & (track.speed > 4 * MOVING_M_S)
    return {
        TILT: _by_entity(key, stands, tilt / tilt_limit, tilt),
        NOSE: _by_entity(
            key,
            shown & track.heads,
            off / (_NOSE_LIMIT + track.drift + track.bend / 2),
            np.degrees(off),
        ),
        SLOW_NOSE: _by_entity(key, slow, 0 * off, np.degrees(off)),
    }


def _laws(reports: SenderReports, track: Track, attitude: Floats) -> Checks:
    pairs, algorithm = track.pairs, reports.states["algorithm"]
    key, gap, used = reports.key[pairs.first], pairs.gap, algorithm[pairs.first]
    slack = (_STAMP_SLACK_S if reports.trusts_stamps else _ARRIVAL_SLACK_S) / gap
    velocity, acceleration = (reports.in_world(name) for name in ("velocity", "acceleration"))
    acceleration *= ACCELERATES[algorithm, None]

    def change(values: Floats) -> Floats:
        return length_of(values[pairs.second] - values[pairs.first])

    def says(values: Floats, table: Mask) -> Mask:
        rows: Mask = table[used] & table[algorithm[pairs.second]] & pairs.mean(values).any(axis=1)
        return rows

    # Between two reports a rate may have been anywhere between its two values, or a little beyond.
    speed = np.maximum(length_of(track.chords), length_of(pairs.mean(velocity)))
    missed, down = pairs.mean(velocity) - track.chords, track.down[pairs.first]
    # Many simulators lay a ship on the waves without counting that as velocity.
    error = length_of(
        missed - down * (dot(missed, down) * track.habit.floats[pairs.first])[:, None]
    )
    unseen = change(velocity) / 2 + pairs.mean(length_of(acceleration)).clip(max=50) * gap / 4
    strain = error / ((0.04 + slack) * speed + unseen + 0.5 + 0.5 / gap)
    moves = says(velocity, MOVES) & (speed > MOVING_M_S)
    found = {
        VELOCITY: _by_entity(key, moves, strain, 100 * error / speed, _FEWEST_PAIRS),
        JUMPS: _by_entity(key, moves, strain / 4, error * gap, 11, share=0.85),
    }

    gained = pairs.rate(velocity)
    error = length_of(pairs.mean(acceleration) - gained)
    limit = (0.3 + slack) * length_of(gained) + change(acceleration) + 1.5 + 1 / gap**2
    # Under the body algorithms the field has two readings, and `rates` tells them apart.
    rows = says(acceleration, ACCELERATES & ~IN_BODY_AXES) & says(velocity, MOVES)
    found[ACCELERATION] = _by_entity(key, rows, error / limit, error, _FEWEST_PAIRS)

    spin, turned = reports.vectors("angular_velocity"), turn_rates(attitude, pairs)
    rate = np.maximum(length_of(turned), length_of(pairs.mean(spin)))
    error = length_of(pairs.mean(spin) - turned)
    # A wobble as quick as the reports shows in the rates, but not in the attitudes.
    wobble = np.minimum(length_of(pairs.mean(spin)), np.radians(15))
    unseen = np.minimum(change(spin), 3 * length_of(turned) + np.radians(40))
    limit = (0.3 + slack) * rate + unseen + _SLACK_RAD / gap + wobble * 0.7
    rows = says(spin, ROTATES) & (rate > _SLOWEST_SPIN) & (gap < _LONGEST_FOR_SPIN_S)
    # Past a quarter turn between reports, attitudes no longer show how it turned.
    hidden = (length_of(pairs.mean(spin)) * gap > np.pi / 2) & (rate < _FASTEST_SPIN)
    hidden &= length_of(turned) * gap > 0.5
    found[SPIN] = _by_entity(key, rows, error / limit * ~hidden, 100 * error / rate, _FEWEST_PAIRS)
    return found


def run_checks(reports: SenderReports) -> Checks:
    habit, attitude = habits_of(reports), reports.attitudes()
    track = Track(reports.vectors("position"), reports.pairs_for_motion(), habit)
    height = track.height
    beyond = np.maximum(height / habit.highest_m, height / habit.lowest_m)
    found = {
        # High is not nearly wrong, as nearly underground is.
        HEIGHT: _by_entity(
            reports.key, np.isfinite(height), beyond * ((beyond > 1) | (height < 0)), height
        ),
        SEA_LEVEL: _by_entity(reports.key, habit.floats, 0 * height, abs(height)),
    }
    found |= _laws(reports, track, attitude)
    return found | _postures(reports, track, attitude, found[SPIN])
