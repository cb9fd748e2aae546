"""Tells whether a UTM simulator measures from grid north or from true north.

The two differ by the grid's convergence, a few degrees at most. A nose may be that far off the
track for many reasons, so only the direction of the velocity is evidence.
"""

import numpy as np

from gateway.config.frame import Convention
from gateway.dis.buffers import Floats
from gateway.dis.reckoning import MOVES
from gateway.doctor.reports import Pairs, SenderReports, length_of, unit
from gateway.doctor.track import MOVING_M_S, dot

_MIN_PAIRS = 3
_MIN_CONVERGENCE_RAD = np.radians(0.05)
# As a share of the convergence: how close the evidence must come to one of the two norths.
_TOLERANCE = 1 / 3
# The standard error of a median is this many median absolute deviations, over the root of n.
_MEDIAN_ERROR = 1.86


def _course_errors(standard: SenderReports, pairs: Pairs) -> Floats:
    """The signed angle about the vertical from each reported velocity to the path, in radians."""
    position = standard.vectors("position")
    up, path = unit(pairs.mean(position)), pairs.rate(position)
    velocity = pairs.mean(standard.in_world("velocity") * MOVES[standard.states["algorithm"], None])
    across_path, across_velocity = np.cross(up, path), np.cross(up, velocity)
    angle = np.arctan2(dot(np.cross(velocity, path), up), dot(across_velocity, across_path))
    is_moving = np.minimum(length_of(across_path), length_of(across_velocity)) > MOVING_M_S
    return np.where(is_moving, angle, np.nan)


def north_of(reports: SenderReports, convention: Convention) -> str | None:
    """Returns "grid" or "geographic", or None if the frame is not UTM or nothing shows which."""
    if not convention.zone:
        return None
    pairs = reports.pairs_for_motion()
    as_geographic, as_grid = (
        _course_errors(reports.read_as(convention._replace(grid_north=grid_north)), pairs)
        for grid_north in (False, True)
    )
    convergence = as_geographic - as_grid
    telling = abs(convergence) > _MIN_CONVERGENCE_RAD
    if np.count_nonzero(telling) < _MIN_PAIRS:
        return None
    # This is 0 for a sender that uses true north, and 1 for one that uses grid north.
    shares = as_geographic[telling] / convergence[telling]
    median = np.median(shares)
    margin = 2 * _MEDIAN_ERROR * np.median(abs(shares - median)) / np.sqrt(len(shares))
    for north, expected in (("geographic", 0.0), ("grid", 1.0)):
        if abs(median - expected) + margin < _TOLERANCE:
            return north
    return None
