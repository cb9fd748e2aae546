"""Dates and times in a log's cells. Each parser raises ValueError with what is wrong."""

import calendar
import contextlib
import functools
import re
from datetime import UTC, date, datetime

from gateway.formats.logs.columns import DATE_ORDERS, Column

HOUR_S, DAY_S = 3600, 86400
# Spreadsheets count days from 30 December 1899. These are the years 1982 to 2064.
SERIAL_DAYS = (30_000, 60_000)
_SERIAL_OF_1970 = 25569

_TIME_OF_DAY = re.compile(
    r"([0-9]{1,2}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)(?: ?([AP])M| ?Z| UTC)?", re.IGNORECASE
)
_MINUTES_AND_SECONDS = re.compile(r"([0-5][0-9]):([0-5][0-9][.,][0-9]+)")
_HHMMSS = re.compile(r"([01][0-9]|2[0-3])([0-5][0-9])([0-5][0-9])")
_DATE = re.compile(r"([0-9]{1,4})([-/. ])([0-9]{1,2}|[A-Za-z]{3,9})\2([0-9]{1,4})(?![0-9:])")
_MONTH_FIRST = re.compile(r"([A-Za-z]{3,9})\.? ([0-9]{1,2}),? ([0-9]{4})")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONE = re.compile(r"([+-]?)([0-9]{1,2})(?::?([0-5][0-9])(?::00)?)?")


def time_of_day(cell: str) -> float | None:
    """Seconds since midnight, if the cell is hh:mm:ss."""
    if not (match := _TIME_OF_DAY.fullmatch(cell)):
        return None
    hour = int(match[1]) % 12 + 12 * (match[4] in "Pp") if match[4] else int(match[1])
    return hour * HOUR_S + int(match[2]) * 60 + float(match[3].replace(",", "."))


def time_of_hour(cell: str) -> float | None:
    """Seconds past the hour, if the cell is mm:ss.s, as Excel saves a time with a fraction."""
    match = _MINUTES_AND_SECONDS.fullmatch(cell)
    return int(match[1]) * 60 + float(match[2].replace(",", ".")) if match else None


def hhmmss_time(cell: str) -> float | None:
    """Reads a cell such as 120057.5 as seconds since midnight. Leading zeros may be missing."""
    whole, _, fraction = cell.replace(",", ".").partition(".")
    if not _HHMMSS.fullmatch(whole := whole.zfill(6)):
        return None
    return time_of_day(f"{whole[:2]}:{whole[2:4]}:{whole[4:]}.{fraction or 0}")


def serial_time(days: float) -> float:
    """Seconds since 1970, from a spreadsheet's count of days, which is good to a millisecond."""
    return round((days - _SERIAL_OF_1970) * DAY_S, 3)


def with_separators(cell: str) -> str:
    """Divides a date of digits alone: 240601 becomes 24-06-01, and 20240601 2024-06-01."""
    if not re.fullmatch(r"[0-9]{5,6}|(19|20)[0-9]{6}", cell):
        return cell
    return f"{cell[:-4]:0>2}-{cell[-4:-2]}-{cell[-2:]}"


@functools.lru_cache(1024)
def _dates(first: str, middle: str, last: str) -> dict[str, date]:
    """The date that the three parts give, for each order in which they give one."""
    is_named, found = middle.isalpha(), {}
    if is_named:
        middle = str(_MONTHS.index(middle[:3].lower()) + 1 if middle[:3].lower() in _MONTHS else 0)
    for order in ("dmy" if len(first) < 4 else "ymd",) if is_named else DATE_ORDERS:
        parts = dict(zip(order, (first, middle, last), strict=True))
        if len(parts["y"]) in (2, 4) and len(parts["m"] + parts["d"]) <= 4:
            year, month, day = int(("20" + parts["y"])[-4:]), int(parts["m"]), int(parts["d"])
            if year and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]:
                found[order] = date(year, month, day)
    return found


