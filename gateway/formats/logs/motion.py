"""Adds what DIS needs and a log leaves out: velocity, acceleration, rates and missing attitude.

Across a long gap between rows, an entity follows the great circle at a steady speed.
"""

from dataclasses import dataclass

import numpy as np

from gateway.config.frame import Place
from gateway.dis.buffers import Floats, Ints, some, where
from gateway.formats.logs.ground_track import MIN_EVIDENCE_ROWS, GroundTrack, ground_track
from gateway.formats.logs.rates import MAX_SPAN_S, MIN_SPAN_S, knots_of, position_knots, rates
from gateway.formats.logs.rows import Warn
from gateway.formats.logs.track import MAX_SILENCE_S, Track, lengths, nearest_known, wrapped
from orientation import Rotation, geocentric_from_geodetic, geodetic_from_geocentric
from orientation.geodesy import world_from_ned

# Below this speed the slope of travel is noise.
_MIN_CLIMBING_M_S = 2.0
# The wrong sign of a smaller magnetic variation cannot be told from wind drift.
_MIN_VARIATION_DEG = 3.0


@dataclass
class Motion:
    """The motion at each row of a track. Vectors are (n, 3), and geocentric unless they say."""

    position: Floats
    velocity: Floats
    velocity_ned: Floats
    acceleration: Floats
    attitude: Floats  # Heading, pitch and roll in degrees, none of them NaN.
    angular_velocity: Floats  # In body axes.
    gap: Floats  # Seconds to the next row, or 0 at the end of a segment.


def horizon(aligned_at: Place | None, lat: Floats, lon: Floats) -> Rotation:
    """The rotation from the level frame that attitudes are measured in, to geocentric axes."""
    return world_from_ned(*((aligned_at.lat, aligned_at.lon) if aligned_at else (lat, lon)))


def world_from_body(world_from_level: Rotation, attitude: Floats) -> Rotation:
    return world_from_level * Rotation.from_euler("zyx", attitude, axes="body", degrees=True)


def along_great_circle(
    track: Track, position: Floats, rows: Ints, share: Floats
) -> tuple[Floats, Floats]:
    """Position and velocity, this share of the way from each of these rows to the next."""
    start, end, gap = position[rows], position[rows + 1], track.time[rows + 1] - track.time[rows]
    turn = np.arctan2(lengths(np.cross(start, end)), (start * end).sum(axis=1))

    def at(part: Floats) -> Floats:
        # These weights make the pace even, and sinc keeps them finite where nothing moves.
        before, after = (each * np.sinc(each * turn / np.pi) for each in (1 - part, part))
        direction = before[:, None] * start + after[:, None] * end
        lat, lon, _ = geodetic_from_geocentric(direction / np.sinc(turn / np.pi)[:, None])
        climb = track.height[rows + 1] - track.height[rows]
        return geocentric_from_geodetic(lat, lon, track.height[rows] + part * climb)

    return at(share), at(share + 0.5 / gap) - at(share - 0.5 / gap)


def _from_positions(track: Track, position: Floats, gap: Floats) -> tuple[Floats, Floats]:
    """The velocity and acceleration that the positions alone give."""
    knots = position_knots(track)
    velocity, acceleration = rates(track, knots, np.diff(position[knots], axis=0))
    leaving = where(gap > MAX_SILENCE_S)
    arriving = leaving[gap[leaving + 1] == 0]
    for rows, share in (leaving, 0), (arriving, 1):
        shares = np.full(len(rows), share)
        _, velocity[rows + share] = along_great_circle(track, position, rows, shares)
        acceleration[rows + share] = 0
    return velocity, acceleration


