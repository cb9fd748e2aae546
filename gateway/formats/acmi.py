"""Entities as Tacview's ACMI 2.2 text, for files and for real-time telemetry alike.

Heights are above sea level. An object's number is its entity's key plus one, because 0 is the
recording itself. Its properties are written with its first place, and again when they change.
"""

import math
import re
from datetime import UTC, datetime
from typing import NamedTuple

from gateway.dis import fields, layout
from gateway.dis.datagrams import FIRST_DATE_S
from gateway.dis.identifiers import ROTORCRAFT
from gateway.dis.local import heading_pitch_roll_at
from gateway.formats import symbols
from gateway.formats.symbols import Symbol
from gateway.formats.type_names import TypeNames
from orientation.kernels import geoid, wgs84
from orientation.kernels.ops import FLOATS

_SIDES = {
    "friendly": "Coalition=Allies,Color=Blue",
    "opposing": "Coalition=Enemies,Color=Red",
    "neutral": "Coalition=Neutrals,Color=Green",
    "other": "Coalition=Unknown,Color=Violet",
}
_PLATFORMS = {
    symbols.LAND: "Ground+Vehicle",
    symbols.AIR: "Air+FixedWing",
    symbols.SURFACE: "Sea+Watercraft",
    symbols.SUBSURFACE: "Sea+Submarine",
}
_KINDS = {
    symbols.MUNITION: "Weapon",
    symbols.LIFE_FORM: "Ground+Light+Human+Infantry",
    symbols.CULTURAL_FEATURE: "Ground+Static",
}
# Noon on 1 January 2000, for recordings without dates; Tacview needs one.
_STAND_IN_DATE_S, _LAST_DATE_S = 946_728_000, 2**33


def header(recorder: str) -> str:
    """Readers take a dis-gateway with no version to have written heights above the ellipsoid."""
    return f"FileType=text/acmi/tacview\nFileVersion=2.2\n0,DataRecorder={recorder}\n"


def _text(value: str) -> str:
    """ACMI has no escape for a backslash, which would undo that of a comma after it."""
    return re.sub(r"\\(?=,|$)", "/", value).replace(",", "\\,")


def _tags(symbol: Symbol) -> str:
    if symbol.kind != symbols.PLATFORM:
        return _KINDS.get(symbol.kind, "Misc")
    if symbol.domain == symbols.AIR and symbol.category in ROTORCRAFT:
        return "Air+Rotorcraft"
    return _PLATFORMS.get(symbol.domain, "Misc")


def _properties(symbol: Symbol, names: TypeNames) -> str:
    name, call_sign = _text(names.name(symbol.entity_type)), _text(symbol.call_sign)
    return f",Name={name},CallSign={call_sign},Type={_tags(symbol)},{_SIDES[symbol.side]}"


def _transform(state: bytes) -> str:
    position, angles = fields.position_at(state), fields.vector_at(state, layout.ORIENTATION)
    lat, lon, height = wgs84.geodetic_from_geocentric(FLOATS, position)
    lat, lon = math.degrees(lat), math.degrees(lon)
    heading, pitch, roll = map(math.degrees, heading_pitch_roll_at(FLOATS, position, angles))
    place = f"{lon:z.8f}|{lat:z.8f}|{height - geoid.height_at(lat, lon):z.2f}"
    return f"T={place}|{roll:z.2f}|{pitch:z.2f}|{round(heading, 2) % 360:.2f}"


class _Object(NamedTuple):
    frame: str
    line: str
    properties: str
    symbol_bytes: bytes
    names: TypeNames


class Scene:
    """Each method returns whole lines. Times are seconds since 1970, or since a recording began."""

    def __init__(self, start: float, names: TypeNames) -> None:
        self.names, self._origin, self._frame = names, int(start), ""
        self._objects: dict[int, _Object] = {}  # The one that has been silent longest is first.

    def __len__(self) -> int:
        return len(self._objects)

    def _move_to(self, time: float) -> str:
        before, self._frame = self._frame, f"#{max(time - self._origin, 0.0):.3f}\n"
        return "" if self._frame == before else self._frame

    def opening(self) -> str:
        """What follows the header for a reader who starts now: the date, and every object."""
        date = self._origin if FIRST_DATE_S <= self._origin < _LAST_DATE_S else _STAND_IN_DATE_S
        lines = [f"0,ReferenceTime={datetime.fromtimestamp(date, UTC):%Y-%m-%dT%H:%M:%SZ}\n"]
        frame = ""
        for each in self._objects.values():
            if each.frame != frame:
                lines.append(frame := each.frame)
            lines.append(f"{each.line}{each.properties}\n")
        if self._frame != frame:
            lines.append(self._frame)
        return "".join(lines)

    def show(self, key: int, time: float, state: bytes | None) -> str:
        """An entity's new state; or, with None, its end."""
        known = self._objects.pop(key, None)
        if state is None:
            return f"{self._move_to(time)}-{key + 1:x}\n" if known else ""
        symbol_bytes = symbols.symbol_bytes(state)
        if known is not None and known.symbol_bytes == symbol_bytes and known.names is self.names:
            properties, news = known.properties, ""
        else:
            properties = news = _properties(symbols.symbol_of(state), self.names)
        frame, line = self._move_to(time), f"{key + 1:x},{_transform(state)}"
        self._objects[key] = _Object(self._frame, line, properties, symbol_bytes, self.names)
        return f"{frame}{line}{news}\n"
