"""The values in a track's cells. Each parser raises ValueError with what is wrong."""

import math
import re
import unicodedata
from datetime import UTC, datetime

from gateway.capture.read.tracks.columns import Column
from gateway.dis import identifiers, layout

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[0-9]{1,3}(,[0-9]{3})+\.[0-9]*"),
    ",": re.compile(r"[+-]?[0-9]{1,3}(\.[0-9]{3})+,[0-9]*"),
}
_TIME_OF_DAY = re.compile(r"([0-9]{1,2}):([0-5][0-9]):([0-5][0-9]([.,][0-9]+)?)Z?")
_LIMITS = {
    "latitude": 90,
    "longitude": 360,
    "height": 1e9,
    "heading": 720,
    "pitch": 360,
    "roll": 720,
}
# As seconds since 1970 this is the year 5138; as milliseconds, 1973.
_LATEST_SECOND = 1e11


class Numbers:
    """Reads one file's numbers, which must agree on their decimal mark."""

    def __init__(self) -> None:
        self._mark = ""

    def read(self, cell: str) -> float:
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

    def quantity(self, field: str, column: Column, cell: str) -> float:
        degrees = column.factor in (None, 1.0) and field != "height"
        value = self.read(cell.removesuffix("°") if degrees else cell) * (column.factor or 1.0)
        if abs(value) > _LIMITS[field] * (1 + 1e-7):
            raise ValueError(f"'{cell}' is out of range for a {field}")
        return value

    def time(self, column: Column, cell: str, date: str) -> float:
        """Seconds, a time of day, or ISO 8601. A time without a zone is UTC."""
        text = f"{date} {cell}".strip()
        if match := _TIME_OF_DAY.fullmatch(text):
            return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))
        if re.match(r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}|[0-9]{8}T", text):
            try:
                moment = datetime.fromisoformat(re.sub(r" ?(UTC|z)$", "Z", text.replace("/", "-")))
            except ValueError:
                raise ValueError(f"'{text}' is not an ISO 8601 time") from None
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        if re.match(r"[0-9]{1,2}[/.-][0-9]{1,2}[/.-][0-9]{2,4}", text):
            raise ValueError(
                f"'{text}' could be day or month first; write it as 2024-02-01T12:00:00Z"
            )
        seconds = self.read(cell) * (column.factor or 1.0)
        if abs(seconds) > _LATEST_SECOND:
            raise ValueError(f"'{cell}' is too large for seconds; name the unit, as in time_ms")
        return seconds


def entity_type(cell: str) -> int:
    return identifiers.parse_exact(cell, identifiers.TYPE_FIELDS)


def force(cell: str) -> int:
    if cell.lower() in layout.FORCES:
        return layout.FORCES.index(cell.lower())
    if not re.fullmatch(r"[0-9]{1,3}", cell) or int(cell) > 255:
        raise ValueError(
            f"'{cell}' is not a number up to 255, or one of {', '.join(layout.FORCES)}"
        )
    return int(cell)


def marking(cell: str) -> bytes:
    """As ASCII, without the quote that guards a spreadsheet against a formula."""
    text = unicodedata.normalize("NFKD", re.sub(r"(^|;)'(?=\s*[=+\-@])", r"\1", cell))
    return "".join(c for c in text if not unicodedata.combining(c)).encode("ascii", "replace")
