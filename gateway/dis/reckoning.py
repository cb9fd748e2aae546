"""The dead reckoning of `motion`, for many Entity State PDUs at once.

A batch of motions is a (19, n) array, whose rows the slices below name.
"""

from collections.abc import Sequence

import numpy as np

from gateway.dis import layout, motion
from gateway.dis.buffers import F32, F64, Array, Floats, Mask, every, read_vectors, some
from gateway.dis.columns import compute
from gateway.dis.motion import FULL_WORLD, LARGEST_RATE, STATIC, Motion
from gateway.dis.pdu_types import type_mask
from gateway.dis.pdus import Pdus
from orientation.kernels import euler
from orientation.kernels.ops import ARRAYS, Ops, Real, Vec

__all__ = ["FULL_WORLD", "Motion"]

# Lookup tables over the algorithm byte.
MOVES, ACCELERATES = type_mask(*motion.MOVING), type_mask(*motion.ACCELERATING)
ROTATES, IN_BODY_AXES = type_mask(*motion.ROTATING), type_mask(*motion.BODY_AXES)

POSITION, ATTITUDE, VELOCITY = slice(0, 3), slice(3, 7), slice(7, 10)
ACCELERATION, SPIN, RATES = slice(10, 13), slice(13, 16), slice(7, 19)


def read_rates(states: Pdus, offset: int, used: Mask) -> Floats:
    """Returns a rate field of each PDU as (3, n), with zeros where it is unused or garbage."""
    rates = read_vectors(states.data, states.start + offset, F32)
    return np.where(used & (abs(rates) < LARGEST_RATE), rates, 0.0)


def is_frozen(states: Pdus) -> Mask:
    mask: Mask = states.byte(layout.FLAGS) & layout.FROZEN != 0
    return mask


def is_deactivated(states: Pdus) -> Mask:
    mask: Mask = states.byte(layout.FLAGS) & layout.DEACTIVATED != 0
    return mask


def _into_world(xp: Ops, sent: Sequence[Real], accelerates: Real, rotates: Real) -> Sequence[Real]:
    return motion.from_body_axes(xp, Motion.of(sent), accelerates, rotates).flat()


def read_motion(states: Pdus) -> Floats:
    """Returns the batch of motions that some Entity State PDUs describe."""
    algorithm = np.where(is_frozen(states), STATIC, states.byte(layout.ALGORITHM))
    body, rotates, accelerates = IN_BODY_AXES[algorithm], ROTATES[algorithm], ACCELERATES[algorithm]
    angles = read_vectors(states.data, states.start + layout.ORIENTATION, F32)
    rows = np.zeros((motion.COMPONENTS, len(states)))
    rows[POSITION] = read_vectors(states.data, states.start + layout.POSITION, F64)
    rows[ATTITUDE] = compute(euler.quaternion_from_yaw_pitch_roll, angles)
    rows[VELOCITY] = read_rates(states, layout.VELOCITY, MOVES[algorithm])
    rows[ACCELERATION] = read_rates(states, layout.ACCELERATION, accelerates)
    rows[SPIN] = read_rates(states, layout.ANGULAR_VELOCITY, rotates | body)
    if some(body):
        rows[:, body] = compute(_into_world, rows[:, body], accelerates[body], rotates[body])
    return rows


def reckon(motions: Floats, dt: Floats) -> Floats:
    """Returns the motions as they are dt seconds later."""
    return compute(lambda xp, m, dt: motion.reckoned(xp, Motion.of(m), dt).flat(), motions, dt)


def separation(one: Floats, other: Floats) -> Floats:
    """Returns two rows: the distances in metres, and the angles between attitudes in radians."""
    return compute(lambda xp, a, b: motion.apart(xp, Motion.of(a), Motion.of(b)), one, other)


def _put(field: Array, components: Vec, rows: Mask) -> None:
    if every(rows):
        field.T[:] = components
    elif some(rows):
        field[rows] = np.array(components).T[rows]


def write_motions(states: Array, motions: Motion, turned: Mask) -> None:
    """Does what `motion.put_motion` does, for a `layout.STATE` array."""
    algorithm = np.where(states["appearance"] >> 16 & layout.FROZEN, STATIC, states["algorithm"])
    body, rotates = IN_BODY_AXES[algorithm], ROTATES[algorithm]
    states["position"].T[:] = motions.position
    if some(turned):
        angles = euler.yaw_pitch_roll_from_quaternion(ARRAYS, motions.world_from_body)
        _put(states["orientation"], angles, turned)
    rates = motions.velocity, motions.acceleration, motions.spin
    if some(body):
        in_body = motion.rates_in_body_axes(ARRAYS, motions, rotates)
        velocity, acceleration, spin = np.where(body, in_body, rates)
        rates = velocity, acceleration, spin
    _put(states["velocity"], rates[0], MOVES[algorithm])
    _put(states["acceleration"], rates[1], ACCELERATES[algorithm])
    _put(states["angular_velocity"], rates[2], rotates | body)
