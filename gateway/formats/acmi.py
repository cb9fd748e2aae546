"""Writes entities as Tacview's ACMI 2.2 text, for files and for real-time telemetry alike.

Heights are above sea level. An object's number is its entity's key plus one, because object 0 is
the recording itself. Properties are written with the first position, and again when they change.
"""

import math
import re
from collections import OrderedDict
from dataclasses import dataclass
from datetime import UTC, datetime

from gateway.dis import fields, layout
from gateway.dis.datagrams import FIRST_DATE_S
from gateway.dis.local import heading_pitch_roll_at
from gateway.dis.pdu_types import PDU_TYPES
from gateway.formats import symbols
from gateway.formats.symbols import DESTROYED, EntityClass, Symbol
from gateway.formats.type_names import TypeNames
from orientation.kernels import geoid, wgs84
from orientation.kernels.ops import FLOATS

_SIDES = {
    "friendly": "Coalition=Allies,Color=Blue",
    "opposing": "Coalition=Enemies,Color=Red",
    "neutral": "Coalition=Neutrals,Color=Green",
    "other": "Coalition=Unknown,Color=Violet",
}
_TAGS = {
    EntityClass.FIXED_WING: "Air+FixedWing",
    EntityClass.HELICOPTER: "Air+Rotorcraft",
    EntityClass.VEHICLE: "Ground+Vehicle",
    EntityClass.TANK: "Ground+Vehicle",
    EntityClass.INFANTRY: "Ground+Light+Human+Infantry",
    EntityClass.STRUCTURE: "Ground+Static",
    EntityClass.WARSHIP: "Sea+Watercraft+Warship",
    EntityClass.CIVILIAN_SHIP: "Sea+Watercraft",
    EntityClass.OTHER_SHIP: "Sea+Watercraft",
    EntityClass.SUBMARINE: "Sea+Watercraft+Submarine",
    EntityClass.MISSILE: "Weapon+Missile",
    EntityClass.ROCKET: "Weapon+Rocket",
    EntityClass.BOMB: "Weapon+Bomb",
    EntityClass.SHELL: "Weapon+Projectile+Shell",
    EntityClass.TORPEDO: "Weapon+Torpedo",
    EntityClass.OTHER_MUNITION: "Weapon",
    EntityClass.CHAFF: "Misc+Decoy+Chaff",
    EntityClass.FLARE: "Misc+Decoy+Flare",
    EntityClass.DECOY: "Misc+Decoy",
    EntityClass.OTHER: "Misc",
}
_HEALTH_BY_DAMAGE = ("1", "0.67", "0.33", "0")
# Tacview needs a date, so a recording without one starts at noon on 1 January 2000.
_DEFAULT_DATE_S, _LAST_DATE_S = 946_728_000, 2**33
_MUNITION_ID = PDU_TYPES[layout.FIRE]["munitionExpendableID"].at
# A Fire PDU usually comes just before its munition's first state. It waits this long for it.
_MAX_SHOT_AGE_S, _MAX_WAITING_SHOTS = 15.0, 4096


def header(recorder: str) -> str:
    """`recorder` must hold a version: without one, our reader takes heights to be ellipsoidal."""
    return f"FileType=text/acmi/tacview\nFileVersion=2.2\n0,DataRecorder={recorder}\n"


def _escaped(value: str) -> str:
    """Escapes commas. ACMI cannot escape a backslash, so one that would do harm becomes a slash."""
    return re.sub(r"\\(?=,|$)", "/", value).replace(",", "\\,")


def _number(key: int) -> str:
    return f"{key + 1:x}"


def _event(name: str, key: int) -> str:
    return f"0,Event={name}|{_number(key)}|\n"


def _transform(state: bytes) -> str:
    position, angles = fields.position_at(state), fields.vector_at(state, layout.ORIENTATION)
    lat, lon, height = wgs84.geodetic_from_geocentric(FLOATS, position)
    lat, lon = math.degrees(lat), math.degrees(lon)
    heading, pitch, roll = map(math.degrees, heading_pitch_roll_at(FLOATS, position, angles))
    place = f"{lon:z.8f}|{lat:z.8f}|{height - geoid.height_at(lat, lon):z.2f}"
    return f"T={place}|{roll:z.2f}|{pitch:z.2f}|{round(heading, 2) % 360:.2f}"


