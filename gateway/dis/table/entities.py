"""Entity information, warfare, entity management, information operations and live entities."""

from gateway.dis.table.forms import (
    ACCELERATION,
    ADDRESS,
    ALGORITHM,
    CLOCK,
    DIRECTION,
    EVENT,
    F32,
    F64,
    FORCE,
    ID,
    OBJECT_ID,
    ORIENTATION,
    OWN_TYPE,
    PDU_TYPE,
    POSITION,
    RECORD_TYPE,
    STATUS,
    TYPE,
    U8,
    U16,
    U32,
    VECTOR,
    VELOCITY,
    Choice,
    Field,
    Form,
    Group,
    Items,
    Octets,
    PduType,
    Record,
    count_at,
    is_dis_7,
    standard_record,
    standard_records,
    value,
)
from gateway.dis.table.management import VARIABLE_DATUM

_KIND = Field(0, "recordType", U8)
ARTICULATED_PART = Record(
    16,
    _KIND,
    Field(1, "changeIndicator", U8),
    Field(2, "partAttachedTo", U16),
    Field(4, "parameterType", U32),
    Field(8, "parameterValue", F32),
)
ATTACHED_PART = Record(
    16,
    _KIND,
    Field(1, "detachedIndicator", U8, is_dis_7),  # A count of changes before DIS 7.
    Field(2, "partAttachedTo", U16),
    Field(4, "parameterType", U32),
    Field(8, "attachedPartType", TYPE),
)
_SEPARATION = Record(
    16,
    _KIND,
    Field(1, "reasonForSeparation", U8),
    Field(2, "preEntityIndicator", U8),
    Field(4, "parentEntityID", ID),
    Field(12, "stationName", U16),
    Field(14, "stationNumber", U16),
)
_TYPE_CHANGE = Record(16, _KIND, Field(1, "changeIndicator", U8), Field(2, "entityType", TYPE))
_ASSOCIATION = Record(
    16,
    _KIND,
    Field(1, "changeIndicator", U8),
    Field(2, "associationStatus", U8),
    Field(3, "associationType", U8),
    Field(4, "entityID", ID),
    Field(10, "ownStationLocation", U16),
    Field(12, "physicalConnectionType", U8),
    Field(13, "groupMemberType", U8),
    Field(14, "groupNumber", U16),
)
_OTHER_PARAMETER = Record(1, _KIND, Octets("data"), length=lambda pdu, start: ARTICULATED_PART.size)
_PARAMETER = Choice(
    _KIND.read,
    {
        0: ARTICULATED_PART,
        1: ATTACHED_PART,
        2: _SEPARATION,
        3: _TYPE_CHANGE,
        4: _ASSOCIATION,
        None: _OTHER_PARAMETER,
    },
)


def _parameters(at: int) -> tuple[Field, Items]:
    count = Field(at, "variableParameterCount", U8)
    return count, Items("variableParameters", count.read, _PARAMETER)


# In DIS 7 these bits of the status say what the descriptor of a Fire or Detonation describes.
# The keys are the numbers of those two PDU types.
_DESCRIBES = {2: 0x10, 3: 0x30}
_EXPLOSION = 0x20


def is_munition(pdu: bytes) -> bool:
    return not (is_dis_7(pdu) and pdu[STATUS.at] & _DESCRIBES[pdu[PDU_TYPE.at]])


def is_explosion(pdu: bytes) -> bool:
    """Whether a Detonation is of something other than a munition, such as a truck's fuel."""
    return is_dis_7(pdu) and pdu[STATUS.at] & _DESCRIBES[pdu[PDU_TYPE.at]] == _EXPLOSION


def _descriptor(at: int) -> tuple[Field, ...]:
    return (
        Field(at, "descriptor.munitionType", TYPE),
        Field(at + 8, "descriptor.warhead", U16, is_munition),
        Field(at + 10, "descriptor.fuse", U16, is_munition),
        Field(at + 12, "descriptor.quantity", U16, is_munition),
        Field(at + 14, "descriptor.rate", U16, is_munition),
        Field(at + 8, "descriptor.explosiveMaterial", U16, is_explosion),
        Field(at + 12, "descriptor.explosiveForce", F32, is_explosion),
    )


def _marking(at: int, name: str, characters: int) -> Field:
    return Field(at, name, Form(f"B{characters}s", "characterSet characters", "marking"))


