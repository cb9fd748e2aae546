"""Small displacements that are laid over a dead-reckoned path, to join reports or hide a jump.

A displacement has a shift, in geocentric axes, and a twist, which is a rotation vector in body
axes. Correcting the dead reckoning, and not joining the reports afresh, keeps circles round and
fast spins whole. Each displacement is made once on floats, as a flat row of numbers. It is applied
at every tick, on floats or on arrays.
"""

import math
from collections.abc import Sequence

from gateway.dis.motion import ZERO, Motion
from orientation.kernels import quaternion, vector
from orientation.kernels.motion import (
    body_rate_from_rotation_vector_rate,
    hermite,
    rotation_vector_rate_from_body_rate,
    straight_motion,
)
from orientation.kernels.ops import FLOATS, Ops, Real, Vec

# A Hermite correction is a span, and then the start rate, end value and end rate of two cubics.
# The first cubic is the shift and the second is the twist.
NO_CORRECTION = (1.0, *ZERO * 6)
# A smoothing offset is the shift's rate and the time at which it has faded, and the twist's too.
_LONG_AGO_S = -1e18
NO_OFFSET = (*ZERO, _LONG_AGO_S, *ZERO, _LONG_AGO_S)
# A lag below this is the rounding of timestamps.
_NO_LAG_S = 1e-5
# Below this twist, which is usual, first-order formulas give the rates to a part in a thousand.
_SMALL_TWIST_RAD = 2e-3
# How far a cubic may swing to meet a rate. Beyond it the rate is taken to have changed suddenly.
_SWING_M, _SWING_RAD = 0.25, math.radians(0.5)
# A cubic swings by 4/27 of the span times the rate that it has in excess.
_SWING_SHARE = 4 / 27


def is_teleport(expected: Motion, new: Motion, gap_s: float, teleport_m: float) -> bool:
    """Returns whether a report is further from its prediction than any travel could explain."""
    miss_m = math.dist(expected.position, new.position)
    if miss_m <= teleport_m:
        return False
    speed = max(math.hypot(*expected.velocity), math.hypot(*new.velocity))
    return miss_m > teleport_m + speed * abs(gap_s)


def _displaced(xp: Ops, m: Motion, shift: Sequence[Vec], twist: Vec, twisting: Vec) -> Motion:
    """`shift` is a value with its two rates, and `twisting` is the spin that `twist` adds."""
    turn = quaternion.from_rotation_vector(xp, twist)
    return Motion(
        vector.add(m.position, shift[0]),
        quaternion.multiply(m.world_from_body, turn),
        vector.add(m.velocity, shift[1]),
        vector.add(m.acceleration, shift[2]),
        vector.add(quaternion.rotate_back(turn, m.spin), twisting),
        m.turn,
    )


def _cubic(end: Vec, end_rate: Vec | None, span: float, swing: float) -> tuple[float, ...]:
    """Returns a cubic from zero to `end`. It starts at rest, or is straight without an `end_rate`.

    A change of rate that came in one moment, late or early in the span, would make the cubic
    swing wide. What is too sudden for it is left as a corner at that end.
    """
    if end_rate is None:
        steady = vector.scale(end, 1.0 / span)
        return (*steady, *end, *steady)
    change = math.hypot(*end_rate) * abs(span)
    if change * _SWING_SHARE <= swing:
        return (*ZERO, *end, *end_rate)
    along = max(vector.dot(end, end_rate) * span / change, 0.0)
    late = max(change - 3 * along - swing / _SWING_SHARE, 0.0) / change
    early = min(max(3 * along - 2 * change - swing / _SWING_SHARE, 0.0) / change, 1.0)
    return (*vector.scale(end_rate, early), *end, *vector.scale(end_rate, 1.0 - late))


