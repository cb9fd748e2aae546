"""Logistics, and simulation management with and without reliability."""

from gateway.dis.table.forms import (
    CLOCK,
    F32,
    ID,
    TYPE,
    U8,
    U16,
    U32,
    Field,
    Group,
    Items,
    Member,
    Octets,
    PduType,
    Record,
    bits_as_octets,
    count_at,
    value,
)

_FIXED_DATUM = Record(8, Field(0, "fixedDatumID", U32), Field(4, "fixedDatumValue", U32))
_DATUM_BITS = Field(4, "variableDatumLength", U32)
VARIABLE_DATUM = Record(
    8,
    Field(0, "variableDatumID", U32),
    _DATUM_BITS,
    Octets("variableData", bits_as_octets(_DATUM_BITS)),
    align=8,
)
_DATUMS = Group(
    "datums",
    Record(
        8,
        Items("fixedDatumRecords", count_at(0, U32), _FIXED_DATUM),
        Items("variableDatumRecords", count_at(4, U32), VARIABLE_DATUM),
    ),
)
_QUERY = Group(
    "dataQuery",
    Record(
        8,
        Items("fixedDatumIDs", count_at(0, U32), value(U32)),
        Items("variableDatumIDs", count_at(4, U32), value(U32)),
    ),
)
_SUPPLIES = Record(12, Field(0, "supplyType", TYPE), Field(8, "quantity", F32))
_PARTIES = Field(12, "originatingEntityID", ID), Field(18, "receivingEntityID", ID)


def _request(at: int) -> Field:
    return Field(at, "requestID", U32)


def _reliability(at: int) -> Field:
    return Field(at, "requiredReliabilityService", U8)


def _management(name: str, size: int, *members: Member) -> PduType:
    return PduType(name, size, *_PARTIES, *members)


def _with_data(name: str, size: int, *members: Member) -> PduType:
    """Returns a type with datums or record sets, whose IDs and places the gateway cannot find."""
    return PduType(name, size, *_PARTIES, *members, hidden_geometry=True, hidden_ids=True)


def _disputed_padding(pdu: bytes, start: int) -> int:
    """Only some senders put four bytes of padding in an Action Request-R.

    Datums fill multiples of eight bytes, so the PDU's length shows whether the padding is there.
    """
    return 0 if len(pdu) % 8 else 4


_RESUPPLY = Field(12, "receivingEntityID", ID), Field(18, "supplyingEntityID", ID)
_REPAIR = Field(12, "receivingEntityID", ID), Field(18, "repairingEntityID", ID)
_START = Field(24, "realWorldTime", CLOCK), Field(32, "simulationTime", CLOCK)
_STOP = Field(24, "realWorldTime", CLOCK), Field(32, "reason", U8), Field(33, "frozenBehavior", U8)
_ACKNOWLEDGE = Field(24, "acknowledgeFlag", U16), Field(26, "responseFlag", U16), _request(28)

TYPES = {
    5: PduType(
        "service_request",
        28,
        Field(12, "requestingEntityID", ID),
        Field(18, "servicingEntityID", ID),
        Items("supplies", count_at(25, U8), _SUPPLIES),
    ),
    6: PduType("resupply_offer", 28, *_RESUPPLY, Items("supplies", count_at(24, U8), _SUPPLIES)),
    7: PduType("resupply_received", 28, *_RESUPPLY, Items("supplies", count_at(24, U8), _SUPPLIES)),
    8: PduType("resupply_cancel", 24, *_RESUPPLY),
    9: PduType("repair_complete", 28, *_REPAIR),
    10: PduType("repair_response", 28, *_REPAIR),
    11: _management("create_entity", 28, _request(24)),
    12: _management("remove_entity", 28, _request(24)),
    13: _management("start_resume", 44, *_START, _request(40)),
    14: _management("stop_freeze", 40, *_STOP, _request(36)),
    15: _management("acknowledge", 32, *_ACKNOWLEDGE),
    16: _with_data("action_request", 32, _request(24), Field(28, "actionID", U32), _DATUMS),
    17: _with_data("action_response", 32, _request(24), Field(28, "requestStatus", U32), _DATUMS),
    18: _management("data_query", 32, _request(24), Field(28, "timeInterval", U32), _QUERY),
    19: _with_data("set_data", 32, _request(24), _DATUMS),
    20: _with_data("data", 32, _request(24), _DATUMS),
    21: _with_data("event_report", 32, Field(24, "eventType", U32), _DATUMS),
    22: _with_data("comment", 24, _DATUMS),
    35: _with_data(
        "transfer_ownership",
        36,
        _request(24),
        _reliability(28),
        Field(29, "transferType", U8),
        Field(30, "transferEntityID", ID),
        Octets("data"),
    ),
    51: _management("create_entity_r", 32, _reliability(24), _request(28)),
    52: _management("remove_entity_r", 32, _reliability(24), _request(28)),
    53: _management("start_resume_r", 48, *_START, _reliability(40), _request(44)),
    54: _management(
        "stop_freeze_r", 40, *_STOP, Field(34, "requiredReliablityService", U8), _request(36)
    ),
    55: _management("acknowledge_r", 32, *_ACKNOWLEDGE),
    56: _with_data(
        "action_request_r",
        36,
        _reliability(24),
        _request(28),
        Field(32, "actionID", U32),
        Octets("", _disputed_padding),
        _DATUMS,
    ),
    57: _with_data(
        "action_response_r", 32, _request(24), Field(28, "responseStatus", U32), _DATUMS
    ),
    58: _management(
        "data_query_r", 36, _reliability(24), _request(28), Field(32, "timeInterval", U32), _QUERY
    ),
    59: _with_data("set_data_r", 32, _reliability(24), _request(28), _DATUMS),
    60: _with_data("data_r", 32, _request(24), _reliability(28), _DATUMS),
    61: _with_data("event_report_r", 32, Field(24, "eventType", U32), _DATUMS),
    62: _with_data("comment_r", 24, _DATUMS),
    63: _with_data("record_r", 30, _request(24), _reliability(28), Octets("data")),
    64: _with_data("set_record_r", 30, _request(24), _reliability(28), Octets("data")),
    65: _management(
        "record_query_r",
        40,
        _request(24),
        _reliability(28),
        Field(30, "eventType", U16),
        Field(32, "time", U32),
        Items("recordIDs", count_at(36, U32), value(U32)),
    ),
}
