"""How one column of a log is read, in the notation that `--column` and the layouts share.

    FIELD=[-]TITLE[,WORD...]

A minus reverses the sign. Each word is a unit, or one of those in `_WORDS`, or `none=TEXT` for a
value that stands for an empty cell.
"""

import math
import shlex
from dataclasses import dataclass, replace
from typing import Self

from gateway.text import suggestion

# Each unit's name, its size in degrees, metres or seconds, and its spellings.
_ANGLES = (
    ("degrees", 1.0, "deg degree degrees"),
    ("radians", 180 / math.pi, "rad radian radians"),
    ("hundredths of a degree", 0.01, "cdeg"),
)
_COORDINATES = (
    *_ANGLES[:2],
    ("ten-millionths of a degree", 1e-7, "e7"),
    ("degrees and minutes run together", 1.0, "ddmm"),
)
_LENGTHS = (
    ("metres", 1.0, "m metres meters"),
    ("feet", 0.3048, "ft feet"),
    ("kilometres", 1000.0, "km"),
    ("centimetres", 0.01, "cm"),
    ("millimetres", 0.001, "mm"),
)
_TIMES = (
    ("seconds", 1.0, "s sec secs seconds"),
    ("milliseconds", 1e-3, "ms millisecond milliseconds"),
    ("microseconds", 1e-6, "us microseconds"),
    ("nanoseconds", 1e-9, "ns"),
    ("minutes", 60.0, "min"),
    ("hours", 3600.0, "hours"),
    ("days", 86400.0, "days"),
    ("a spreadsheet's count of days", 86400.0, "serial"),
    ("hours, minutes and seconds run together", 1.0, "hhmmss"),
)
_SPEEDS = (
    ("metres a second", 1.0, "mps"),
    ("knots", 1852 / 3600, "kt kts kn knots"),
    ("kilometres an hour", 1 / 3.6, "kmh kph"),
    ("miles an hour", 0.44704, "mph"),
    ("feet a second", 0.3048, "fps"),
)
TIME_FIELDS = ("time", "clock", "epoch")
# Each order of a date's parts, and the part that it puts first.
DATE_ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}
# The units of each field, with the default first.
_QUANTITIES = {
    **dict.fromkeys(TIME_FIELDS, _TIMES),
    **dict.fromkeys(("latitude", "longitude", "position"), _COORDINATES),
    "height": _LENGTHS,
    **dict.fromkeys(("heading", "pitch", "roll", "course", "variation"), _ANGLES),
    "speed": _SPEEDS,
}
UNITS = {
    field: {word: (name, size) for name, size, words in units for word in words.split()}
    for field, units in _QUANTITIES.items()
}
FIELDS = (
    *_QUANTITIES,
    *("date", "zone", "north_south", "east_west", "fix", "vehicle"),
    *("entity", "exercise", "type", "marking", "force", "removed"),
)
# The fields that each word suits, and what it says.
_WORDS = {
    "ellipsoid": (("height",), "above the ellipsoid"),
    "msl": (("height",), "above sea level"),
    "takeoff": (("height",), "above the take-off, which is put at sea level"),
    "magnetic": (("heading", "course"), "from magnetic north"),
    "geocentric": (("latitude",), "geocentric"),
    "or-e7": (("latitude", "longitude"), "in ten-millionths if over 360"),
    **{order: ((*TIME_FIELDS, "date"), f"{part} first") for order, part in DATE_ORDERS.items()},
    "ais": (("course",), "as AIS codes it"),
    "unsigned": (("course", "speed"), "unknown if negative"),
    "held": (FIELDS, "an empty cell repeats the last"),
}
_DATUMS = {"ellipsoid", "msl", "takeoff"}


