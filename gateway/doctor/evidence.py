"""How well reports, once read in a candidate frame, obey physics.

Each measure gives a score, which is a log-likelihood against reports with no pattern at all, and
the figures that a person can check. An entity's reports are not independent, so it counts as one
observation, or up to three if it turns. Every measure leaves room for exceptions, so that no
single odd entity outweighs the prior belief in the standard.
"""

from typing import NamedTuple

import numpy as np

from gateway.config.frame import STANDARD, Convention
from gateway.dis.buffers import Floats, Ints, Mask, any_along, some
from gateway.dis.identifiers import ROTORCRAFT
from gateway.dis.reckoning import IN_BODY_AXES, MOVES, ROTATES
from gateway.doctor.findings import figure
from gateway.doctor.reports import Pairs, SenderReports, length_of, mismatch
from orientation import LocalTangent, geodetic_from_geocentric

_PLATFORM, _MUNITION, _LIFE_FORM = 1, 2, 3
_LAND, _AIR, _SURFACE, _SUBSURFACE, _SPACE = 1, 2, 3, 4, 5
_MOVING_M_S, _GRAVITY_M_S2 = 0.5, 9.8
# Each mixture is of (share, spread in degrees); the rest of it is any direction at all.
_ON_THE_GROUND = ((0.4, 1.0), (0.45, 6.0), (0.12, 20.0))
# Local NED and ENU are mirror images but for the Earth's curve, which only this can see.
_DEAD_LEVEL = ((0.01, 0.001),)
_IN_THE_AIR = ((0.45, 4.0), (0.3, 12.0), (0.2, 35.0))
_NOSE_FORWARD, _NOSE_BACKWARD = ((0.55, 3.0), (0.25, 12.0)), ((0.05, 5.0),)
_ROTOR_FORWARD = ((0.4, 15.0),)
Mixture = tuple[tuple[float, float], ...]


class Fit(NamedTuple):
    score: float
    figures: dict[str, float]


def _density(mixture: Mixture, cosine: Floats) -> Floats:
    """Relative to that of a random direction."""
    total = np.zeros(len(cosine))
    for share, spread in mixture:
        sharpness = np.radians(spread) ** -2
        total += share * 2 * sharpness * np.exp(sharpness * (cosine - 1))
    return total


def _leftover(*mixtures: Mixture) -> float:
    return 1 - sum(share for mixture in mixtures for share, _ in mixture)


def _total(key: Ints, log_likelihood: Floats, variety: Floats) -> float:
    """`variety` is a unit vector for each report, whose spread shows how much the entity turns."""
    _, entity, count = np.unique(key, return_inverse=True, return_counts=True)
    mean = np.array(
        [np.bincount(entity, column) / count for column in (log_likelihood, *variety.T)]
    )
    spread = np.sqrt(np.maximum(1 - length_of(mean[1:].T), 0.0))
    return float((mean[0] * np.minimum(1 + 6 * spread, 3.0)).sum())


def _unit(vectors: Floats) -> Floats:
    unit: Floats = vectors / np.maximum(length_of(vectors), 1e-30)[:, None]
    return unit


def _median_angle(cosine: Floats) -> float:
    return figure(float(np.degrees(np.arccos(np.clip(np.median(cosine), -1, 1)))))


def position_fit(reports: SenderReports, pairs: Pairs) -> Fit:
    """Entities stay above the ground, and move at speeds that things do move at."""
    _, _, height = geodetic_from_geocentric(reports.vectors("position"))
    domain = reports.type_field(48)
    afloat = domain != _SUBSURFACE
    score = -3.5 * np.mean(afloat & (height < -150)) - 6 * np.mean(afloat & (height < -500))
    score -= 6 * np.mean(np.isin(domain, (_LAND, _SURFACE)) & (height > 9000))
    figures = {"median_height_m": figure(float(np.median(height)))}
    speed = length_of(reports.chords(pairs))
    if some(speed):
        typical = figures["median_speed_m_s"] = figure(float(np.median(speed[speed > 0])))
        score -= 10 * (typical > 12_000) + 5 * (typical < 0.01)
    return Fit(float(score), figures)


def velocity_fit(reports: SenderReports, pairs: Pairs) -> Fit:
    """Velocity against change of position. In body axes, only its size can be compared here."""
    algorithm, velocity = reports.states["algorithm"][pairs.first], reports.vectors("velocity")
    mean, chord = pairs.mean(velocity), reports.chords(pairs)
    rows = MOVES[algorithm] & (length_of(mean) > _MOVING_M_S) & chord.any(axis=1)
    if not some(rows):
        return Fit(0.0, {})
    sizes = length_of(mean), length_of(chord)
    error = np.where(IN_BODY_AXES[algorithm], abs(sizes[0] - sizes[1]), length_of(mean - chord))
    share = (error / np.maximum(*sizes))[rows]
    score = _total(reports.key[pairs.first[rows]], -3 * np.log(share + 2e-3), _unit(mean[rows]))
    return Fit(score, {"velocity_mismatch_percent": figure(100 * float(np.median(share)))})


