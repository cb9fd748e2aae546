"""Minefields, and the synthetic environment: processes, grids and objects."""

from gateway.dis.table.forms import (
    ADDRESS,
    ANGLES,
    FORCE,
    ID,
    OBJECT_ID,
    ORIENTATION,
    POSITION,
    RECORD_TYPE,
    TYPE,
    U8,
    U16,
    U32,
    VERSION,
    Choice,
    Condition,
    Field,
    Form,
    Items,
    Octets,
    PduType,
    Record,
    count_at,
    value,
)

_MINEFIELD = Form(
    "3H", "simulationAddress.site simulationAddress.application minefieldNumber", "address"
)
_MINE_REQUEST = Field(12, "minefieldID", OBJECT_ID), Field(18, "requestingEntityID", ID)
_POINT = value(Form("2f", "x y"))

# This has the size of an entity type, but its numbers come from a different list.
_ENVIRONMENT_TYPE = Form("BBH4B", "entityKind domain class category subcategory specific extra")
_PROCESS_BYTES, _RECORD_HEADER_BYTES = 32, 8
_RECORD_COUNT, _RECORD_BITS = count_at(28, U16), Field(4, "length", U16)
# The geometry records that open with a world position: spheres, points, lines, cones and so on.
_PLACED_RECORDS = (
    0x10000,
    0xA0000,
    0xC0000,
    0xD0000,
    0x100000,
    0x300000,
    0x500000,
    0x5000000,
    0xA000000,
    0xC000000,
    0xD000000,
    0x10000000,
    0x30000000,
    0x50000000,
    0x60000000,
    0x70000000,
)


def _lengths_include_headers(pdu: bytes) -> bool:
    """Whether each record's length includes its header, on which senders differ.

    It is taken to do so if the records then fill the PDU.
    """
    at = _PROCESS_BYTES
    for _ in range(_RECORD_COUNT(pdu, 0)):
        if (
            at + _RECORD_HEADER_BYTES > len(pdu)
            or _RECORD_BITS.read(pdu, at) < 8 * _RECORD_HEADER_BYTES
        ):
            return False
        at += (_RECORD_BITS.read(pdu, at) + 63) // 64 * 8
    return len(pdu) - at < _RECORD_HEADER_BYTES


def _environment_records(uncounted: int, when: Condition) -> Items:
    def length(pdu: bytes, start: int) -> int:
        return uncounted + (_RECORD_BITS.read(pdu, start) + 7) // 8

    head = RECORD_TYPE, _RECORD_BITS, Field(6, "index", U8)
    # Frames do not convert these positions, because the rest of each shape would have to turn too.
    place = Field(8, "location", POSITION.as_role(None))
    placed = Record(32, *head, place, Octets("data"), length=length, align=8)
    other = Record(_RECORD_HEADER_BYTES, *head, Octets("data"), length=length, align=8)
    kinds = Choice(RECORD_TYPE.read, {None: other, **dict.fromkeys(_PLACED_RECORDS, placed)})
    return Items("environmentRecords", _RECORD_COUNT, kinds, when=when)


_OBJECT = (
    Field(12, "objectID", OBJECT_ID),
    Field(18, "referencedObjectID", OBJECT_ID),
    Field(24, "updateNumber", U16),
    Field(26, "forceID", FORCE),
)
_OBJECT_TYPE = Form("4B", "domain objectKind category subcategory")


def _segment(size: int) -> Record:
    return Record(
        size,
        Field(0, "segmentNumber", U8),
        Field(8, "segmentLocation", POSITION),
        Field(32, "segmentOrientation", ORIENTATION),
    )


_SEGMENT = Choice(lambda pdu, start: VERSION.read(pdu), {7: _segment(64), None: _segment(56)})

TYPES = {
    37: PduType(
        "minefield_state",
        72,
        Field(12, "minefieldID", _MINEFIELD),
        Field(20, "forceID", FORCE),
        Field(22, "minefieldType", TYPE),
        Field(32, "minefieldLocation", POSITION),
        Field(56, "minefieldOrientation", ORIENTATION),
        Items("perimeterPoints", count_at(21, U8), _POINT),
        Items("mineTypes", count_at(30, U16), value(TYPE)),
        speaks_for="minefield",
    ),
    38: PduType(
        "minefield_query",
        40,
        *_MINE_REQUEST,
        Field(24, "requestID", U8),
        Field(28, "dataFilter", U32),
        Field(32, "requestedMineType", TYPE),
        Items("requestedPerimeterPoints", count_at(25, U8), _POINT),
        Items("sensorTypes", count_at(27, U8), value(U16)),
        speaks_for="minefield",
    ),
    39: PduType(
        "minefield_data",
        44,
        *_MINE_REQUEST,
        Field(26, "requestID", U8),
        Field(29, "numberOfMinesInThisPdu", U8),
        Field(36, "mineType", TYPE),
        Octets("data"),
        speaks_for="minefield",
        hidden_geometry=True,
    ),
    40: PduType(
        "minefield_response_nack",
        26,
        *_MINE_REQUEST,
        Field(24, "requestID", U8),
        Items("missingPduSequenceNumbers", count_at(25, U8), value(U8)),
        speaks_for="minefield",
    ),
    41: PduType(
        "environmental_process",
        _PROCESS_BYTES,
        Field(12, "environmentalProcessID", OBJECT_ID),
        Field(18, "environmentType", _ENVIRONMENT_TYPE),
        Field(26, "modelType", U8),
        Field(27, "environmentStatus", U8),
        Field(30, "sequenceNumber", U16),
        _environment_records(0, _lengths_include_headers),
        _environment_records(_RECORD_HEADER_BYTES, lambda pdu: not _lengths_include_headers(pdu)),
        speaks_for="environment",
        hidden_geometry=True,
    ),
    42: PduType(
        "gridded_data",
        64,
        Field(12, "environmentalSimulationApplicationID", OBJECT_ID),
        Field(18, "fieldNumber", U16),
        Field(20, "pduNumber", U16),
        Field(22, "pduTotal", U16),
        Field(24, "coordinateSystem", U16),
        Field(26, "numberOfGridAxes", U8),
        Field(28, "environmentType", _ENVIRONMENT_TYPE),
        Field(36, "orientation", ANGLES),
        Field(56, "totalValues", U32),
        Field(60, "vectorDimension", U8),
        Octets("data"),
        speaks_for="environment",
        hidden_geometry=True,
    ),
    43: PduType(
        "point_object_state",
        88,
        *_OBJECT,
        Field(27, "modifications", U8),
        Field(28, "objectType", _OBJECT_TYPE),
        Field(32, "objectLocation", POSITION),
        Field(56, "objectOrientation", ORIENTATION),
        Field(68, "objectAppearance", Form("6s")),
        Field(76, "requesterID", ADDRESS),
        Field(80, "receivingID", ADDRESS),
        speaks_for="object",
    ),
    44: PduType(
        "linear_object_state",
        40,
        *_OBJECT,
        Field(28, "requesterID", ADDRESS),
        Field(32, "receivingID", ADDRESS),
        Field(36, "objectType", _OBJECT_TYPE),
        Items("linearSegmentParameters", count_at(27, U8), _SEGMENT),
        speaks_for="object",
    ),
    45: PduType(
        "areal_object_state",
        48,
        *_OBJECT,
        Field(40, "requesterID", ADDRESS),
        Field(44, "receivingID", ADDRESS),
        Items("objectLocation", count_at(38, U16), value(POSITION)),
        speaks_for="object",
    ),
}
