"""How one column of a log is read, in the notation that `--column` and the layouts share.

    FIELD=[-]TITLE[,WORD...]

A minus reverses the sign. Each word is a unit, or one of those in `_WORDS`, or `none=TEXT` for a
value that stands for an empty cell.
"""

import math
from dataclasses import dataclass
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
)
_SPEEDS = (("metres a second", 1.0, "mps"), ("knots", 1852 / 3600, "kt knots"))
# The units of each field, with the default first.
_QUANTITIES = {
    **dict.fromkeys(("time", "clock", "epoch"), _TIMES),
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
    *("date", "zone", "north_south", "east_west", "fix"),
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
    "dmy": (("time", "date"), "day first"),
    "mdy": (("time", "date"), "month first"),
    "unsigned": (("course", "speed"), "unknown if negative"),
    "held": (FIELDS, "an empty cell repeats the last"),
}
_DATUMS = {"ellipsoid", "msl", "takeoff"}


@dataclass(frozen=True)
class Column:
    field: str
    title: str  # Empty to do without the field.
    unit: str = ""  # Empty where none is stated.
    sign: int = 1
    words: frozenset[str] = frozenset()
    blanks: frozenset[str] = frozenset()
    place: int = -1  # In a row, once the title has been found.
    is_guessed: bool = False  # From its title alone.

    @classmethod
    def parse(cls, text: str) -> Self:
        field, equals, rest = (part.strip() for part in text.partition("="))
        if not equals:
            raise ValueError(f"'{text}' is not FIELD=TITLE, as in height=Altitude,ft,msl")
        if (field := field.lower()) not in FIELDS:
            raise ValueError(f"'{field}' is no field; {suggestion(field, FIELDS)}")
        known, parts, said = words_for(field), rest.split(","), list[str]()
        # A title may hold commas too, so the words are taken from the end.
        while len(parts) > 1 and (
            parts[-1].strip().lower() in known or parts[-1].startswith("none=")
        ):
            said.append(parts.pop().strip().lower())
        title, units = ",".join(parts), [word for word in said if word in UNITS.get(field, ())]
        words = frozenset(said) & _WORDS.keys()
        if len(units) > 1 or len(words & _DATUMS) > 1 or {"dmy", "mdy"} <= words:
            raise ValueError(f"'{text}' contradicts itself")
        blanks = frozenset(word[5:] for word in said if word.startswith("none="))
        sign = -1 if title.startswith("-") else 1
        if sign < 0 and field not in UNITS:
            raise ValueError(f"a {field} has no sign to reverse")
        return cls(field, title.removeprefix("-"), "".join(units), sign, frozenset(words), blanks)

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
        """In words."""
        parts = [_WORDS[word][1] for word in _WORDS if word in self.words]
        if self.field == "height" and not self.has_datum:
            parts.insert(0, "above the ellipsoid (assumed)")
        if self.unit:
            parts.insert(0, UNITS[self.field][self.unit][0])
        elif self.field in ("time", "clock", "epoch"):
            parts.insert(0, "seconds or clock time")
        elif self.field in UNITS:
            parts.insert(0, _QUANTITIES[self.field][0][0] + " (assumed)" * self.is_guessed)
        parts += ["sign reversed"] * (self.sign < 0)
        parts += [f"unknown if {' or '.join(sorted(self.blanks))}"] * bool(self.blanks)
        return ", ".join(parts) or "as written"


def words_for(field: str) -> list[str]:
    return [*UNITS.get(field, ()), *(word for word in _WORDS if field in _WORDS[word][0])]
