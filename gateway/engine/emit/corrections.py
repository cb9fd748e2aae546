"""Small displacements laid over a dead-reckoned path, to join reports or to hide a jump.

A displacement is a shift in world axes and a rotation vector in body axes. Correcting the dead
reckoning, rather than joining reports afresh, keeps circles round and fast spins whole.
"""

from collections.abc import Sequence

from gateway.dis.reckoning import Motion
from orientation.kernels import quaternion, vector
from orientation.kernels.motion import (
    body_rate_from_rotation_vector_rate,
    hermite,
    rotation_vector_rate_from_body_rate,
)
from orientation.kernels.ops import Ops, Real, Vec

BRIDGE_ROWS = 18
_ZERO: Vec = (0.0, 0.0, 0.0)


def _triples(values: Sequence[Real]) -> list[Vec]:
    return [(values[at], values[at + 1], values[at + 2]) for at in range(0, len(values), 3)]


def bridge(
    xp: Ops,
    reckoned: Sequence[Real],
    reported: Sequence[Real],
    span: Real,
    moves: Real,
    rotates: Real,
) -> tuple[Real, ...]:
    """The start rate, end and end rate of the cubics that take up a dead reckoning's error.

    They match the velocity if `moves` and the spin if `rotates`, and are straight lines otherwise.
    A negative span leads back in time.
    """
    a, b = Motion.of(reckoned), Motion.of(reported)
    shift = vector.subtract(b.position, a.position)
    twist = quaternion.turn_between(xp, a.world_from_body, b.world_from_body)
    carried = quaternion.rotate_back(quaternion.from_rotation_vector(xp, twist), a.spin)
    twist_rate = rotation_vector_rate_from_body_rate(xp, twist, vector.subtract(b.spin, carried))
    steady_shift, steady_twist = vector.scale(shift, 1.0 / span), vector.scale(twist, 1.0 / span)
    return (
        *vector.choose(xp, moves, _ZERO, steady_shift),
        *shift,
        *vector.choose(xp, moves, vector.subtract(b.velocity, a.velocity), steady_shift),
        *vector.choose(xp, rotates, _ZERO, steady_twist),
        *twist,
        *vector.choose(xp, rotates, twist_rate, steady_twist),
    )


def _displaced(
    xp: Ops, m: Motion, shift: Sequence[Vec], twist: Vec, twisting: Vec
) -> tuple[Real, ...]:
    """`shift` is a value with its two rates; `twisting` is the body rate that `twist` adds."""
    turn = quaternion.from_rotation_vector(xp, twist)
    return Motion(
        vector.add(m.position, shift[0]),
        quaternion.multiply(m.world_from_body, turn),
        vector.add(m.velocity, shift[1]),
        vector.add(m.acceleration, shift[2]),
        vector.add(quaternion.rotate_back(turn, m.spin), twisting),
        m.turn,
    ).flat()


def bridged(
    xp: Ops, motion: Sequence[Real], cubics: Sequence[Real], span: Real, dt: Real
) -> tuple[Real, ...]:
    c = _triples(cubics)
    twist, twist_rate, _ = hermite(c[3], c[4], c[5], span, dt)
    twisting = body_rate_from_rotation_vector_rate(xp, twist, twist_rate)
    return _displaced(xp, Motion.of(motion), hermite(c[0], c[1], c[2], span, dt), twist, twisting)


def bridged_straight(
    xp: Ops, motion: Sequence[Real], cubics: Sequence[Real], span: Real, dt: Real
) -> tuple[Real, ...]:
    """`bridged` at half the cost, where both cubics are straight lines."""
    velocity, _, _, spin, _, _ = _triples(cubics)
    shift = vector.scale(velocity, dt), velocity, _ZERO
    return _displaced(xp, Motion.of(motion), shift, vector.scale(spin, dt), spin)
