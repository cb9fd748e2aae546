"""opendis's reading of some rarer types, of which the table holds only what routes need."""

import functools
import io
from typing import Any

from gateway.capture.inspect.decode import Fields, plain
from gateway.dis import layout

# Only types that tests show it to read rightly. It misreads many others without complaint.
CLASSES = {
    5: "ServiceRequestPdu",
    9: "RepairCompletePdu",
    10: "RepairResponsePdu",
    36: "IsPartOfPdu",
    37: "MinefieldStatePdu",
    45: "ArealObjectStatePdu",
    66: "CollisionElasticPdu",
}
HEADER_FIELDS = {
    "protocolVersion",
    "exerciseID",
    "pduType",
    "protocolFamily",
    "timestamp",
    "length",
}
HEADER_FIELDS |= {"pduStatus"}


def _as_json(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_as_json, value))
    if not hasattr(value, "__dict__"):
        return plain(value)
    return {name: _as_json(inner) for name, inner in vars(value).items() if name[:3] != "pad"}


@functools.cache
def _opendis() -> Any:
    """None from Python 3.13 on, where it cannot be installed."""
    try:
        import opendis.DataInputStream
        import opendis.dis7
    except ImportError:
        return None
    return opendis


def further_fields(pdu: bytes) -> tuple[Fields, str]:
    """For a PDU that is whole. Also returns why there are none, where there should be."""
    if pdu[layout.PDU_TYPE] not in CLASSES:
        return {}, ""
    if (opendis := _opendis()) is None:
        return {}, "further fields need opendis, which is not installed"
    decoded = getattr(opendis.dis7, CLASSES[pdu[layout.PDU_TYPE]])()
    decoded.parse(opendis.DataInputStream.DataInputStream(io.BytesIO(pdu)))
    return {
        name: value for name, value in _as_json(decoded).items() if name not in HEADER_FIELDS
    }, ""
