"""Small displacements laid over a dead-reckoned path, to join two reports or to hide a jump.

A displacement is a shift in world axes and a twist, which is a rotation vector in body axes.
Correcting the dead reckoning, rather than joining reports afresh, keeps circles round and fast
spins whole. Each is made once, on floats, and applied at every tick, on floats or arrays.
"""

import math
from collections.abc import Sequence

from gateway.dis.motion import ZERO, Motion
from orientation.kernels import quaternion, vector
from orientation.kernels.motion import (
    body_rate_from_rotation_vector_rate,
    hermite,
    rotation_vector_rate_from_body_rate,
)
from orientation.kernels.ops import FLOATS, Ops, Real, Vec

# A bend is a span, then the start rate, end and end rate of two cubics: the shift and the twist.
NO_BEND = (1.0, *ZERO * 6)
# A fade is the shift's rate, the twist's rate, and how much sooner the twist is over.
NO_FADE = (*ZERO * 2, 0.0)
# How far a cubic may swing to meet a rate. Beyond it the rate is taken to have changed suddenly.
_SWING_M, _SWING_RAD = 0.25, math.radians(0.5)
# A cubic swings by 4/27 of the span times the rate that it has in excess.
_SWING_SHARE = 4 / 27


def _displaced(xp: Ops, m: Motion, shift: Sequence[Vec], twist: Vec, twisting: Vec) -> Motion:
    """`shift` is a value with its two rates; `twisting` is the body rate that `twist` adds."""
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
    """From zero to `end`: straight without an `end_rate`, and else leaving at rest.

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


def bend(
    reckoned: Motion, wanted: Motion, span: float, moves: bool, rotates: bool
) -> Sequence[float]:
    """The cubics that take up a dead reckoning's error over a span, which may lead back in time.

    They match the velocity if `moves` and the spin if `rotates`.
    """
    shift = vector.subtract(wanted.position, reckoned.position)
    shift_rate = vector.subtract(wanted.velocity, reckoned.velocity)
    twist = quaternion.turn_between(FLOATS, reckoned.world_from_body, wanted.world_from_body)
    carried = quaternion.rotate_back(quaternion.from_rotation_vector(FLOATS, twist), reckoned.spin)
    spin_change = vector.subtract(wanted.spin, carried)
    twist_rate = rotation_vector_rate_from_body_rate(FLOATS, twist, spin_change)
    return (
        span,
        *_cubic(shift, shift_rate if moves else None, span, _SWING_M),
        *_cubic(twist, twist_rate if rotates else None, span, _SWING_RAD),
    )


def bent(xp: Ops, motion: Motion, row: Sequence[Real], dt: Real) -> Motion:
    c = [(row[at], row[at + 1], row[at + 2]) for at in range(1, len(NO_BEND), 3)]
    twist, twist_rate, _ = hermite(c[3], c[4], c[5], row[0], dt)
    twisting = body_rate_from_rotation_vector_rate(xp, twist, twist_rate)
    return _displaced(xp, motion, hermite(c[0], c[1], c[2], row[0], dt), twist, twisting)


def fade(new: Motion, shown: Motion, span: float, twist_s: float) -> Sequence[float]:
    """The straight lines that lead from what is shown to a new path. The twist may be quicker."""
    shift = vector.subtract(new.position, shown.position)
    twist = quaternion.turn_between(FLOATS, shown.world_from_body, new.world_from_body)
    return (*vector.scale(shift, 1.0 / span), *vector.scale(twist, 1.0 / twist_s), span - twist_s)


def faded(xp: Ops, motion: Motion, row: Sequence[Real], dt: Real) -> Motion:
    """`dt` is negative, and counts up to the end of the fade."""
    velocity, twist_dt = (row[0], row[1], row[2]), dt + row[6]
    spin = vector.scale((row[3], row[4], row[5]), twist_dt < 0.0)
    shift = vector.scale(velocity, dt), velocity, ZERO
    return _displaced(xp, motion, shift, vector.scale(spin, twist_dt), spin)