_PRECISION_AIMPOINT = standard_record(
    76,
    Field(8, "targetSpotLocation", POSITION),
    Field(32, "targetSpotEntityLocation", VECTOR),
    Field(44, "targetSpotVelocity", VELOCITY),
    Field(56, "targetSpotAcceleration", ACCELERATION),
    Field(68, "targetEntityID", ID),
    Field(74, "targetComponentID", U8),
    Field(75, "beamSpotType", U8),
)
_DAMAGE = Record(
    40,
    RECORD_TYPE,
    Field(8, "damageLocation", VECTOR),
    Field(20, "damageDiameter", F32),
    Field(24, "temperature", F32),
    Field(28, "componentIdentification", U8),
    Field(29, "componentDamageStatus", U8),
    Field(30, "componentVisualDamageStatus", U8),
    Field(31, "componentVisualSmokeColor", U8),
    Field(32, "fireEventID", EVENT),
)
# Some senders leave the record's type at zero. It is then read as the usual type, 4500.
_DAMAGE_RECORD = standard_records({0: _DAMAGE, 4500: _DAMAGE})
_COMMUNICATIONS_NODE = standard_record(
    16,
    Field(6, "communicationsNodeType", U8),
    Field(8, "communicationsNodeID", ID),
    Field(14, "elementID", U16),
)
_IO_RECORD = standard_records({5501: _COMMUNICATIONS_NODE})
_ATTRIBUTE_SET = Record(
    8, Field(0, "entityID", ID), Items("attributeRecords", count_at(6, U16), standard_records({}))
)
_SILENT_AGGREGATES = Record(
    12, Field(0, "numberOfAggregates", U16), Field(4, "aggregateType", TYPE)
)
_SILENT_ENTITIES = Record(
    12,
    Field(0, "numberOfEntities", U16),
    Field(4, "entityType", TYPE),
    Items("appearances", count_at(2, U16), value(U32)),
)

