"""Reads PDU logs in text: the four text layouts of Open-DIS's .dislog, and the KDIS logger's."""

import base64
import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from gateway.capture.read.stamp_times import StampClock, stamp_seconds
from gateway.capture.read.stream import Stream
from gateway.dis import layout, timestamps

_DECIMAL = re.compile(r"\[?-?\d{1,3}(\]?, ?\[?-?\d{1,3}){19,}")
_BASE64 = re.compile(r"([A-Za-z0-9+/]{11}=,)?[A-Za-z0-9+/]{16,}={0,2}")
_HEX = re.compile(r"([0-9a-fA-F]{1,2} +){11,}")
_MAX_WARNINGS = 10
_MAX_DATAGRAM_BYTES = 65527


def _content(lines: Iterable[str]) -> Iterator[tuple[int, str, bool]]:
    """Yields the number and text of each data line, and False if the file ends within it."""
    for number, line in enumerate(lines, 1):
        if (text := line.split("#")[0].strip()) and not text.startswith("!"):
            yield number, text, line.endswith("\n") or "#" in line


def _dislog_record(text: str) -> bytes:
    """Decodes a line into eight bytes of time followed by the datagram. Raises ValueError."""
    if _DECIMAL.match(text):
        values = [int(value) for value in re.sub(r"[\[\]]", "", text).split(",")]
        if text.count("[") != text.count("]") or not -128 <= min(values) <= max(values) <= 255:
            raise ValueError
        record = bytes(value & 0xFF for value in values)
    else:
        record = b"".join(base64.b64decode(part, validate=True) for part in text.split(","))
    if not 8 < len(record) <= 8 + _MAX_DATAGRAM_BYTES:
        raise ValueError
    return record


def is_dislog(head: str) -> bool:
    for _, text, _ in islice(_content(head.splitlines()), 1):
        try:
            if _DECIMAL.match(text) or _BASE64.fullmatch(text):
                return 1 <= _dislog_record(text)[8] <= layout.NEWEST_VERSION
        except ValueError:
            return False
    return head.startswith(("# Start, ENCODING_", "!Begin!"))


def is_kdis_log(head: str) -> bool:
    first = [text for _, text, _ in islice(_content(head.splitlines()), 2)]
    return len(first) == 2 and first[0].isdecimal() and bool(_HEX.match(first[1]))


class _SkippedLines:
    """Warns about the first few lines that cannot be read, and then gives only a total."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._count = stream, 0

    def add(self, number: int, finished: bool) -> None:
        self._count += 1
        if not finished:
            self._stream.warn(f"cut short in line {number:,}; all before that was read")
        elif self._count <= _MAX_WARNINGS:
            self._stream.warn(f"line {number:,} is not a record, and was skipped")

    def close(self) -> None:
        if self._count > _MAX_WARNINGS:
            self._stream.warn(f"{self._count:,} lines in all were skipped")


def _is_whole(payload: bytes) -> bool:
    declared = int.from_bytes(payload[layout.LENGTH : layout.LENGTH + 2])
    return len(payload) >= max(declared, layout.HEADER_BYTES)


def read_dislog(stream: Stream) -> Iterator[tuple[float, bytes]]:
    skipped, is_first = _SkippedLines(stream), True
    for number, text, finished in _content(stream.lines()):
        try:
            record = _dislog_record(text)
            if not (finished or text.endswith("]") or _is_whole(record[8:])):
                raise ValueError
        except ValueError:
            skipped.add(number, finished)
            continue
        # Times count from the first record, which in two layouts holds the time of day instead.
        is_time_of_day = is_first and not text.startswith("[") and text[11:13] != "=,"
        yield 0.0 if is_time_of_day else int.from_bytes(record[:8], signed=True) / 1e9, record[8:]
        is_first = False
    skipped.close()


def _kdis_records(stream: Stream) -> Iterator[tuple[int, bytes]]:
    skipped, stamp, number = _SkippedLines(stream), None, 0
    for number, text, finished in _content(stream.lines()):
        try:
            if text.isdecimal() and len(text) < 20:
                stamp = int(text)
                continue
            payload = bytes(int(value, 16) for value in text.split())
            if (
                stamp is None
                or len(payload) > _MAX_DATAGRAM_BYTES
                or not (finished or _is_whole(payload))
            ):
                raise ValueError
            yield stamp, payload
        except ValueError:
            skipped.add(number, finished)
        stamp = None
    if stamp is not None:
        skipped.add(number, finished=False)
    skipped.close()


def _kdis_unit_s(records: list[tuple[int, bytes]]) -> float:
    """Infers the unit of a KDIS log's times, by comparing them with one sender's timestamps."""
    own = [record for record in records if record[1][12:16] == records[0][1][12:16]]
    counted = own[-1][0] - own[0][0]
    seconds = timestamps.wrapped(stamp_seconds(own[-1][1]) - stamp_seconds(own[0][1]))
    if counted > 0 and seconds > 0:
        for unit in (1e-3, 1e-6, 1e-9):
            if abs(math.log10(counted * unit / seconds)) < 0.1:
                return unit
    return 1.0


def read_kdis_log(stream: Stream) -> Iterator[tuple[float, bytes]]:
    records = _kdis_records(stream)
    first = list(islice(records, 1000))
    unit_s, clock = _kdis_unit_s(first) if first else 1.0, StampClock()
    for stamp, payload in chain(first, records):
        yield clock.time(payload, stamp) if unit_s == 1.0 else stamp * unit_s, payload
