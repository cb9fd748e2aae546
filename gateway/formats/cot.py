"""Writes Cursor on Target (CoT) events: an entity's track, its deletion, and a ping.

These tracks can reach real operators' maps, so every event says that it is simulated, in `opex`
and in `how`, and a track says so in its remarks too. ATAK draws only the call sign, which is why
that can be given a prefix.
"""

import html
import math
from datetime import UTC, datetime
from typing import NamedTuple

from gateway.dis import fields, layout
from gateway.dis.identifiers import id_text
from gateway.dis.motion import MOVING, Motion, motion_of, rate_at
from gateway.formats import symbols
from gateway.formats.symbols import EntityClass, Symbol
from gateway.formats.type_names import TypeNames
from orientation.kernels import quaternion, wgs84
from orientation.kernels.ops import FLOATS

_AFFILIATIONS = {"friendly": "f", "opposing": "h", "neutral": "n", "other": "u"}
# The battle dimension and function of MIL-STD-2525. Other classes get only a dimension.
_FUNCTIONS = {
    EntityClass.FIXED_WING: "A-M-F",
    EntityClass.HELICOPTER: "A-M-H",
    EntityClass.VEHICLE: "G-E-V",
    EntityClass.TANK: "G-E-V-A-T",
    EntityClass.INFANTRY: "G-U-C-I",
    EntityClass.WARSHIP: "S-C",
    EntityClass.CIVILIAN_SHIP: "S-X",
    EntityClass.SUBMARINE: "U-S",
    EntityClass.MISSILE: "A-W-M",
    EntityClass.ROCKET: "A-W-M",
    EntityClass.BOMB: "A-W",
    EntityClass.SHELL: "A-W",
    EntityClass.TORPEDO: "U-W-T",
}
_DIMENSIONS = {symbols.AIR: "A", symbols.SURFACE: "S", symbols.SUBSURFACE: "U", symbols.SPACE: "P"}
# The remarks for each level of damage.
_DAMAGE_WORDS = ("", ", slightly damaged", ", moderately damaged", ", destroyed")
# CoT gives this as the error of a position when the error is not known.
_UNKNOWN_ERROR_M = 9999999
# Below this speed the direction of travel is noise, so the heading is sent as the course.
_MIN_SPEED_M_S = 0.01
_COMMAND_VALID_S = 60.0


class Labels(NamedTuple):
    """The user's settings for the text of a track."""

    type_names: TypeNames
    callsign_prefix: str = ""


def _uid(state: bytes) -> str:
    return f"DIS-{state[layout.EXERCISE]}-{id_text(fields.key_of(state))}"


def _dimension(symbol: Symbol) -> str:
    """A munition's domain is its target's, and a supply's is its class, so neither is used."""
    if symbol.kind == symbols.MUNITION:
        return "U" if symbol.domain == symbols.ANTISUBMARINE else "A"
    return "G" if symbol.kind == symbols.SUPPLY else _DIMENSIONS.get(symbol.domain, "G")


def _type(symbol: Symbol) -> str:
    function = _FUNCTIONS.get(symbol.entity_class) or _dimension(symbol)
    return f"a-{_AFFILIATIONS[symbol.side]}-{function}"


def _timestamp(utc: float) -> str:
    return datetime.fromtimestamp(utc, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def _point(lat_deg: float = 0.0, lon_deg: float = 0.0, height_m: float = 0.0) -> str:
    return (
        f'<point lat="{lat_deg:z.8f}" lon="{lon_deg:z.8f}" hae="{height_m:z.2f}"'
        f' ce="{_UNKNOWN_ERROR_M}" le="{_UNKNOWN_ERROR_M}"/>'
    )


def _event(uid: str, event_type: str, utc: float, valid_s: float, body: str) -> bytes:
    now = _timestamp(utc)
    return (
        '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
        f'<event version="2.0" uid="{uid}" type="{event_type}" how="m-s" opex="s"'
        f' time="{now}" start="{now}" stale="{_timestamp(utc + valid_s)}">{body}</event>'
    ).encode()


def _motion_of(state: bytes) -> Motion:
    """A static algorithm forbids dead reckoning, but the velocity is still the entity's."""
    motion = motion_of(state)
    if state[layout.ALGORITHM] not in MOVING and not fields.is_frozen(state):
        return motion._replace(velocity=rate_at(state, layout.VELOCITY))
    return motion


def track(state: bytes, utc: float, valid_s: float, labels: Labels) -> bytes:
    """Returns the event for an Entity State PDU that is valid at the time `utc`."""
    motion = _motion_of(state)
    lat, lon, height = wgs84.geodetic_from_geocentric(FLOATS, motion.position)
    world_from_ned = wgs84.world_from_ned(FLOATS, lat, lon)
    north, east, _ = quaternion.rotate_back(world_from_ned, motion.velocity)
    if (speed := math.hypot(north, east)) < _MIN_SPEED_M_S:
        nose = quaternion.rotate(motion.world_from_body, (1.0, 0.0, 0.0))
        north, east, _ = quaternion.rotate_back(world_from_ned, nose)
    course = round(math.degrees(math.atan2(east, north)), 2) % 360

    symbol = symbols.symbol_of(state, labels.type_names)
    call_sign = labels.callsign_prefix + symbol.call_sign
    if symbol.damage == symbols.DESTROYED:
        call_sign += " (destroyed)"  # A CoT type cannot say so.
    # With an `endpoint` in `contact`, a server would take the entity for one of its users.
    body = (
        f"{_point(math.degrees(lat), math.degrees(lon), height)}"
        f'<detail><contact callsign="{html.escape(call_sign)}"/>'
        f'<track course="{course:.2f}" speed="{speed:.2f}"/>'
        f"<remarks>Simulated: {html.escape(symbol.type_name)}{_DAMAGE_WORDS[symbol.damage]}"
        "</remarks></detail>"
    )
    return _event(_uid(state), _type(symbol), utc, valid_s, body)


def deletion(state: bytes, utc: float, labels: Labels) -> bytes:
    """Returns the event that takes an entity off the map. ATAK keeps a stale one for minutes."""
    track_type = _type(symbols.symbol_of(state, labels.type_names))
    link = f'<link uid="{_uid(state)}" relation="none" type="{track_type}"/>'
    body = f"{_point()}<detail>{link}<__forcedelete/></detail>"
    return _event(f"{_uid(state)}-delete", "t-x-d-d", utc, _COMMAND_VALID_S, body)


def ping(utc: float) -> bytes:
    """Returns the event that asks a TAK server for a sign of life."""
    return _event("dis-gateway-ping", "t-x-c-t", utc, _COMMAND_VALID_S, f"{_point()}<detail/>")
