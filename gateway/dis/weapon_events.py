"""Reads Fire and Detonation PDUs, for the monitor's events and for those of a recording."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from gateway.dis import fields, layout
from gateway.dis.identifiers import type_text
from gateway.dis.pdu_types import PDU_TYPES
from orientation.kernels import wgs84
from orientation.kernels.ops import FLOATS

# The two types have their four IDs at the same offsets.
_ID_OFFSETS = [
    PDU_TYPES[layout.FIRE][name].at
    for name in ("firingEntityID", "targetEntityID", "munitionExpendableID", "eventID")
]
_RESULT = PDU_TYPES[layout.DETONATION]["detonationResult"].at
_FIXED_BYTES = {layout.FIRE: 96, layout.DETONATION: 104}
# The functions here read no further into a PDU than this.
MAX_BYTES = max(_FIXED_BYTES.values())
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
# The results that say that the munition struck an entity.
_HITS = frozenset((1, 7, 8, 9, 10, 17, 26, 27, 28, 29, 30))


class EventIds(NamedTuple):
    """The IDs in a Fire or a Detonation, as `fields.key_of` packs them. 0:0:0 becomes None."""

    shooter: int | None
    target: int | None
    munition: int | None
    event: int | None


def is_whole(pdu: bytes) -> bool:
    """Whether a Fire or a Detonation is long enough for the other functions here."""
    return len(pdu) >= _FIXED_BYTES[pdu[layout.PDU_TYPE]]


def ids_of(pdu: bytes) -> EventIds:
    keys = (fields.key_of(pdu, at) for at in _ID_OFFSETS)
    return EventIds(*(key if key & fields.ID_MASK else None for key in keys))


def is_hit(detonation: bytes) -> bool:
    return detonation[_RESULT] in _HITS


def result_text(detonation: bytes) -> str:
    result = detonation[_RESULT]
    return _RESULTS[result] if result < len(_RESULTS) else f"result {result}"


def place_of(pdu: bytes) -> dict[str, float | None]:
    """Returns `lat`, `lon` and `height` for any PDU with a position. They are None if it is 0."""
    geometry = PDU_TYPES[pdu[layout.PDU_TYPE]].geometry
    assert geometry is not None and geometry.position is not None
    position = fields.position_at(pdu, geometry.position)
    if not any(position):
        return dict.fromkeys(("lat", "lon", "height"))
    lat, lon, height = wgs84.geodetic_from_geocentric(FLOATS, position)
    return {
        "lat": round(math.degrees(lat), 8),
        "lon": round(math.degrees(lon), 8),
        "height": round(height, 3),
    }


def describe(pdu: bytes, name_of_type: Callable[[int], str]) -> dict[str, Any]:
    """Returns the JSON fields that the PDU alone decides. The caller names shooter and target."""
    entry = PDU_TYPES[pdu[layout.PDU_TYPE]]
    munition_type = int.from_bytes(pdu[entry.entity_types[0] :][:8])
    event = {
        "event": entry.name,
        "exercise": pdu[layout.EXERCISE],
        "type": type_text(munition_type),
        "type_name": name_of_type(munition_type),
        **place_of(pdu),
    }
    if pdu[layout.PDU_TYPE] == layout.DETONATION:
        event["result"] = result_text(pdu)
    return event
