"""What each kind of entity usually does: where it is, how fast it goes, and how it holds itself.

These are habits, not laws. The spreads weigh one reading of the traffic against another, and the
limits say what nothing of that kind keeps up. Scores are logarithms of likelihood, against an
attitude drawn at random.
"""

from typing import Any, NamedTuple

import numpy as np

from gateway.dis.buffers import Floats, Mask
from gateway.dis.identifiers import ROTORCRAFT
from gateway.doctor.reports import Pairs, SenderReports, length_of, unit
from orientation.kernels import wgs84
from orientation.kernels.ops import ARRAYS

GRAVITY_M_S2, MOVING_M_S = 9.8, 0.5
_PLATFORM, _MUNITION, _LIFE_FORM = 1, 2, 3
_LAND_DOMAIN, _SURFACE_DOMAIN, _SUBSURFACE_DOMAIN, _SPACE_DOMAIN = 1, 3, 4, 5
_DESTROYED = 3 << 3
# Above this there is too little air to turn a nose into the wind, but a launch still
# flies nose first.
_THIN_AIR_M, _SPACE_M = 30_000.0, 120_000.0
# On a steeper path, as in thin air, there is no usual roll: launchers climb on their backs.
_STEEP = np.sin(np.radians(25))
_ANY = np.inf


class Habit(NamedTuple):
    """Of one kind; or, as arrays, of each report."""

    lowest_m: Any
    highest_m: Any
    ceiling_m: Any  # Seldom above this.
    fast_m_s: Any  # Seldom faster.
    climb_deg: Any  # The spread of the path about the horizontal.
    roll_deg: Any
    pitch_deg: Any
    tilt_limit_deg: Any
    sideways_m_s: Any  # The most that wind, current or its own power moves it off its nose.
    astern_m_s: Any
    flies: Any = False  # It leans into its acceleration.
    floats: Any = False  # It keeps to sea level, and its pitch does not follow its path.
    kind: Any = 0  # Equal for reports with the same habits.


_VEHICLE = Habit(-500, 9000, 4000, 33, 10, 8, 3, 40, 1.0, 9)
_WALKER = Habit(-500, 15_000, 4000, 6, 20, 8, 8, _ANY, _ANY, 0)
_SHIP = Habit(-500, 4500, 4000, 16, 5, 9, 4, 35, 2.5, 5, floats=True)
_SUBMARINE = Habit(-11_000, 4500, 200, 16, 10, 6, 6, 45, 2.5, 5)
_AIRCRAFT = Habit(-500, 2e6, 16_000, 330, 12, 6, 8, 45, 28, 0, flies=True)
_HELICOPTER = Habit(-500, 15_000, 5000, 85, 15, 6, 8, 45, 35, 0, flies=True)
_MISSILE = Habit(-1500, 2e6, 200_000, 2500, 60, _ANY, 8, _ANY, 60, 0, flies=True)
_SPACECRAFT = _MISSILE._replace(highest_m=5e7, ceiling_m=2e6, fast_m_s=8000, sideways_m_s=150)
_OTHER = Habit(-11_000, 5e7, 2e6, 8000, 90, _ANY, _ANY, _ANY, _ANY, 0)


def habits_of(reports: SenderReports) -> Habit:
    kind, domain = reports.type_field(56), reports.type_field(48)
    platform = kind <= _PLATFORM
    kinds = (
        (kind == _MUNITION, _MISSILE),
        (kind == _LIFE_FORM, _WALKER),
        (~platform, _OTHER),
        (domain == _SPACE_DOMAIN, _SPACECRAFT),
        (domain == _LAND_DOMAIN, _VEHICLE),
        (domain == _SURFACE_DOMAIN, _SHIP),
        (domain == _SUBSURFACE_DOMAIN, _SUBMARINE),
        (np.isin(reports.type_field(24), ROTORCRAFT), _HELICOPTER),
        (platform, _AIRCRAFT),
    )
    first_match = np.argmax([rows for rows, _ in kinds], axis=0)
    habit = Habit(*np.array([habit for _, habit in kinds]).T[:, first_match])
    return habit._replace(flies=habit.flies > 0, floats=habit.floats > 0, kind=first_match)