@dataclass(slots=True)
class _Object:
    """What was last written about one entity."""

    key: int
    symbol: Symbol
    symbol_source: tuple[bytes, TypeNames]  # What `symbol` was made from.
    shooter: int | None = None
    frame: str = ""  # The line that gives the time of `transform`.
    transform: str = ""

    @property
    def is_munition(self) -> bool:
        return self.symbol.kind == symbols.MUNITION

    def position_line(self) -> str:
        return f"{_number(self.key)},{self.transform}\n"

    def full_lines(self, known_damage: int = 0) -> str:
        """Returns the position and properties, and the object's destruction if that is new."""
        symbol = self.symbol
        text = (
            f"{_number(self.key)},{self.transform},Name={_escaped(symbol.type_name)}"
            f",CallSign={_escaped(symbol.call_sign)}"
            f",Type={_TAGS[symbol.entity_class]},{_SIDES[symbol.side]}"
        )
        if self.shooter is not None:
            text += f",Parent={_number(self.shooter)}"
        if symbol.damage != known_damage:
            text += f",Health={_HEALTH_BY_DAMAGE[symbol.damage]}"
        # Many simulators mark a spent munition as destroyed, which is no kill.
        is_kill = known_damage < symbol.damage == DESTROYED and not self.is_munition
        return f"{text}\n{_event('Destroyed', self.key) if is_kill else ''}"

    def removal_lines(self) -> str:
        """Without `LeftArea`, Tacview may log a removal as a kill. Only a munition or a wreck
        goes without it, since Tacview looks for a hit where a munition ends."""
        has_left = self.symbol.damage != DESTROYED and not self.is_munition
        return f"{_event('LeftArea', self.key) if has_left else ''}-{_number(self.key)}\n"


class Scene:
    """The objects of one ACMI stream. Each method returns the whole lines to be written next.

    Times are in seconds since 1970, or since a recording began.
    """

    def __init__(self, start: float, names: TypeNames) -> None:
        self.names, self._origin, self._frame = names, int(start), ""
        self._objects: dict[int, _Object] = {}  # The one that has been silent longest is first.
        # The time and the shooter, for each munition that has been fired and has not appeared.
        self._shots: OrderedDict[int, tuple[float, int]] = OrderedDict()

    def __len__(self) -> int:
        return len(self._objects)

    def _move_to(self, time: float) -> str:
        before, self._frame = self._frame, f"#{max(time - self._origin, 0.0):.3f}\n"
        return "" if self._frame == before else self._frame

    def opening(self) -> str:
        """Returns what follows the header for a reader who starts now: the date and all objects."""
        date = self._origin if FIRST_DATE_S <= self._origin < _LAST_DATE_S else _DEFAULT_DATE_S
        lines = [f"0,ReferenceTime={datetime.fromtimestamp(date, UTC):%Y-%m-%dT%H:%M:%SZ}\n"]
        frame = ""
        for each in self._objects.values():
            if each.frame != frame:
                lines.append(frame := each.frame)
            lines.append(each.full_lines())
        if self._frame != frame:
            lines.append(self._frame)
        return "".join(lines)

    def fire(self, time: float, pdu: bytes) -> str:
        """Takes a Fire PDU, and makes its shooter the parent of its munition or expendable."""
        if len(pdu) < PDU_TYPES[layout.FIRE].size:
            return ""
        shooter, munition = fields.key_of(pdu), fields.key_of(pdu, _MUNITION_ID)
        # For a munition that is not an entity, senders give 0:0:0 or repeat the shooter.
        if munition == shooter or not munition & fields.ID_MASK or not shooter & fields.ID_MASK:
            return ""
        if (known := self._objects.get(munition)) is not None:
            known.shooter = shooter
            return f"{self._move_to(time)}{_number(munition)},Parent={_number(shooter)}\n"
        self._shots[munition] = time, shooter
        if len(self._shots) > _MAX_WAITING_SHOTS:
            self._shots.popitem(last=False)
        return ""

    def _take_shooter(self, munition: int, time: float) -> int | None:
        fired_at, shooter = self._shots.pop(munition, (-math.inf, None))
        return shooter if time - fired_at <= _MAX_SHOT_AGE_S else None

    def show(self, key: int, time: float, state: bytes | None) -> str:
        """Takes an entity's new Entity State PDU, or None when the entity has ended."""
        known = self._objects.pop(key, None)
        if state is None:
            return self._move_to(time) + known.removal_lines() if known else ""
        source, current = (symbols.symbol_bytes(state), self.names), known
        if current is None or current.symbol_source != source:
            shooter = known.shooter if known else self._take_shooter(key, time)
            current = _Object(key, symbols.symbol_of(state, self.names), source, shooter)
        frame = self._move_to(time)
        current.frame, current.transform = self._frame, _transform(state)
        self._objects[key] = current
        if current is known:
            return frame + current.position_line()
        return frame + current.full_lines(known.symbol.damage if known else 0)
