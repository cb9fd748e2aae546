"""Asks opendis for the rest of some rare PDU types. The table holds only what routes need."""

import functools
import io
from typing import Any

from gateway.dis import layout
from gateway.dis.table.forms import HEADER
from gateway.dis.view.decode import Fields, plain

# Tests show that opendis reads these types correctly. It misreads many others without complaint.
CLASSES = {
    5: "ServiceRequestPdu",
    9: "RepairCompletePdu",
    10: "RepairResponsePdu",
    36: "IsPartOfPdu",
    37: "MinefieldStatePdu",
    45: "ArealObjectStatePdu",
    66: "CollisionElasticPdu",
}
HEADER_FIELDS = {field.name for field in HEADER}


def _as_json(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_as_json, value))
    if not hasattr(value, "__dict__"):
        return plain(value)
    return {name: _as_json(inner) for name, inner in vars(value).items() if name[:3] != "pad"}


@functools.cache
def _opendis() -> Any:
    """Returns the package, or None without it. It cannot be installed from Python 3.13 on."""
    try:
        import opendis.DataInputStream
        import opendis.dis7
    except ImportError:
        return None
    return opendis


def further_fields(pdu: bytes) -> tuple[Fields, str]:
    """Returns what opendis adds to a complete PDU, and the reason if it cannot be asked."""
    if pdu[layout.PDU_TYPE] not in CLASSES:
        return {}, ""
    if (opendis := _opendis()) is None:
        return {}, "further fields need opendis, which is not installed"
    decoded = getattr(opendis.dis7, CLASSES[pdu[layout.PDU_TYPE]])()
    decoded.parse(opendis.DataInputStream.DataInputStream(io.BytesIO(pdu)))
    return {
        name: value for name, value in _as_json(decoded).items() if name not in HEADER_FIELDS
    }, ""
