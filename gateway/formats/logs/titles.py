"""Finds the column for each field.

The user's `--column` options come first, then a known layout, and then the words of the titles.
"""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from gateway.config.frame import Place
from gateway.formats.logs.columns import UNITS, Column, option, with_plain_units, words_for
from gateway.formats.logs.layouts import Layout, layout_of
from gateway.text import suggestion

_REQUIRED = ("time", "latitude", "longitude")
# For each field, names in falling order of preference; a tie between columns is ambiguous.
_NAMES = {
    "time": ("time timestamp t datetime utc epoch elapsed unixtime gpstime simtime secs seconds",),
    "date": ("date",),
    "latitude": ("latitude lat",),
    "longitude": ("longitude lon long lng",),
    "north_south": ("ns latdir latns lathemisphere",),
    "east_west": ("ew londir lonew lonhemisphere",),
    "height": ("height altitude alt hae h elevation elev", "ele"),
    "heading": ("heading hdg trueheading", "yaw psi"),
    "pitch": ("pitch", "theta"),
    "roll": ("roll bank", "phi"),
    "course": ("course cog groundtrack", "track trk"),
    "speed": ("groundspeed gndspd sog", "speed spd"),
    "entity": ("entity entityid", "icao24", "id"),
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
# Words that add nothing to a name. Any other word makes it another column, such as roll_rate.
_FILLER = {"in", "true", "utc", "gps", "wgs84", "angle", "iso", "unix", "epoch"}
_DATUMS = dict.fromkeys(("msl", "amsl", "asl"), "msl") | dict.fromkeys(
    ("hae", "ellipsoid"), "ellipsoid"
)
_LIKE_A_HEIGHT = re.compile(r"altitude|height|elevation|(?<![a-z])alt|alt$", re.IGNORECASE)


@dataclass(frozen=True)
class TrackOptions:
    """What the user has said about how to read a log."""

    aligned_at: Place | None = None  # Where the horizon was taken, if not at the entity.
    columns: tuple[Column, ...] = ()
    # Whether `columns` are meant for several logs, of which this one may lack some.
    are_shared: bool = False


class MissingColumnError(ValueError):
    """A log has no column for some of the fields that every track needs."""

    def __init__(self, fields: list[str], titles: Sequence[str]) -> None:
        present = ", ".join(title.strip() for title in titles[:30])
        typed = " ".join(option(f"{field}=TITLE") for field in fields)
        super().__init__(
            f"no column for {', '.join(fields)}; add {typed}. The columns are {present}"
        )
        self.fields = fields


class Reading(NamedTuple):
    """How a log is read: its layout, if that is known, and the columns for each field."""

    layout: Layout | None
    columns: dict[str, list[Column]]  # For each field, in falling order of preference.
    used: list[Column]  # Those of the user's options that were found.
    decimal_mark: str = ""  # Empty until the cells have shown it.

    def column(self, field: str) -> Column | None:
        """The preferred column for a field."""
        return next(iter(self.columns.get(field, ())), None)

    @property
    def tells_entities_apart(self) -> bool:
        """False for a plain table that may hold several entities without saying so."""
        return self.layout is not None or "entity" in self.columns

    @property
    def max_gap_s(self) -> float:
        return (self.layout or Layout).max_gap_s


def _words(title: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).replace("°", " deg").replace("µ", "u")
    plain = unicodedata.normalize("NFKC", spaced).lower()
    plain = with_plain_units(plain)
    return re.findall(r"[a-z0-9]+", re.sub(r"(?<=\w) (n/s|e/w)$", "", plain.strip()))


def _key(title: str) -> str:
    """The title's letters and digits alone."""
    return "".join(filter(str.isalnum, title.lower()))


def _stated(column: Column, words: Sequence[str]) -> Column:
    """Adds the unit and datum that these words state, unless the column has its own."""
    units = [word for word in words if word in UNITS.get(column.field, ())]
    datums = [_DATUMS[word] for word in words if word in _DATUMS and column.field == "height"]
    more = datums[:1] if not column.has_datum else []
    return replace(column, unit=column.unit or "".join(units[-1:]), words=column.words.union(more))


def _guess(title: str, unit: str = "") -> tuple[int, Column] | None:
    """The column that a title's words suggest, after its rank among those for the same field."""
    words = _words(title)
    for size in range(min(len(words), 4), 0, -1):
        for skip in (0, 1) if words[0] in _FILLER else (0,):
            if (name := "".join(words[skip:size])) not in _FIELD_OF:
                continue
            field, rank = _FIELD_OF[name]
            # A time's "unit" is often its format.
            is_format = field not in UNITS or (field == "time" and unit.lower() not in UNITS[field])
            rest = set(words[size:] + ([] if is_format else _words(unit))) - _FILLER
            others = rest - (_DATUMS.keys() if field == "height" else set())
            if len(others) <= 1 and others <= UNITS.get(field, {}).keys():
                column = _stated(Column(field, title.strip(), is_guessed=True), [name, *rest])
                return rank + column.is_above_sea, column
    return None


def _place_of(title: str, titles: Sequence[str]) -> int | None:
    """Finds a title by its spelling, by its letters and digits alone, or by its number from 1."""
    for same in (str.strip, _key):
        if same(title) and same(title) in (alike := list(map(same, titles))):
            return alike.index(same(title))
    return int(title) - 1 if title.isdecimal() and 0 < int(title) <= len(titles) else None


def fields_in(titles: Sequence[str], options: TrackOptions) -> set[str]:
    named = set(map(_key, titles)) - {""}
    chosen = {column.field for column in options.columns if _key(column.title) in named}
    return chosen | {guess[1].field for title in titles if (guess := _guess(title))}


def _chosen(
    column: Column, titles: Sequence[str], units: Sequence[str], layout: Layout | None
) -> Column | None:
    """Finds a column that the user named. What they left out comes from the layout or title."""
    if (place := _place_of(column.title, titles)) is None:
        return None
    column = replace(column, title=titles[place].strip(), place=place, is_chosen=True)
    for known in layout.candidates() if layout else ():
        if (known.field, _key(known.title)) == (column.field, _key(column.title)):
            words, blanks = column.words or known.words, column.blanks or known.blanks
            column = replace(column, unit=column.unit or known.unit, words=words, blanks=blanks)
    column = _stated(column, _words(f"{titles[place]} {units[place]}"))
    if column.field == "height" and not column.unit:
        typed = option(f"height={column.title},ft")
        raise ValueError(f"give the unit of '{column.title}', as in {typed} (or m; and msl)")
    return column


def _guessed(titles: Sequence[str], units: Sequence[str], field: str) -> list[Column]:
    ranked = [
        (guess[0], replace(guess[1], place=place))
        for place, guess in enumerate(map(_guess, titles, units))
        if guess and guess[1].field == field
    ]
    best = [column for rank, column in ranked if rank == min(rank for rank, _ in ranked)]
    if len(best) > 1 and field in ("speed", "course"):
        return []  # The positions can stand in for these.
    if len(best) > 1:
        first = replace(best[0], unit=best[0].unit or "m" * (field == "height"))
        raise ValueError(
            f"columns '{first.title}' and '{best[1].title}' could both be the {field};"
            f" pick one, as in {first.option()}"
        )
    return best


def _drop_doubtful_speed(columns: dict[str, list[Column]]) -> None:
    """A column called just "speed" is taken for ground speed only in what looks like a GPS log.

    Elsewhere it may be airspeed, or include the climb, as it does in the gateway's own tables.
    """
    for speed in columns.get("speed", ()):
        is_bare = speed.is_guessed and _words(speed.title)[0] in ("speed", "spd")
        if is_bare and "course" not in columns and ("pitch" in columns or not speed.unit):
            del columns["speed"]


def _refuse_missing(titles: Sequence[str], reading: Reading) -> None:
    found = {field for field, columns in reading.columns.items() if columns}
    found |= {"latitude", "longitude"} if "position" in found else set()
    if missing := [field for field in _REQUIRED if field not in found]:
        raise MissingColumnError(missing, titles)
    # A height with an unusual title must not silently put an aircraft at sea level.
    likely = next((title.strip() for title in titles if _LIKE_A_HEIGHT.search(title)), None)
    if likely and "height" not in reading.columns and not reading.layout:
        column = _stated(Column("height", likely), _words(likely))
        typed = column.option(column.unit or "ft", *["msl"] * (not column.has_datum))
        raise ValueError(
            f"no column for height; if it is '{likely}', add {typed}"
            f" with its own unit and datum, or else {option('height=')} to do without"
        )


def find_columns(
    titles: Sequence[str], units: Sequence[str], options: TrackOptions, unusable: Collection[int]
) -> Reading:
    """Raises ValueError where a column is missing, or two could be the same thing.

    The columns whose indexes are in `unusable` are taken only if the user names them.
    """
    layout, columns = layout_of(titles), dict[str, list[Column]]()
    units, used = [*units, *[""] * len(titles)], []
    for wanted in options.columns:
        if column := _chosen(wanted, titles, units, layout):
            # A later option for the same column replaces an earlier one.
            others = [each for each in columns.get(wanted.field, ()) if each.place != column.place]
            columns[wanted.field] = [*others, column]
            used.append(wanted)
        elif not wanted.title:
            columns[wanted.field] = []
        elif not options.are_shared:
            advice = suggestion(wanted.title, (title.strip() for title in titles[:30]))
            if "," in wanted.title:
                advice += f". After a title may come: {', '.join(words_for(wanted.field))}"
            raise ValueError(f"no column '{wanted.title}' for the {wanted.field}; {advice}")
    settled = set(columns) | ({"latitude", "longitude"} if columns.get("position") else set())
    for known in layout.candidates() if layout else ():
        place = _place_of(known.title, titles)
        if known.field not in settled and place is not None and place not in unusable:
            column = replace(known, title=titles[place].strip(), place=place)
            columns.setdefault(known.field, []).append(column)
    settled |= set(columns) | ({"latitude", "longitude"} if columns.get("position") else set())
    taken = {column.place for each in columns.values() for column in each} | set(unusable)
    free = ["" if place in taken else title for place, title in enumerate(titles)]
    for field in _REQUIRED if layout else _NAMES:
        if field not in settled and (best := _guessed(free, units, field)):
            columns[field] = best
    _drop_doubtful_speed(columns)
    if "time" not in columns and "date" in columns:
        columns["time"] = [replace(column, field="time") for column in columns.pop("date")]
    _refuse_missing(titles, reading := Reading(layout, columns, used))
    return reading