def possible_dates(cell: str) -> dict[str, date]:
    """The dates that the start of a cell could mean, by the order of day, month and year."""
    return _dates(*match.group(1, 3, 4)) if (match := _DATE.match(cell)) else {}


def ambiguous_date(column: Column, cell: str, orders: list[str]) -> ValueError:
    """The error for a date that could be in any of these orders. It advises the likeliest."""
    dates = possible_dates(with_separators(cell))
    # Loggers that write digits alone put the year first, and American spreadsheets write 6/1/24.
    is_american = re.match(r"[0-9]/|[0-9]+/[0-9]/", cell)
    likeliest = "ymd" if cell.isdecimal() else "mdy" if is_american else "dmy"
    orders = sorted(orders, key=lambda order: order != likeliest)
    firsts = " or ".join(DATE_ORDERS[order] for order in orders)
    others = ", or ".join(f"{order} for {dates[order]}" for order in orders[1:])
    advice = f"for {dates[orders[0]]} add {column.option(orders[0])} (or use {others})"
    return ValueError(f"'{cell}' could be {firsts} first; {advice}")


def _date(column: Column, cell: str) -> date:
    dates = possible_dates(cell)
    if stated := column.words & dates.keys():
        return dates[min(stated)]
    if len(set(dates.values())) > 1:
        raise ambiguous_date(column, cell, list(dates))
    if not dates:
        raise ValueError(f"'{cell}' is not a date")
    # A year of four digits in front needs no order. Any other date must be in the stated one.
    if column.words & DATE_ORDERS.keys() and not re.match(r"[0-9]{4}|[0-9]+.[A-Za-z]", cell):
        order = next(iter(dates))
        raise ValueError(f"'{cell}' has the {DATE_ORDERS[order]} first; add {column.option(order)}")
    return next(iter(dates.values()))


def _utc_seconds(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def date_and_time(column: Column, cell: str) -> float | None:
    """Seconds since 1970, if the cell begins with a date. Without a zone it is UTC."""
    if cell[4:5] == "-":  # Most cells are plain ISO 8601, and this is much quicker.
        with contextlib.suppress(ValueError):
            return _utc_seconds(datetime.fromisoformat(cell))
    text = _MONTH_FIRST.sub(r"\2 \1 \3", cell) if cell[:1].isalpha() else cell
    later = 0.0
    if match := _DATE.match(text):
        day, rest = _date(column, text), text[match.end() :].lstrip("Tt ,_")
        # Flightradar24 puts the fraction after the zone, and a spreadsheet drops the seconds.
        rest = re.sub(r"Z(\.[0-9]+)$", r"\1", rest)
        rest = re.sub(r"^([0-9]{1,2}:[0-9]{2})(?![0-9:.,])", r"\1:00", rest)
        if (seconds := time_of_day(rest)) is not None:
            rest, later = "", seconds
        text = f"{day}T{re.sub(r' ?(UTC|z)$', 'Z', rest) or '00:00'}"
    elif not re.match(r"[0-9]{8}T", text):
        return None
    try:
        return _utc_seconds(datetime.fromisoformat(text)) + later
    except ValueError:
        raise ValueError(f"'{cell}' is not a date and a time, such as ISO 8601 has") from None


def is_serial_date(cell: str) -> bool:
    return cell.isdecimal() and len(cell) == 5 and SERIAL_DAYS[0] < int(cell) < SERIAL_DAYS[1]


def midnight(column: Column, cell: str) -> float:
    """Seconds since 1970, from a cell that holds a date alone."""
    if is_serial_date(cell) and column.words.isdisjoint(DATE_ORDERS):
        return serial_time(int(cell))
    if (seconds := date_and_time(column, with_separators(cell))) is None:
        raise ValueError(f"'{cell}' is not a date")
    return seconds


def zone_seconds(cell: str) -> int:
    if not (match := _ZONE.fullmatch(cell)) or int(match[2]) > 14:
        raise ValueError(f"'{cell}' is not an offset from UTC, such as -05:00")
    return (int(match[2]) * HOUR_S + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)
