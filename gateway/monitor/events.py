"""The latest Fire and Detonation PDUs, as people read them. Intake keeps their bytes."""

import heapq
import math
from collections.abc import Mapping
from typing import Any

from gateway.dis import fields, layout
from gateway.dis.identifiers import id_text, marking_text, type_text
from gateway.dis.pdu_types import PDU_TYPES
from gateway.engine.source import Source
from gateway.formats.type_names import TypeNames
from orientation.kernels import wgs84
from orientation.kernels.ops import FLOATS

MOST_EVENTS = 50

_SHOOTER, _TARGET, _RESULT = 12, 18, 100
_FIXED_BYTES = {layout.FIRE: 96, layout.DETONATION: 104}
_RESULTS = (
    "other result",
    "entity impact",
    "entity proximate detonation",
    "ground impact",
    "ground proximate detonation",
    "detonation",
    "dud",
    "small HE hit",
    "medium HE hit",
    "large HE hit",
    "armour-piercing hit",
    "small dirt blast",
    "medium dirt blast",
    "large dirt blast",
    "small water blast",
    "medium water blast",
    "large water blast",
    "air hit",
    "small building hit",
    "medium building hit",
    "large building hit",
    "mine-clearing line charge",
    "environment object impact",
    "environment object proximate detonation",
    "water impact",
    "air burst",
    "kill by fragment type 1",
    "kill by fragment type 2",
    "kill by fragment type 3",
    "kill by fragment type 1 after a fly-out failure",
    "kill by fragment type 2 after a fly-out failure",
    "miss by fly-out failure",
    "miss by end-game failure",
    "miss by fly-out and end-game failure",
)


def _party(sources: Mapping[str, Source], pdu: bytes, at: int) -> dict[str, str | None] | None:
    """The first of `sources` that knows the entity names it: a target is often on another."""
    if not any(pdu[at : at + 6]):
        return None
    key = fields.key_of(pdu, at)
    for name, source in sources.items():
        if entity := source.table.find(key):
            letters = entity.state[layout.MARKING : layout.CAPABILITIES]
            marking = marking_text(entity.state[layout.MARKING_SET], letters)
            return {"id": id_text(key), "marking": marking, "endpoint": name}
    return {"id": id_text(key), "marking": "", "endpoint": None}


def _place(pdu: bytes) -> dict[str, float | None]:
    geometry = PDU_TYPES[pdu[layout.PDU_TYPE]].geometry
    assert geometry is not None and geometry.position is not None
    position = fields.position_at(pdu, geometry.position)
    if not any(position):  # Its sender has left it out.
        return dict.fromkeys(("lat", "lon", "height"))
    lat, lon, height = wgs84.geodetic_from_geocentric(FLOATS, position)
    return {
        "lat": round(math.degrees(lat), 8),
        "lon": round(math.degrees(lon), 8),
        "height": round(height, 3),
    }


def _described(sources: Mapping[str, Source], pdu: bytes, names: TypeNames) -> dict[str, Any]:
    entry = PDU_TYPES[pdu[layout.PDU_TYPE]]
    munition = int.from_bytes(pdu[entry.entity_types[0] :][:8])
    event = {
        "event": entry.name,
        "exercise": pdu[layout.EXERCISE],
        "shooter": _party(sources, pdu, _SHOOTER),
        "target": _party(sources, pdu, _TARGET),
        "type": type_text(munition),
        "type_name": names.name(munition),
        **_place(pdu),
    }
    if pdu[layout.PDU_TYPE] == layout.DETONATION:
        result = pdu[_RESULT]
        event["result"] = _RESULTS[result] if result < len(_RESULTS) else f"result {result}"
    return event


def latest_events(
    sources: Mapping[str, Source], names: TypeNames, now: float
) -> list[dict[str, Any]]:
    """Newest first. Of those that came in one datagram, the last is the newest."""
    kept = (
        (time, order, name, pdu)
        for name, source in sources.items()
        for order, (time, pdu) in enumerate(source.stats.weapon_events)
        if len(pdu) >= _FIXED_BYTES[pdu[layout.PDU_TYPE]]
    )
    return [
        _described({name: sources[name], **sources}, pdu, names)
        | {"endpoint": name, "age": round(max(now - time, 0.0), 3)}
        for time, _, name, pdu in heapq.nlargest(MOST_EVENTS, kept)
    ]