def _check_variation(track: Track, ground: GroundTrack, warn: Warn) -> None:
    """Mends or reports a magnetic variation of the wrong sign.

    Such a heading is off the direction of travel by twice the variation, whichever way it points.
    """
    heading, variation = track.reading.column("heading"), track.reading.column("variation")
    if not heading or not variation or "magnetic" not in heading.words:
        return
    error = wrapped(track.attitude[:, 0] - np.angle(ground.velocity, deg=True))
    rows = ground.is_moving & ~np.isnan(error) & (abs(track.variation) >= _MIN_VARIATION_DEG)
    if np.count_nonzero(rows) < MIN_EVIDENCE_ROWS:
        return
    if np.median(abs(error[rows] / (2 * track.variation[rows]) - 1)) > 1 / 3:
        return
    found = (
        f"'{heading.title}' is steadily {np.median(abs(error[rows])):.0f}° off the direction of"
        " travel, which is twice the magnetic variation"
    )
    layout = track.reading.layout
    if layout and layout.has_unsure_variation and not variation.is_chosen:
        track.attitude[:, 0] -= 2 * track.variation
        track.reading.columns["variation"][0] = variation.reversed()
        warn(f"{found}, so '{variation.title}' is read with the other sign")
    else:
        warn(f"{found}; unless wind explains that, add {variation.reversed().option()}")


def _completed_attitude(track: Track, ground: GroundTrack, velocity_ned: Floats) -> Floats:
    """A missing heading is the course, a missing pitch the climb, and a missing roll is level.

    An entity that stands keeps the heading that it last had.
    """
    north, east, down = velocity_ned.T
    heading, pitch, roll = track.attitude.T
    heading = np.where(np.isnan(heading) & ground.is_moving, ground.course, heading)
    for rows in track.entities() if some(np.isnan(heading)) else ():
        if some(is_known := ~np.isnan(heading[rows])):
            heading[rows] = heading[rows][nearest_known(is_known)]
        else:
            heading[rows] = ground.course[rows][np.isnan(ground.course[rows]).argmin()]
    speed = np.hypot(north, east)
    climb = np.degrees(np.arctan2(-down, speed)) * (ground.is_moving & (speed > _MIN_CLIMBING_M_S))
    pitch = np.where(np.isnan(pitch), climb, pitch)
    attitude: Floats = np.nan_to_num(np.column_stack([heading, pitch, roll]))
    return attitude


def motion_of(track: Track, aligned_at: Place | None, warn: Warn) -> Motion:
    position, every_row = track.position(), np.ones(len(track), bool)
    gap = np.append(np.diff(track.time) * (np.diff(track.segment) == 0), 0.0)
    velocity, acceleration = _from_positions(track, position, gap)

    world_from_local = world_from_ned(track.lat, track.lon)
    north, east, down = world_from_local.inverse().rotate(velocity).T
    ground = ground_track(track, position, world_from_local.inverse(), north + 1j * east, warn)
    # A log with a heading has better sensors than a bare GPS, and its small movements are real.
    stands = ground.is_noise & np.isnan(track.attitude[:, 0])
    flat = np.where(stands, 0, ground.velocity)
    velocity = world_from_local.rotate(np.column_stack([flat.real, flat.imag, down]))
    acceleration[stands] = 0
    if some(ground.is_stated):
        knots = knots_of(track, MAX_SPAN_S, every_row)
        stated, _ = rates(track, knots, np.diff(velocity[knots], axis=0))
        stated[gap > MAX_SILENCE_S] = 0
        acceleration[ground.is_stated] = stated[ground.is_stated]

    _check_variation(track, ground, warn)
    level = horizon(aligned_at, track.lat, track.lon)
    velocity_ned = level.inverse().rotate(velocity)
    attitude = _completed_attitude(track, ground, velocity_ned)
    knots = knots_of(track, MIN_SPAN_S, every_row)
    turned = world_from_body(level, attitude)[knots]
    turns = (turned[:-1].inverse() * turned[1:]).as_rotation_vector()
    angular_velocity, _ = rates(track, knots, turns)
    return Motion(position, velocity, velocity_ned, acceleration, attitude, angular_velocity, gap)
