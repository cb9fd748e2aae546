"""The detail of one entity: its angles as received and as sent, and its dead-reckoning error."""

import math
from typing import Any

from gateway.config.endpoint import Endpoint
from gateway.config.frame import Convention
from gateway.dis import fields, layout, timestamps
from gateway.dis.motion import apart, motion_of, reckoned
from gateway.engine.core import Engine
from gateway.engine.entities.entity import Entity
from orientation.kernels import geoid, wgs84
from orientation.kernels.ops import FLOATS

# The other protocols are converted at their endpoint, so no DIS angles are ever on their wire.
_DIS_PROTOCOLS = ("dis", "nats")


def _wire_angles(
    name: str, endpoint: Endpoint, pdu: bytes, convention: Convention
) -> dict[str, Any]:
    """Returns the three numbers in an Entity State's or an Update's orientation field."""
    place: dict[str, Any] = {"place": name, "protocol": endpoint.protocol}
    if endpoint.protocol not in _DIS_PROTOCOLS:
        return place | {"angles": None}
    is_update = pdu[layout.PDU_TYPE] == layout.ENTITY_STATE_UPDATE
    at = layout.UPDATE_ORIENTATION if is_update else layout.ORIENTATION
    angles = [each if math.isfinite(each) else 0.0 for each in fields.vector_at(pdu, at)]
    unit = "deg" if convention.degrees else "rad"
    return place | {"angles": angles, "unit": unit, "axes": convention.attitude}


def _last_error(entity: Entity) -> dict[str, float] | None:
    """Returns how far dead reckoning from the previous report missed the latest one."""
    if not entity.previous:
        return None
    before = entity.previous_seen, fields.stamp_of(entity.previous)
    # If the timestamps never change, the arrival times give the interval.
    gap_s = timestamps.elapsed(*before, entity.seen, entity.stamp) or entity.seen - before[0]
    expected = reckoned(FLOATS, motion_of(entity.previous), gap_s)
    metres, radians = apart(FLOATS, expected, motion_of(entity.state))
    return {"metres": metres, "degrees": math.degrees(radians)}


def _height_above_sea_level(entity: Entity) -> float:
    lat, lon, height = wgs84.geodetic_from_geocentric(FLOATS, fields.position_at(entity.state))
    return round(float(height - geoid.height(FLOATS, math.degrees(lat), math.degrees(lon))), 3)


def entity_detail(engine: Engine, endpoint: str, key: int, now: float) -> dict[str, Any] | None:
    """Returns what the page shows beyond the table's row, or None if the entity has ended."""
    source = engine.sources.get(endpoint)
    entity = source.table.find(key) if source else None
    if source is None or entity is None or entity.ended_at is not None:
        return None
    application = fields.application_of(key)
    convention = source.endpoint.convention(
        application if application in source.endpoint.senders else None
    )
    names = {output: name for name, output in engine.outputs.items()}
    sent = [
        _wire_angles(names[output], output.endpoint, state, output.frame)
        for route in engine.routes.values()
        if route.source is source
        for output, state in route.last_sent(entity, now)
    ]
    return {
        "height_above_sea_level": _height_above_sea_level(entity),
        "received": _wire_angles(endpoint, source.endpoint, entity.received, convention),
        "sent": sent,
        "error": _last_error(entity),
    }
