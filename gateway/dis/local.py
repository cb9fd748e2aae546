"""Standard DIS values as people read them: latitude, longitude, heading, pitch and roll."""

from collections.abc import Sequence

import numpy as np

from gateway.dis import layout
from gateway.dis.buffers import F32, F64, Floats, read_vectors
from gateway.dis.columns import compute
from gateway.dis.pdus import Pdus
from orientation.kernels import euler, quaternion, wgs84
from orientation.kernels.ops import Ops, Vec

READOUT = ("lat", "lon", "height", "heading", "pitch", "roll", "speed")
_DIGITS = (8, 8, 3, 4, 4, 4, 3)


def heading_pitch_roll_at(xp: Ops, position: Vec, angles: Vec) -> Vec:
    """Turns DIS angles into heading, pitch and roll at a geocentric position, all in radians."""
    ned_from_world = quaternion.conjugate(wgs84.world_from_ned_at(xp, position))
    world_from_body = euler.quaternion_from_yaw_pitch_roll(xp, angles)
    ned_from_body = quaternion.multiply(ned_from_world, world_from_body)
    return euler.yaw_pitch_roll_from_quaternion(xp, ned_from_body)


def heading_pitch_roll(position: Floats, dis_angles: Floats) -> Floats:
    """Does what `heading_pitch_roll_at` does, for arrays of shape (3, n)."""
    return compute(heading_pitch_roll_at, position, dis_angles)


@np.errstate(all="ignore")
def readout(position: Floats, dis_angles: Floats, velocity: Floats) -> Floats:
    """Returns a row for each name in `READOUT`, in degrees and metres. Heading is 0 to 360."""
    lat, lon, height = compute(wgs84.geodetic_from_geocentric, position)
    heading, pitch, roll = np.degrees(heading_pitch_roll(position, dis_angles))
    speed = np.sqrt((velocity * velocity).sum(axis=0))
    return np.array([np.degrees(lat), np.degrees(lon), height, heading % 360, pitch, roll, speed])


def readout_fields(numbers: Sequence[float]) -> dict[str, float]:
    """Names and rounds one entity's column of `readout`, as JSON shows it."""
    named = {name: round(v, d) for name, v, d in zip(READOUT, numbers, _DIGITS, strict=True)}
    named["heading"] %= 360  # Rounding may have made it 360.
    return named


@np.errstate(all="ignore")
def state_readout(states: Pdus) -> Floats:
    return readout(
        read_vectors(states.data, states.start + layout.POSITION, F64),
        read_vectors(states.data, states.start + layout.ORIENTATION, F32),
        read_vectors(states.data, states.start + layout.VELOCITY, F32),
    )
