"""Removes points from many tracks at once, and keeps count of the error that this causes.

The error is measured at equal times, so a track keeps its stops and changes of speed as well as its
shape. Each point carries a bound on how far any removed point is from the segment that starts
there. A track can therefore be simplified again and again, and still be within the last tolerance
of every original point.
"""

import numpy as np

from gateway.dis.buffers import Array, Floats

# Latitude and longitude are whole millionths of a degree.
UNITS_PER_DEGREE = 1_000_000
POINT = np.dtype(
    [
        ("track", "<u4"),
        ("time", "<f8"),
        ("lat", "<i4"),
        ("lon", "<i4"),
        ("heading", "u1"),  # In 256ths of a turn.
        ("error_m", "<f4"),
    ]
)
# The most by which rounding to those units moves a point.
ROUNDING_M = 0.08
# A degree is longest at the poles, so this never understates a distance on the ellipsoid.
_METRES_PER_UNIT = 111_700 / UNITS_PER_DEGREE
_HALF_TURN = 180 * UNITS_PER_DEGREE
# A pass removes at most every other point. Once passes remove less than this share, more of them
# would cost time and save little.
_MIN_SHARE_REMOVED = 0.002


def _east_of(lon: Array, reference: Array) -> Floats:
    difference: Floats = (lon.astype(float) - reference + _HALF_TURN) % (2 * _HALF_TURN)
    return difference - _HALF_TURN


def _offsets_m(before: Array, point: Array, after: Array) -> Floats:
    """How far each point is from where a straight line between its neighbours is at that time."""
    span_s = np.maximum(after["time"] - before["time"], 1e-9)
    fraction = (point["time"] - before["time"]) / span_s
    north = point["lat"] - (before["lat"] + fraction * (after["lat"] - before["lat"]))
    east = _east_of(point["lon"], before["lon"]) - fraction * _east_of(after["lon"], before["lon"])
    east *= np.cos(np.radians(point["lat"] / UNITS_PER_DEGREE))
    offsets: Floats = np.hypot(north, east) * _METRES_PER_UNIT
    return offsets


def _one_pass(points: Array, first: int, tolerance_m: float) -> Array:
    """Tries to remove every other point, starting with the one after `first`."""
    before, point, after = points[first:-2:2], points[first + 1 : -1 : 2], points[first + 2 :: 2]
    error_m = _offsets_m(before, point, after) + np.maximum(before["error_m"], point["error_m"])
    is_removed = (before["track"] == after["track"]) & (error_m <= tolerance_m - ROUNDING_M)
    before["error_m"][is_removed] = error_m[is_removed]
    is_kept = np.ones(len(points), np.bool_)
    is_kept[first + 1 : -1 : 2] = ~is_removed
    return points.compress(is_kept)


def simplified(points: Array, tolerance_m: float) -> Array:
    """Takes `POINT`s, each track's in order of time, and returns fewer, sorted by track."""
    points = points.take(points["track"].argsort(kind="stable"))
    while True:
        count = len(points)
        points = _one_pass(_one_pass(points, 0, tolerance_m), 1, tolerance_m)
        if count - len(points) <= _MIN_SHARE_REMOVED * count:
            return points
