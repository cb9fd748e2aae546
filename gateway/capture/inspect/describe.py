"""One JSON-ready record for each PDU, for `dump`."""

import math
from typing import Any

from gateway.capture.inspect.decode import decode, plain
from gateway.capture.inspect.meanings import explain
from gateway.capture.inspect.rarer_types import further_fields
from gateway.dis import fields, layout, timestamps, walker
from gateway.dis.datagrams import Datagrams, address_text
from gateway.dis.identifiers import force_text, id_text, type_text
from gateway.dis.local import heading_pitch_roll_at
from gateway.dis.pdu_types import HAS_SUBJECT, PDU_TYPES, UNKNOWN, type_name
from gateway.dis.table.forms import TYPE, PduType
from gateway.formats.type_names import NO_NAMES, TypeNames
from orientation.kernels import geoid, wgs84
from orientation.kernels.ops import FLOATS

Record = dict[str, Any]
_PLACE = "lat", "lon", "height", "height_above_sea_level"
_ATTITUDE = "heading", "pitch", "roll"
# What an Entity State's record has at its top level, and the field that each comes from.
_STATE_VECTORS = {
    "position": "entityLocation",
    "orientation": "entityOrientation",
    "velocity": "entityLinearVelocity",
    "acceleration": "entityLinearAcceleration",
    "angular_velocity": "entityAngularVelocity",
}
_STATE_NUMBERS = {
    "algorithm": "deadReckoningAlgorithm",
    "appearance": "entityAppearance",
    "record_count": "variableParameterCount",
}
_STATE_FIELDS = "alternativeEntityType", "capabilities", "variableParameters"


def _header(pdu: bytes) -> Record:
    kind, stamp = pdu[layout.PDU_TYPE], fields.stamp_of(pdu)
    record = {
        "pdu_type": kind,
        "name": type_name(kind),
        "version": pdu[layout.VERSION],
        "exercise": pdu[layout.EXERCISE],
        "length": len(pdu),
        "absolute": timestamps.is_absolute(stamp),
        "timestamp": round(timestamps.seconds_past_hour(stamp), 6),
    }
    if HAS_SUBJECT[kind] and len(pdu) >= fields.ID_END:
        record["entity"] = id_text(fields.key_of(pdu))
    return record


def _place(pdu: bytes, entry: PduType) -> Record:
    """Nothing for a position of zeros, which means that there is none, or one beyond reason."""
    geometry = entry.geometry
    if geometry is None or geometry.position is None or len(pdu) < geometry.end:
        return {}
    position = fields.position_at(pdu, geometry.position)
    if not 0.0 < math.hypot(*position) < layout.LARGEST:
        return {}
    lat, lon, height = wgs84.geodetic_from_geocentric(FLOATS, position)
    lat, lon = math.degrees(lat), math.degrees(lon)
    place = dict(zip(_PLACE, (lat, lon, height, height - geoid.height_at(lat, lon)), strict=True))
    if geometry.orientation is not None:
        angles = fields.vector_at(pdu, geometry.orientation)
        if math.isfinite(sum(angles)):
            heading, pitch, roll = map(
                math.degrees, heading_pitch_roll_at(FLOATS, position, angles)
            )
            place |= zip(_ATTITUDE, (heading % 360, pitch, roll), strict=True)
    return {key: plain(value) for key, value in place.items()}


def _type_name(pdu: bytes, entry: PduType, names: TypeNames) -> Record:
    """Of the entity, munition or radio. An aggregate's numbers are from another list."""
    at = next(iter(entry.entity_types), len(pdu))
    end = at + TYPE.struct.size
    if entry.speaks_for == "aggregate" or end > len(pdu) or not any(pdu[at:end]):
        return {}
    return {"type_name": names.name(int.from_bytes(pdu[at:end]))}


def _entity_state(pdu: bytes, decoded: Record, record: Record) -> Record:
    """Scripts rely on its keys, so those that have no value are there as null."""
    return {
        "marking": decoded["marking"]["text"],
        "entity_type": type_text(int.from_bytes(pdu[layout.ENTITY_TYPE : layout.ALTERNATIVE_TYPE])),
        "force": force_text(decoded["forceId"]),
        **{key: record.get(key) for key in ("type_name", *_PLACE, *_ATTITUDE)},
        "speed": plain(math.hypot(*fields.vector_at(pdu, layout.VELOCITY))),
        **{key: list(decoded[name].values()) for key, name in _STATE_VECTORS.items()},
        **{key: decoded[name] for key, name in _STATE_NUMBERS.items()},
        "fields": {name: decoded[name] for name in _STATE_FIELDS},
    }


def describe_pdu(pdu: bytes, names: TypeNames = NO_NAMES) -> Record:
    """For a PDU as `walker.split` gives it. `incomplete` says why some fields are missing."""
    entry = PDU_TYPES.get(pdu[layout.PDU_TYPE], UNKNOWN)
    record = _header(pdu) | _type_name(pdu, entry, names) | _place(pdu, entry)
    if not entry.fields:
        return record | {"undecoded": "no decoder for this type"}
    decoded, fault = decode(pdu)
    if not fault:
        further, fault = further_fields(pdu)
        decoded |= further
    explain(decoded)
    if pdu[layout.PDU_TYPE] == layout.ENTITY_STATE:
        return record | _entity_state(pdu, decoded, record)
    return record | {"fields": decoded} | ({"incomplete": fault} if fault else {})


def describe(batch: Datagrams, names: TypeNames = NO_NAMES) -> list[Record]:
    """What is dropped gets a record too, with `error`."""
    records = []
    for datagram, time, sender, _ in batch:
        faults: list[walker.Fault] = []
        found = [describe_pdu(piece.pdu, names) for piece in walker.split(datagram, 0, faults)]
        found += [
            {"error": f.reason, "detail": f.detail} for f in faults if f.reason in walker.DROPS
        ]
        origin = {"time": round(time, 6), "sender": address_text(sender) if any(sender) else None}
        records += [origin | record for record in found]
    return records
