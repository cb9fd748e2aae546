"""Checks whether reports, taken as standard DIS, are physically possible.

Each check gives every entity an error ratio: its median error, divided by the most that its kind,
its manoeuvres and the spacing of its reports can account for. Above 1, the entity fails.
"""

from typing import NamedTuple

import numpy as np

from gateway.dis.buffers import Floats, Ints, Mask
from gateway.dis.reckoning import ACCELERATES, IN_BODY_AXES, MOVES, ROTATES
from gateway.doctor.entity_kinds import profiles_of
from gateway.doctor.reports import SenderReports, length_of, turn_rates, unit
from gateway.doctor.track import MOVING_M_S, Track, dot, has_checkable_attitude

_MIN_PAIRS = 3
# How far a report's time may be from the instant that it describes.
_STAMP_SLACK_S, _ARRIVAL_SLACK_S = 0.05, 0.12
_NOSE_LIMIT, _TUMBLING, _ROLLING_OVER = np.radians([20, 12, 55])
_SLOWEST_SPIN, _FASTEST_SPIN, _SLACK_RAD = np.radians([0.1, 360, 1.5])
_LONGEST_FOR_SPIN_S = 6.0


class Check(NamedTuple):
    """The result of one check, as arrays with a row for each entity that it could judge."""

    key: Ints
    error_ratio: Floats
    measure: Floats  # In the unit that the check's name ends with.

    @property
    def failing(self) -> Ints:
        keys: Ints = self.key[self.error_ratio > 1]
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
    key: Ints, rows: Mask, error_ratio: Floats, measure: Floats, fewest: int = 1, share: float = 0.5
) -> Check:
    """Reduces the rows to each entity's median, or to the quantile that `share` gives."""
    key = key[rows]
    values = np.nan_to_num([error_ratio[rows], measure[rows]], nan=1e9).clip(-1e9, 1e9)
    keys, first, count = np.unique(key, return_index=True, return_counts=True)
    enough = count >= fewest
    picked = (first + (count - 1) * share).astype(int)[enough]
    error_ratios, measures = (each[np.lexsort((each, key))][picked] for each in values)
    return Check(keys[enough], error_ratios, measures)


def _angle(cosine: Floats) -> Floats:
    return np.arccos(np.clip(cosine, -1, 1))


def _spread(key: Ints, directions: Floats) -> Floats:
    """For each report, how far its entity's directions spread about their mean, in radians."""
    _, entity, count = np.unique(key, return_inverse=True, return_counts=True)
    mean = np.transpose([np.bincount(entity, column) / count for column in directions.T])
    return _angle(length_of(mean))[entity]


def _attitude_checks(reports: SenderReports, track: Track, attitude: Floats, spin: Check) -> Checks:
    """Checks how far entities lean, and whether their noses point along their tracks."""
    profile, key, (nose, right, belly) = track.profile, reports.key, np.moveaxis(attitude, -1, 0)
    winged = profile.flies & track.follows_nose
    # An entity that tumbles, with an angular velocity to match, has no expected attitude.
    spread = np.where(
        winged,
        _spread(key, nose) - _spread(key, track.course),
        _spread(key, belly) - _spread(key, track.apparent_down),
    )
    tumbles = profile.flies & (spread > _TUMBLING) & np.isin(key, spin.key[spin.measure < 20])
    shown = has_checkable_attitude(reports, track) & ~tumbles

    def lean(down: Floats) -> Floats:
        roll = abs(np.arctan2(dot(right, down), dot(belly, down)))
        return np.where(winged, roll, _angle(dot(belly, down)))

    tilt = np.degrees(np.minimum(lean(track.down), lean(track.apparent_down)))
    sideways_and_down = np.transpose(
        [dot(right, track.apparent_down), dot(belly, track.apparent_down)]
    )
    rolls_over = winged & (_spread(key, unit(sideways_and_down)) > _ROLLING_OVER)
    has_tilt_limit = shown & ~track.rolls_freely & ~rolls_over & np.isfinite(profile.tilt_limit_deg)
    # Do not judge an entity by a small part of its reports, such as a rocket's on its pad.
    entity = np.unique(key, return_inverse=True)[1]
    has_tilt_limit &= (np.bincount(entity, has_tilt_limit) > np.bincount(entity, shown) / 4)[entity]
    # Two reports cannot show the turn that a bank belongs to.
    tilt_limit = profile.tilt_limit_deg * np.where(profile.flies & ~track.shows_turn, 2, 1)
    off = _angle(dot(nose, track.course))
    off = np.where(track.speed < profile.astern_m_s, np.minimum(off, np.pi - off), off)
    slow = has_tilt_limit & ~track.follows_nose & (track.speed > 4 * MOVING_M_S)
    return {
        TILT: _by_entity(key, has_tilt_limit, tilt / tilt_limit, tilt),
        NOSE: _by_entity(
            key,
            shown & track.follows_nose,
            off / (_NOSE_LIMIT + track.drift + track.path_turn / 2),
            np.degrees(off),
        ),
        SLOW_NOSE: _by_entity(key, slow, 0 * off, np.degrees(off)),
    }


