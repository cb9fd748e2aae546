"""What a log leaves out: rates, from the rows on either side of each, and any missing attitude.

Differences between rows magnify every error in them. So rates are taken from *anchors*, rows far
enough apart for their times and places to be trusted, and the rows between share them. Across a
long gap an entity follows the great circle, at a steady speed.
"""

import math
from dataclasses import dataclass

import numpy as np

from gateway.config.frame import Place
from gateway.dis.buffers import Floats, Ints, Mask, ints, some, where
from gateway.formats.logs.layouts import Layout
from gateway.formats.logs.track import Track, nearest_known
from orientation import Rotation, geocentric_from_geodetic, geodetic_from_geocentric
from orientation.geodesy import world_from_ned

# Receivers end an entity after 12 s without a report.
LONGEST_SILENCE_S = 10.0
# The least time between anchors. Recorders stamp their rows with some jitter.
_LEAST_SPAN_S, _LEAST_RECORDED_SPAN_S, _NO_MORE_THAN_S = 0.04, 0.24, 0.9
# A place that stays the same for no longer than this is a receiver's last fix, repeated.
_STALE_S = 2.0
_METRES_A_DEGREE = 111e3
# Below these speeds, the direction and the slope of travel are noise.
_LEAST_SPEED, _LEAST_CLIMBING_SPEED = 0.3, 2.0


@dataclass
class Motion:
    """For each row of a track. Vectors are (n, 3), in geocentric axes unless they say."""

    position: Floats
    velocity: Floats
    velocity_ned: Floats
    acceleration: Floats
    attitude: Floats  # Heading, pitch and roll in degrees, none of them NaN.
    spin: Floats  # In body axes.
    gap: Floats  # Seconds to the entity's next row, or 0 where its life is broken there.


def horizon(aligned_at: Place | None, lat: Floats, lon: Floats) -> Rotation:
    return world_from_ned(*((aligned_at.lat, aligned_at.lon) if aligned_at else (lat, lon)))


def world_from_body(world_from_level: Rotation, attitude: Floats) -> Rotation:
    return world_from_level * Rotation.from_euler("zyx", attitude, axes="body", degrees=True)


def on_the_way(track: Track, position: Floats, rows: Ints, share: Floats) -> tuple[Floats, Floats]:
    """Position and velocity, this share of the way from each of these rows to the next."""
    start, end, gap = position[rows], position[rows + 1], track.time[rows + 1] - track.time[rows]
    turn = np.arctan2(np.linalg.norm(np.cross(start, end), axis=1), (start * end).sum(axis=1))

    def at(part: Floats) -> Floats:
        # These weights make the pace even, and sinc keeps them finite where nothing moves.
        before, after = (each * np.sinc(each * turn / np.pi) for each in (1 - part, part))
        direction = before[:, None] * start + after[:, None] * end
        lat, lon, _ = geodetic_from_geocentric(direction / np.sinc(turn / np.pi)[:, None])
        climb = track.height[rows + 1] - track.height[rows]
        return geocentric_from_geodetic(lat, lon, track.height[rows] + part * climb)

    return at(share), at(share + 0.5 / gap) - at(share - 0.5 / gap)


def _rates(steps: Floats, spans: Floats, joined: Mask) -> tuple[Floats, Floats]:
    """First and second derivatives at each row, from the parabola through it and its neighbours.

    `steps` and `spans` lead from each row to the next, and count only where `joined`.
    """
    has_after, has_before = np.append(joined, False)[:, None], np.append(False, joined)[:, None]
    span = np.where(joined, spans, 0.0)[:, None]
    slope = np.where(joined[:, None], steps / np.where(span > 0, span, 1.0), 0.0)
    slopes, spans = np.pad(slope, ((1, 1), (0, 0))), np.pad(span, ((1, 1), (0, 0)))
    both = has_before & has_after
    second = both * 2 * (slopes[1:] - slopes[:-1]) / np.where(both, spans[1:] + spans[:-1], 1.0)
    # An entity's first and last rows share their neighbour's parabola.
    second = np.where(has_after & ~has_before, np.roll(second, -1, axis=0), second)
    second = np.where(has_before & ~has_after, np.roll(second, 1, axis=0), second)
    # No parabola holds across a long gap.
    is_long = spans > LONGEST_SILENCE_S
    second = np.where(is_long[1:] | (is_long[:-1] & ~has_after), 0.0, second)
    forward, backward = slopes[1:] - second * spans[1:] / 2, slopes[:-1] + second * spans[:-1] / 2
    return np.where(has_after, forward, backward), second


def _rounding_m(track: Track) -> float:
    """The step of the last decimal that the log gives its places."""
    degrees = np.append(track.lat[:1000], track.lon[:1000])
    for decimals in range(9):
        if np.allclose(degrees, degrees.round(decimals), rtol=0, atol=1e-11):
            return _METRES_A_DEGREE * 0.1**decimals
    return 0.0


