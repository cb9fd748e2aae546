"""The judgements behind an entity's life: is a report late, is a hold over, does it stand still."""

import math

from gateway.dis import fields, layout, timestamps
from gateway.dis.motion import MOVING, ZERO, algorithm_of, motion_of, rate_at, reckoned
from gateway.dis.timestamps import JITTER_S
from gateway.engine.entities.entity import Entity, Hold
from orientation.kernels.ops import FLOATS

# Stamps closer than this say nothing of order: they are rounding, or a counter.
_SAME_INSTANT_S = 1e-4
# Where the position cannot tell, a stamp further behind than this is a clock that stepped.
_LATEST_S = 5.0
# Stamps that stay behind by the same amount for this long are a clock that stepped, too.
_STEADY_S = 0.5
# Reports may cross a Stop for this long, before their sender has acted on it.
_CROSSING_S = 1.0
_PARTING_S = 0.05
_ROUNDING_M, _THRESHOLD_M = 1e-3, 1.0


def misses(last: bytes, state: bytes, by_stamp_s: float, by_arrival_s: float) -> list[float]:
    """How far the last report, dead-reckoned over each of two intervals, is from a new one."""
    motion, position = motion_of(last), fields.position_at(state)
    paths = (reckoned(FLOATS, motion, dt) for dt in (by_stamp_s, by_arrival_s))
    return [math.dist(path.position, position) for path in paths]


def _has_stepped(entity: Entity, stamp: int, time: float) -> bool:
    """Notes an old stamp. True once they have been behind by the same amount for a while."""
    first_time, first_stamp = entity.straggler or (time, stamp)
    slip = time - first_time - timestamps.seconds_between(first_stamp, stamp)
    entity.straggler = (first_time, first_stamp) if abs(slip) <= JITTER_S else (time, stamp)
    return time - entity.straggler[0] >= _STEADY_S


def is_late(entity: Entity, state: bytes, stamp: int, time: float) -> bool:
    """Whether a report is from before the last, rather than from a clock that stepped back."""
    by_stamp: float = timestamps.seconds_between(entity.stamp, stamp)
    by_arrival = time - entity.seen
    # A sender that dead-reckons for others stamps its reports a little ahead of a deactivation.
    if by_stamp >= -(JITTER_S if fields.is_deactivated(state) else _SAME_INSTANT_S):
        return False
    if by_arrival - by_stamp <= JITTER_S:
        return True
    if _has_stepped(entity, stamp, time):
        return False
    if_late, if_stepped = misses(entity.state, state, by_stamp, by_arrival)
    if abs(if_late - if_stepped) > _ROUNDING_M:
        return if_late < if_stepped
    return by_arrival - by_stamp <= _LATEST_S


def crossed_its_end(entity: Entity, ended_at: float, stamp: int) -> bool:
    """Whether a report was made after the last, but before someone else ended the entity."""
    by_stamp: float = timestamps.seconds_between(entity.stamp, stamp)
    return 10 * _SAME_INSTANT_S < by_stamp < ended_at - entity.seen - _SAME_INSTANT_S


def is_parting(entity: Entity, time: float) -> bool:
    """Simulators follow a munition's Detonation with its last place, and then its deactivation."""
    return entity.ended_at is not None and time - entity.ended_at < _PARTING_S


def _claims_speed(state: bytes) -> bool:
    return algorithm_of(state) in MOVING and rate_at(state, layout.VELOCITY) != ZERO


def outruns(hold: Hold, last: bytes, state: bytes, time: float) -> bool:
    """Counts a held entity's report. True once it has gone on moving, so the Start was lost."""
    has_moved = math.dist(fields.position_at(last), fields.position_at(state)) > _ROUNDING_M
    has_halted = _claims_speed(last) and not _claims_speed(state)
    is_moving = has_moved and not has_halted and not fields.is_frozen(state)
    hold.moving_reports = hold.moving_reports + 1 if is_moving else 0
    return hold.moving_reports >= 2 and time - hold.since >= _CROSSING_S


def may_stay_silent(entity: Entity, timeout_s: float) -> bool:
    """Held entities may, and DIS 7 gives those that stand still a slower heartbeat."""
    if entity.hold is not None:
        return True
    state = entity.latest_fix().derived
    drift_m = 0.5 * math.hypot(*motion_of(state).acceleration) * timeout_s**2
    return state[layout.VERSION] >= 7 and not _claims_speed(state) and drift_m <= _THRESHOLD_M
