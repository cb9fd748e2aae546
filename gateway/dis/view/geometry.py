"""Reads and writes a PDU's place, attitude and motion in local terms.

The PDU is in the standard geocentric frame. Angles are in degrees, and NED is north, east, down.
"""

import math

from gateway.dis import fields, layout
from gateway.dis.local import heading_pitch_roll_at
from gateway.dis.motion import BODY_AXES
from gateway.dis.pdu_types import PDU_TYPES
from gateway.dis.table.forms import Geometry
from orientation.kernels import euler, quaternion, wgs84
from orientation.kernels.ops import FLOATS, Quat, Vec


class Locator:
    """The offsets of the position, orientation and vectors in one type of PDU."""

    def __init__(self, position: int, geometry: Geometry) -> None:
        self.position, self.orientation = position, geometry.orientation
        # The offset of each vector, under its kind: "velocity" or "acceleration".
        self.vectors = dict(zip(geometry.vector_kinds, geometry.vectors, strict=True))
        self._algorithm, self.end = geometry.algorithm, geometry.end

    def place(self, pdu: bytes) -> Vec | None:
        """Returns latitude, longitude and height.

        Returns None for a position of all zeros, which means "no position", or an absurd one.
        """
        position = fields.position_at(pdu, self.position)
        if not 0.0 < math.hypot(*position) < layout.LARGEST:
            return None
        lat, lon, height = wgs84.geodetic_from_geocentric(FLOATS, position)
        return math.degrees(lat), math.degrees(lon), height

    def attitude(self, pdu: bytes) -> Vec | None:
        """Returns heading, pitch and roll, or None if it has none. The PDU must have a place."""
        if self.orientation is None:
            return None
        angles = fields.vector_at(pdu, self.orientation)
        if not math.isfinite(sum(angles)):
            return None
        local = heading_pitch_roll_at(FLOATS, fields.position_at(pdu, self.position), angles)
        heading, pitch, roll = map(math.degrees, local)
        return heading % 360, pitch, roll

    def vector_ned(self, pdu: bytes, kind: str) -> Vec | None:
        """Returns a velocity or acceleration, or None if it has none. The PDU must have a place."""
        if kind not in self.vectors or (axes := self._ned_from_vector_axes(pdu)) is None:
            return None
        vector = fields.vector_at(pdu, self.vectors[kind])
        return quaternion.rotate(axes, vector) if math.isfinite(sum(vector)) else None

    def put_place(self, pdu: bytearray, place: Vec) -> None:
        lat, lon, height = math.radians(place[0]), math.radians(place[1]), place[2]
        position = wgs84.geocentric_from_geodetic(FLOATS, lat, lon, height)
        fields.put_position(pdu, self.position, position)

    def put_attitude(self, pdu: bytearray, attitude: Vec) -> None:
        assert self.orientation is not None
        world_from_ned = self._world_from_ned(bytes(pdu))
        world_from_body = quaternion.multiply(world_from_ned, _ned_from_body(attitude))
        angles = euler.yaw_pitch_roll_from_quaternion(FLOATS, world_from_body)
        fields.put_vector(pdu, self.orientation, angles)

    def put_vector_ned(self, pdu: bytearray, kind: str, vector_ned: Vec) -> None:
        if (axes := self._ned_from_vector_axes(bytes(pdu))) is None:
            raise ValueError(f"the PDU's {kind} is in body axes, and its orientation is not valid")
        fields.put_vector(pdu, self.vectors[kind], quaternion.rotate_back(axes, vector_ned))

    def has_body_vectors(self, pdu: bytes) -> bool:
        """Whether the PDU's dead-reckoning algorithm puts its vectors in body axes."""
        return self._algorithm is not None and pdu[self._algorithm] in BODY_AXES

    def _world_from_ned(self, pdu: bytes) -> Quat:
        return wgs84.world_from_ned_at(FLOATS, fields.position_at(pdu, self.position))

    def _ned_from_vector_axes(self, pdu: bytes) -> Quat | None:
        if not self.has_body_vectors(pdu):
            return quaternion.conjugate(self._world_from_ned(pdu))
        attitude = self.attitude(pdu)
        return None if attitude is None else _ned_from_body(attitude)


_LOCATORS = {
    number: Locator(entry.geometry.position, entry.geometry)
    for number, entry in PDU_TYPES.items()
    if entry.geometry is not None and entry.geometry.position is not None
}


def locator_of(pdu: bytes) -> Locator | None:
    """Returns None if the PDU's type has no position, or the PDU is too short to hold it."""
    locator = _LOCATORS.get(pdu[layout.PDU_TYPE])
    return locator if locator is not None and len(pdu) >= locator.end else None


def _ned_from_body(attitude: Vec) -> Quat:
    heading, pitch, roll = map(math.radians, attitude)
    return euler.quaternion_from_yaw_pitch_roll(FLOATS, (heading, pitch, roll))


def forward_ned(attitude: Vec) -> Vec:
    """Returns the unit vector along the nose of something with this heading, pitch and roll."""
    return quaternion.rotate(_ned_from_body(attitude), (1.0, 0.0, 0.0))