def hermite_correction(
    reckoned: Motion, wanted: Motion, span: float, moves: bool, rotates: bool
) -> Sequence[float]:
    """Returns the cubics that take up dead reckoning's error over a span, which may be negative.

    They match the velocity if `moves` and the spin if `rotates`.
    """
    shift = vector.subtract(wanted.position, reckoned.position)
    shift_rate = vector.subtract(wanted.velocity, reckoned.velocity) if moves else None
    twist = quaternion.turn_between(FLOATS, reckoned.world_from_body, wanted.world_from_body)
    twist_rate = None
    if rotates and math.hypot(*twist) < _SMALL_TWIST_RAD:
        carried = vector.subtract(reckoned.spin, vector.cross(twist, reckoned.spin))
        twist_rate = vector.subtract(wanted.spin, carried)
    elif rotates:
        turn = quaternion.from_rotation_vector(FLOATS, twist)
        spin_change = vector.subtract(wanted.spin, quaternion.rotate_back(turn, reckoned.spin))
        twist_rate = rotation_vector_rate_from_body_rate(FLOATS, twist, spin_change)
    return (
        span,
        *_cubic(shift, shift_rate, span, _SWING_M),
        *_cubic(twist, twist_rate, span, _SWING_RAD),
    )


def _cubic_at(row: Sequence[Real], at: int) -> tuple[Vec, Vec, Vec]:
    """Returns the start rate, end value and end rate of the cubic that begins at an index."""
    a, b, c, d, e, f, g, h, i = row[at : at + 9]
    return (a, b, c), (d, e, f), (g, h, i)


def corrected(xp: Ops, motion: Motion, correction: Sequence[Real], dt: Real) -> Motion:
    """Returns a motion with a Hermite correction applied, `dt` into the correction's span."""
    span = correction[0]
    shift = hermite(*_cubic_at(correction, 1), span, dt)
    twist, twist_rate, _ = hermite(*_cubic_at(correction, 10), span, dt)
    twisting = body_rate_from_rotation_vector_rate(xp, twist, twist_rate)
    return _displaced(xp, motion, shift, twist, twisting)


def jump_after(
    expected: Motion, new: Motion, error: Vec, earlier: Sequence[float], lag_s: float, now: float
) -> tuple[Vec, Vec]:
    """Returns the shift and the twist from what is shown now to a new report's path.

    `expected` is the old path at the report's time, `lag_s` ago, and `error` is the twist between
    the two then. They have drifted apart since at the difference of their rates, which saves
    dead-reckoning both again. What is left of the `earlier` smoothing offset comes on top.
    """
    shift, twist = vector.subtract(new.position, expected.position), error
    if abs(lag_s) > _NO_LAG_S:
        velocity = vector.subtract(new.velocity, expected.velocity)
        acceleration = vector.subtract(new.acceleration, expected.acceleration)
        shift = vector.add(shift, straight_motion(velocity, acceleration, lag_s)[0])
        twist = vector.add_scaled(twist, vector.subtract(new.spin, expected.spin), lag_s)
    vx, vy, vz, shift_end, p, q, r, twist_end = earlier
    if shift_end > now:
        shift = vector.add_scaled(shift, (vx, vy, vz), shift_end - now)
    if twist_end > now:
        twist = vector.add_scaled(twist, (p, q, r), twist_end - now)
    return shift, twist


def smoothing_offset(
    shift: Vec, shift_s: float, twist: Vec, twist_s: float, now: float
) -> Sequence[float]:
    """Returns the offset that hides a jump. Each half fades in a straight line, in its own time."""
    (x, y, z), (p, q, r), a, b = shift, twist, 1.0 / shift_s, 1.0 / twist_s
    return x * a, y * a, z * a, now + shift_s, p * b, q * b, r * b, now + twist_s


def is_fading(offset: Sequence[Real], now: float) -> Real:
    """Returns whether anything is left of an offset. Its twist never outlasts its shift."""
    return now < offset[3]


def with_offset(xp: Ops, motion: Motion, offset: Sequence[Real], now: float) -> Motion:
    """Returns a motion with what is left of a smoothing offset applied."""
    shift_dt, twist_dt = now - offset[3], now - offset[7]
    velocity = vector.scale((offset[0], offset[1], offset[2]), shift_dt < 0.0)
    spin = vector.scale((offset[4], offset[5], offset[6]), twist_dt < 0.0)
    shift = vector.scale(velocity, shift_dt), velocity, ZERO
    return _displaced(xp, motion, shift, vector.scale(spin, twist_dt), spin)
