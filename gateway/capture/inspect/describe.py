"""One JSON-ready record for each PDU, for `dump`. opendis decodes what the gateway does not."""

import functools
import io
import math
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from gateway.dis import layout, timestamps, walker
from gateway.dis.datagrams import Datagrams, address_text
from gateway.dis.identifiers import force_text, id_text, marking_text, type_text
from gateway.dis.local import READOUT, readout, state_readout
from gateway.dis.pdu_types import HAS_SUBJECT, PDU_TYPES, UNKNOWN, type_name
from gateway.dis.pdus import Pdus

Record = dict[str, Any]
_HEADER_FIELDS = {"protocolVersion", "exerciseID", "pduType", "protocolFamily", "timestamp"}
_HEADER_FIELDS |= {"length", "pduStatus"}
# opendis's own table has the wrong class for these types.
_CORRECTED = {6: "ResupplyOfferPdu", 41: "", 63: "", 65: "RecordQueryReliablePdu"}


def _plain(value: Any, depth: int = 0) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, bytes | bytearray):
        return value.hex()
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    if value is None or isinstance(value, int | str):
        return value
    fields = getattr(value, "__dict__", {}) if depth < 8 else {}
    return {k.lstrip("_"): _plain(v, depth + 1) for k, v in fields.items() if k[:3] != "pad"}


@functools.cache
def _opendis() -> tuple[dict[int, Any], Any]:
    try:
        from opendis import PduFactory, dis7
        from opendis.DataInputStream import DataInputStream
    except ImportError:
        return {}, None
    corrected = {kind: getattr(dis7, name, None) for kind, name in _CORRECTED.items()}
    return PduFactory.PduTypeDecoders | corrected, DataInputStream


def _decoded_by_opendis(pdu: bytes) -> Record:
    classes, stream = _opendis()
    if (kind := classes.get(pdu[layout.PDU_TYPE])) is None:
        return {"undecoded": "no decoder for this type" if classes else "opendis is not installed"}
    try:
        decoded = kind()
        decoded.parse(stream(io.BytesIO(pdu)))
    except Exception as error:  # Its parsers raise every kind of error, on good PDUs too.
        return {"undecoded": f"opendis raised {type(error).__name__}"}
    return {"fields": {k: v for k, v in _plain(decoded).items() if k not in _HEADER_FIELDS}}


def _entity_state(state: Any, local: list[float]) -> Record:
    record = {
        "marking": marking_text(state["marking_set"], state["marking"]),
        "entity_type": type_text(state["type"]),
        "force": force_text(int(state["force"])),
    }
    wire = ["position", "orientation", "velocity", "acceleration", "angular_velocity"]
    wire += ["algorithm", "appearance", "record_count"]
    return (
        record
        | dict(zip(READOUT, _plain(local), strict=True))
        | {k: _plain(state[k]) for k in wire}
    )


def _geometry(pdu: bytes) -> Record:
    geometry = PDU_TYPES.get(pdu[layout.PDU_TYPE], UNKNOWN).geometry
    if geometry is None or geometry.position is None or len(pdu) < geometry.end:
        return {}
    position = np.array(struct.unpack_from(">3d", pdu, geometry.position))[:, None]
    if not position.any():
        return {}
    angles = np.zeros((3, 1))
    if geometry.orientation is not None:
        angles[:, 0] = struct.unpack_from(">3f", pdu, geometry.orientation)
    local = _plain(readout(position, angles, angles * 0)[:, 0])
    return dict(zip(READOUT[: 3 if geometry.orientation is None else 6], local, strict=False))


def _pdu_records(pdus: Pdus) -> Iterator[Record]:
    states = pdus.take(pdus.kind == layout.ENTITY_STATE)
    entities = zip(states.states(), state_readout(states).T.tolist(), strict=True)
    for row in range(len(pdus)):
        pdu = pdus.pdu(row)
        version, exercise, kind, _, stamp = struct.unpack_from(">4BI", pdu)
        record = {"pdu_type": kind, "name": type_name(kind), "version": version}
        record |= {
            "exercise": exercise,
            "length": len(pdu),
            "absolute": timestamps.is_absolute(stamp),
        }
        record["timestamp"] = round(timestamps.seconds_past_hour(stamp), 6)
        if HAS_SUBJECT[kind] and len(pdu) >= layout.ENTITY_ID + 6:
            record["entity"] = id_text(int.from_bytes(pdu[layout.ENTITY_ID : layout.ENTITY_ID + 6]))
        if kind == layout.ENTITY_STATE:
            yield record | _entity_state(*next(entities))
        else:
            yield record | _geometry(pdu) | _decoded_by_opendis(pdu)


def describe(batch: Datagrams) -> list[Record]:
    """What is dropped gets a record too, with `error`."""
    pdus, faults = walker.walk(batch)
    records = list(zip(pdus.datagram.tolist(), _pdu_records(pdus), strict=True))
    records += [
        (fault.datagram, {"error": fault.reason, "detail": fault.detail})
        for fault in faults
        if fault.reason in walker.DROPS
    ]
    senders = [address_text(sender) if any(sender) else None for sender in batch.sender.tolist()]
    return [
        {"time": round(float(batch.time[index]), 6), "sender": senders[index]} | record
        for index, record in sorted(records, key=lambda pair: pair[0])
    ]
