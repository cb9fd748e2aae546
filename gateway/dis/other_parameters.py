"""The second copy of the attitude that Entity State may hold in its "other parameters"."""

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import (
    F32,
    F64,
    U16,
    Bytes,
    Ints,
    read_ints,
    read_vectors,
    some,
    window,
    write_vectors,
)
from gateway.dis.columns import compute
from gateway.dis.local import heading_pitch_roll
from orientation.kernels.euler import quaternion_from_yaw_pitch_roll

_LOCAL_ANGLES, _QUATERNION = 1, 2
_SCALAR, _TRIPLE = layout.OTHER_PARAMETERS + 1, layout.OTHER_PARAMETERS + 3


def _holding(data: Bytes, start: Ints, form: int) -> Ints:
    """Before DIS 7 these bytes were anyone's, so there they must look like the form they claim."""
    start = start[data[start + layout.OTHER_PARAMETERS] == form]
    scalar = read_ints(data, start + _SCALAR, U16) / 65536
    triple = read_vectors(data, start + _TRIPLE, F32)
    if form == _QUATERNION:
        plausible = abs(scalar * scalar + (triple * triple).sum(axis=0) - 1.0) < 1e-3
    else:
        plausible = (scalar == 0) & (abs(triple) <= 360.0).all(axis=0)
    holding: Ints = start[plausible | (data[start + layout.VERSION] >= 7)]
    return holding


def _refresh_quaternion(data: Bytes, start: Ints, radians_per_unit: float) -> None:
    start = _holding(data, start, _QUATERNION)
    if len(start):
        angles = read_vectors(data, start + layout.ORIENTATION, F32) * radians_per_unit
        q = np.nan_to_num(compute(quaternion_from_yaw_pitch_roll, angles))
        q *= np.where(q[0] < 0.0, -1.0, 1.0)
        window(data, U16)[start + _SCALAR] = np.minimum(q[0] * 65536, 65535).astype(np.uint16)
        write_vectors(data, start + _TRIPLE, F32, q[1:])


def refresh_other_parameters(data: Bytes, start: Ints) -> None:
    """For PDUs in the standard frame whose position or orientation has changed."""
    if not some(data[start + layout.OTHER_PARAMETERS]):
        return
    _refresh_quaternion(data, start, 1.0)
    start = _holding(data, start, _LOCAL_ANGLES)
    if len(start):
        position = read_vectors(data, start + layout.POSITION, F64)
        angles = read_vectors(data, start + layout.ORIENTATION, F32)
        write_vectors(data, start + _TRIPLE, F32, heading_pitch_roll(position, angles))


def export_other_parameters(data: Bytes, start: Ints, radians_per_unit: float) -> None:
    """For PDUs whose orientation has just left the standard frame."""
    if not some(data[start + layout.OTHER_PARAMETERS]):
        return
    _refresh_quaternion(data, start, radians_per_unit)
    at = _holding(data, start, _LOCAL_ANGLES) + _TRIPLE
    write_vectors(data, at, F32, read_vectors(data, at, F32) / radians_per_unit)
