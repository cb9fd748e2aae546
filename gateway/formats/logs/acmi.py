"""The objects of a Tacview ACMI 2.x recording, as rows.

A line gives only what has changed, so each object's state is kept from line to line. An object
lives until it is removed, or to the end of its run.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime

from gateway.dis.identifiers import id_text
from gateway.formats.logs.rows import Row, RowError, Warn
from gateway.formats.logs.track import MAX_SILENCE_S
from orientation.kernels.wgs84 import ECCENTRICITY_SQUARED, SEMI_MAJOR_M

MAX_OBJECTS = 200_000
_MAX_JOINED_LINES = 100
# What each part of a transform is, by the number of parts. U and V are metres east and north in a
# simulator's flat world, and the last of nine parts is the heading there.
_LON, _LAT, _ALTITUDE, _ROLL, _PITCH, _YAW, _U, _V, _HEADING = range(9)
_PARTS = {3: range(3), 5: (_LON, _LAT, _ALTITUDE, _U, _V), 6: range(6), 9: range(9)}
_TRANSFORM = ("Longitude", "Latitude", "Altitude", "Roll", "Pitch", "Yaw")
_TITLES = ("#frame", "object", "exercise", "Type", "Color", "CallSign", "removal", *_TRANSFORM)
# If no version follows this name, the file has ellipsoid heights, and its markings in Name.
_OWN_RECORDER = "dis-gateway"
_ELLIPSOID_TITLES = tuple(title.replace("Altitude", "Ellipsoid altitude") for title in _TITLES)
_KEPT = ("Type", "Color", "Coalition", "CallSign", "Pilot", "Name")
# The first entry whose tags are all there gives the entity type.
_TYPES = (
    ("Missile", "2.0.0.1.0.0.0"),
    ("Torpedo", "2.7.0.1.0.0.0"),
    *((tag, "2.0.0.2.0.0.0") for tag in ("Rocket", "Bomb", "Projectile", "Shell", "Bullet")),
    ("Weapon", "2.0.0.0.0.0.0"),
    *((tag, "8.2.0.0.0.0.0") for tag in ("Decoy", "Flare", "Chaff")),
    *((tag, "3.1.0.0.0.0.0") for tag in ("Human", "Infantry", "Parachutist")),
    ("Rotorcraft", "1.2.0.20.0.0.0"),
    *((tag, "1.2.0.0.0.0.0") for tag in ("Air", "FixedWing")),
    ("Submarine", "1.4.0.0.0.0.0"),
    *((tag, "1.3.0.0.0.0.0") for tag in ("Sea", "Watercraft")),
    *((tags, "5.1.0.0.0.0.0") for tags in ("Ground+Static", "Building", "Aerodrome")),
    *((tag, "1.1.0.0.0.0.0") for tag in ("Ground", "Vehicle")),
    ("Space", "1.5.0.0.0.0.0"),
)
_NO_TYPE = "0.0.0.0.0.0.0"
_FORCES = {"Blue": "friendly", "Red": "opposing", "Green": "neutral"}
_FORCES |= {"Allies": "friendly", "Enemies": "opposing", "Neutrals": "neutral"}


def is_acmi(head: str) -> bool:
    return head.lstrip().startswith("FileType=text/acmi/")


@dataclass
class _Object:
    """What the lines so far have said about one object."""

    transform: list[float] = field(default_factory=lambda: [0.0] * 3 + [math.nan] * 6)
    # U and V when the longitude and latitude were last given a new value.
    flat_origin: tuple[float, float] | None = None
    properties: dict[str, str] = field(default_factory=dict)
    labels: list[str] = field(default_factory=list)
    time: float | None = None  # The time of its last row.
    line: int = 0  # The number of that row.


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"'{text[:40]}' is not a number")


def _moved(lon: float, lat: float, east_m: float, north_m: float) -> tuple[float, float]:
    """The longitude and latitude that lie this far from the given ones."""
    squash = 1 - ECCENTRICITY_SQUARED * math.sin(math.radians(lat)) ** 2
    normal_m = SEMI_MAJOR_M / math.sqrt(squash)
    lat += math.degrees(north_m * squash / (normal_m * (1 - ECCENTRICITY_SQUARED)))
    lon += math.degrees(east_m / (normal_m * math.cos(math.radians(lat))))
    return (lon + 180) % 360 - 180, lat


def _whole_lines(lines: Iterable[str], warn: Warn) -> Iterator[tuple[int, str]]:
    """A backslash at the end of a line joins the next to it."""
    parts: list[str] = []
    for number, line in enumerate(lines, 1):
        if line.endswith("\\\n"):
            parts += [line[:-2]] * (len(parts) < _MAX_JOINED_LINES)
            continue
        if not line.endswith("\n") and line.count("|") not in (0, 2, 4, 5, 8):
            warn(f"cut short in row {number}; all before that was read")
            return
        yield number, " ".join([*parts, line]).strip()
        parts = []


class _Scene:
    """The objects of a recording, as of the line last read."""

    def __init__(self, warn: Warn) -> None:
        self._warn, self._objects = warn, dict[int, _Object]()
        self._recorder, self._reference = "", [0.0, 0.0]
        self.is_flat = False  # Whether any object has been placed by its U and V.
        self._origin = self._frame = 0.0

    def _set_globals(self, properties: dict[str, str]) -> None:
        self._recorder = properties.get("DataRecorder", self._recorder)
        for place, name in enumerate(("ReferenceLongitude", "ReferenceLatitude")):
            if name in properties:
                self._reference[place] = _number(properties[name])
        if text := properties.get("ReferenceTime"):
            start = datetime.fromisoformat(text)
            self._origin = start.replace(tzinfo=start.tzinfo or UTC).timestamp()
            if self._origin < 0:
                self._origin = 0.0
                self._warn(f"captures hold no date as early as {text}, so times count from 0")

    def _labels(self, number: int, properties: dict[str, str]) -> list[str]:
        """The cells for the object's name, exercise, entity type, force and marking."""
        tags = set(properties.get("Type", "").split("+"))
        kind = next((kind for need, kind in _TYPES if tags.issuperset(need.split("+"))), _NO_TYPE)
        force = _FORCES.get(properties.get("Color") or properties.get("Coalition", ""), "other")
        marking = properties.get("CallSign") or properties.get("Pilot") or properties.get("Name")
        if self._recorder.partition(" ")[0] != _OWN_RECORDER:
            return [f"#{number:x}", "", kind, force, marking or ""]
        # The gateway numbers an object by its entity's key plus one.
        entity = id_text(number - 1)
        marking = properties.get("Name" if self._recorder == _OWN_RECORDER else "CallSign", "")
        return [entity, str(number - 1 >> 48), kind, force, "" if marking == entity else marking]

    def _row(self, line: int, item: _Object, removal: str = "") -> Row:
        item.time, item.line = self._frame, line
        lon, lat, altitude, roll, pitch, yaw, u, v, heading = item.transform
        lon, lat = lon + self._reference[0], lat + self._reference[1]
        origin_u, origin_v = item.flat_origin or (0.0, 0.0)
        # Less than this may only be the rounding of the longitude and latitude.
        if math.hypot(u - origin_u, v - origin_v) > (0.0 if self.is_flat else 2.0):
            lon, lat = _moved(lon, lat, u - origin_u, v - origin_v)
            self.is_flat = True
        values = lon, lat, altitude, roll, pitch, heading if math.isnan(yaw) else yaw
        cells = [repr(self._origin + self._frame), *item.labels, removal]
        cells += ["" if math.isnan(value) else repr(value) for value in values]
        return Row(line, _ELLIPSOID_TITLES if self._recorder == _OWN_RECORDER else _TITLES, cells)

    def _update(self, line: int, number: int, properties: dict[str, str]) -> Row | None:
        if (item := self._objects.get(number)) is None:
            if len(self._objects) >= MAX_OBJECTS:
                raise ValueError(f"more than {MAX_OBJECTS:,} objects at once")
            item = self._objects[number] = _Object()
        before = item.labels
        changes = {key: properties[key][:100] for key in _KEPT if key in properties}
        if changes or not before:
            item.properties |= changes
            item.labels = self._labels(number, item.properties)
        if "T" not in properties:
            is_changed = item.time is not None and item.labels != before
            return self._row(line, item) if is_changed else None
        parts = properties["T"].split("|")
        if len(parts) not in _PARTS:
            raise ValueError(f"a transform has 3, 5, 6 or 9 parts, not {len(parts)}")
        given = {at: _number(p) for at, p in zip(_PARTS[len(parts)], parts, strict=True) if p}
        is_placed = any(
            at in given and (item.flat_origin is None or given[at] != item.transform[at])
            for at in (_LON, _LAT)
        )
        for at, value in given.items():
            item.transform[at] = value
        if is_placed or (item.flat_origin and math.isnan(sum(item.flat_origin))):
            item.flat_origin = item.transform[_U], item.transform[_V]
        return self._row(line, item)

    def read(self, line: int, text: str) -> Row | None:
        if not text or text.startswith(("//", "FileType=", "FileVersion=")):
            return None
        if text.startswith("#"):
            self._frame = _number(text[1:])
            return None
        name, *pairs = re.split(r"(?<!\\),", text)
        if not re.fullmatch(r"-?(0x)?[0-9a-fA-F]{1,16}", name):
            raise ValueError(f"'{name[:40]}' is not an object's number")
        if name.startswith("-"):
            item = self._objects.pop(int(name[1:], 16), None)
            return self._row(line, item, "yes") if item and item.time is not None else None
        split = (pair.replace("\\,", ",").partition("=") for pair in pairs)
        properties = {key: value for key, _, value in split}
        if number := int(name, 16):
            return self._update(line, number, properties)
        self._set_globals(properties)
        return None

    def closing_row(self, line: int) -> Iterator[Row]:
        """Repeats the object that changed last, if the recording goes on long after its row.

        Only a row can tell the later steps how long the recording lasts.
        """
        placed = [item for item in self._objects.values() if item.time is not None]
        item = max(placed, key=lambda each: each.line, default=None)
        if item and item.time is not None and self._frame - item.time > MAX_SILENCE_S:
            yield self._row(line, item)


def acmi_rows(lines: Iterable[str], warn: Warn) -> Iterator[Row]:
    scene, number, bad, first_error = _Scene(warn), 0, 0, None
    for number, text in _whole_lines(lines, warn):
        if text.startswith("FileVersion=") and not text.startswith("FileVersion=2."):
            raise RowError(number, f"only ACMI 2 is read, not {text[:40]}; resave it in Tacview")
        try:
            if row := scene.read(number, text):
                yield row
        except ValueError as error:
            bad, first_error = bad + 1, first_error or RowError(number, str(error))
    yield from scene.closing_row(number)
    if scene.is_flat:
        warn("objects that move only in U and V were placed by those, as metres east and north")
    if bad:
        warn(f"skipped {bad:,} of its lines, which cannot be read; the first is {first_error}")