def _stale(track: Track, life: Ints) -> Mask:
    """The rows that only repeat a place, on the way to another or at the entity's end."""
    is_new_life = np.diff(life, prepend=-1) != 0
    is_new = (
        is_new_life | (np.diff(track.lat, prepend=0) != 0) | (np.diff(track.lon, prepend=0) != 0)
    )
    starts, run = where(is_new), is_new.cumsum() - 1
    ends = np.append(starts[1:], len(life)) - 1
    is_whole_life = is_new_life[starts] & np.append(is_new_life[starts[1:]], True)
    # Where rows are a second or more apart, the same place twice is a halt.
    is_brief = track.time[ends] - track.time[starts] < _STALE_S
    is_quick = np.diff(track.time, prepend=0) < _NO_MORE_THAN_S
    is_repeat = (is_brief & ~is_whole_life)[run] & is_quick
    is_removal = track.is_last & (np.diff(track.time, prepend=0) <= LONGEST_SILENCE_S)
    mask: Mask = ~is_new & (is_repeat | is_removal)
    return mask


def _anchors(time: Floats, life: Ints, least_s: float, left_out: Mask) -> Ints:
    """The first row of each life, and then each that is far enough from the anchor before."""
    spans = np.diff(time)[np.diff(life) == 0]
    if len(spans):
        usual = min(float(np.percentile(spans, 75)) / 4, _NO_MORE_THAN_S)
        least_s = min(max(least_s, usual), max(float(spans.sum()) / 2, _LEAST_SPAN_S / 8))
    rows, last_life, last_time = where(~left_out), -1, -math.inf
    anchors = []
    for row, its_life, its_time in zip(
        rows.tolist(), life[rows].tolist(), time[rows].tolist(), strict=True
    ):
        if its_life != last_life or its_time - last_time >= least_s:
            anchors.append(row)
            last_life, last_time = its_life, its_time
    return ints(anchors)


def _rates_by(anchors: Ints, steps: Floats, time: Floats, life: Ints) -> tuple[Floats, Floats]:
    """`_rates` for all rows, given the `steps` from each anchor to the next."""
    spans, joined = np.diff(time[anchors]), np.diff(life[anchors]) == 0
    first, second = _rates(steps, spans, joined)
    before = anchors.searchsorted(np.arange(len(time)), side="right") - 1
    after = before + np.append(joined, False)[before]
    span = time[anchors[after]] - time[anchors[before]]
    share = ((time - time[anchors[before]]) / np.where(span > 0, span, np.inf))[:, None]
    return first[before] + share * (first[after] - first[before]), second[before]


def _completed(track: Track, velocity_ned: Floats) -> Floats:
    """A missing heading is the course, a missing pitch the climb, and a missing roll is level."""
    north, east, down = velocity_ned.T
    speed = np.hypot(north, east)
    along = np.where(speed > _LEAST_SPEED, np.degrees(np.arctan2(east, north)), np.nan)
    heading, pitch, roll = track.attitude.T
    heading = np.where(
        np.isnan(heading), np.where(np.isnan(track.course), along, track.course), heading
    )
    for rows in track.entities() if some(np.isnan(heading)) else ():
        heading[rows] = heading[rows][nearest_known(~np.isnan(heading[rows]))]
    climb = np.degrees(np.arctan2(-down, speed)) * (speed > _LEAST_CLIMBING_SPEED)
    attitude: Floats = np.nan_to_num(
        np.transpose([heading, np.where(np.isnan(pitch), climb, pitch), roll])
    )
    return attitude


def motion_of(track: Track, aligned_at: Place | None) -> Motion:
    time, layout = track.time, track.reading.layout
    spans = np.diff(time)
    joined = (np.diff(track.label) == 0) & ~track.is_last[:-1]
    joined &= spans <= (layout.longest_gap_s if layout else Layout.longest_gap_s)
    life = np.append(0, ~joined).cumsum()
    position = geocentric_from_geodetic(track.lat, track.lon, track.height)
    # So that the rounding of places makes no more than about 1 m/s² of acceleration.
    least_s = min(math.sqrt(_rounding_m(track)), _NO_MORE_THAN_S)
    least_s = max(least_s, _LEAST_RECORDED_SPAN_S if layout else _LEAST_SPAN_S)
    anchors = _anchors(time, life, least_s, _stale(track, life))
    velocity, acceleration = _rates_by(anchors, np.diff(position[anchors], axis=0), time, life)
    gap = np.append(spans * joined, 0.0)
    leaving = where(gap > LONGEST_SILENCE_S)
    arriving = leaving[gap[leaving + 1] == 0]
    for rows, share in (leaving, 0), (arriving, 1):
        _, velocity[rows + share] = on_the_way(track, position, rows, np.full(len(rows), share))
        acceleration[rows + share] = 0
    level = horizon(aligned_at, track.lat, track.lon)
    # A row that stands alone has only its own speed and course to go by.
    course = np.radians(track.course)
    logged = np.transpose([np.cos(course), np.sin(course), course * 0]) * track.speed[:, None]
    is_alone = (np.bincount(life) == 1)[life, None]
    velocity = np.where(is_alone, level.rotate(np.nan_to_num(logged)), velocity)
    velocity_ned = level.inverse().rotate(velocity)
    attitude = _completed(track, velocity_ned)
    anchors = _anchors(time, life, _LEAST_SPAN_S, np.zeros_like(track.is_last))
    turned = world_from_body(level, attitude)[anchors]
    turns = (turned[:-1].inverse() * turned[1:]).as_rotation_vector()
    spin, _ = _rates_by(anchors, turns, time, life)
    return Motion(position, velocity, velocity_ned, acceleration, attitude, spin, gap)
