"""Finds a track's header and rows in CSV or JSON Lines, as text."""

import codecs
import csv
import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from gateway.capture.read.stream import Stream
from gateway.capture.read.tracks.columns import REQUIRED, fields_in
from gateway.text import encoding_of

CSV, JSON_LINES = "CSV track", "JSON Lines track"
_DELIMITERS = ",;\t|"
_LATEST_HEADER = 50


class RowError(ValueError):
    def __init__(self, row: int, message: str) -> None:
        super().__init__(f"row {row}: {message}")


class Row(NamedTuple):
    number: int
    titles: tuple[str, ...]
    cells: list[str]
    delimiter: str


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _header(lines: list[str]) -> tuple[int, str] | None:
    """The line that names the most fields, and its delimiter. Title rows may come before it."""
    scores = [
        (len(fields_in(_cells(line[:10_000], delimiter))), -index, delimiter)
        for index, line in enumerate(lines)
        for delimiter in _DELIMITERS
    ]
    score, index, delimiter = max(scores, default=(0, 0, ""))
    return (-index, delimiter) if score >= 3 else None


def track_format(head: str) -> str | None:
    if re.match(r'\s*\{\s*"', head):
        return JSON_LINES
    return CSV if _header(re.split(r"\r\n|\r|\n", head)[:_LATEST_HEADER]) else None


def _lines(stream: Stream) -> Iterator[str]:
    """In a legacy code page only the degree sign matters, and the code pages agree on it."""
    encoding = encoding_of(stream.buffer)
    try:
        codecs.getincrementaldecoder(encoding)().decode(stream.buffer)
    except UnicodeDecodeError:
        encoding = "latin-1" if encoding == "utf-8" else encoding
    lines = stream.lines(codecs.getincrementaldecoder(encoding)("replace").decode)
    return (line.replace("\x1a", "").lstrip("\ufeff") for line in lines)


def _with_unit(title: str, unit: str) -> str:
    """From a row of units under the titles. A time's "unit" is often its format, and is left."""
    is_known = bool(fields_in([f"{title} {unit}"])) or "time" not in fields_in([title])
    return f"{title} {unit}" if is_known and fields_in([title]) <= set(REQUIRED) else title


def _csv_rows(stream: Stream) -> Iterator[Row]:
    lines = _lines(stream)
    first = list(islice(lines, _LATEST_HEADER))
    at, delimiter = _header(first) or (0, ",")
    last_line = ""

    def remembered() -> Iterator[str]:
        nonlocal last_line
        for last_line in chain(first[at:], lines):  # noqa: UP028
            yield last_line

    reader = csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        titles = tuple(next(reader))
        width = max(index for index, title in enumerate(titles) if title.strip()) + 1
        yield Row(at + 1, titles, [], delimiter)
        is_first = True
        for cells in reader:
            number, text = at + reader.line_num, "".join(cells).strip()
            is_remark = text.startswith("#") and sum(map(bool, cells)) < 7
            if not text or is_remark or tuple(cells) == titles:
                continue
            is_units, is_first = is_first and not re.search("[0-9]", text), False
            if is_units:
                titles = tuple(map(_with_unit, titles, cells + [""] * len(titles)))
            elif len(cells) < width and not last_line.endswith("\n"):
                stream.warn(f"cut short in row {number}; all before that was read")
            elif "".join(cells[len(titles) :]).strip():
                message = f"has {len(cells)} cells under {len(titles)} titles"
                raise RowError(number, f"{message}; decimal commas need ; between cells")
            else:
                yield Row(number, titles, cells + [""] * (len(titles) - len(cells)), delimiter)
    except csv.Error as error:
        raise RowError(at + reader.line_num, f"not valid CSV: {error}") from None


def _json_rows(stream: Stream) -> Iterator[Row]:
    for number, line in enumerate(_lines(stream), 1):
        if not line.strip():
            continue
        try:
            # Numbers stay text, so that both formats go through the same checks.
            pairs: Any = json.loads(
                line, object_pairs_hook=tuple, parse_float=str, parse_int=str, parse_constant=str
            )
        except (ValueError, RecursionError) as error:
            if line.endswith("\n") or number == 1:
                raise RowError(number, f"not one JSON object on a line: {error}") from None
            stream.warn(f"cut short in row {number}; all before that was read")
            return
        if not isinstance(pairs, tuple):
            raise RowError(number, "not a JSON object")
        cells = ["" if value is None else str(value) for _, value in pairs]
        yield Row(number, tuple(key for key, _ in pairs), cells, "")


def read_rows(stream: Stream, track: str) -> Iterator[Row]:
    """A CSV header comes as a row without cells."""
    return _csv_rows(stream) if track == CSV else _json_rows(stream)