@dataclass(frozen=True)
class Column:
    """Which column of a log holds a field, and how its cells are read."""

    field: str
    title: str  # Empty if the field is to be left out.
    unit: str = ""  # Empty if none is stated.
    sign: int = 1
    words: frozenset[str] = frozenset()
    blanks: frozenset[str] = frozenset()  # The values that stand for an empty cell.
    place: int = -1  # The index in a row, once the title has been found.
    is_guessed: bool = False  # Whether the title's own words were all there was to go by.
    is_chosen: bool = False  # Whether the user named it.

    @classmethod
    def parse(cls, text: str) -> Self:
        field, equals, rest = (part.strip() for part in text.partition("="))
        if not equals:
            raise ValueError(f"'{text}' is not FIELD=TITLE, as in height=Altitude,ft,msl")
        if (field := field.lower()) not in FIELDS:
            raise ValueError(f"'{field}' is not a field; {suggestion(field, FIELDS)}")
        known, parts, said = words_for(field), rest.split(","), list[str]()
        # A title may hold commas too, so the words are taken from the end.
        while len(parts) > 1 and (
            parts[-1].strip().lower() in known or parts[-1].startswith("none=")
        ):
            said.append(parts.pop().strip().lower())
        title, units = ",".join(parts), [word for word in said if word in UNITS.get(field, ())]
        words = frozenset(said) & _WORDS.keys()
        if len(units) > 1 or len(words & _DATUMS) > 1 or len(words & DATE_ORDERS.keys()) > 1:
            raise ValueError(f"'{text}' contradicts itself")
        blanks = frozenset(word[5:] for word in said if word.startswith("none="))
        sign = -1 if title.startswith("-") else 1
        if sign < 0 and field not in UNITS:
            raise ValueError(f"a {field} has no sign to reverse")
        return cls(field, title.removeprefix("-"), "".join(units), sign, frozenset(words), blanks)

    def reversed(self) -> Self:
        return replace(self, sign=-self.sign)

    def option(self, *changes: str) -> str:
        """The `--column` option that reads this column as now, but with these words."""
        units = [word for word in changes if word in UNITS.get(self.field, ())] or [self.unit]
        replaced = DATE_ORDERS if DATE_ORDERS.keys() & changes else ()
        words = sorted(self.words.difference(replaced).union(changes).difference(units))
        blanks = (f"none={blank}" for blank in sorted(self.blanks))
        title = "-" * (self.sign < 0) + self.title
        return option(",".join(filter(None, (f"{self.field}={title}", *units, *words, *blanks))))

    @property
    def factor(self) -> float:
        return self.sign * (UNITS[self.field][self.unit][1] if self.unit else 1.0)

    @property
    def has_datum(self) -> bool:
        return bool(self.words & _DATUMS)

    @property
    def is_above_sea(self) -> bool:
        return "msl" in self.words or "takeoff" in self.words

    def reading(self) -> str:
        """How the column is read, in words for `info`."""
        parts = [_WORDS[word][1] for word in _WORDS if word in self.words]
        if self.field == "height" and not self.has_datum:
            parts.insert(0, "above the ellipsoid (assumed)")
        if self.unit:
            parts.insert(0, UNITS[self.field][self.unit][0])
        elif self.field == "speed":
            parts.insert(0, "in the unit that suits the positions")
        elif self.field in TIME_FIELDS:
            parts.insert(0, "seconds or clock time")
        elif self.field in UNITS:
            parts.insert(0, _QUANTITIES[self.field][0][0] + " (assumed)" * self.is_guessed)
        parts += ["sign reversed"] * (self.sign < 0)
        parts += [f"unknown if {' or '.join(sorted(self.blanks))}"] * bool(self.blanks)
        return ", ".join(parts) or "as written"


def option(text: str) -> str:
    """A `--column` option as it is typed in a shell."""
    return f"--column {shlex.quote(text)}"


def with_plain_units(text: str) -> str:
    """Spells units such as km/h as the single words that `UNITS` has."""
    for written, word in ("km/h", "kmh"), ("m/sec", "mps"), ("m/s", "mps"), ("ft/s", "fps"):
        text = text.replace(written, word)
    return text


def words_for(field: str) -> list[str]:
    """The words that may follow the title of this field's column."""
    return [*UNITS.get(field, ()), *(word for word in _WORDS if field in _WORDS[word][0])]
