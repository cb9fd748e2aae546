"""The latest Fire and Detonation PDUs, for /api/events. Each source keeps their bytes."""

import heapq
from collections.abc import Mapping
from typing import Any

from gateway.dis import layout, weapon_events
from gateway.dis.identifiers import id_text, marking_text
from gateway.engine.source import Source
from gateway.formats.type_names import TypeNames

MAX_EVENTS = 50


def _marking(state: bytes) -> str:
    return marking_text(state[layout.MARKING_SET], state[layout.MARKING : layout.CAPABILITIES])


def _party(sources: Mapping[str, Source], key: int | None) -> dict[str, str | None] | None:
    """Names a shooter or target. Every source is asked, since a target is often on another.

    An entity that has ended keeps its marking, but no endpoint hears it.
    """
    if key is None:
        return None
    for name, source in sources.items():
        if entity := source.table.find(key):
            return {"id": id_text(key), "marking": _marking(entity.state), "endpoint": name}
    for source in sources.values():
        if departure := source.table.departures.get(key):
            return {"id": id_text(key), "marking": _marking(departure.state), "endpoint": None}
    return {"id": id_text(key), "marking": "", "endpoint": None}


def _described(sources: Mapping[str, Source], pdu: bytes, names: TypeNames) -> dict[str, Any]:
    ids = weapon_events.ids_of(pdu)
    parties = {"shooter": _party(sources, ids.shooter), "target": _party(sources, ids.target)}
    return weapon_events.describe(pdu, names.name) | parties


def latest_events(
    sources: Mapping[str, Source], names: TypeNames, now: float
) -> list[dict[str, Any]]:
    """Returns the events, newest first. Within one datagram, the last PDU is the newest."""
    kept = (
        (time, order, name, pdu)
        for name, source in sources.items()
        for order, (time, pdu) in enumerate(source.stats.weapon_events)
        if weapon_events.is_whole(pdu)
    )
    return [
        _described({name: sources[name], **sources}, pdu, names)
        | {"endpoint": name, "age": round(max(now - time, 0.0), 3)}
        for time, _, name, pdu in heapq.nlargest(MAX_EVENTS, kept)
    ]
