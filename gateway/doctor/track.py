"""An entity's path as its positions alone show it, and how well an attitude fits that path.

Scores are log-likelihood ratios against a position or an attitude drawn at random.
"""

from typing import Any

import numpy as np

from gateway.dis.buffers import Floats, Mask
from gateway.doctor.entity_kinds import KindProfile
from gateway.doctor.reports import Pairs, SenderReports, length_of, unit
from orientation.kernels import wgs84
from orientation.kernels.ops import ARRAYS

GRAVITY_M_S2, MOVING_M_S = 9.8, 0.5
_DESTROYED = 3 << 3
# Above this there is too little air to turn a nose into the wind, but a rocket
# that is being launched still flies nose first.
_THIN_AIR_M, _SPACE_M = 30_000.0, 120_000.0
# On a steeper path, as in thin air, there is no usual roll: launchers climb on their backs.
_STEEP = np.sin(np.radians(25))
_MIN_LIFT_G = 0.5


def world_from_ned_matrices(lat: Floats, lon: Floats) -> Floats:
    """`world_from_ned`, as (n, 3, 3), from radians."""
    down = -np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    north = [down[2] * np.cos(lon), down[2] * np.sin(lon), np.cos(lat)]
    return np.array([north, [-np.sin(lon), np.cos(lon), 0 * lon], down]).T


def dot(one: Floats, other: Floats) -> Floats:
    product: Floats = np.einsum("...i,...i->...", one, other)
    return product


def _density(angle: Floats, spread: Floats | float) -> Floats:
    """A long-tailed probability density of an angle, relative to a uniform one."""
    density: Floats = 4 / spread / (1 + (angle / spread) ** 2) ** 2
    return density


