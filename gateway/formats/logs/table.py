"""Reads the rows of a log into a `Track`.

A row without a fix is skipped and counted. So is a faulty row in a known layout, since a recorder
wrote it. In any other table a fault may mean that a column is misread, and stops the reading.
"""

import functools
import math
import re
from array import array
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from gateway.dis import identifiers
from gateway.formats.logs import cells
from gateway.formats.logs.columns import Column
from gateway.formats.logs.layouts import ANY_AIRCRAFT
from gateway.formats.logs.rows import Row, RowError, Warn
from gateway.formats.logs.titles import Reading, TrackOptions, find_columns, option
from gateway.formats.logs.track import (
    ANGLES_AND_SPEED,
    CODES,
    MARKING_BYTES,
    VALUES,
    Label,
    Track,
    tidy_track,
)
from gateway.text import count_of

MOST_ROWS = 5_000_000
_DAY_S = 86400
_FRIENDLY = 1
_NOTHING = frozenset(("", "nan", "null", "none", "n/a", "na", "-", "--"))
T = TypeVar("T")


@functools.lru_cache(4096)
def _label(exercise: int, cell: str) -> Label:
    if re.fullmatch(r"[0-9]+([.:][0-9]+){2}", cell):
        return Label(exercise, identifiers.parse_exact(cell, identifiers.ID_FIELDS), "")
    return Label(exercise, None, re.sub(r"^([0-9]+)[.,]0+$", r"\1", cell))


class _Days:
    """Puts each time of day on the day that is nearest to its entity's last row."""

    def __init__(self) -> None:
        self._last: dict[Label, float] = {}
        self._first = self._latest = math.nan

    def dated(self, label: Label, time: float) -> float:
        if not self._last:
            self._first = self._latest = time
        near = self._last.get(label, (self._first + self._latest) / 2)
        self._last[label] = time = time + max(round((near - time) / _DAY_S), 0) * _DAY_S
        self._latest = max(self._latest, time)
        return time


class _RowReader:
    def __init__(self, warn: Warn) -> None:
        self._numbers, self._days, self._held = cells.Numbers(), _Days(), dict[object, str]()
        self._warn = functools.cache(warn)
        self._type_of = functools.lru_cache(4096)(cells.entity_type)
        self.marking_of = functools.lru_cache(4096)(self._marking_of)
        self._clock_offset: float | None = None

    def begin(self, row: Row, reading: Reading) -> Label:
        self._row, self._columns, self._layout = row, reading.columns, reading.layout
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
            if column.blanks:
                is_blank = is_blank or re.sub(r"[.,]0*$", "", plain) in column.blanks
            if not is_blank and not (text[0] == "-" and "unsigned" in column.words):
                return column, text
        return None

    def _text(self, field: str) -> str:
        return found[1] if (found := self._cell(field)) else ""

    def _read(self, field: str, parse: Callable[[Column, str], T], default: T) -> T:
        if field not in self._columns or (found := self._cell(field)) is None:
            return default
        try:
            return parse(*found)
        except RowError:  # Of another column, which this one needs.
            raise
        except ValueError as error:
            advice = f"; {option(field + '=')} leaves it out" * (field in ("type", "force"))
            raise RowError(
                self._row.number, f"column '{found[0].title}': {error}{advice}"
            ) from None

    def _quantity(self, column: Column, text: str) -> float:
        value = self._numbers.quantity(column, text, column.field)
        if "magnetic" in column.words:
            value += self._read("variation", self._quantity, math.nan)
        return value

    def _date(self, column: Column, text: str) -> float:
        if (midnight := cells.moment(column, text)) is None:
            raise ValueError(f"'{text}' is not a date")
        return midnight

    def _time(self, column: Column, text: str) -> float:
        if (moment := cells.moment(column, text)) is not None:
            return moment
        if (seconds := cells.time_of_day(text)) is None:
            dated = cells.moment(column, f"{self._text('date')} {text}") if ":" in text else None
            return self._numbers.seconds(column, text) if dated is None else dated
        midnight = self._read("date", self._date, None)
        return self._days.dated(self._label, seconds) if midnight is None else midnight + seconds

    def _pair(self, column: Column, text: str) -> tuple[float, float]:
        parts = re.split(r"\s*[;/]\s*" if re.search("[;/]", text) else r"\s*,\s*", text)
        if len(parts := parts if len(parts) == 2 else text.split()) != 2:
            raise ValueError(f"'{text}' is not a latitude and a longitude")
        # Its decimal point says nothing of the mark in the other cells.
        quantity = cells.Numbers().quantity
        return quantity(column, parts[0], "latitude"), quantity(column, parts[1], "longitude")

    def _place(self) -> tuple[float, float]:
        if self._columns.get("position"):
            return self._read("position", self._pair, (math.nan, math.nan))
        lat = self._read("latitude", self._quantity, math.nan)
        lon = self._read("longitude", self._quantity, math.nan)
        lat = -abs(lat) if self._text("north_south") in ("S", "s") else lat
        return lat, -abs(lon) if self._text("east_west") in ("W", "w") else lon

    def values(self) -> list[float] | None:
        """Those of `VALUES`, or None without a fix."""
        lat, lon = self._place()
        # A status that is there, and says that there is no fix.
        is_denied = not self._text("fix") and any(
            self._row.cells[column.place].strip() for column in self._columns.get("fix", ())
        )
        if math.isnan(lat + lon) or is_denied:
            return None
        if (time := self._read("time", self._time, None)) is None:
            return None
        time -= self._read("zone", lambda _, text: cells.zone_seconds(text), 0)
        if self._clock_offset is None and (clock := self._read("clock", self._time, None)):
            self._clock_offset = clock - time
        if self._clock_offset is None:
            self._clock_offset = self._read("epoch", self._time, None)
        height, above_sea = self._read(
            "height", lambda c, text: (self._quantity(c, text), c.is_above_sea), (math.nan, False)
        )
        is_geocentric = self._read("latitude", lambda c, _: "geocentric" in c.words, False)
        rest = (self._read(field, self._quantity, math.nan) for field in ANGLES_AND_SPEED)
        return [time, lat, lon, height, above_sea, is_geocentric, *rest]

    def codes(self) -> tuple[int, int, bool]:
        """The entity type, the force, and whether this is the entity's end."""
        usual = self._type_of(self._layout.entity_type if self._layout else ANY_AIRCRAFT)
        kind = self._read("type", lambda _, text: self._type_of(text), usual)
        force = self._read("force", lambda _, text: cells.force(text), _FRIENDLY)
        return kind, force, self._text("removed").lower() not in ("", "0", "false", "no")

    def marking(self) -> bytes:
        return self.marking_of(self._text("marking"))

    def _marking_of(self, text: str) -> bytes:
        if not text.isascii():
            self._warn("DIS markings are ASCII, so other characters lose their accents or become ?")
        if len(marking := cells.marking(text)) > MARKING_BYTES:
            self._warn(f"markings are cut to the {MARKING_BYTES} characters that DIS holds")
        return marking[:MARKING_BYTES].ljust(MARKING_BYTES, b"\0")

    @property
    def clock_offset(self) -> float:
        """What dates a log that counts its time from power-up."""
        return self._clock_offset or 0.0