TYPES = {
    1: PduType(
        "entity_state",
        144,
        Field(12, "entityID", ID),
        Field(18, "forceId", FORCE),
        Field(20, "entityType", OWN_TYPE),
        Field(28, "alternativeEntityType", TYPE),
        Field(36, "entityLinearVelocity", VELOCITY),
        Field(48, "entityLocation", POSITION),
        Field(72, "entityOrientation", ORIENTATION),
        Field(84, "entityAppearance", U32),
        Field(88, "deadReckoningAlgorithm", ALGORITHM),
        Field(89, "otherParameters", Form("15s"), is_dis_7),
        Field(104, "entityLinearAcceleration", ACCELERATION),
        Field(116, "entityAngularVelocity", VECTOR.as_role("spin")),
        _marking(128, "marking", 11),
        Field(140, "capabilities", U32),
        *_parameters(19),
    ),
    2: PduType(
        "fire",
        96,
        Field(12, "firingEntityID", ID),
        Field(18, "targetEntityID", ID),
        Field(24, "munitionExpendableID", ID),
        Field(30, "eventID", EVENT),
        Field(36, "fireMissionIndex", U32),
        Field(40, "location", POSITION),
        *_descriptor(64),
        Field(80, "velocity", VELOCITY),
        Field(92, "range", F32),
    ),
    3: PduType(
        "detonation",
        104,
        Field(12, "firingEntityID", ID),
        Field(18, "targetEntityID", ID),
        Field(24, "explodingEntityID", ID),
        Field(30, "eventID", EVENT),
        Field(36, "velocity", VELOCITY),
        Field(48, "location", POSITION),
        *_descriptor(72),
        Field(88, "locationInEntityCoordinates", VECTOR),
        Field(100, "detonationResult", U8),
        *_parameters(101),
    ),
    4: PduType(
        "collision",
        60,
        Field(12, "issuingEntityID", ID),
        Field(18, "collidingEntityID", ID),
        Field(24, "eventID", EVENT),
        Field(30, "collisionType", U8),
        Field(32, "velocity", VELOCITY),
        Field(44, "mass", F32),
        Field(48, "location", VECTOR),
    ),
    33: PduType(
        "aggregate_state",
        132,
        Field(12, "aggregateID", OBJECT_ID),
        Field(18, "forceID", FORCE),
        Field(19, "aggregateState", U8),
        Field(20, "aggregateType", OWN_TYPE),
        Field(28, "formation", U32),
        _marking(32, "aggregateMarking", 31),
        Field(64, "dimensions", VECTOR),
        Field(76, "orientation", ORIENTATION),
        Field(88, "centerOfMass", POSITION),
        Field(112, "velocity", VELOCITY),
        Items("aggregateIDs", count_at(124, U16), value(OBJECT_ID)),
        Items("entityIDs", count_at(126, U16), value(ID)),
        Items("silentAggregateSystems", count_at(128, U16), _SILENT_AGGREGATES, align=4),
        Items("silentEntitySystems", count_at(130, U16), _SILENT_ENTITIES),
        Group("datums", Record(4, Items("variableDatumRecords", count_at(0, U32), VARIABLE_DATUM))),
        speaks_for="aggregate",
    ),
    34: PduType(
        "is_group_of",
        40,
        Field(12, "groupEntityID", OBJECT_ID),
        Field(18, "groupedEntityCategory", U8),
        Field(19, "numberOfGroupedEntities", U8),
        Field(24, "latitude", F64),
        Field(32, "longitude", F64),
        Octets("data"),
        speaks_for="group",
        hidden_geometry=True,
        hidden_ids=True,
    ),
    36: PduType(
        "is_part_of",
        52,
        Field(12, "orginatingEntityID", ID),
        Field(18, "receivingEntityID", ID),
        Field(44, "partEntityType", TYPE),
    ),
    46: PduType("tspi", 12, hidden_geometry=True, hidden_ids=True),
    47: PduType("appearance", 12, hidden_ids=True),
    48: PduType("articulated_parts", 12, hidden_ids=True),
    49: PduType("le_fire", 12, hidden_geometry=True, hidden_ids=True),
    50: PduType("le_detonation", 12, hidden_geometry=True, hidden_ids=True),
    66: PduType(
        "collision_elastic",
        100,
        Field(12, "issuingEntityID", ID),
        Field(18, "collidingEntityID", ID),
        Field(24, "collisionEventID", EVENT),
        Field(32, "contactVelocity", VELOCITY),
        Field(84, "unitSurfaceNormal", DIRECTION),
    ),
    67: PduType(
        "entity_state_update",
        72,
        Field(12, "entityID", ID),
        Field(20, "entityLinearVelocity", VELOCITY),
        Field(32, "entityLocation", POSITION),
        Field(56, "entityOrientation", ORIENTATION),
        Field(68, "entityAppearance", U32),
        *_parameters(19),
    ),
    68: PduType(
        "directed_energy_fire",
        88,
        Field(12, "firingEntityID", ID),
        Field(18, "eventID", EVENT),
        Field(24, "munitionType", TYPE),
        Field(32, "shotStartTime", CLOCK),
        Field(40, "cumulativeShotTime", F32),
        Field(44, "apertureEmitterLocation", VECTOR),
        Field(56, "apertureDiameter", F32),
        Field(60, "wavelength", F32),
        Field(68, "pulseRepetitionFrequency", F32),
        Field(72, "pulseWidth", F32),
        Field(76, "flags", U16),
        Field(78, "pulseShape", U8),
        Items("records", count_at(86, U16), standard_records({4000: _PRECISION_AIMPOINT})),
    ),
    69: PduType(
        "entity_damage_status",
        24,
        Field(12, "damagedEntityID", ID),
        Items("damageDescriptionRecords", count_at(22, U16), _DAMAGE_RECORD),
    ),
    70: PduType(
        "information_operations_action",
        56,
        Field(12, "originatingSimID", ID),
        Field(18, "receivingSimID", ID),
        Field(24, "requestID", U32),
        Field(28, "warfareType", U16),
        Field(30, "simulationSource", U16),
        Field(32, "actionType", U16),
        Field(34, "actionPhase", U16),
        Field(40, "attackerID", ID),
        Field(46, "primaryTargetID", ID),
        Items("records", count_at(54, U16), _IO_RECORD),
    ),
    71: PduType(
        "information_operations_report",
        40,
        Field(12, "originatingSimID", ID),
        Field(18, "simulationSource", U16),
        Field(20, "reportType", U8),
        Field(22, "attackerID", ID),
        Field(28, "primaryTargetID", ID),
        Items("records", count_at(38, U16), _IO_RECORD),
    ),
    72: PduType(
        "attribute",
        32,
        Field(12, "originatingSimulationAddress", ADDRESS),
        Field(22, "attributeRecordPduType", U8),
        Field(23, "attributeRecordProtocolVersion", U8),
        Field(24, "masterAttributeRecordType", U32),
        Field(28, "actionCode", U8),
        Items("attributeRecordSets", count_at(30, U16), _ATTRIBUTE_SET),
    ),
}
