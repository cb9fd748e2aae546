"""Finds steps that nothing could have made, and tells wild rows from lasting jumps.

Every function takes a track whose rows are in order of entity and time.
"""

import itertools

import numpy as np

from gateway.dis.buffers import Floats, Ints, Mask, where
from gateway.formats.logs.track import LAND_VEHICLE, SHIP, Track, lengths, starts_of_runs

# A step may differ from the steps around it by what these allow, before it is a jump.
_NOISE_M, _CLOCK_ERROR_S, _ACCELERATION_M_S2 = 30.0, 3.0, 20.0
_MAX_SPEED_CHANGE_M_S, _MAX_OTHER_SPEED_CHANGE_M_S = {SHIP: 20.0, LAND_VEHICLE: 60.0}, 400.0
_NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])
_BLOCK_ROWS = 1 << 16
# A jump that is undone within this many rows, or within this time, was a fault in the log.
_MAX_WILD_ROWS, _MAX_WILD_S = 3, 15.0


def median_nearby(values: Floats, segment: Ints) -> Floats:
    """For each row of (n, k) values, the median of the known ones around it in its segment."""
    medians = np.empty_like(values)
    for start in range(0, len(values), _BLOCK_ROWS):
        rows = np.arange(start, min(start + _BLOCK_ROWS, len(values)))
        wanted = rows[:, None] + _NEIGHBOURS
        around = wanted.clip(0, len(values) - 1)
        is_near = (around == wanted) & (segment[around] == segment[rows, None])
        ordered = np.sort(np.where(is_near[:, :, None], values[around], np.nan), axis=1)
        count, each = np.count_nonzero(~np.isnan(ordered[:, :, 0]), axis=1), rows - start
        medians[rows] = (ordered[each, (count - 1) // 2] + ordered[each, count // 2]) / 2
    return medians


def _jump_vectors(track: Track, rows: Ints, points: Floats) -> Floats:
    """For each of these rows, how far it has jumped off the path, or zeros after a possible step.

    `points` are (n, k) coordinates in metres, for every row of the track.
    """
    is_step = ~starts_of_runs(track.segment[rows])
    start, end = rows[where(is_step) - 1], rows[is_step]
    seconds = track.time[end] - track.time[start]
    velocity = (points[end] - points[start]) / seconds[:, None]
    nearby = median_nearby(np.column_stack([velocity, lengths(velocity)]), track.segment[end])
    usual, usual_speed = nearby[:, :-1], nearby[:, -1]
    error = (velocity - usual) * seconds[:, None]
    # A time that is a little wrong moves a position along the path, and no other way.
    late_s = (error * usual).sum(axis=1) / (lengths(usual) ** 2 + 1e-9)
    unexplained = error - usual * late_s.clip(-_CLOCK_ERROR_S, _CLOCK_ERROR_S)[:, None]
    speed_change = np.full(len(end), _MAX_OTHER_SPEED_CHANGE_M_S)
    for domain, limit in _MAX_SPEED_CHANGE_M_S.items():
        speed_change[track.domain[end] == domain] = limit
    # The entity may turn right round, and may speed up or slow down as well.
    allowed = _NOISE_M + 2 * usual_speed * np.maximum(seconds, 1)
    allowed += np.minimum(_ACCELERATION_M_S2 * seconds / 2, speed_change) * seconds
    vectors = np.zeros((len(rows), points.shape[1]))
    vectors[is_step] = error * (lengths(unexplained) > allowed)[:, None]
    return vectors


def _excursions(time: Floats, segment: Ints, vectors: Floats) -> Mask:
    """The rows from a jump up to the next one, if that comes soon and leads back to the path."""
    wild, returned = np.zeros(len(time), bool), 0
    for away, back in itertools.pairwise(where(lengths(vectors) > 0).tolist()):
        is_brief = back - away <= _MAX_WILD_ROWS or time[back] - time[away] <= _MAX_WILD_S
        # The jump that ends one excursion cannot begin another: the rows after it are valid.
        if is_brief and away != returned and segment[away] == segment[back]:
            left_over_m = lengths(vectors[away] + vectors[back])
            if left_over_m < lengths(vectors[away]) / 2:
                wild[away:back], returned = True, back
    return wild


def wild_heights(track: Track) -> Mask:
    """The rows whose height jumps away and soon comes back. Heights may still be missing.

    Heights are judged apart from fixes, because one may be wild in a row that repeats its fix.
    """
    rows, wild = where(~np.isnan(track.height)), np.zeros(len(track), bool)
    vectors = _jump_vectors(track, rows, track.height[:, None])
    wild[rows] = _excursions(track.time[rows], track.segment[rows], vectors) & ~track.is_last[rows]
    return wild


def wild_positions(track: Track, is_fix: Mask) -> Mask:
    """The rows of fixes that jump away and soon come back, or that stand alone between jumps."""
    fixes = where(is_fix)
    vectors, segment = _jump_vectors(track, fixes, track.position()), track.segment[fixes]
    jumps_in, is_first = lengths(vectors) > 0, starts_of_runs(segment)
    jumps_out, is_final = np.append(jumps_in[1:], False), np.append(is_first[1:], True)
    wild = _excursions(track.time[fixes], segment, vectors) | (jumps_in & jumps_out)
    # At either end of a segment, a jump is the end's fault only if the next fix inward is valid.
    at_an_end = is_first & jumps_out & ~np.roll(wild, -1)
    at_an_end |= is_final & jumps_in & ~np.roll(wild, 1)
    rows: Mask = (wild | at_an_end)[is_fix.cumsum() - 1] & ~track.is_last
    return rows


def teleports(track: Track) -> Mask:
    """The fixes that are a jump from the one before. Wild rows must have been left out."""
    fixes, arrives = where(track.is_fix), np.zeros(len(track), bool)
    arrives[fixes] = lengths(_jump_vectors(track, fixes, track.position())) > 0
    return arrives
