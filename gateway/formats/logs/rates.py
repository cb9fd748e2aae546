"""Rates of change along a track, from differences between its rows.

A difference between two close rows magnifies every error in them. So rates are worked out at
knots, which are rows far enough apart to be trusted, and interpolated for the rows between.
"""

import math

import numpy as np

from gateway.dis.buffers import Floats, Ints, Mask, ints, where
from gateway.formats.logs.track import MAX_SILENCE_S, Track

# The least time between knots: for exact rows, and for a recorder's, whose stamps have jitter.
MIN_SPAN_S, _MIN_RECORDED_SPAN_S = 0.04, 0.24
# The most that is ever asked for, so that rows a second apart are all knots.
MAX_SPAN_S = 0.9
_METRES_A_DEGREE = 111e3


def _rounding_m(track: Track) -> float:
    """The size of the last decimal that the log gives its positions."""
    degrees = np.append(track.lat[track.is_fix][:1000], track.lon[track.is_fix][:1000])
    for decimals in range(9):
        # A few of them may have been interpolated.
        if np.mean(abs(degrees - degrees.round(decimals)) < 1e-11) > 0.7:
            return _METRES_A_DEGREE * 0.1**decimals
    return 0.0


def knots_of(track: Track, min_span_s: float, is_usable: Mask) -> Ints:
    """The first row of each segment, and then each usable row far enough from the last knot."""
    spans = np.diff(track.time)[np.diff(track.segment) == 0]
    if len(spans):
        usual = min(float(np.percentile(spans, 75)) / 4, MAX_SPAN_S)
        min_span_s = min(max(min_span_s, usual), max(float(spans.sum()) / 2, MIN_SPAN_S / 8))
    rows, last_segment, last_time = where(is_usable), -1, -math.inf
    knots = []
    for row, segment, time in zip(
        rows.tolist(), track.segment[rows].tolist(), track.time[rows].tolist(), strict=True
    ):
        if segment != last_segment or time - last_time >= min_span_s:
            knots.append(row)
            last_segment, last_time = segment, time
    return ints(knots)


def position_knots(track: Track) -> Ints:
    """Knots far enough apart for the precision of the log's positions and times."""
    # The rounding of positions then makes no more than about 1 m/s² of acceleration.
    span_s = math.sqrt(_rounding_m(track))
    if np.mean(track.is_fix) < 0.8:
        # The time of a repeated fix is known only to the nearest row.
        span_s = max(span_s, 10 * float(np.median(abs(np.diff(track.time)))))
    least_s = _MIN_RECORDED_SPAN_S if track.reading.layout else MIN_SPAN_S
    return knots_of(track, max(min(span_s, MAX_SPAN_S), least_s), track.is_fix)


def _derivatives(steps: Floats, spans: Floats, joined: Mask) -> tuple[Floats, Floats]:
    """First and second derivatives at each knot, from the parabola through it and its neighbours.

    `steps` and `spans` lead from each knot to the next, and count only where `joined`.
    """
    has_after, has_before = np.append(joined, False)[:, None], np.append(False, joined)[:, None]
    span = np.where(joined, spans, 0.0)[:, None]
    slope = np.where(joined[:, None], steps / np.where(span > 0, span, 1.0), 0.0)
    slopes, spans = np.pad(slope, ((1, 1), (0, 0))), np.pad(span, ((1, 1), (0, 0)))
    both = has_before & has_after
    second = both * 2 * (slopes[1:] - slopes[:-1]) / np.where(both, spans[1:] + spans[:-1], 1.0)
    # A segment's first and last knots share their neighbour's parabola.
    second = np.where(has_after & ~has_before, np.roll(second, -1, axis=0), second)
    second = np.where(has_before & ~has_after, np.roll(second, 1, axis=0), second)
    # No parabola holds across a long gap.
    is_long = spans > MAX_SILENCE_S
    second = np.where(is_long[1:] | (is_long[:-1] & ~has_after), 0.0, second)
    forward, backward = slopes[1:] - second * spans[1:] / 2, slopes[:-1] + second * spans[:-1] / 2
    return np.where(has_after, forward, backward), second


def rates(track: Track, knots: Ints, steps: Floats) -> tuple[Floats, Floats]:
    """First and second derivatives at every row, given the `steps` from each knot to the next."""
    time, joined = track.time, np.diff(track.segment[knots]) == 0
    first, second = _derivatives(steps, np.diff(time[knots]), joined)
    before = knots.searchsorted(np.arange(len(time)), side="right") - 1
    after = before + np.append(joined, False)[before]
    span = time[knots[after]] - time[knots[before]]
    share = ((time - time[knots[before]]) / np.where(span > 0, span, np.inf))[:, None]
    return first[before] + share * (first[after] - first[before]), second[before]