def _rate_checks(reports: SenderReports, track: Track, attitude: Floats) -> Checks:
    """Checks that each reported rate matches the change from one report to the next."""
    pairs, algorithm = track.pairs, reports.states["algorithm"]
    key, gap, used = reports.key[pairs.first], pairs.gap, algorithm[pairs.first]
    slack = (_STAMP_SLACK_S if reports.trusts_stamps else _ARRIVAL_SLACK_S) / gap
    velocity, acceleration = (reports.in_world(name) for name in ("velocity", "acceleration"))
    acceleration *= ACCELERATES[algorithm, None]

    def change(values: Floats) -> Floats:
        return length_of(values[pairs.second] - values[pairs.first])

    def is_sent(values: Floats, table: Mask) -> Mask:
        rows: Mask = table[used] & table[algorithm[pairs.second]] & pairs.mean(values).any(axis=1)
        return rows

    # Between two reports a rate may have been anywhere between its two values, or a little beyond.
    speed = np.maximum(length_of(track.chords), length_of(pairs.mean(velocity)))
    missed, down = pairs.mean(velocity) - track.chords, track.down[pairs.first]
    # Many simulators lay a ship on the waves without counting that as velocity.
    error = length_of(
        missed - down * (dot(missed, down) * track.profile.floats[pairs.first])[:, None]
    )
    unseen = change(velocity) / 2 + pairs.mean(length_of(acceleration)).clip(max=50) * gap / 4
    error_ratio = error / ((0.04 + slack) * speed + unseen + 0.5 + 0.5 / gap)
    moves = is_sent(velocity, MOVES) & (speed > MOVING_M_S)
    found = {
        VELOCITY: _by_entity(key, moves, error_ratio, 100 * error / speed, _MIN_PAIRS),
        JUMPS: _by_entity(key, moves, error_ratio / 4, error * gap, 11, share=0.85),
    }

    gained = pairs.rate(velocity)
    error = length_of(pairs.mean(acceleration) - gained)
    limit = (0.3 + slack) * length_of(gained) + change(acceleration) + 1.5 + 1 / gap**2
    # Under the body algorithms the field has two meanings, and `rates` tells them apart.
    rows = is_sent(acceleration, ACCELERATES & ~IN_BODY_AXES) & is_sent(velocity, MOVES)
    found[ACCELERATION] = _by_entity(key, rows, error / limit, error, _MIN_PAIRS)

    spin, turned = reports.vectors("angular_velocity"), turn_rates(attitude, pairs)
    rate = np.maximum(length_of(turned), length_of(pairs.mean(spin)))
    error = length_of(pairs.mean(spin) - turned)
    # A wobble as quick as the reports shows in the rates, but not in the attitudes.
    wobble = np.minimum(length_of(pairs.mean(spin)), np.radians(15))
    unseen = np.minimum(change(spin), 3 * length_of(turned) + np.radians(40))
    limit = (0.3 + slack) * rate + unseen + _SLACK_RAD / gap + wobble * 0.7
    rows = is_sent(spin, ROTATES) & (rate > _SLOWEST_SPIN) & (gap < _LONGEST_FOR_SPIN_S)
    # Past a quarter turn between reports, attitudes no longer show how it turned.
    hidden = (length_of(pairs.mean(spin)) * gap > np.pi / 2) & (rate < _FASTEST_SPIN)
    hidden &= length_of(turned) * gap > 0.5
    found[SPIN] = _by_entity(key, rows, error / limit * ~hidden, 100 * error / rate, _MIN_PAIRS)
    return found


def run_checks(reports: SenderReports) -> Checks:
    profile, attitude = profiles_of(reports), reports.attitudes()
    track = Track(reports.vectors("position"), reports.pairs_for_motion(), profile)
    height = track.height
    beyond = np.maximum(height / profile.highest_m, height / profile.lowest_m)
    found = {
        # Being near the lowest possible height is suspicious, but being near the highest is not.
        HEIGHT: _by_entity(
            reports.key, np.isfinite(height), beyond * ((beyond > 1) | (height < 0)), height
        ),
        SEA_LEVEL: _by_entity(reports.key, profile.floats, 0 * height, abs(height)),
    }
    found |= _rate_checks(reports, track, attitude)
    return found | _attitude_checks(reports, track, attitude, found[SPIN])
