"""What a track's column names mean, with their units."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gateway.config.frame import Place

REQUIRED = ("time", "latitude", "longitude", "height", "heading", "pitch", "roll")

# For each field, names in falling order of preference; a tie between columns is ambiguous.
_NAMES = {
    "time": ("time timestamp t datetime utc epoch elapsed unixtime gpstime simtime secs seconds",),
    "date": ("date",),
    "latitude": ("latitude lat",),
    "longitude": ("longitude lon long lng",),
    "height": ("height altitude alt hae h elevation elev",),
    "heading": ("heading hdg trueheading", "yaw psi"),
    "pitch": ("pitch", "theta"),
    "roll": ("roll bank", "phi"),
    "entity": ("entity entityid", "id"),
    "type": ("entitytype", "type"),
    "marking": ("marking", "callsign", "name"),
    "force": ("force forceid",),
}
_FIELD_OF = {
    name: (field, rank)
    for field, ranks in _NAMES.items()
    for rank, names in enumerate(ranks)
    for name in names.split()
}
_ANGLE = {"deg": 1.0, "degree": 1.0, "degrees": 1.0} | dict.fromkeys(
    ("rad", "radian", "radians"), 180 / math.pi
)
_LENGTH = {"km": 1000.0} | dict.fromkeys(("m", "metres", "meters"), 1.0)
_LENGTH |= dict.fromkeys(("ft", "feet"), 0.3048)
_TIME = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_TIME |= dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0)
_UNITS = {"time": _TIME, "height": _LENGTH} | dict.fromkeys(
    ("latitude", "longitude", "heading", "pitch", "roll"), _ANGLE
)
# Words that add nothing to a name. Any other word makes it another column, such as roll_rate.
_FILLER = {"in", "true", "utc", "gps", "wgs84", "angle", "iso", "unix", "epoch", "hae", "ellipsoid"}


@dataclass(frozen=True)
class TrackOptions:
    aligned_at: Place | None = None  # Where the horizon was taken, if not at the entity.


class Column(NamedTuple):
    place: int
    title: str
    factor: float | None  # To degrees, metres or seconds; None where no unit is given.
    above_sea: bool


def _meaning(title: str) -> tuple[str, int, float | None, bool] | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).replace("°", " deg").replace("µ", "u")
    words = re.findall(r"[a-z0-9]+", unicodedata.normalize("NFKC", spaced).lower())
    for size in range(len(words), 0, -1):
        for skip in (0, 1) if words[0] in _FILLER else (0,):
            if (name := "".join(words[skip:size])) not in _FIELD_OF:
                continue
            field, rank = _FIELD_OF[name]
            units, rest = _UNITS.get(field, {}), set(words[size:]) - _FILLER
            above_sea = field == "height" and bool(rest & {"msl", "amsl"})
            rest -= {"msl", "amsl"} if above_sea else set()
            if len(rest) <= 1 and rest <= units.keys():
                return field, rank + above_sea, units[rest.pop()] if rest else None, above_sea
    return None


def fields_in(titles: Sequence[str]) -> set[str]:
    return {meaning[0] for title in titles if (meaning := _meaning(title))}


def find_columns(titles: Sequence[str]) -> dict[str, Column]:
    """Raises ValueError where a column is missing, or two could be the same thing."""
    found: dict[str, list[tuple[int, Column]]] = {}
    for place, title in enumerate(titles):
        if meaning := _meaning(title):
            field, rank, factor, above_sea = meaning
            found.setdefault(field, []).append(
                (rank, Column(place, title.strip(), factor, above_sea))
            )
    columns = {}
    for field, candidates in found.items():
        (rank, best), *others = sorted(candidates, key=lambda candidate: candidate[0])
        if others and others[0][0] == rank:
            rival = others[0][1].title
            raise ValueError(f"columns '{best.title}' and '{rival}' could both be the {field}")
        columns[field] = best
    if "time" not in columns and "date" in columns:
        columns["time"] = columns.pop("date")
    if missing := [field for field in REQUIRED if field not in columns]:
        present = ", ".join(title.strip() for title in titles[:30])
        raise ValueError(f"no column for {', '.join(missing)}; the columns are {present}")
    return columns