def horizons(lat: Floats, lon: Floats) -> Floats:
    """`world_from_ned`, as (n, 3, 3), from radians."""
    down = -np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    north = [down[2] * np.cos(lon), down[2] * np.sin(lon), np.cos(lat)]
    return np.array([north, [-np.sin(lon), np.cos(lon), 0 * lon], down]).T


def dot(one: Floats, other: Floats) -> Floats:
    product: Floats = np.einsum("...i,...i->...", one, other)
    return product


def _bell(angle: Floats, spread: Floats | float) -> Floats:
    """A density with long tails, against that of an angle drawn from the whole circle."""
    density: Floats = 4 / spread / (1 + (angle / spread) ** 2) ** 2
    return density


class Track:
    """What geocentric positions alone say of each report."""

    def __init__(self, position: Floats, pairs: Pairs, habit: Habit) -> None:
        self.position, self.pairs, self.habit = position, pairs, habit
        lat, lon, self.height = wgs84.geodetic_from_geocentric(ARRAYS, tuple(position.T))
        self.world_from_ned = horizons(lat, lon)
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
        self.bend = np.arccos(dot(unit(leaving), unit(arriving)).clip(-1, 1)) * self.shows_turn
        # Where a plumb line on board would hang.
        self.felt_down = unit(self.down - habit.flies[:, None] * acceleration / GRAVITY_M_S2)
        self.climb = -dot(self.course, self.down)
        is_launch = (self.height < _SPACE_M) & (self.climb > 0) & (dot(acceleration, velocity) > 0)
        self.has_posture: Mask = np.isfinite(habit.pitch_deg) & (
            (self.height < _THIN_AIR_M) | is_launch
        )
        # Too fast to be going anywhere but where it points.
        self.heads: Mask = (self.speed > habit.sideways_m_s) & self.has_posture
        is_steep = (
            habit.flies & self.heads & ((abs(self.climb) > _STEEP) | (self.height > _THIN_AIR_M))
        )
        self.rolls_freely: Mask = is_steep | np.isinf(habit.roll_deg)
        self.drift = np.arcsin(np.minimum(habit.sideways_m_s / np.maximum(self.speed, 1e-9), 1))

    def plausibility(self, parts: int = 1) -> Floats:
        """Of its heights, speeds and climbs, for each of so many equal parts of it.

        No height gains by being small, but a ship's. Otherwise centimetres would always win.
        """
        habit, height, moving = self.habit, self.height, self.speed > 0
        score = -9.0 * ((height < habit.lowest_m) | (height > habit.highest_m))
        score -= 3.0 * (height > habit.ceiling_m)
        score -= 3.5 * (height < np.where(habit.lowest_m > -1000, -120, habit.lowest_m))
        score += habit.floats * np.log(0.01 + _bell(height, 100.0) * 25 + _bell(height, 2.0) * 5)
        too_fast = np.log(np.maximum(self.speed / habit.fast_m_s, 1))
        pace = -np.minimum(12 * too_fast, 8 + too_fast) - 3.0 * (self.speed < MOVING_M_S / 2)
        climb = np.arcsin(self.climb.clip(-1, 1))
        spread = np.radians(habit.climb_deg) * (1 + self.drift)
        score += (pace + np.log(0.02 + _bell(climb, spread) / 4)) * moving
        # Entities of one kind are one observation, and other kinds add less than a whole one.
        _, kind, count = np.unique(habit.kind, return_inverse=True, return_counts=True)
        score *= parts / count[kind] / np.sqrt(len(count))
        total: Floats = np.nan_to_num(score.reshape(parts, -1).sum(axis=1), nan=-1e3)
        return total

    def directions(self, flat_down: Floats) -> Floats:
        """(n, 3, 4): the columns that `posture` wants, but in geocentric axes."""
        return np.stack(np.broadcast_arrays(self.course, self.down, self.felt_down, flat_down), -1)

    def posture(self, seen: Floats, rows: Any, observations: float) -> Floats:
        """Scores `directions` of these rows as seen in body axes, (..., rows, 3, 4)."""
        habit, heads = Habit(*(column[rows] for column in self.habit)), self.heads[rows]
        speed, drift = self.speed[rows], self.drift[rows]
        course, level, felt, flat = np.moveaxis(seen, (-1, -2), (0, 1))
        # A slow flier tilts against the wind too.
        loose = np.where(habit.flies & ~heads, 1.6, 1.0)
        roll_spread, pitch_spread = np.radians([habit.roll_deg, habit.pitch_deg]) * loose
        # Simple simulators turn without banking.
        roll = 0.85 * _bell(np.arctan2(felt[1], felt[2]), roll_spread)
        roll += 0.15 * _bell(np.arctan2(level[1], level[2]), roll_spread)
        roll = np.where(self.rolls_freely[rows], 1.0, roll)
        rise = np.where(heads & ~habit.floats, course[2], felt[0])
        pitch = _bell(np.arcsin(np.clip(rise, -1, 1)), pitch_spread) / np.pi
        # With no terrain, vehicles are exactly level, on the round Earth or on a flat one. Only
        # that shows the Earth's curve, which tells local axes from their mirror image.
        tilt_squared = np.minimum(*(d[0] ** 2 + d[1] ** 2 + (d[2] < 0) for d in (level, flat)))
        dead_level = 2e4 * (tilt_squared < 1e-9) * ~habit.flies
        upright = np.log((roll + 0.01) * (pitch + 0.01) + dead_level)

        slip, spread = abs(np.arctan2(course[1], course[0])), np.radians(2.5) + 0.2 * drift
        ahead = np.where(heads, 0.99, 0.6 * (speed > MOVING_M_S))
        astern = 0.05 * (heads & (speed < habit.astern_m_s))
        nose = ahead * _bell(slip, spread) + astern * _bell(np.pi - slip, spread) + 1 - ahead
        # Whether slow craft face their way is one choice of the sender's, however often it is seen.
        weight = np.where(heads, 1.0, 1.0 / observations)
        score: Floats = (upright + np.log(nose) * weight) * self.has_posture[rows]
        return score


