"""The building blocks of the table of offsets: value formats, fields, lists and records.

A format may have a role, which tells the gateway what a field means: an ID, a position, a marking.
Whatever a route needs to know about a record, such as the offsets of its IDs, is worked out here
from the roles, so that no offset is stated twice.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

Role = Literal[
    "address",  # An ID that opens with a site and an application.
    "type",
    "own_type",  # The type of the entity or aggregate that the PDU describes.
    "force",
    "marking",
    "radio_number",
    "position",
    "orientation",
    "velocity",
    "acceleration",
    "direction",
    "spin",
    "algorithm",
]
_WORLD_VECTORS: tuple[Role, ...] = ("velocity", "acceleration", "direction")
_POWER_OF_TIME: dict[Role | None, int] = {"velocity": 1, "acceleration": 2, "spin": 1}


class Form:
    """The format of a field: its `struct` code, and names for its values if it has several."""

    def __init__(self, code: str, keys: str = "", role: Role | None = None) -> None:
        self.code, self.keys, self.role = code, keys.split(), role
        self.struct = struct.Struct(">" + code)

    def as_role(self, role: Role | None) -> "Form":
        return Form(self.code, " ".join(self.keys), role)


U8, U16, U32, U64, I16, I32, F32, F64 = map(Form, "BHIQhifd")
ID = Form("3H", "siteID applicationID entityID", "address")
# The ID of an aggregate, a group or an object. An entity may have the same numbers.
OBJECT_ID = ID.as_role("address")
ADDRESS = Form("2H", "site application", "address")
EVENT = Form("3H", "simulationAddress.site simulationAddress.application eventNumber", "address")
TYPE = Form("BBH4B", "entityKind domain country category subcategory specific extra", "type")
OWN_TYPE, FORCE = TYPE.as_role("own_type"), U8.as_role("force")
CLOCK = Form("2I", "hour timePastHour")
# These are in world axes, which frames convert.
POSITION = Form("3d", "x y z", "position")
ORIENTATION = Form("3f", "psi theta phi", "orientation")
VELOCITY, ACCELERATION, DIRECTION = (Form("3f", "x y z", role) for role in _WORLD_VECTORS)
ALGORITHM = U8.as_role("algorithm")
# These are in an entity's own axes, or in axes that no reliable source gives.
VECTOR, ANGLES = VELOCITY.as_role(None), ORIENTATION.as_role(None)

Condition = Callable[[bytes], bool]


class Field(NamedTuple):
    """A named value at a fixed offset in a record."""

    at: int  # The offset from the start of its record.
    name: str
    form: Form
    when: Condition | None = None  # The field exists only in PDUs for which this is true.

    @property
    def end(self) -> int:
        return self.at + self.form.struct.size

    def read(self, pdu: bytes | bytearray, start: int = 0) -> int:
        """Returns the value of a field that holds one integer."""
        number: int = self.form.struct.unpack_from(pdu, start + self.at)[0]
        return number

    def write(self, pdu: bytearray, start: int, number: int) -> None:
        self.form.struct.pack_into(pdu, start + self.at, number)

    def clear(self, pdu: bytearray, start: int = 0) -> None:
        """Sets the field to zero, or as much of it as a short PDU holds."""
        at = start + self.at
        if any(old := pdu[at : at + self.form.struct.size]):
            pdu[at : at + len(old)] = bytes(len(old))


# The header that opens every PDU.
HEADER_BYTES = 12
VERSION, EXERCISE = Field(0, "protocolVersion", U8), Field(1, "exerciseID", U8)
PDU_TYPE, FAMILY = Field(2, "pduType", U8), Field(3, "protocolFamily", U8)
TIMESTAMP, LENGTH = Field(4, "timestamp", U32), Field(8, "length", U16)
STATUS, PADDING = Field(10, "pduStatus", U8), Field(11, "padding", U8)
HEADER = VERSION, EXERCISE, PDU_TYPE, FAMILY, TIMESTAMP, LENGTH, STATUS, PADDING


def is_dis_7(pdu: bytes) -> bool:
    return pdu[VERSION.at] >= 7


# Reads a count or a length. It takes the PDU, and the offset at which a record starts in it.
Measure = Callable[[bytes, int], int]


def count_at(at: int, form: Form) -> Measure:
    return Field(at, "", form).read


class Items(NamedTuple):
    """A list. It follows its record's fixed part, or the list before it."""

    name: str
    how_many: Measure | None  # With None, items follow until only zeros or nothing is left.
    item: "Record | Choice"
    align: int = 1  # It starts at a multiple of this from the start of its record.
    when: Condition | None = None


class Group(NamedTuple):
    """A single nested record. It follows the fixed part, as a list does."""

    name: str
    item: "Record | Choice"


class Octets(NamedTuple):
    """A run of bytes that follows the fixed part, as a list does. With no name it is padding."""

    name: str
    size: Measure | None = None  # With None, it fills the rest of the record.


