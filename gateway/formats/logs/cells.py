"""The values in a log's cells. Each parser raises ValueError with what is wrong."""

import math
import re
import unicodedata
from datetime import UTC, datetime

from gateway.dis import identifiers, layout
from gateway.formats.logs.columns import Column
from gateway.formats.logs.coordinates import coordinate
from gateway.formats.logs.titles import option

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[0-9]{1,3}(,[0-9]{3})+\.[0-9]*"),
    ",": re.compile(r"[+-]?[0-9]{1,3}(\.[0-9]{3})+,[0-9]*"),
}
_DECIMAL = re.compile(r"[-+\u2212]?[0-9.,]+([eE][+-]?[0-9]+)?")
_TIME_OF_DAY = re.compile(
    r"([0-9]{1,2}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)(?: ?([AP])M| ?Z| UTC)?", re.IGNORECASE
)
_ISO_DATE = re.compile(r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}|[0-9]{8}T")
_LOCAL_DATE = re.compile(r"([0-9]{1,2})[/.-]([0-9]{1,2})[/.-]([0-9]{4}|[0-9]{2})(?![0-9])")
_ZONE = re.compile(r"([+-]?)([0-9]{1,2})(?::?([0-5][0-9]))?")
_LIMITS = {"latitude": 90, "longitude": 360, "height": 1e9, "speed": 1e6, "pitch": 360}
_ANY_ANGLE = 720
# As seconds since 1970 this is the year 5138; as milliseconds, 1973.
_LATEST_SECOND = 1e11


class Numbers:
    """Reads one file's numbers, which must agree on their decimal mark."""

    def __init__(self) -> None:
        self._mark = ""

    def read(self, cell: str) -> float:
        if self._mark == "." and _NUMBER.fullmatch(cell) and len(cell) < 30:
            return float(cell)
        text = re.sub(r"(?<=[0-9])[\s'](?=[0-9]{3})", "", cell.strip().replace("\u2212", "-"))
        mark = "," if text.rfind(",") > text.rfind(".") else "." if "." in text else ""
        doubtful = bool(_COULD_BE_THOUSANDS.fullmatch(text))
        plain = text
        if mark and _GROUPED[mark].fullmatch(text):
            plain = text.replace("." if mark == "," else ",", "")
        if not _NUMBER.fullmatch(plain := plain.replace(",", ".")) or math.isinf(float(plain)):
            raise ValueError(f"'{cell}' is not a number" if text else "is empty")
        if mark and self._mark not in ("", mark):
            what = "could be thousands or a decimal" if doubtful else "has another decimal mark"
            raise ValueError(f"'{cell}' {what}; the numbers before it use '{self._mark}'")
        self._mark = self._mark or mark
        return float(plain)

    def quantity(self, column: Column, cell: str, field: str) -> float:
        """In degrees, metres or metres a second."""
        is_coordinate = field in ("latitude", "longitude")
        if is_coordinate and (column.unit == "ddmm" or not _DECIMAL.fullmatch(cell)):
            return column.sign * coordinate(cell, field, is_run_together=column.unit == "ddmm")
        is_doubtful = "," in cell and not self._mark and _COULD_BE_THOUSANDS.fullmatch(cell)
        if field == "height" and is_doubtful:
            raise ValueError(f"'{cell}' could be thousands or a decimal")
        in_degrees = field not in ("height", "speed") and abs(column.factor) == 1
        value = self.read(cell.removesuffix("°") if in_degrees else cell) * column.factor
        if "or-e7" in column.words and abs(value) > 360:
            value /= 1e7
        if abs(value) > _LIMITS.get(field, _ANY_ANGLE) * (1 + 1e-7):
            units = "e7 or ddmm" if is_coordinate else "cm" if field == "height" else "cdeg"
            typed = option(f"{column.field}={column.title},UNIT")
            raise ValueError(
                f"'{cell}' is out of range for a {field}; for a unit such as {units}, add {typed}"
            )
        return value

    def seconds(self, column: Column, cell: str) -> float:
        seconds = self.read(cell) * column.factor
        if abs(seconds) > _LATEST_SECOND:
            typed = option(f"time={column.title},ms")
            raise ValueError(f"'{cell}' is too large for seconds; name the unit, as in {typed}")
        return seconds


def time_of_day(cell: str) -> float | None:
    if not (match := _TIME_OF_DAY.fullmatch(cell)):
        return None
    hour = int(match[1]) % 12 + 12 * (match[4] in "Pp") if match[4] else int(match[1])
    return hour * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))


def moment(column: Column, cell: str) -> float | None:
    """Seconds since 1970, if the cell begins with a date. Without a zone it is UTC."""
    text = cell
    if local := _LOCAL_DATE.match(cell):
        if column.words.isdisjoint(("dmy", "mdy")):
            typed = option(f"{column.field}={column.title},dmy")
            raise ValueError(f"'{cell}' could be day or month first; add {typed} (or mdy)")
        day, month = local.group(1, 2) if "dmy" in column.words else local.group(2, 1)
        text = f"{('20' + local[3])[-4:]}-{month:0>2}-{day:0>2}{cell[local.end() :]}"
    elif not _ISO_DATE.match(cell):
        return None
    text, later = re.sub(r" ?(UTC|z)$", "Z", text.replace("/", "-")), 0.0
    if text[10:11] == " " and (clock := time_of_day(text[11:].strip())) is not None:
        text, later = text[:10], clock
    try:
        found = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"'{cell}' is not {'a date' if local else 'an ISO 8601 time'}") from None
    return (found if found.tzinfo else found.replace(tzinfo=UTC)).timestamp() + later


def zone_seconds(cell: str) -> int:
    if not (match := _ZONE.fullmatch(cell)) or int(match[2]) > 14:
        raise ValueError(f"'{cell}' is not an offset from UTC, such as -05:00")
    return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)


def entity_type(cell: str) -> int:
    return identifiers.parse_exact(cell, identifiers.TYPE_FIELDS)


def byte(cell: str) -> int:
    if not re.fullmatch(r"[0-9]{1,3}", cell) or int(cell) > 255:
        raise ValueError(f"'{cell}' is not a number up to 255")
    return int(cell)


def force(cell: str) -> int:
    try:
        return layout.FORCES.index(cell.lower()) if cell.isalpha() else byte(cell)
    except ValueError:
        names = ", ".join(layout.FORCES)
        raise ValueError(f"'{cell}' is not a number up to 255, or one of {names}") from None


def marking(cell: str) -> bytes:
    """As ASCII, without the quote that guards a spreadsheet against a formula."""
    text = unicodedata.normalize("NFKD", re.sub(r"(^|;)'(?=\s*[=+\-@])", r"\1", cell))
    return "".join(c for c in text if not unicodedata.combining(c)).encode("ascii", "replace")
