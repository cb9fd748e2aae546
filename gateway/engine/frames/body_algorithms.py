"""Applies the `body_acceleration` and `body_turn` settings to one standard-frame Entity State.

Simulators interpret dead-reckoning algorithms 6 to 9 in different ways. Inside the gateway, the
acceleration of algorithms 8 and 9 includes the centripetal term, and angular velocity turns the
path under algorithms 6 and 9. These functions convert to and from a simulator that differs.
"""

import struct

from gateway.config.frame import Convention
from gateway.dis import layout
from gateway.dis.motion import rate_at
from orientation.kernels import vector

_SINGLES = struct.Struct(">3f")


def _add_centripetal(state: bytearray, convention: Convention, sign: float) -> None:
    algorithm = state[layout.ALGORITHM]
    if convention.derivative and (algorithm == 8 or (algorithm == 9 and convention.body_turn)):
        turning = vector.cross(
            rate_at(state, layout.ANGULAR_VELOCITY), rate_at(state, layout.VELOCITY)
        )
        given = _SINGLES.unpack_from(state, layout.ACCELERATION)
        _SINGLES.pack_into(state, layout.ACCELERATION, *vector.add_scaled(given, turning, sign))


def from_simulator(state: bytearray, convention: Convention) -> None:
    _add_centripetal(state, convention, 1.0)
    if not convention.body_turn and state[layout.ALGORITHM] in (6, 9):
        _SINGLES.pack_into(state, layout.ANGULAR_VELOCITY, 0.0, 0.0, 0.0)


def to_simulator(state: bytearray, convention: Convention) -> None:
    _add_centripetal(state, convention, -1.0)