class Track:
    """Height, course, speed and acceleration at each report, from geocentric positions alone."""

    def __init__(self, position: Floats, pairs: Pairs, profile: KindProfile) -> None:
        self.position, self.pairs, self.profile = position, pairs, profile
        lat, lon, self.height = wgs84.geodetic_from_geocentric(ARRAYS, tuple(position.T))
        self.world_from_ned = world_from_ned_matrices(lat, lon)
        self.down = self.world_from_ned[:, :, 2]
        self.chords = pairs.rate(position)
        count = len(position)
        leaving, arriving, gap = np.zeros((count, 3)), np.zeros((count, 3)), np.zeros((2, count, 1))
        leaving[pairs.first], arriving[pairs.second] = self.chords, self.chords
        gap[0, pairs.first, 0], gap[1, pairs.second, 0] = pairs.gap, pairs.gap
        span, has_both = np.maximum(gap[0] + gap[1], 1e-9), gap[0] * gap[1] > 0
        between = (leaving * gap[1] + arriving * gap[0]) / span
        velocity = np.where(has_both, between, leaving + arriving)
        self.speed, self.course = length_of(velocity), unit(velocity)
        acceleration = has_both * 2 * (leaving - arriving) / span
        self.shows_turn: Mask = has_both[:, 0]
        # How far the path turned between the reports either side, in radians.
        self.path_turn = np.arccos(dot(unit(leaving), unit(arriving)).clip(-1, 1)) * self.shows_turn
        # Where a plumb line on board would hang.
        self.apparent_down = unit(self.down - profile.flies[:, None] * acceleration / GRAVITY_M_S2)
        self.climb = -dot(self.course, self.down)
        is_launch = (self.height < _SPACE_M) & (self.climb > 0) & (dot(acceleration, velocity) > 0)
        self.has_expected_attitude: Mask = (
            np.isfinite(profile.pitch_deg)
            & ((self.height < _THIN_AIR_M) | is_launch)
            & ~self._is_falling(acceleration)
        )
        # Too fast to be going anywhere but where it points.
        self.follows_nose: Mask = (self.speed > profile.sideways_m_s) & self.has_expected_attitude
        is_steep = (
            profile.flies
            & self.follows_nose
            & ((abs(self.climb) > _STEEP) | (self.height > _THIN_AIR_M))
        )
        self.rolls_freely: Mask = is_steep | np.isinf(profile.roll_deg)
        self.drift = np.arcsin(np.minimum(profile.sideways_m_s / np.maximum(self.speed, 1e-9), 1))

    def _is_falling(self, acceleration: Floats) -> Mask:
        """Whether it descends with hardly any lift, and so may point anywhere, as a drop tank does.

        Lift is the force across the path, other than gravity. Drag, along the path, is ignored.
        """
        lift_g = length_of(np.cross(acceleration / GRAVITY_M_S2 - self.down, self.course))
        falls = self.profile.flies & (self.climb < 0) & (lift_g < _MIN_LIFT_G)
        falls &= self.speed > self.profile.sideways_m_s  # A rotorcraft may descend vertically.
        # A first or last report shows no acceleration, so it takes its neighbour's result.
        first, second, result = self.pairs.first, self.pairs.second, falls.copy()
        result[first] |= falls[second] & ~self.shows_turn[first]
        result[second] |= falls[first] & ~self.shows_turn[second]
        is_falling: Mask = result
        return is_falling

    def plausibility(self, parts: int = 1) -> Floats:
        """Scores the heights, speeds and climbs, separately for each of `parts` equal slices.

        Only ships gain from a small height. Otherwise centimetres would always beat metres.
        """
        profile, height, moving = self.profile, self.height, self.speed > 0
        score = -9.0 * ((height < profile.lowest_m) | (height > profile.highest_m))
        score -= 3.0 * (height > profile.ceiling_m)
        score -= 3.5 * (height < np.where(profile.lowest_m > -1000, -120, profile.lowest_m))
        score += profile.floats * np.log(
            0.01 + _density(height, 100.0) * 25 + _density(height, 2.0) * 5
        )
        too_fast = np.log(np.maximum(self.speed / profile.fast_m_s, 1))
        pace = -np.minimum(12 * too_fast, 8 + too_fast) - 3.0 * (self.speed < MOVING_M_S / 2)
        climb = np.arcsin(self.climb.clip(-1, 1))
        spread = np.radians(profile.climb_deg) * (1 + self.drift)
        score += (pace + np.log(0.02 + _density(climb, spread) / 4)) * moving
        # Entities of one kind are one observation, and other kinds add less than a whole one.
        _, kind, count = np.unique(profile.kind, return_inverse=True, return_counts=True)
        score *= parts / count[kind] / np.sqrt(len(count))
        total: Floats = np.nan_to_num(score.reshape(parts, -1).sum(axis=1), nan=-1e3)
        return total

    def directions(self, flat_down: Floats) -> Floats:
        """(n, 3, 4): the directions that `attitude_score` needs, in geocentric axes."""
        return np.stack(
            np.broadcast_arrays(self.course, self.down, self.apparent_down, flat_down), -1
        )

    def attitude_score(self, seen: Floats, rows: Any, observations: float) -> Floats:
        """Scores `directions` of these rows as seen in body axes, (..., rows, 3, 4)."""
        profile, follows_nose = (
            KindProfile(*(column[rows] for column in self.profile)),
            self.follows_nose[rows],
        )
        speed, drift = self.speed[rows], self.drift[rows]
        course, level, felt, flat = np.moveaxis(seen, (-1, -2), (0, 1))
        # A slow flier tilts against the wind too.
        loose = np.where(profile.flies & ~follows_nose, 1.6, 1.0)
        roll_spread, pitch_spread = np.radians([profile.roll_deg, profile.pitch_deg]) * loose
        # Simple simulators turn without banking.
        roll = 0.85 * _density(np.arctan2(felt[1], felt[2]), roll_spread)
        roll += 0.15 * _density(np.arctan2(level[1], level[2]), roll_spread)
        roll = np.where(self.rolls_freely[rows], 1.0, roll)
        rise = np.where(follows_nose & ~profile.floats, course[2], felt[0])
        pitch = _density(np.arcsin(np.clip(rise, -1, 1)), pitch_spread) / np.pi
        # With no terrain, vehicles are exactly level, on the round Earth or on a flat one. Only
        # that shows the Earth's curve, which tells local axes from their mirror image.
        tilt_squared = np.minimum(*(d[0] ** 2 + d[1] ** 2 + (d[2] < 0) for d in (level, flat)))
        dead_level = 2e4 * (tilt_squared < 1e-9) * ~profile.flies
        upright = np.log((roll + 0.01) * (pitch + 0.01) + dead_level)

        slip, spread = abs(np.arctan2(course[1], course[0])), np.radians(2.5) + 0.2 * drift
        ahead = np.where(follows_nose, 0.99, 0.6 * (speed > MOVING_M_S))
        astern = 0.05 * (follows_nose & (speed < profile.astern_m_s))
        nose = ahead * _density(slip, spread) + astern * _density(np.pi - slip, spread) + 1 - ahead
        # Whether slow craft face their way is one choice of the sender's, however often it is seen.
        weight = np.where(follows_nose, 1.0, 1.0 / observations)
        score: Floats = (upright + np.log(nose) * weight) * self.has_expected_attitude[rows]
        return score


def has_checkable_attitude(reports: SenderReports, track: Track) -> Mask:
    """Masks out wrecks, and parked entities with all-zero angles unless there are no others."""
    whole = reports.states["appearance"] & _DESTROYED != _DESTROYED
    is_set = reports.vectors("orientation").any(axis=1) | (track.speed > MOVING_M_S)
    shown: Mask = whole & (is_set | (not is_set.any())) & track.has_expected_attitude
    return shown


def attitude_weights(reports: SenderReports, track: Track) -> Floats:
    """Returns a weight for each report. They sum to the number of independent observations.

    Similar entities on similar courses repeat one observation, however many and however often they
    report. Other kinds and courses add to it, but less and less.
    """
    north, east, _ = np.einsum("nij,ni->jn", track.world_from_ned, track.course)
    octant = np.where(track.speed > MOVING_M_S, np.arctan2(east, north) // (np.pi / 4), 9)
    shown, weights = has_checkable_attitude(reports, track), np.zeros(len(reports))
    if shown.any():
        situation = (track.profile.kind * 20 + octant)[shown]
        _, index, count = np.unique(situation, return_inverse=True, return_counts=True)
        share = np.minimum(count / min(4, count.max()), 1)
        weights[shown] = (share / count)[index] * min(1.3 * share.sum() ** 0.5, 4) / share.sum()
    return weights
