"""The second copy of the attitude that Entity State may hold in its "other parameters"."""

import math
import struct

from gateway.dis import layout
from gateway.dis.local import heading_pitch_roll_at
from orientation.kernels.euler import quaternion_from_yaw_pitch_roll
from orientation.kernels.ops import FLOATS, Vec

_LOCAL_ANGLES, _QUATERNION = 1, 2
_TRIPLE = layout.OTHER_PARAMETERS + 3
_COPY, _SINGLES, _PLACE = struct.Struct(">BH3f"), struct.Struct(">3f"), struct.Struct(">3d3f")


def _form_held(state: bytearray) -> int:
    """Returns the form in which the copy is held, or 0 if there is no copy.

    Before DIS 7 a sender could use these bytes for anything, so there the values must also be
    plausible for the form.
    """
    form = state[layout.OTHER_PARAMETERS]
    if state[layout.VERSION] >= 7:
        return form
    _, scalar, x, y, z = _COPY.unpack_from(state, layout.OTHER_PARAMETERS)
    if form == _QUATERNION:
        plausible = abs((scalar / 65536) ** 2 + x * x + y * y + z * z - 1.0) < 1e-3
    else:
        plausible = scalar == 0 and all(abs(angle) <= 360.0 for angle in (x, y, z))
    return form if plausible else 0


def _write_quaternion(state: bytearray, angles: Vec) -> None:
    w = x = y = z = 0.0
    if math.isfinite(sum(angles)):
        w, x, y, z = quaternion_from_yaw_pitch_roll(FLOATS, angles)
    if w < 0.0:
        w, x, y, z = -w, -x, -y, -z
    scalar = min(int(w * 65536), 65535)
    _COPY.pack_into(state, layout.OTHER_PARAMETERS, _QUATERNION, scalar, x, y, z)


def refresh_attitude_copy(state: bytearray) -> None:
    """Updates the copy after the position or orientation of a standard state has changed."""
    if not state[layout.OTHER_PARAMETERS]:
        return
    form = _form_held(state)
    x, y, z, psi, theta, phi = _PLACE.unpack_from(state, layout.POSITION)
    if form == _QUATERNION:
        _write_quaternion(state, (psi, theta, phi))
    elif form == _LOCAL_ANGLES and math.isfinite(psi + theta + phi):
        local = heading_pitch_roll_at(FLOATS, (x, y, z), (psi, theta, phi))
        _SINGLES.pack_into(state, _TRIPLE, *local)


def export_attitude_copy(state: bytearray, angles: Vec, units_per_radian: float) -> None:
    """Updates the copy in a state that has been converted out of the standard frame.

    `angles` are the state's new angles, in radians.
    """
    form = _form_held(state)
    if form == _QUATERNION:
        _write_quaternion(state, angles)
    elif form == _LOCAL_ANGLES:
        local = _SINGLES.unpack_from(state, _TRIPLE)
        if all(abs(angle) < layout.LARGEST for angle in local):
            _SINGLES.pack_into(state, _TRIPLE, *[angle * units_per_radian for angle in local])
