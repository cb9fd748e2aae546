"""Reads FlightGear's native FDM packet as a motion in standard DIS axes.

The packet has no usable time, no ID and no acceleration, so the module `flight` supplies those.
"""

import math
import struct

from gateway.dis.motion import LARGEST_RATE, ZERO, Motion
from orientation.kernels import euler, geoid, quaternion, vector, wgs84
from orientation.kernels.ops import FLOATS

# Version 25 adds fuel tanks, which come after every field that is read here.
SIZE_OF_VERSION = {24: 408, 25: 552}
_FOOT_M = 0.3048
# Longitude, latitude, altitude; roll, pitch, heading; their rates; velocity north, east, down.
_FIELDS = struct.Struct(">8x3d4x3f8x3f8x3f")


class BadPacket(ValueError):
    """A packet that cannot be used. `reason` is the counter under which it is dropped."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def _check_version_and_size(packet: bytes) -> None:
    version = int.from_bytes(packet[:4])
    if SIZE_OF_VERSION.get(version) == len(packet):
        return
    found = f"version {version}" if 0 < version < 256 else "no native FDM version"
    if int.from_bytes(packet[:4], "little") in SIZE_OF_VERSION:
        found = "little-endian numbers (native FDM is big-endian)"
    wanted = " or ".join(f"version {n} in {size} bytes" for n, size in SIZE_OF_VERSION.items())
    reason = "fdm_size" if version in SIZE_OF_VERSION else "fdm_version"
    raise BadPacket(reason, f"a packet of {len(packet)} bytes with {found}; expected {wanted}")


def read_motion(packet: bytes, above_sea_level: bool) -> Motion:
    """Raises BadPacket. The three angular rates are read as Euler rates."""
    _check_version_and_size(packet)
    values = _FIELDS.unpack_from(packet)
    lon, lat, height, roll, pitch, heading, roll_rate, pitch_rate, heading_rate, *ned = values
    if not math.hypot(*values) < LARGEST_RATE:
        raise BadPacket("non_finite", "a packet with a number that is not finite, or absurd")
    if abs(lat) > math.pi / 2:
        raise BadPacket("non_finite", f"a packet at latitude {lat:g}; native FDM is in radians")
    if above_sea_level:
        height += geoid.height_at(math.degrees(lat), math.degrees(lon))
    angles, world_from_ned = (heading, pitch, roll), wgs84.world_from_ned(FLOATS, lat, lon)
    return Motion(
        wgs84.geocentric_from_geodetic(FLOATS, lat, lon, height),
        quaternion.multiply(world_from_ned, euler.quaternion_from_yaw_pitch_roll(FLOATS, angles)),
        quaternion.rotate(world_from_ned, vector.scale(tuple(ned), _FOOT_M)),
        ZERO,
        euler.body_rate_from_angle_rates(FLOATS, angles, (heading_rate, pitch_rate, roll_rate)),
        ZERO,
    )