@dataclass(frozen=True, slots=True)
class Geometry:
    """Offsets of a world position, and of the world vectors and orientation that go with it."""

    position: int | None = None
    vectors: tuple[int, ...] = ()
    orientation: int | None = None
    algorithm: int | None = None  # Under algorithms 6 to 9 the vectors are in body axes.
    located_by: int | None = None  # A position that another Geometry owns.
    vector_kinds: tuple[str, ...] = ("velocity", "acceleration")  # What each of `vectors` is.

    @property
    def end(self) -> int:
        ends = [at + 12 for at in (*self.vectors, self.orientation) if at is not None]
        return max(ends + [at + 24 for at in (self.position, self.located_by) if at is not None])

    def moved(self, start: int, located_by: int | None) -> "Geometry":
        """Returns the offsets within a PDU, for a record that begins at `start`.

        `located_by` is the offset of the position to use if the record has none of its own.
        """
        position, orientation, algorithm = (
            None if at is None else start + at
            for at in (self.position, self.orientation, self.algorithm)
        )
        vectors = tuple(start + at for at in self.vectors)
        located_by = located_by if position is None else None
        return Geometry(position, vectors, orientation, algorithm, located_by, self.vector_kinds)


Member = Field | Items | Group | Octets


class Record:
    """A fixed part of `size` bytes, and the lists that follow it."""

    def __init__(
        self, size: int, *members: Member, length: Measure | None = None, align: int = 1
    ) -> None:
        """`length` reads the whole length of a record that states it. `align` pads its end."""
        self.size, self.length, self.align = size, length, align
        self.fields = [each for each in members if isinstance(each, Field)]
        self.lists = [each for each in members if not isinstance(each, Field)]
        self.addresses = self.offsets("address")
        self.entity_ids = tuple(field.at for field in self.fields if field.form is ID)
        self.entity_types = self.offsets("type", "own_type")
        self.geometry = self._geometry()

    def __getitem__(self, name: str) -> Field:
        [field] = (field for field in self.fields if field.name == name)
        return field

    def offsets(self, *roles: Role) -> tuple[int, ...]:
        return tuple(field.at for field in self.fields if field.form.role in roles)

    def offset(self, role: Role) -> int | None:
        return next(iter(self.offsets(role)), None)

    def _geometry(self) -> Geometry | None:
        position, orientation = self.offset("position"), self.offset("orientation")
        vectors = self.offsets(*_WORLD_VECTORS)
        if position is None and orientation is None and not vectors:
            return None
        kinds = tuple(str(field.form.role) for field in self.fields if field.at in vectors)
        return Geometry(position, vectors, orientation, self.offset("algorithm"), None, kinds)

    def may_list(self) -> list["Record"]:
        """Every record that can stand in its lists, at any depth."""
        found: list[Record] = []
        for item in (each.item for each in self.lists if not isinstance(each, Octets)):
            for record in item.records.values() if isinstance(item, Choice) else [item]:
                found += [record, *record.may_list()]
        return found


class Choice(NamedTuple):
    """An item whose layout depends on its kind. The record under None is for unlisted kinds."""

    kind: Measure
    records: dict[int | None, Record]

    def at(self, pdu: bytes, start: int) -> Record:
        record = self.records.get(self.kind(pdu, start))
        if record is None or (record.length and record.length(pdu, start) < record.size):
            return self.records[None]
        return record


class PduType(Record):
    """The layout of one type of PDU. Its offsets count from the start of the header."""

    def __init__(
        self,
        name: str,
        size: int,
        *members: Member,
        speaks_for: str = "entity",
        hidden_geometry: bool = False,
        hidden_ids: bool = False,
    ) -> None:
        """`speaks_for` is the kind of thing that the ID at bytes 12 to 17 names, such as an entity
        or an aggregate. Two things of different kinds may have the same ID.

        `hidden_geometry` and `hidden_ids` say that the PDU may hold positions or IDs whose offsets
        no reliable source gives, so that the gateway cannot convert or rewrite them.
        """
        super().__init__(size, *members)
        self.name, self.speaks_for = name, speaks_for
        self.hidden_geometry, self.hidden_ids = hidden_geometry, hidden_ids
        self.force, self.own_type = self.offset("force"), self.offset("own_type")
        self.radio_number = self.offset("radio_number")
        markings = (field for field in self.fields if field.form.role == "marking")
        # The offset and size of the marking, including the byte that gives its character set.
        self.marking = next(((field.at, field.form.struct.size) for field in markings), None)
        # The offset of each rate, with 1 if it is per second and 2 if per second squared.
        self.rates = tuple(
            (field.at, _POWER_OF_TIME[field.form.role])
            for field in self.fields
            if field.form.role in _POWER_OF_TIME
        )


def value(form: Form) -> Record:
    """Returns the record for a list item that is a single value."""
    return Record(form.struct.size, Field(0, "", form))


def bits_as_octets(bits: Field) -> Measure:
    return lambda pdu, start: (bits.read(pdu, start) + 7) // 8


# A "standard variable record" opens with its type and its whole length.
RECORD_TYPE, RECORD_LENGTH = Field(0, "recordType", U32), Field(4, "recordLength", U16)


def standard_record(size: int, *members: Member) -> Record:
    return Record(size, RECORD_TYPE, RECORD_LENGTH, *members, length=RECORD_LENGTH.read)


def standard_records(known: dict[int | None, Record]) -> Choice:
    return Choice(RECORD_TYPE.read, known | {None: standard_record(6, Octets("data"))})
