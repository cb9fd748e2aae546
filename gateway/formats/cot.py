"""An entity as one Cursor on Target event.

Every event says that it is simulated, in `opex`, in `how` and in words, because these tracks can
reach real operators' maps.
"""

import html
import math
from datetime import UTC, datetime

from gateway.dis import fields, layout
from gateway.dis.identifiers import id_text
from gateway.dis.motion import MOVING, ZERO, motion_of, rate_at, reckoned
from gateway.formats import symbols
from gateway.formats.symbols import Symbol
from gateway.formats.type_names import TypeNames
from orientation.kernels import quaternion, wgs84
from orientation.kernels.ops import FLOATS

_AFFILIATIONS = {"friendly": "f", "opposing": "h", "neutral": "n", "other": "u"}
_DIMENSIONS = {
    symbols.AIR: "A",
    symbols.SURFACE: "S",
    symbols.SUBSURFACE: "U",
    symbols.SPACE: "P",
}
_ANTISUBMARINE = 7
# What CoT gives as the error of a position when it states none.
_UNSTATED_M = 9999999
# Slower than this, the direction of travel is noise, and the heading stands in for it.
_STANDING_M_S = 0.01


def _dimension(symbol: Symbol) -> str:
    """A munition's domain is its target's, and a supply's is its class."""
    if symbol.kind == symbols.MUNITION:
        return "U" if symbol.domain == _ANTISUBMARINE else "A"
    return "G" if symbol.kind == symbols.SUPPLY else _DIMENSIONS.get(symbol.domain, "G")


def _instant(utc: float) -> str:
    return datetime.fromtimestamp(utc, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def event(
    state: bytes, age_s: float, is_held: bool, utc: float, valid_s: float, names: TypeNames
) -> bytes:
    """The entity at `utc`, dead-reckoned for `age_s` from its report. A held one stands there."""
    motion = reckoned(FLOATS, motion_of(state), age_s)
    velocity = motion.velocity
    if is_held or fields.is_frozen(state):
        velocity = ZERO
    elif state[layout.ALGORITHM] not in MOVING:
        velocity = rate_at(state, layout.VELOCITY)  # Not to be reckoned with, but still its speed.
    lat, lon, height = wgs84.geodetic_from_geocentric(FLOATS, motion.position)
    world_from_ned = wgs84.world_from_ned(FLOATS, lat, lon)
    north, east, _ = quaternion.rotate_back(world_from_ned, velocity)
    if (speed := math.hypot(north, east)) < _STANDING_M_S:
        nose = quaternion.rotate(motion.world_from_body, (1.0, 0.0, 0.0))
        north, east, _ = quaternion.rotate_back(world_from_ned, nose)
    course = round(math.degrees(math.atan2(east, north)), 2) % 360

    symbol, entity, now = symbols.symbol_of(state), id_text(fields.key_of(state)), _instant(utc)
    return (
        '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
        f'<event version="2.0" uid="DIS-{state[layout.EXERCISE]}-{entity}"'
        f' type="a-{_AFFILIATIONS[symbol.side]}-{_dimension(symbol)}" how="m-s" opex="s"'
        f' time="{now}" start="{now}" stale="{_instant(utc + valid_s)}">'
        f'<point lat="{math.degrees(lat):z.8f}" lon="{math.degrees(lon):z.8f}"'
        f' hae="{height:z.2f}" ce="{_UNSTATED_M}" le="{_UNSTATED_M}"/>'
        f'<detail><contact callsign="{html.escape(symbol.call_sign)}"/>'
        f'<track course="{course:.2f}" speed="{speed:.2f}"/>'
        f"<remarks>Simulated: {html.escape(names.name(symbol.entity_type))}</remarks>"
        "</detail></event>"
    ).encode()
