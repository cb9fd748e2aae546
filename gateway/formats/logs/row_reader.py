"""Reads the cells of one row, as the columns of a `Reading` say."""

import functools
import math
import re
import statistics
from collections.abc import Callable
from typing import TypeVar

from gateway.dis import identifiers
from gateway.formats.logs import cells, times
from gateway.formats.logs.columns import Column, option
from gateway.formats.logs.layouts import ANY_AIRCRAFT
from gateway.formats.logs.rows import SAMPLE_ROWS, Row, RowError, Warn
from gateway.formats.logs.titles import Reading
from gateway.formats.logs.track import MARKING_BYTES, Label

NO_FIX, NO_TIME = "without a fix", "without a time"
NOT_A_VEHICLE = "from base stations or aids to navigation"
_MOTION_FIELDS = ("heading", "pitch", "roll", "course", "speed", "variation")
VALUES_IN_A_ROW = 6 + len(_MOTION_FIELDS)
_FRIENDLY = 1
_NOTHING = frozenset(("", "nan", "null", "none", "n/a", "#n/a", "na", "-", "--"))
_ZERO_FRACTION = re.compile(r"\.0*$")
T = TypeVar("T")


@functools.lru_cache(4096)
def _label(exercise: int, cell: str) -> Label:
    if re.fullmatch(r"[0-9]+([.:][0-9]+){2}", cell):
        return Label(exercise, identifiers.parse_exact(cell, identifiers.ID_FIELDS), "")
    return Label(exercise, None, re.sub(r"^([0-9]+)[.,]0+$", r"\1", cell))


class _Rollover:
    """Puts each time of day on the day that is nearest to its entity's last row."""

    def __init__(self) -> None:
        self._last: dict[Label, float] = {}
        self._first = self._latest = math.nan

    def unwrapped(self, label: Label, time: float, period_s: int = times.DAY_S) -> float:
        if not self._last:
            self._first = self._latest = time
        near = self._last.get(label, (self._first + self._latest) / 2)
        self._last[label] = time = time + max(round((near - time) / period_s), 0) * period_s
        self._latest = max(self._latest, time)
        return time


