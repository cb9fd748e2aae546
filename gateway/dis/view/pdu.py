"""`Pdu`: one PDU with named fields, as `dump` prints it and the Python API hands it out.

Making a `Pdu` decodes nothing. Each attribute reads its own bytes when it is asked for.
"""

import math
from typing import Any

from gateway.dis import fields, layout, timestamps, walker
from gateway.dis.datagrams import NO_ADDRESS, Datagram, PackedAddress, address_text
from gateway.dis.identifiers import force_text, marking_text, type_text
from gateway.dis.kinds import kind_and_domain
from gateway.dis.pdu_types import HAS_SUBJECT, PDU_TYPES, UNKNOWN, type_name
from gateway.dis.probes import read_probe
from gateway.dis.table.forms import ID, TYPE
from gateway.dis.view import appearance, values
from gateway.dis.view.changes import named_fields, patched
from gateway.dis.view.decode import Fields, decode, field_value, plain
from gateway.dis.view.geometry import locator_of
from gateway.dis.view.local_changes import ATTITUDE, PLACE
from gateway.dis.view.meanings import explain
from gateway.dis.view.rarer_types import further_fields
from orientation.kernels import geoid
from orientation.kernels.ops import Vec

_HAS_SUBJECT: list[bool] = HAS_SUBJECT.tolist()
_SHORTEST = [walker.FIXED_BYTES.get(number, layout.HEADER_BYTES) for number in range(256)]

# The keys of `dump --json`. Every PDU has the first group, and the second where there is a value.
_COMMON_KEYS = (
    *("time", "sender", "pdu_type", "name", "version", "exercise", "length"),
    *("absolute", "timestamp"),
)
_OPTIONAL_KEYS = ("entity", "probe", "type_name", *PLACE, *ATTITUDE)
# Scripts rely on an Entity State's keys, so it has all of these, even where the value is null.
_STATE_KEYS = (
    *("marking", "entity_type", "force", "type_name", *PLACE, *ATTITUDE, "speed"),
    *("position", "orientation", "velocity", "acceleration", "angular_velocity"),
    *("algorithm", "appearance", "record_count"),
)
# These are the fields of an Entity State that have no attribute of their own.
_STATE_FIELDS = "alternativeEntityType", "capabilities", "variableParameters"


