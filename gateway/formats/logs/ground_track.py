"""Motion over the ground: whether an entity moves at all, and at what speed and course.

A log's own speed and course are better than differences of its positions, so they are used
wherever the positions bear them out. Horizontal vectors here are complex: north + east * 1j.
"""

from typing import NamedTuple

import numpy as np

from gateway.dis.buffers import Array, Floats, Mask, some
from gateway.formats.logs.columns import UNITS
from gateway.formats.logs.fixes import MIN_MOVING_M_S
from gateway.formats.logs.rows import Warn
from gateway.formats.logs.track import Track, wrapped
from gateway.text import count_of
from orientation import Rotation

# Each row is compared with the travel over at least this long before it, and after it.
_WINDOW_S, _WINDOW_ROWS = 5.0, 4
# GPS noise does not carry a position this far within a window.
_MAX_WANDER_M = 15.0
# Distance over path length. Noise is crooked, and travel is nearly straight.
_STRAIGHT, _CROOKED = 0.7, 0.5
# Whole columns are judged by the rows that are faster than this, if there are enough of them.
_CLEAR_SPEED_M_S, MIN_EVIDENCE_ROWS = 2.0, 5
# A stated unit of speed may be this far out, as rows cut corners, unless another fits closely.
_STATED_UNIT_TOLERANCE, _OTHER_UNIT_TOLERANCE = 0.25, 0.04
_COURSE_BIAS_DEG, _COURSE_SCATTER_DEG = 5.0, 25.0
# One row's stated velocity may differ from the travel by this share of the speed, plus noise.
_ROW_TOLERANCE, _ROW_NOISE_M_S = 0.5, 1.5


class GroundTrack(NamedTuple):
    """Each row's horizontal motion."""

    velocity: Array
    is_stated: Mask  # Whether the speed is the log's own.
    is_moving: Mask  # Whether the direction of travel means anything.
    is_noise: Mask  # Whether the position only wanders about one spot.
    course: Floats  # The direction of travel in degrees, or NaN where nothing shows it.


class _Travel(NamedTuple):
    """The travel before and after each row, with shape (2, n). It is NaN at a segment's ends."""

    velocity: Array
    distance: Floats
    straightness: Floats


def _travel(track: Track, position: Floats, ned_from_world: Rotation, min_rows: int) -> _Travel:
    rows = np.arange(len(track))
    first = track.segment.searchsorted(track.segment)
    last = track.segment.searchsorted(track.segment, side="right") - 1
    # One rising clock for all segments, so that one search finds every window.
    clock = np.append(0, np.diff(track.time).clip(0, 2 * _WINDOW_S).cumsum())
    before = np.minimum(clock.searchsorted(clock - _WINDOW_S, side="right") - 1, rows - min_rows)
    after = np.maximum(clock.searchsorted(clock + _WINDOW_S), rows + min_rows)
    ends = np.array([np.maximum(before, first), np.minimum(after, last)])

    def horizontal(vectors: Floats) -> Array:
        north, east, _ = ned_from_world.rotate(vectors).T
        flat: Array = north + 1j * east
        return flat

    path = abs(horizontal(np.diff(position, axis=0, prepend=position[:1]))).cumsum()
    chord = np.array([horizontal(position[end] - position) for end in ends])
    seconds = np.where(ends == rows, np.nan, track.time[ends] - track.time)
    distance = np.where(ends == rows, np.nan, abs(chord))
    straightness = distance / np.maximum(abs(path[ends] - path), 1e-6)
    return _Travel(chord * (1 / seconds), distance, straightness)


def _checked_speed(track: Track, travelled: Floats, is_clear: Mask, warn: Warn) -> Floats:
    """The speed column in m/s, or NaN if as a whole it disagrees with the positions."""
    column, unknown = track.reading.column("speed"), np.full(len(track), np.nan)
    rows = is_clear & (track.speed > 0)
    if column is None or np.count_nonzero(rows) < MIN_EVIDENCE_ROWS:
        return track.speed if column and column.unit else unknown
    ratio = float(np.median(travelled[rows] / track.speed[rows]))
    errors = {
        unit: abs(ratio * column.factor / size - 1) for unit, (_, size) in UNITS["speed"].items()
    }
    unit = min(errors, key=errors.__getitem__)
    fits, size = errors[unit] < _OTHER_UNIT_TOLERANCE, UNITS["speed"][unit][1]
    if fits and (not column.unit or size == column.factor):
        return track.speed * (size / column.factor)
    if not fits and column.unit and abs(ratio - 1) < _STATED_UNIT_TOLERANCE:
        return track.speed
    advice = f"; if it is in {UNITS['speed'][unit][0]}, add {column.option(unit)}" * fits
    warn(
        f"the positions move {ratio:.2g} times as fast as '{column.title}' says, so the speed is"
        f" taken from the positions{advice}"
    )
    return unknown


