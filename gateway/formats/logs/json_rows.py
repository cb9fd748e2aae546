"""The objects of a JSON Lines file, or of one JSON array, as rows of text.

An object may leave keys out. The titles are all the keys seen so far, and a missing key is an
empty cell.
"""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from gateway.formats.logs.rows import SAMPLE_ROWS, Row, RowError, Warn, without_stray_marks

MAX_KEYS, MAX_OBJECT_CHARACTERS = 1000, 1 << 20
# Numbers stay text, so that they go through the same checks as those of a CSV file.
_DECODER = json.JSONDecoder(
    object_pairs_hook=tuple, parse_float=str, parse_int=str, parse_constant=str
)
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")


def is_json_lines(head: str) -> bool:
    return bool(re.match(r'\s*\{\s*"', head))


def is_json_array(head: str) -> bool:
    return bool(re.match(r'\s*\[\s*\{\s*"', head))


def _line_values(lines: Iterable[str], warn: Warn) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(without_stray_marks(lines), 1):
        if not line.strip():
            continue
        try:
            yield number, _DECODER.decode(line)
        except (ValueError, RecursionError) as error:
            if line.endswith("\n") or number == 1:
                raise RowError(number, f"not one JSON object on a line: {error}") from None
            warn(f"cut short in row {number}; all before that was read")


def _array_values(pieces: Iterable[str], warn: Warn) -> Iterator[tuple[int, Any]]:
    """Decodes one element at a time, so that the whole text is never in memory."""
    text, number, cause = "", 0, ""
    for piece in without_stray_marks(pieces):
        text, at = text + piece, 0
        while (gap := _BETWEEN_OBJECTS.match(text, at)) and (at := gap.end()) < len(text):
            try:
                value, at = _DECODER.raw_decode(text, at)
            except (ValueError, RecursionError) as error:
                cause = getattr(error, "msg", "it is nested too deeply")
                break  # The next piece may complete the element.
            yield (number := number + 1), value
        if len(text := text[at:]) > MAX_OBJECT_CHARACTERS:
            break
    if text and not number:
        raise RowError(1, f"not valid JSON: {cause}")
    if text:
        warn(f"damaged or cut short in row {number + 1} ({cause}); all before that was read")


def _objects(values: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, dict[str, str]]]:
    for number, pairs in values:
        if not isinstance(pairs, tuple):
            raise RowError(number, "not a JSON object")
        cells = {key: "" if value is None else str(value) for key, value in pairs}
        if len(cells) < len(pairs):
            keys = [key for key, _ in pairs]
            twice = next(a for a, b in zip(keys, [*cells, None], strict=False) if a != b)
            raise RowError(number, f"has the key '{twice}' twice")
        yield number, cells


def _rows(values: Iterable[tuple[int, Any]]) -> Iterator[Row]:
    objects = _objects(values)
    first = list(islice(objects, SAMPLE_ROWS))
    keys = dict.fromkeys(key for _, cells in first for key in cells)
    titles = tuple(keys)
    for number, cells in chain(first, objects):
        if not cells.keys() <= keys.keys():
            keys |= dict.fromkeys(cells)
            titles = tuple(keys)
        if len(titles) > MAX_KEYS:
            raise RowError(number, f"the objects have more than {MAX_KEYS:,} different keys")
        yield Row(number, titles, [cells.get(title, "") for title in titles])


def json_lines_rows(lines: Iterable[str], warn: Warn) -> Iterator[Row]:
    return _rows(_line_values(lines, warn))


def json_array_rows(pieces: Iterable[str], warn: Warn) -> Iterator[Row]:
    return _rows(_array_values(pieces, warn))
