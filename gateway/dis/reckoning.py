"""Dead reckoning, algorithms 0 to 9, under the default readings (see `readings`).

`read_motion` turns every algorithm into one form, in which what the algorithm ignores is zero.
A batch of motions is a (19, n) array; `Motion.of` names one column, or all of them at once.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import F32, F64, Floats, Mask, read_vectors, some, write_vectors
from gateway.dis.columns import compute
from gateway.dis.other_parameters import refresh_other_parameters
from gateway.dis.pdu_types import type_mask
from gateway.dis.pdus import Pdus
from orientation.kernels import euler, quaternion, vector
from orientation.kernels.motion import straight_motion, turning_motion
from orientation.kernels.ops import Ops, Quat, Real, Vec

# Lookup tables over the algorithm byte. 0, 1 and unknown algorithms hold still.
MOVES = type_mask(2, 3, 4, 5, 6, 7, 8, 9)
ACCELERATES = type_mask(4, 5, 8, 9)
ROTATES = type_mask(3, 4, 7, 8)
IN_BODY_AXES = type_mask(6, 7, 8, 9)
STATIC, FULL_WORLD = 1, 4

MOTION_ROWS = 19
POSITION, ATTITUDE, VELOCITY = slice(0, 3), slice(3, 7), slice(7, 10)
ACCELERATION, SPIN, TURN, RATES = slice(10, 13), slice(13, 16), slice(16, 19), slice(7, 19)

# A rate beyond this, or not a number, is garbage and is read as zero.
_LARGEST_RATE = 1e9


class Motion(NamedTuple):
    position: Vec
    world_from_body: Quat
    velocity: Vec  # World axes.
    acceleration: Vec  # World axes; the total.
    spin: Vec  # Body axes; turns the attitude.
    turn: Vec  # World axes; turns the path, under algorithms 6 to 9.

    @classmethod
    def of(cls, m: Sequence[Real] | Floats) -> Self:
        return cls(
            (m[0], m[1], m[2]),
            (m[3], m[4], m[5], m[6]),
            (m[7], m[8], m[9]),
            (m[10], m[11], m[12]),
            (m[13], m[14], m[15]),
            (m[16], m[17], m[18]),
        )

    def flat(self) -> tuple[Real, ...]:
        return (*self[0], *self[1], *self[2], *self[3], *self[4], *self[5])


def read_rates(states: Pdus, offset: int, used: Mask) -> Floats:
    rates = read_vectors(states.data, states.start + offset, F32)
    return np.where(used & (abs(rates) < _LARGEST_RATE), rates, 0.0)


def is_frozen(states: Pdus) -> Mask:
    mask: Mask = states.byte(layout.FLAGS) & layout.FROZEN != 0
    return mask


def is_deactivated(states: Pdus) -> Mask:
    mask: Mask = states.byte(layout.FLAGS) & layout.DEACTIVATED != 0
    return mask


def _into_world(xp: Ops, motion: Sequence[Real], accelerates: Real, rotates: Real) -> list[Real]:
    _, attitude, velocity, acceleration, rate, _ = Motion.of(motion)
    acceleration = vector.choose(xp, accelerates, acceleration, vector.cross(rate, velocity))
    return [
        *quaternion.rotate(attitude, velocity),
        *quaternion.rotate(attitude, acceleration),
        *vector.scale(rate, rotates),
        *quaternion.rotate(attitude, rate),
    ]


def read_motion(states: Pdus) -> Floats:
    algorithm = np.where(is_frozen(states), STATIC, states.byte(layout.ALGORITHM))
    body, rotates, accelerates = IN_BODY_AXES[algorithm], ROTATES[algorithm], ACCELERATES[algorithm]
    angles = read_vectors(states.data, states.start + layout.ORIENTATION, F32)
    motion = np.zeros((MOTION_ROWS, len(states)))
    motion[POSITION] = read_vectors(states.data, states.start + layout.POSITION, F64)
    motion[ATTITUDE] = compute(euler.quaternion_from_yaw_pitch_roll, angles)
    motion[VELOCITY] = read_rates(states, layout.VELOCITY, MOVES[algorithm])
    motion[ACCELERATION] = read_rates(states, layout.ACCELERATION, accelerates)
    motion[SPIN] = read_rates(states, layout.ANGULAR_VELOCITY, rotates | body)
    if some(body):
        motion[RATES, body] = compute(
            _into_world, motion[:, body], accelerates[body], rotates[body]
        )
    return motion


def _reckon(xp: Ops, columns: Sequence[Real], dt: Real) -> tuple[Real, ...]:
    position, attitude, velocity, acceleration, spin, turn = Motion.of(columns)
    if xp.any(vector.dot(turn, turn)):
        moved, velocity, acceleration = turning_motion(xp, velocity, acceleration, turn, dt)
    else:
        moved, velocity = straight_motion(velocity, acceleration, dt)
    attitude = quaternion.turn(xp, attitude, vector.scale(spin, dt))
    return Motion(vector.add(position, moved), attitude, velocity, acceleration, spin, turn).flat()


def reckon(motion: Floats, dt: Floats) -> Floats:
    """The motions dt seconds later."""
    return compute(_reckon, motion, dt)


def _separation(xp: Ops, one: Sequence[Real], other: Sequence[Real]) -> tuple[Real, Real]:
    a, b = Motion.of(one), Motion.of(other)
    return (
        vector.norm(xp, vector.subtract(a.position, b.position)),
        quaternion.angle_between(xp, a.world_from_body, b.world_from_body),
    )


def separation(one: Floats, other: Floats) -> Floats:
    """Two rows: the straight-line distance in metres, and the single angle in radians."""
    return compute(_separation, one, other)


def _into_body(xp: Ops, columns: Sequence[Real], rotates: Real) -> list[Real]:
    _, attitude, velocity, acceleration, spin, turn = Motion.of(columns)
    return [
        *quaternion.rotate_back(attitude, velocity),
        *quaternion.rotate_back(attitude, acceleration),
        *vector.choose(xp, rotates, spin, quaternion.rotate_back(attitude, turn)),
    ]


def write_rates(states: Pdus, motion: Floats) -> None:
    """Patches the rates that each PDU's own algorithm uses, in that algorithm's axes."""
    data, start = states.data, states.start
    algorithm = np.where(is_frozen(states), STATIC, states.byte(layout.ALGORITHM))
    body, rotates = IN_BODY_AXES[algorithm], ROTATES[algorithm]
    rates = motion[VELOCITY.start : SPIN.stop]
    if some(body):
        rates = rates.copy()
        rates[:, body] = compute(_into_body, motion[:, body], rotates[body])
    write_vectors(data, start + layout.VELOCITY, F32, rates[0:3], MOVES[algorithm])
    write_vectors(data, start + layout.ACCELERATION, F32, rates[3:6], ACCELERATES[algorithm])
    write_vectors(data, start + layout.ANGULAR_VELOCITY, F32, rates[6:9], rotates | body)


def write_motion(states: Pdus, motion: Floats, turned: Mask) -> None:
    """Patches the PDUs to describe `motion`. Angles keep their bytes unless `turned`."""
    write_vectors(states.data, states.start + layout.POSITION, F64, motion[POSITION])
    if some(turned):
        angles = compute(euler.yaw_pitch_roll_from_quaternion, motion[ATTITUDE])
        write_vectors(states.data, states.start + layout.ORIENTATION, F32, angles, turned)
    write_rates(states, motion)
    refresh_other_parameters(states.data, states.start)
