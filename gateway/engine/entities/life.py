"""Decides whether a report is late, a freeze is being ignored, or an entity may stay silent."""

import math

from gateway.dis import fields, layout, timestamps
from gateway.dis.motion import MOVING, ZERO, algorithm_of, motion_of, rate_at
from gateway.engine.entities.entity import Entity, Freeze

# A network reorders only datagrams that arrive this close together.
REORDERING_S = 1.0
# A timestamp that is further behind than this comes from a clock that was set back.
_MAX_LATENESS_S = 3.0
# Timestamps closer than this say nothing about order. They are rounding, or a counter.
_SAME_INSTANT_S = 1e-4
# Reports may cross a Stop/Freeze for this long, before their sender has acted on it.
_CROSSING_S = 1.0
_ROUNDING_M, _THRESHOLD_M = 1e-3, 1.0


def lateness_s(entity: Entity, stamp: int, time: float) -> float:
    """Returns how much older a report is than the entity's last, if it is out of order; else 0."""
    if time - entity.seen >= REORDERING_S:
        return 0.0
    behind_s: float = timestamps.seconds_between(stamp, entity.stamp)
    return behind_s if _SAME_INSTANT_S < behind_s <= _MAX_LATENESS_S else 0.0


def _claims_speed(state: bytes) -> bool:
    return algorithm_of(state) in MOVING and rate_at(state, layout.VELOCITY) != ZERO


def ignores_freeze(freeze: Freeze, last: bytes, state: bytes, time: float) -> bool:
    """Counts a frozen entity's report, and returns whether the entity has gone on moving.

    Then its simulator does not obey Stop/Freeze, or the Start/Resume was lost.
    """
    has_moved = math.dist(fields.position_at(last), fields.position_at(state)) > _ROUNDING_M
    has_halted = _claims_speed(last) and not _claims_speed(state)
    is_moving = has_moved and not has_halted and not fields.is_frozen(state)
    freeze.moving_reports = freeze.moving_reports + 1 if is_moving else 0
    return freeze.moving_reports >= 2 and time - freeze.since >= _CROSSING_S


def may_stay_silent(entity: Entity, timeout_s: float) -> bool:
    """A frozen entity may stay silent, and DIS 7 gives a stationary one a slower heartbeat."""
    if entity.freeze is not None:
        return True
    state = entity.timed_state().derived
    drift_m = 0.5 * math.hypot(*motion_of(state).acceleration) * timeout_s**2
    return state[layout.VERSION] >= 7 and not _claims_speed(state) and drift_m <= _THRESHOLD_M