def spin_fit(reports: SenderReports, pairs: Pairs) -> float:
    """Angular velocity against change of attitude, which tells radians from degrees."""
    claimed = pairs.mean(reports.vectors("angular_velocity"))
    rows = ROTATES[reports.states["algorithm"][pairs.first]] & claimed.any(axis=1)
    if not some(rows):
        return 0.0
    error = mismatch(claimed[rows], reports.turn_rates(pairs.take(rows)))
    return _total(
        reports.key[pairs.first[rows]], -2 * np.log(error + 0.03), np.ones((len(error), 1))
    )


class Track:
    """What positions alone say about where each report's nose and wheels should point."""

    def __init__(self, reports: SenderReports, pairs: Pairs, frame: Convention = STANDARD) -> None:
        count, chord = len(reports), reports.chords(pairs)
        lat, lon, _ = geodetic_from_geocentric(reports.vectors("position"))
        self._down = LocalTangent(lat, lon, axes="ned").world_from_axes().rotate((0, 0, 1))
        # A simulator with positions of its own may hold its vehicles level on a flat Earth too.
        self._dead_levels = [self._down] if frame.position != "geocentric" else []
        if frame.position in ("ned", "enu") and frame.origin and not frame.tangent_at_entity:
            flat = LocalTangent(frame.origin.lat, frame.origin.lon, axes="ned").world_from_axes()
            self._dead_levels.append(flat.rotate((0, 0, 1)))
        leaving, arriving, gap = np.zeros((count, 3)), np.zeros((count, 3)), np.zeros((2, count, 1))
        leaving[pairs.first], arriving[pairs.second] = chord, chord
        gap[0, pairs.first, 0], gap[1, pairs.second, 0] = pairs.gap, pairs.gap
        span = np.maximum(gap.sum(axis=0), 1e-9)
        has_both = (gap > 0).all(axis=0)
        velocity = np.where(
            has_both, (leaving * gap[1] + arriving * gap[0]) / span, leaving + arriving
        )
        self._course, moving = _unit(velocity), length_of(velocity) > _MOVING_M_S
        felt = self._down - has_both * 2 * (leaving - arriving) / span / _GRAVITY_M_S2
        self._felt_down = _unit(felt)

        kind, domain = reports.type_field(56), reports.type_field(48)
        bodily = np.isin(kind, (0, _PLATFORM, _LIFE_FORM)) & (domain != _SPACE)
        # Angles that were never set say nothing, unless they are all that there is.
        is_set = reports.vectors("orientation").any(axis=1) | moving
        self._stands: Mask = bodily & (is_set | (not some(bodily & is_set)))
        self._flies = ~np.isin(domain, (_LAND, _SURFACE))
        self._hovers = (domain == _AIR) & np.isin(reports.type_field(24), ROTORCRAFT)
        self._in_body = IN_BODY_AXES[reports.states["algorithm"]] & reports.vectors("velocity").any(
            axis=1
        )
        self._heads: Mask = moving & (bodily | (kind == _MUNITION) | self._in_body)

    def attitude_fit(self, reports: SenderReports) -> Fit:
        """Level on the ground, upright in the air, and the nose along the track."""
        attitude = reports.attitudes()
        score, figures = 0.0, {}
        if some(rows := self._stands):
            belly = attitude.rotate((0, 0, 1))
            level, banked = (belly * self._down).sum(axis=1), (belly * self._felt_down).sum(axis=1)
            aloft = 0.8 * _density(_IN_THE_AIR, banked) + 0.2 * _density(_IN_THE_AIR, level)
            exact = [_density(_DEAD_LEVEL, (belly * d).sum(axis=1)) for d in self._dead_levels]
            grounded = _density(_ON_THE_GROUND, level) + np.max([0 * level, *exact], axis=0)
            density = np.where(
                self._flies,
                aloft + _leftover(_IN_THE_AIR),
                grounded + _leftover(_ON_THE_GROUND),
            )
            score += _total(reports.key[rows], np.log(density[rows]), self._variety(rows))
            figures["tilt_deg"] = _median_angle(level[rows])
        if some(rows := self._heads):
            forward = np.where(
                self._in_body[:, None], _unit(reports.vectors("velocity")), (1, 0, 0)
            )
            along = (attitude.rotate(forward) * self._course).sum(axis=1)
            fixed = (
                _density(_NOSE_FORWARD, along) + _density(_NOSE_BACKWARD, -along) * ~self._in_body
            )
            density = np.where(
                self._hovers & ~self._in_body,
                _density(_ROTOR_FORWARD, along) + _leftover(_ROTOR_FORWARD),
                fixed + _leftover(_NOSE_FORWARD, _NOSE_BACKWARD),
            )
            score += _total(reports.key[rows], np.log(density[rows]), self._variety(rows))
            figures["nose_off_track_deg"] = _median_angle(along[rows])
        return Fit(score, figures)

    def _variety(self, rows: Mask) -> Floats:
        return np.where(any_along(self._course, 1)[:, None], self._course, self._down)[rows]
