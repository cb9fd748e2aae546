"""Settles, from a log's first rows, what its titles leave open.

Examples are the unit of a time, the order of day and month, and a unit that is written in each
cell. What the user or a layout has stated is never changed here.
"""

import itertools
import re
import statistics
from collections.abc import Sequence
from dataclasses import replace

from gateway.formats.logs import times
from gateway.formats.logs.cells import decimal_mark, split_unit
from gateway.formats.logs.columns import DATE_ORDERS, TIME_FIELDS, UNITS, Column
from gateway.formats.logs.rows import Row, RowError, Warn
from gateway.formats.logs.titles import MissingColumnError, Reading, TrackOptions, find_columns

# A spreadsheet saves a long number as it shows it, such as 1.72E+09.
_ROUNDED = re.compile(r"[1-9]([.,][0-9]{1,5})?E\+(0[89]|1[0-9])", re.IGNORECASE)
# The years 1990 to 2100, in seconds since 1970.
_LIKELY_DATES_S = (6.3e8, 4.1e9)
_ADVISED_EXPORT = "export the log again, or format the column as a number before saving it"


def _cells(rows: Sequence[Row], place: int) -> dict[int, str]:
    """The cells of one column that hold a digit, by row number."""
    cells = {row.number: row.cells[place].strip() for row in rows if row.cells}
    return {number: cell for number, cell in cells.items() if re.search("[0-9]", cell)}


def _is_rounded(cells: list[str]) -> bool:
    return len(set(cells)) <= len(cells) / 2 and all(map(_ROUNDED.fullmatch, cells)) and bool(cells)


def _is_hhmmss(cells: list[str], values: list[float], dates: list[str]) -> bool:
    """Whether a time such as 120057 is 12:00:57, rather than a count of seconds."""
    if any(times.hhmmss_time(cell) is None for cell in cells):
        return False
    if dates and dates[0].isdecimal() and not times.is_serial_date(dates[0]):
        return True
    # Such a clock goes from 59 to 100, where a count of seconds would pass through 60 to 99.
    steps = [after - before for before, after in itertools.pairwise(values)]
    passes_a_minute = min(values) // 100 < max(values) // 100
    return min(values) >= 10_000 and passes_a_minute and 0 <= statistics.median_low(steps) <= 20


def _time_unit(column: Column, cells: list[str], dates: list[str]) -> str:
    """The unit of a column of plain numbers, or nothing if they may well be seconds."""
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return ""
    usual = statistics.median_low(values)
    for unit in "ms", "us", "ns":
        if _LIKELY_DATES_S[0] < usual * UNITS["time"][unit][1] < _LIKELY_DATES_S[1]:
            return unit
    steps = [abs(b - a) for a, b in itertools.pairwise(values) if a != b]
    # No log has thousands of rows a second, so steps this small are fractions of a day.
    has_tiny_steps = bool(steps) and statistics.median(steps) < 5e-4
    is_a_date = column.field != "time" or "date" in column.title.lower()
    if times.SERIAL_DAYS[0] < usual < times.SERIAL_DAYS[1] and (has_tiny_steps or is_a_date):
        return "serial"
    if dates and has_tiny_steps and 0 <= usual < 1:
        return "days"
    return "hhmmss" if _is_hhmmss(cells, values, dates) else ""


def _with_date_order(column: Column, cells: dict[int, str]) -> Column:
    """Adds the only order of day, month and year that suits every cell. Raises RowError."""
    is_date = column.field == "date"
    dates = {
        number: found
        for number, cell in cells.items()
        if not times.is_serial_date(cell)
        and (found := times.possible_dates(times.with_separators(cell) if is_date else cell))
    }
    orders = [order for order in DATE_ORDERS if all(order in found for found in dates.values())]
    if len(orders) == 1 and any(len(found) > 1 for found in dates.values()):
        return replace(column, words=column.words.union(orders))
    for number, found in dates.items():
        if len({found[order] for order in orders}) > 1:
            error = times.ambiguous_date(column, cells[number], orders)
            raise RowError(number, f"column '{column.title}': {error}")
    return column


def _settled(column: Column, rows: Sequence[Row], dates: list[str]) -> Column:
    numbered = _cells(rows, column.place)
    cells = list(numbered.values())
    if column.field in (*TIME_FIELDS, "date") and column.words.isdisjoint(DATE_ORDERS):
        column = _with_date_order(column, numbered)
    if column.unit or not cells or column.field not in UNITS:
        return column
    if column.field in TIME_FIELDS:
        return replace(column, unit=_time_unit(column, cells, dates))
    return replace(column, unit=split_unit(cells[0], column.field)[1])


def infer_reading(rows: Sequence[Row], options: TrackOptions, warn: Warn) -> Reading:
    """How to read these rows, which share their titles, and those after them. Raises RowError."""
    first = rows[0]
    rounded = {
        place: f"a spreadsheet has rounded '{title.strip()}' to {cells[0]}"
        for place, title in enumerate(first.titles)
        if re.search("time|utc|epoch|^t$", title, re.IGNORECASE)
        and _is_rounded(cells := list(_cells(rows, place).values()))
    }
    try:
        reading = find_columns(first.titles, first.units, options, unusable=rounded.keys())
    except ValueError as error:
        if rounded and isinstance(error, MissingColumnError) and "time" in error.fields:
            lost = f"{min(rounded.values())}, so the times are lost; {_ADVISED_EXPORT}"
            raise RowError(first.number, f"{lost}. There is {error}") from None
        raise RowError(first.number, str(error)) from None
    for message in rounded.values():
        warn(f"{message}, so the time is taken from '{reading.columns['time'][0].title}'")
    dates = [
        cell
        for each in reading.columns.get("date", ())
        for cell in _cells(rows, each.place).values()
    ]
    columns = {
        field: [_settled(column, rows, dates) for column in choices]
        for field, choices in reading.columns.items()
    }
    coordinates = (*columns.get("latitude", ()), *columns.get("longitude", ()))
    mark = decimal_mark(cell for each in coordinates for cell in _cells(rows, each.place).values())
    return reading._replace(columns=columns, decimal_mark=mark)
