"""Gives a recording's events the fields of /api/events, for `info --events --json`."""

from typing import Any

from gateway.capture.inspect.clock import Clock
from gateway.capture.inspect.events import Kill, WeaponEvent
from gateway.capture.inspect.roster import Identity
from gateway.dis import layout, weapon_events
from gateway.dis.identifiers import id_text, type_text
from gateway.formats.type_names import TypeNames


def _party(identity: Identity | None) -> dict[str, str | None] | None:
    return identity.as_json() if identity else None


def _weapon_event_json(event: WeaponEvent, names: TypeNames) -> dict[str, Any]:
    event_id, partner = weapon_events.ids_of(event.pdu).event, event.partner
    described = weapon_events.describe(event.pdu, names.name) | {
        "endpoint": event.endpoint,
        "shooter": _party(event.shooter),
        "target": _party(event.target),
        "event_id": event_id and id_text(event_id),
    }
    if not event.is_fire:
        return described | {"fire_time": partner and round(partner.time, 6)}
    return described | {
        "detonation_time": partner and round(partner.time, 6),
        "result": partner and weapon_events.result_text(partner.pdu),
    }


def _kill_json(kill: Kill, names: TypeNames) -> dict[str, Any]:
    entity_type = kill.victim.entity_type or 0
    return {
        "event": "destroyed",
        "exercise": kill.state[layout.EXERCISE],
        "type": type_text(entity_type),
        "type_name": names.name(entity_type),
        **weapon_events.place_of(kill.state),
        "endpoint": kill.victim.endpoint,
        "shooter": _party(kill.shooter),
        "target": _party(kill.victim),
        "detonation_time": kill.detonation and round(kill.detonation.time, 6),
    }


def event_json(event: WeaponEvent | Kill, names: TypeNames, clock: Clock) -> dict[str, Any]:
    """The `age` of an event is the time from it to the last datagram."""
    return {
        "time": round(event.time, 6),
        "seconds": round(event.time - clock.origin, 6),
        **(
            _kill_json(event, names)
            if isinstance(event, Kill)
            else _weapon_event_json(event, names)
        ),
        "age": round(max(clock.end - event.time, 0.0), 3),
    }
