"""The numbers and names in a log's cells. Each parser raises ValueError with what is wrong."""

import math
import re
import unicodedata
from collections.abc import Iterable

from gateway.dis import identifiers, layout
from gateway.formats.logs.columns import UNITS, Column, with_plain_units
from gateway.formats.logs.coordinates import coordinate

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[0-9]{1,3}(,[0-9]{3})+\.[0-9]*"),
    ",": re.compile(r"[+-]?[0-9]{1,3}(\.[0-9]{3})+,[0-9]*"),
}
_THOUSANDS_ALONE = re.compile(r"[+-]?[0-9]{1,3}([.,])[0-9]{3}(\1[0-9]{3})+")
_DECIMAL = re.compile(r"[-+\u2212]?[0-9.,]+([eE][+-]?[0-9]+)?")
_WITH_UNIT = re.compile(r"(.*[0-9.])\s*([A-Za-z/]{1,12})")
_LIMITS = {"latitude": 90, "longitude": 360, "height": 1e9, "speed": 1e6, "pitch": 360}
_ANY_ANGLE = 720
# As seconds since 1970 this is the year 5138; as milliseconds, 1973.
_LATEST_SECOND = 1e11


class WrongUnitError(ValueError):
    """A value that is out of range as it is read, but would be in range in `unit`."""

    def __init__(self, message: str, unit: str) -> None:
        super().__init__(message)
        self.unit = unit


def split_unit(cell: str, field: str) -> tuple[str, str]:
    """Splits text such as "500.0 m" into the number and the unit, which may be empty."""
    match = _WITH_UNIT.fullmatch(cell) if cell[-1:].isalpha() else None
    if match and (unit := with_plain_units(match[2].lower())) in UNITS[field]:
        return match[1], unit
    return cell, ""


def decimal_mark(cells: Iterable[str]) -> str:
    """Returns the decimal mark of the first number that shows one clearly, or else nothing."""
    for cell in cells:
        match = re.fullmatch(r"[+-]?[0-9]+([.,])[0-9]+", cell)
        if match and not _COULD_BE_THOUSANDS.fullmatch(cell):
            return match[1]
    return ""


def _out_of_range(cell: str, value: float, field: str) -> ValueError:
    message = f"'{cell}' is out of range for a {field}"
    if field not in ("latitude", "longitude"):
        unit = {"height": "mm", "speed": "mps"}.get(field, "cdeg")
        return WrongUnitError(message, unit)
    if abs(value) <= 180:
        return ValueError(f"{message}; latitude and longitude may have changed places")
    return WrongUnitError(message, "ddmm" if abs(value) <= 18_000 else "e7")


def _ais_course(degrees: float) -> float:
    """AIS sends tenths of a degree in 12 bits, and 360 for unknown.

    Many of NOAA's files take those bits as signed, so that 349 is written as -60.6.
    """
    degrees = round(degrees + 409.6, 6) if degrees < 0 else degrees
    return degrees if degrees < 360 else math.nan


class Numbers:
    """Reads one file's numbers. It remembers their decimal mark, to read text such as 1,234."""

    def __init__(self) -> None:
        self.mark = ""

    def read(self, cell: str) -> float:
        if self.mark == "." and _NUMBER.fullmatch(cell) and len(cell) < 30:
            return float(cell)
        text = re.sub(r"(?<=[0-9])[\s'](?=[0-9]{3})", "", cell.strip().replace("\u2212", "-"))
        if grouped := _THOUSANDS_ALONE.fullmatch(text):
            self.mark = self.mark or ("." if grouped[1] == "," else ",")
            return float(re.sub("[.,]", "", text))
        mark = "," if text.rfind(",") > text.rfind(".") else "." if "." in text else ""
        doubtful = bool(_COULD_BE_THOUSANDS.fullmatch(text))
        plain = text
        if mark and _GROUPED[mark].fullmatch(text):
            plain = text.replace("." if mark == "," else ",", "")
        if not _NUMBER.fullmatch(plain := plain.replace(",", ".")) or math.isinf(float(plain)):
            raise ValueError(f"'{cell}' is not a number" if text else "is empty")
        if doubtful and self.mark not in ("", mark):
            raise ValueError(
                f"'{cell}' could be thousands or a decimal; the numbers before it use '{self.mark}'"
            )
        self.mark = self.mark or mark
        return float(plain)

    def quantity(self, column: Column, cell: str, field: str) -> float:
        """The cell's value in degrees, metres or metres a second."""
        is_coordinate = field in ("latitude", "longitude")
        if is_coordinate and (column.unit == "ddmm" or not _DECIMAL.fullmatch(cell)):
            return column.sign * coordinate(cell, field, is_run_together=column.unit == "ddmm")
        cell, unit = split_unit(cell, field)
        factor = column.sign * UNITS[field][unit][1] if unit else column.factor
        is_doubtful = "," in cell and not self.mark and _COULD_BE_THOUSANDS.fullmatch(cell)
        if field == "height" and is_doubtful:
            raise ValueError(f"'{cell}' could be thousands or a decimal")
        in_degrees = field not in ("height", "speed") and abs(factor) == 1
        value = self.read(cell.removesuffix("°") if in_degrees else cell) * factor
        if "or-e7" in column.words and abs(value) > 360:
            value /= 1e7
        if abs(value) > _LIMITS.get(field, _ANY_ANGLE) * (1 + 1e-7):
            raise _out_of_range(cell, value, field)
        return _ais_course(value) if "ais" in column.words else value

    def seconds(self, column: Column, cell: str) -> float:
        seconds = self.read(cell) * column.factor
        if abs(seconds) > _LATEST_SECOND:
            unit = "ms" if abs(seconds) < 1e14 else "us" if abs(seconds) < 1e17 else "ns"
            raise WrongUnitError(f"'{cell}' is too large for seconds", unit)
        return seconds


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
    """The cell as ASCII, without the quote that stops a spreadsheet from seeing a formula."""
    text = unicodedata.normalize("NFKD", re.sub(r"(^|;)'(?=\s*[=+\-@])", r"\1", cell))
    return "".join(c for c in text if not unicodedata.combining(c)).encode("ascii", "replace")