class RowReader:
    """Reads one row after another, and remembers what a later row may leave out."""

    def __init__(self, warn: Warn) -> None:
        self._numbers, self._rollover = cells.Numbers(), _Rollover()
        self._held, self._warn = dict[object, str](), functools.cache(warn)
        self._type_of = functools.lru_cache(4096)(cells.entity_type)
        self._midnight_of = functools.lru_cache(64)(times.midnight)
        self.marking_of = functools.lru_cache(4096)(self._marking_of)
        self._midnight, self._has_had_a_fix = 0.0, False
        self._clock_offsets: list[float] = []

    def begin(self, row: Row, reading: Reading) -> Label:
        self._row, self._columns, self._layout = row, reading.columns, reading.layout
        self._numbers.mark = self._numbers.mark or reading.decimal_mark
        if len(row.cells) > len(row.titles):
            message = f"has {len(row.cells)} cells under {len(row.titles)} titles"
            raise RowError(row.number, f"{message}; decimal commas need ; between cells")
        self._label = Label(1, None, "")
        exercise = self._read("exercise", lambda _, text: cells.byte(text), 1)
        # In a plain table without an entity column, the markings tell entities apart.
        unnamed = Label(exercise, None, "" if self._layout else self._text("marking"))
        self._label = self._read("entity", lambda _, text: _label(exercise, text), unnamed)
        return self._label

    def _cell(self, field: str) -> tuple[Column, str] | None:
        """The first of a field's columns that has a value in this row."""
        for column in self._columns.get(field, ()):
            text = self._row.cells[column.place].strip()
            if "held" in column.words:
                key = self._label, column.place
                text = self._held[key] = text or self._held.get(key, "")
            plain = text.lower()
            is_blank = plain in _NOTHING and (field != "marking" or self._layout or not text)
            if column.blanks and not is_blank:
                is_blank = _ZERO_FRACTION.sub("", plain.replace(",", ".")) in column.blanks
            if not is_blank and not (text[0] == "-" and "unsigned" in column.words):
                return column, text
        return None

    def _text(self, field: str) -> str:
        return found[1] if (found := self._cell(field)) else ""

    def _is_denied(self, field: str) -> bool:
        """Whether a status column has one of its `none=` values, rather than an empty cell."""
        columns = self._columns.get(field, ())
        is_filled = any(self._row.cells[each.place].strip() for each in columns)
        return is_filled and not self._text(field)

    def _read(self, field: str, parse: Callable[[Column, str], T], default: T) -> T:
        if field not in self._columns or (found := self._cell(field)) is None:
            return default
        try:
            return parse(*found)
        except RowError:  # It comes from another column, which this one needs.
            raise
        except ValueError as error:
            if field in ("speed", "course"):  # The positions can stand in for these.
                self._warn(f"cells of '{found[0].title}' that are no {field} were ignored")
                return default
            message = f"column '{found[0].title}': {error}{self._advice(field, error)}"
            raise RowError(self._row.number, message) from None

    def _advice(self, field: str, error: ValueError) -> str:
        is_coordinate = field in ("latitude", "longitude")
        # After a good fix, it is this row that is wrong and not the unit.
        if isinstance(error, cells.WrongUnitError) and not (is_coordinate and self._has_had_a_fix):
            # Latitude and longitude share a unit, though only one of them may show it.
            fields = ("latitude", "longitude") if is_coordinate else (field,)
            typed = " ".join(self._columns[each][0].option(error.unit) for each in fields)
            return f"; if its unit is {error.unit}, add {typed}"
        is_optional = field in ("type", "force", "zone", "clock", "date")
        is_optional &= "--column" not in str(error)
        return f"; {option(field + '=')} leaves it out" if is_optional else ""

    def _quantity(self, column: Column, text: str) -> float:
        value = self._numbers.quantity(column, text, column.field)
        if "magnetic" in column.words:
            value += self._read("variation", self._quantity, math.nan)
        return value

    def _dated(self, seconds: float) -> float:
        """Adds the row's date, or else the last one that was given, to a time of day."""
        if (midnight := self._read("date", self._midnight_of, None)) is None:
            return self._rollover.unwrapped(self._label, self._midnight + seconds)
        self._midnight = midnight
        return midnight + seconds

    def _time(self, column: Column, text: str) -> float:
        if (moment := times.date_and_time(column, text)) is not None:
            return moment
        parse = times.hhmmss_time if column.unit == "hhmmss" else times.time_of_day
        if (seconds := parse(text)) is not None:
            return self._dated(seconds)
        if column.unit == "hhmmss":
            raise ValueError(f"'{text}' is not hours, minutes and seconds run together")
        if (seconds := times.time_of_hour(text)) is not None:
            self._warn(f"'{column.title}' has lost its hours, as in a spreadsheet; it is undated")
            return self._rollover.unwrapped(self._label, seconds, times.HOUR_S)
        if ":" in text and (date := self._cell("date")):  # Such as 12:00:00+02:00.
            moment = times.date_and_time(date[0], f"{date[1]} {text}")
        if moment is not None:
            return moment
        if column.unit == "serial":
            return times.serial_time(self._numbers.read(text))
        seconds = self._numbers.seconds(column, text)
        is_part_of_a_day = column.unit in ("days", "hours") and "date" in self._columns
        return self._dated(round(seconds, 3)) if is_part_of_a_day else seconds

    def _pair(self, column: Column, text: str) -> tuple[float, float]:
        parts = re.split(r"\s*[;/]\s*" if re.search("[;/]", text) else r"\s*,\s*", text)
        if len(parts := parts if len(parts) == 2 else text.split()) != 2:
            raise ValueError(f"'{text}' is not a latitude and a longitude")
        # This cell's decimal point says nothing about the decimal mark in the other cells.
        quantity = cells.Numbers().quantity
        return quantity(column, parts[0], "latitude"), quantity(column, parts[1], "longitude")

    def _lat_lon(self) -> tuple[float, float]:
        if self._columns.get("position"):
            return self._read("position", self._pair, (math.nan, math.nan))
        lat = self._read("latitude", self._quantity, math.nan)
        lon = self._read("longitude", self._quantity, math.nan)
        lat = -abs(lat) if self._text("north_south") in ("S", "s") else lat
        return lat, -abs(lon) if self._text("east_west") in ("W", "w") else lon

    def values(self) -> list[float] | str:
        """The time, the position and the `_MOTION_FIELDS`, or else the reason to skip the row."""
        if self._is_denied("vehicle"):
            return NOT_A_VEHICLE
        lat, lon = self._lat_lon()
        if math.isnan(lat + lon) or self._is_denied("fix"):
            return NO_FIX
        self._has_had_a_fix |= bool(lat or lon)
        if (time := self._read("time", self._time, None)) is None:
            return NO_TIME
        time -= self._read("zone", lambda _, text: times.zone_seconds(text), 0)
        if len(self._clock_offsets) < SAMPLE_ROWS:
            if clock := self._read("clock", self._time, None):
                self._clock_offsets.append(clock - time)
            elif epoch := self._read("epoch", self._time, None):
                self._clock_offsets.append(epoch)
        height, above_sea = self._read(
            "height", lambda c, text: (self._quantity(c, text), c.is_above_sea), (math.nan, False)
        )
        is_geocentric = self._read("latitude", lambda c, _: "geocentric" in c.words, False)
        rest = (self._read(field, self._quantity, math.nan) for field in _MOTION_FIELDS)
        return [time, lat, lon, height, above_sea, is_geocentric, *rest]

    def codes(self) -> tuple[int, int, bool]:
        """The entity type, the force, and whether this is the entity's end."""
        usual = self._type_of(self._layout.entity_type if self._layout else ANY_AIRCRAFT)
        entity_type = self._read("type", lambda _, text: self._type_of(text), usual)
        force = self._read("force", lambda _, text: cells.force(text), _FRIENDLY)
        return entity_type, force, self._text("removed").lower() not in ("", "0", "false", "no")

    def marking(self) -> bytes:
        return self.marking_of(self._text("marking"))

    def _marking_of(self, text: str) -> bytes:
        if not text.isascii():
            self._warn("DIS markings are ASCII, so other characters lose their accents or become ?")
        if len(marking := cells.marking(text)) > MARKING_BYTES:
            self._warn(f"markings are cut to the {MARKING_BYTES} characters that DIS holds")
        return marking[:MARKING_BYTES].ljust(MARKING_BYTES, b"\0")

    def clock_offset(self) -> float:
        """The seconds to add to a time that counts from power-up, to give it a date.

        A clock cut to whole seconds or minutes is never ahead, so the largest offset is the best.
        """
        offsets = self._clock_offsets or [0.0]
        usual = statistics.median_low(offsets)
        return max(offset for offset in offsets if offset <= usual + 60)