def _checked_course(track: Track, travelled: Array, is_clear: Mask, warn: Warn) -> Floats:
    """The course column, or NaN if as a whole it disagrees with the positions."""
    column, rows = track.reading.column("course"), is_clear & ~np.isnan(track.course)
    if column is None or np.count_nonzero(rows) < MIN_EVIDENCE_ROWS:
        return track.course
    error = wrapped(track.course[rows] - np.angle(travelled[rows], deg=True))
    scatter = np.median(abs(error))
    if abs(np.median(error)) < _COURSE_BIAS_DEG and scatter < _COURSE_SCATTER_DEG:
        return track.course
    warn(
        f"'{column.title}' is about {scatter:.0f}° off the direction of travel, so the course is"
        " taken from the positions"
    )
    return np.full(len(track), np.nan)


def ground_track(
    track: Track, position: Floats, ned_from_world: Rotation, derived: Array, warn: Warn
) -> GroundTrack:
    """`derived` is the horizontal velocity that differences of the positions give."""
    wide = _travel(track, position, ned_from_world, _WINDOW_ROWS)
    is_far = wide.distance > _MAX_WANDER_M
    travels = (abs(wide.velocity) > MIN_MOVING_M_S) & (is_far | (wide.straightness > _STRAIGHT))
    wanders = ~is_far & (wide.straightness < _CROOKED)
    # A window that would lie outside the segment leaves the decision to the other one.
    is_outside = np.isnan(wide.distance)
    is_moving = (travels | is_outside).all(axis=0) & (abs(derived) > MIN_MOVING_M_S / 2)
    is_noise = np.asarray((wanders | is_outside).all(axis=0))
    is_fast = (wide.distance > 2 * _MAX_WANDER_M).any(axis=0)
    # At a low speed, noise turns a single step much more than it turns the whole window.
    direction = np.where(is_fast, derived, np.nansum(wide.velocity, axis=0))
    along = np.where(is_moving, np.angle(direction, deg=True), np.nan)
    if not some(~np.isnan(track.speed) | ~np.isnan(track.course)):
        return GroundTrack(derived, np.zeros_like(is_moving), is_moving, is_noise, along)

    # A row's stated velocity stands if it is near the travel before the row, the travel after it,
    # or the derived velocity. A bad clock or a tight turn seldom spoils all three.
    steps = _travel(track, position, ned_from_world, 1).velocity
    near = np.vstack([steps, derived])
    is_clear = is_moving & (abs(derived) > _CLEAR_SPEED_M_S)
    speed = _checked_speed(track, abs(derived), is_clear, warn)
    # In a turn, the course at a row lies between the travel before it and the travel after it.
    through = np.nansum(steps * (1 / (abs(steps) + 1e-9)), axis=0)
    course = _checked_course(track, through, is_clear, warn)
    angle = np.where(np.isnan(course), np.angle(derived), np.radians(course))
    stated = np.where(np.isnan(speed), abs(derived), speed) * (np.cos(angle) + 1j * np.sin(angle))
    allowed = _ROW_TOLERANCE * np.maximum(abs(stated), abs(near)) + _ROW_NOISE_M_S
    is_alone = is_outside.all(axis=0)
    agrees = np.where(is_alone, ~np.isnan(course), (abs(stated - near) < allowed).any(axis=0))
    is_stated = agrees & ~np.isnan(speed)
    # A few disagreements are normal in any long log.
    disagreeing = int(np.count_nonzero(~agrees & ~is_alone & ~np.isnan(speed)))
    if disagreeing > len(track) / 50:
        warn(
            f"in {count_of(disagreeing, 'row')} the stated speed or course disagrees with the"
            " positions, so the velocity there is taken from the positions"
        )
    course = np.where(agrees & ~np.isnan(course), course, along)
    says_it_moves = (speed > MIN_MOVING_M_S) & ~np.isnan(course)
    return GroundTrack(
        velocity=np.where(is_stated, stated, derived),
        is_stated=is_stated,
        is_moving=np.where(is_stated, says_it_moves, is_moving),
        is_noise=is_noise & ~is_stated,
        course=course,
    )
