"""Translates between the disputed readings of the body-axis algorithms and the default ones.

By default the acceleration field of 8 and 9 is the total, and angular velocity turns the path in
6 and 9. The PDUs here are Entity State in the standard frame, and are patched in place.
"""

from gateway.dis import layout
from gateway.dis.buffers import F32, Floats, read_vectors, some, write_vectors
from gateway.dis.pdu_types import type_mask
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import (
    ACCELERATES,
    ACCELERATION,
    IN_BODY_AXES,
    TURN,
    read_motion,
    read_rates,
)
from orientation.kernels import vector

_FIXED_ATTITUDE = type_mask(6, 9)


def _add_centripetal(states: Pdus, turns: bool, sign: float) -> None:
    algorithm = states.byte(layout.ALGORITHM)
    rows = IN_BODY_AXES[algorithm] & ACCELERATES[algorithm] & (turns | ~_FIXED_ATTITUDE[algorithm])
    if some(rows):
        p, q, r = read_rates(states, layout.ANGULAR_VELOCITY, rows)
        u, v, w = read_rates(states, layout.VELOCITY, rows)
        at = states.start + layout.ACCELERATION
        acceleration = read_vectors(states.data, at, F32)
        acceleration += vector.scale(vector.cross((p, q, r), (u, v, w)), sign)
        write_vectors(states.data, at, F32, acceleration, rows)


def into_default_readings(states: Pdus, derivative: bool, turns: bool) -> None:
    if derivative:
        _add_centripetal(states, turns, 1.0)
    if not turns:
        at = states.start[_FIXED_ATTITUDE[states.byte(layout.ALGORITHM)]] + layout.ANGULAR_VELOCITY
        for offset in range(12):
            states.data[at + offset] = 0


def out_of_default_readings(states: Pdus, derivative: bool, turns: bool) -> None:
    if derivative:
        _add_centripetal(states, turns, -1.0)


def read_motion_without_turn(states: Pdus) -> Floats:
    """What a receiver that ignores angular velocity in 6 and 9 makes of the PDUs."""
    motion = read_motion(states)
    algorithm = states.byte(layout.ALGORITHM)
    motion[TURN, _FIXED_ATTITUDE[algorithm]] = 0.0
    motion[ACCELERATION, ~ACCELERATES[algorithm] & _FIXED_ATTITUDE[algorithm]] = 0.0
    return motion
