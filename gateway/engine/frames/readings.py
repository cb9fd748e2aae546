"""Translates between the disputed readings of the body-axis algorithms and the default ones.

By default the acceleration field of 8 and 9 is the total, and angular velocity turns the path in
6 and 9. Each function patches one Entity State in the standard frame.
"""

import struct

from gateway.config.frame import Convention
from gateway.dis import layout
from gateway.dis.motion import rate_at
from orientation.kernels import vector

_SINGLES = struct.Struct(">3f")


def _add_centripetal(state: bytearray, readings: Convention, sign: float) -> None:
    algorithm = state[layout.ALGORITHM]
    if readings.derivative and (algorithm == 8 or (algorithm == 9 and readings.body_turn)):
        turning = vector.cross(
            rate_at(state, layout.ANGULAR_VELOCITY), rate_at(state, layout.VELOCITY)
        )
        given = _SINGLES.unpack_from(state, layout.ACCELERATION)
        _SINGLES.pack_into(state, layout.ACCELERATION, *vector.add_scaled(given, turning, sign))


def into_default_readings(state: bytearray, readings: Convention) -> None:
    _add_centripetal(state, readings, 1.0)
    if not readings.body_turn and state[layout.ALGORITHM] in (6, 9):
        _SINGLES.pack_into(state, layout.ANGULAR_VELOCITY, 0.0, 0.0, 0.0)


def out_of_default_readings(state: bytearray, readings: Convention) -> None:
    _add_centripetal(state, readings, -1.0)