class Pdu:
    """One PDU, with the time at which it arrived and its sender. It cannot be changed.

    Its attributes are the keys of `dump --json`. One that does not apply, such as the marking of a
    Fire PDU, is None. Units are metres and seconds, with degrees for the place and the attitude.
    """

    __slots__ = ("_data", "_endpoint", "_place", "_receiver", "_sender", "_standard", "_time")

    def __init__(
        self,
        data: bytes,
        time: float | None = None,
        sender: PackedAddress = NO_ADDRESS,
        receiver: PackedAddress = NO_ADDRESS,
        standard: bytes | None = None,
        endpoint: object = None,
    ) -> None:
        """`data` is exactly one PDU. Use `gateway.parse` for a datagram, which may hold several.

        If `data` is not in the standard frame, `standard` is the same PDU converted to that frame.
        The place, the attitude and the other local terms are then read from `standard`.
        `endpoint` is where a recording says that it arrived, and is kept for writing it again.
        """
        if len(data) < layout.HEADER_BYTES or len(data) < _SHORTEST[data[layout.PDU_TYPE]]:
            raise ValueError(f"{len(data)} bytes are too few for this PDU")
        self._data = data = bytes(data)
        self._standard, self._endpoint = standard or data, endpoint
        self._time, self._sender, self._receiver = time, sender, receiver
        self._place: Vec | None = None

    def replace(self, **changes: Any) -> "Pdu":
        """Returns a copy with the named values changed, and every other byte as it was.

        For example, `pdu.replace(marking="RED 1", force="opposing", height=pdu.height + 100)`.
        The names are this class's attributes and the fixed fields in `fields`. An impossible value
        raises a ValueError that names the field.
        """
        time = changes.pop("time", self._time)
        if time is not self._time:
            with values.naming("time"):
                time = values.seconds_since_1970(time)
        # A PDU from another frame comes back in the standard one, where local terms have a meaning.
        return Pdu(patched(self._standard, changes), time, self._sender, self._receiver)

    def as_dict(self) -> dict[str, Any]:
        """Returns the object that `dump --json` prints for this PDU."""
        record = {key: getattr(self, key) for key in _COMMON_KEYS}
        record |= {key: v for key in _OPTIONAL_KEYS if (v := getattr(self, key)) is not None}
        if self.undecoded:
            return record | {"undecoded": self.undecoded}
        if self._is_state:
            record |= {key: getattr(self, key) for key in _STATE_KEYS if key not in record}
        record["fields"], fault = self._decoded()
        return record | ({"incomplete": fault} if fault else {})

    def __repr__(self) -> str:
        words = [self.name, self.entity, self.marking and repr(self.marking)]
        if place := self._local_place():
            words.append("lat={:z.6f} lon={:z.6f} height={:z.1f}".format(*place))
        if self.time is not None:
            words.append(f"time={self.time:.3f}")
        return f"<Pdu {' '.join(filter(None, words))}>"

    def __bytes__(self) -> bytes:
        return self._data

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Pdu):
            return NotImplemented
        return (self._data, self.time, self._sender) == (other._data, other.time, other._sender)

    def __hash__(self) -> int:
        return hash(self._data)

    # Where it came from.

    @property
    def data(self) -> bytes:
        """The PDU's bytes."""
        return self._data

    @property
    def time(self) -> float | None:
        """When it arrived or was built, in seconds since 1970 or since its recording began."""
        return None if self._time is None else round(self._time, 6)

    @property
    def sender(self) -> str | None:
        """The address that it came from, as HOST:PORT."""
        return address_text(self._sender) if any(self._sender) else None

    # The header.

    @property
    def pdu_type(self) -> int:
        return self._data[layout.PDU_TYPE]

    @property
    def name(self) -> str:
        """The name of its type, such as `entity_state` or `fire`."""
        return type_name(self._data[layout.PDU_TYPE])

    @property
    def version(self) -> int:
        return self._data[layout.VERSION]

    @property
    def exercise(self) -> int:
        return self._data[layout.EXERCISE]

    @property
    def length(self) -> int:
        return len(self._data)

    @property
    def timestamp(self) -> float:
        """The header's timestamp, in seconds past the hour."""
        return round(float(timestamps.seconds_past_hour(fields.stamp_of(self._data))), 6)

    @property
    def absolute(self) -> bool:
        """Whether the timestamp claims to follow the exercise's shared clock."""
        return bool(timestamps.is_absolute(fields.stamp_of(self._data)))

    # What it is about.

    @property
    def entity(self) -> str | None:
        """The first ID after the header, as site:application:entity. A Fire's is the shooter."""
        data = self._data
        if not _HAS_SUBJECT[data[layout.PDU_TYPE]] or len(data) < fields.ID_END:
            return None
        site, application, entity = ID.struct.unpack_from(data, layout.ENTITY_ID)
        return f"{site}:{application}:{entity}"

    @property
    def type_name(self) -> str | None:
        """The kind and domain of its entity, munition or radio, such as `air platform`."""
        packed = packed_entity_type(self._data)
        return kind_and_domain(packed) if packed else None

    @property
    def probe(self) -> dict[str, Any] | None:
        """For a gateway's loop probe, its `nonce` and the type of PDU that it stands for."""
        if (probe := read_probe(self._data)) is None:
            return None
        return {"nonce": probe.nonce, "pdu_type": probe.pdu_type, "name": type_name(probe.pdu_type)}

    # Its place and motion in local terms.

    def _local_place(self) -> Vec | None:
        if self._place is None and (locator := locator_of(self._standard)):
            self._place = locator.place(self._standard)
        return self._place

    def _attitude(self) -> Vec | None:
        locator = locator_of(self._standard)
        return locator.attitude(self._standard) if locator and self._local_place() else None

    @property
    def lat(self) -> float | None:
        return place[0] if (place := self._local_place()) else None

    @property
    def lon(self) -> float | None:
        return place[1] if (place := self._local_place()) else None

    @property
    def height(self) -> float | None:
        """The height above the WGS 84 ellipsoid."""
        return place[2] if (place := self._local_place()) else None

    @property
    def height_above_sea_level(self) -> float | None:
        """The height above the EGM96 geoid."""
        place = self._local_place()
        return place[2] - geoid.height_at(place[0], place[1]) if place else None

    @property
    def heading(self) -> float | None:
        return attitude[0] if (attitude := self._attitude()) else None

    @property
    def pitch(self) -> float | None:
        return attitude[1] if (attitude := self._attitude()) else None

    @property
    def roll(self) -> float | None:
        return attitude[2] if (attitude := self._attitude()) else None

    def _vector_ned(self, kind: str) -> list[float] | None:
        if (locator := locator_of(self._standard)) is None or self._local_place() is None:
            return None
        vector = locator.vector_ned(self._standard, kind)
        return None if vector is None else list(vector)

    @property
    def velocity_ned(self) -> list[float] | None:
        """The velocity toward north, east and down."""
        return self._vector_ned("velocity")

    @property
    def acceleration_ned(self) -> list[float] | None:
        return self._vector_ned("acceleration")

    @property
    def speed(self) -> float | None:
        """An Entity State's speed. For other types, such as Fire, use `velocity_ned`."""
        if not self._is_state:
            return None
        speed: float | None = plain(math.hypot(*fields.vector_at(self._standard, layout.VELOCITY)))
        return speed

    # An Entity State's own fields, as on the wire. Other types have theirs in `fields`.

    @property
    def _is_state(self) -> bool:
        return self._data[layout.PDU_TYPE] == layout.ENTITY_STATE

    @property
    def marking(self) -> str | None:
        if not self._is_state:
            return None
        characters = self._data[layout.MARKING : layout.CAPABILITIES]
        return marking_text(self._data[layout.MARKING_SET], characters)

    @property
    def entity_type(self) -> str | None:
        """The seven fields of the type, such as `1.2.225.1.3.0.0`."""
        return type_text(packed_entity_type(self._data)) if self._is_state else None

    @property
    def force(self) -> str | None:
        """One of `other`, `friendly`, `opposing` and `neutral`, or a further side's number."""
        return force_text(self._data[layout.FORCE]) if self._is_state else None

    def _state_vector(self, name: str) -> list[float] | None:
        if not self._is_state:
            return None
        return list(field_value(self._data, named_fields(layout.ENTITY_STATE)[name]).values())

    @property
    def position(self) -> list[float] | None:
        return self._state_vector("position")

    @property
    def orientation(self) -> list[float] | None:
        """Psi, theta and phi, in radians."""
        return self._state_vector("orientation")

    @property
    def velocity(self) -> list[float] | None:
        return self._state_vector("velocity")

    @property
    def acceleration(self) -> list[float] | None:
        return self._state_vector("acceleration")

    @property
    def angular_velocity(self) -> list[float] | None:
        return self._state_vector("angular_velocity")

    @property
    def algorithm(self) -> int | None:
        """The number of its dead-reckoning algorithm."""
        return self._data[layout.ALGORITHM] if self._is_state else None

    @property
    def appearance(self) -> int | None:
        return appearance.bits_of(self._data) if self._is_state else None

    @property
    def record_count(self) -> int | None:
        return self._data[layout.RECORD_COUNT] if self._is_state else None

    # The appearance of an Entity State or an Entity State Update.

    @property
    def damage(self) -> str | None:
        """One of `none`, `slight`, `moderate` and `destroyed`."""
        return appearance.damage_of(self._data)

    @property
    def flaming(self) -> bool | None:
        return appearance.flag_of(self._data, "flaming")

    @property
    def frozen(self) -> bool | None:
        return appearance.flag_of(self._data, "frozen")

    @property
    def power_plant(self) -> bool | None:
        return appearance.flag_of(self._data, "power_plant")

    @property
    def deactivated(self) -> bool | None:
        return appearance.flag_of(self._data, "deactivated")

    # Everything else.

    def _decoded(self) -> tuple[Fields, str]:
        decoded, fault = decode(self._data)
        if self._is_state:
            decoded = {name: decoded.get(name, []) for name in _STATE_FIELDS}
        elif not fault:
            further, fault = further_fields(self._data)
            decoded |= further
        explain(decoded)
        return decoded, fault

    @property
    def fields(self) -> dict[str, Any]:
        """The type's own fields, in a new dictionary each time. Use `replace` to change one."""
        return self._decoded()[0]

    @property
    def incomplete(self) -> str | None:
        """The reason why some of `fields` are missing, such as that the PDU is too short."""
        return self._decoded()[1] or None

    @property
    def undecoded(self) -> str | None:
        """The reason why `fields` is empty, for a type whose layout is not known."""
        return None if PDU_TYPES.get(self.pdu_type, UNKNOWN).fields else "no decoder for this type"


def packed_entity_type(pdu: bytes) -> int:
    """Returns the type of a PDU's entity, munition or radio, or 0 if it has none.

    An aggregate's type is left out, because its numbers come from a different list.
    """
    entry = PDU_TYPES.get(pdu[layout.PDU_TYPE], UNKNOWN)
    at = next(iter(entry.entity_types), len(pdu))
    end = at + TYPE.struct.size
    return 0 if entry.speaks_for == "aggregate" or end > len(pdu) else int.from_bytes(pdu[at:end])


def as_recorded(pdu: Pdu) -> tuple[bytes, object]:
    """Returns the `standard` and the `endpoint` with which a PDU was made."""
    return pdu._standard, pdu._endpoint


def datagram_of(pdu: Pdu, default_time: float) -> Datagram:
    """Returns a datagram that holds only this PDU, with its time and addresses."""
    time = default_time if pdu._time is None else pdu._time
    return Datagram(pdu._data, time, pdu._sender, pdu._receiver)
