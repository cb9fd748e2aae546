"""One entity up close: its angles coming in and going out, and its dead-reckoning error."""

import math
from typing import Any

from gateway.config.frame import Convention
from gateway.dis import fields, layout, timestamps
from gateway.dis.motion import apart, motion_of, reckoned
from gateway.engine.core import Engine
from gateway.engine.entities.entity import Entity
from orientation.kernels import geoid, wgs84
from orientation.kernels.ops import FLOATS


def _angles(place: str, pdu: bytes, at: int, convention: Convention) -> dict[str, Any]:
    angles = [each if math.isfinite(each) else 0.0 for each in fields.vector_at(pdu, at)]
    unit = "deg" if convention.degrees else "rad"
    return {"place": place, "angles": angles, "unit": unit, "axes": convention.attitude}


def _last_error(entity: Entity) -> dict[str, float] | None:
    """How far the report before the last, dead-reckoned, was from the last."""
    if not entity.previous:
        return None
    before = entity.previous_seen, fields.stamp_of(entity.previous)
    # Stamps that never change give no gap.
    gap_s = timestamps.elapsed(*before, entity.seen, entity.stamp) or entity.seen - before[0]
    expected = reckoned(FLOATS, motion_of(entity.previous), gap_s)
    metres, radians = apart(FLOATS, expected, motion_of(entity.state))
    return {"metres": metres, "degrees": math.degrees(radians)}


def _height_above_sea_level(entity: Entity) -> float:
    lat, lon, height = wgs84.geodetic_from_geocentric(FLOATS, fields.position_at(entity.state))
    return round(float(height - geoid.height(FLOATS, math.degrees(lat), math.degrees(lon))), 3)


def entity_detail(engine: Engine, endpoint: str, key: int, now: float) -> dict[str, Any] | None:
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
        _angles(names[output], state, layout.ORIENTATION, output.frame)
        for route in engine.routes.values()
        if route.source is source
        for output, state in route.last_sent(entity, now)
    ]
    raw = entity.received
    is_state = raw[layout.PDU_TYPE] != layout.ENTITY_STATE_UPDATE
    at = layout.ORIENTATION if is_state else layout.UPDATE_ORIENTATION
    received = _angles(endpoint, raw, at, convention)
    return {
        "height_above_sea_level": _height_above_sea_level(entity),
        "received": received,
        "sent": sent,
        "error": _last_error(entity),
    }