def shows_posture(reports: SenderReports, track: Track) -> Mask:
    """Wrecks lie anyhow. Angles that were never set say nothing, unless they are all there is."""
    whole = reports.states["appearance"] & _DESTROYED != _DESTROYED
    is_set = reports.vectors("orientation").any(axis=1) | (track.speed > MOVING_M_S)
    shown: Mask = whole & (is_set | (not is_set.any())) & track.has_posture
    return shown


def posture_weights(reports: SenderReports, track: Track) -> Floats:
    """They add up to the number of independent observations that the reports are worth.

    Like entities on like courses repeat one observation, however many and however often they
    report. Other kinds and courses add to it, but less and less.
    """
    north, east, _ = np.einsum("nij,ni->jn", track.world_from_ned, track.course)
    octant = np.where(track.speed > MOVING_M_S, np.arctan2(east, north) // (np.pi / 4), 9)
    shown, weights = shows_posture(reports, track), np.zeros(len(reports))
    if shown.any():
        situation = (track.habit.kind * 20 + octant)[shown]
        _, index, count = np.unique(situation, return_inverse=True, return_counts=True)
        share = np.minimum(count / min(4, count.max()), 1)
        weights[shown] = (share / count)[index] * min(1.3 * share.sum() ** 0.5, 4) / share.sum()
    return weights