def load_track(rows: Iterable[Row], head: str, options: TrackOptions, warn: Warn) -> Track:
    """Raises ValueError, naming the row and column. `head` is the start of the file."""
    reader, values, codes, markings = _RowReader(warn), array("d"), array("Q"), bytearray()
    labels, faults, no_fix = dict[Label, int](), 0, 0
    first_fault, reading = None, None
    columns_of = functools.lru_cache(64)(lambda titles, units: find_columns(titles, units, options))
    for row in rows:
        try:
            reading = columns_of(row.titles, row.units)
        except ValueError as error:
            raise RowError(row.number, str(error)) from None
        if not row.cells:
            continue
        if len(codes) >= len(CODES) * MOST_ROWS:
            raise RowError(row.number, f"a log may have {MOST_ROWS:,} rows; split the file")
        try:
            label = reader.begin(row, reading)
            if (numbers := reader.values()) is None:
                no_fix += 1
                continue
            codes.extend((row.number, *reader.codes(), labels.setdefault(label, len(labels))))
            values.extend(numbers)
            markings += reader.marking()
        except RowError as error:
            if reading.layout is None:
                raise
            faults, first_fault = faults + 1, first_fault or error
    if reading is None:
        raise ValueError("has no rows with a position")
    if faults > len(codes) // len(CODES):  # Then it is the reading that is wrong.
        raise first_fault or ValueError
    if faults:
        warn(f"skipped {count_of(faults, 'faulty row')}; the first is {first_fault}")
    table = np.frombuffer(values).reshape(-1, len(VALUES))
    table[:, 0] += reader.clock_offset
    layout = reading.layout
    tail = re.search(layout.marking, head) if layout and layout.marking else None
    # What an entity is called where no row gives its marking.
    names = [tail[1] if tail else re.sub(r"^([0-9]{1,5}|#.*)$", "", label.name) for label in labels]
    return tidy_track(
        reading,
        table.T,
        np.frombuffer(codes, np.uint64).reshape(-1, len(CODES)).T,
        np.frombuffer(markings, f"S{MARKING_BYTES}"),
        dict(zip(labels, map(reader.marking_of, names), strict=True)),
        no_fix,
        warn,
    )
