"""A whole track as arrays. It is held in memory, since its rows may come in any order."""

import functools
import re
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gateway.capture.read.stream import Stream
from gateway.capture.read.tracks import cells
from gateway.capture.read.tracks.columns import REQUIRED, Column, find_columns
from gateway.capture.read.tracks.rows import Row, RowError, read_rows
from gateway.dis import identifiers
from gateway.dis.buffers import Array, Floats, Ints, ints

MOST_ROWS = 5_000_000
_DEFAULT_ADDRESS = 1 << 32 | 1 << 16  # Site 1, application 1.
_LAST_ENTITY = 65533
_UNKNOWN_AIRCRAFT = 0x0102 << 48
_MARKING_BYTES = 11
T = TypeVar("T")


@dataclass
class Track:
    values: Floats  # The rows of `REQUIRED`, in seconds, degrees and metres.
    row: Ints
    entity: Ints
    kind: Array
    force: Ints
    marking: Array


def _cell(
    row: Row, column: Column | None, parse: Callable[[str], T], default: T | None = None
) -> T:
    text = row.cells[column.place].strip() if column else ""
    if not text and default is not None:
        return default
    try:
        return parse(text)
    except ValueError as error:
        raise RowError(row.number, f"column '{column and column.title}': {error}") from None


def _entity_id(cell: str) -> int | str:
    """An ID, an entity number, or any other label."""
    if re.fullmatch(r"[0-9]+([.:][0-9]+){2}", cell):
        return identifiers.parse_exact(cell, identifiers.ID_FIELDS)
    if (match := re.fullmatch(r"([0-9]{1,5})([.,]0+)?", cell)) and 0 < int(
        match[1]
    ) <= _LAST_ENTITY:
        return _DEFAULT_ADDRESS | int(match[1])
    return cell


def _numbered(labels: list[int | str]) -> Ints:
    """Labels that are no IDs get the first free entity numbers."""
    taken = {label for label in labels if isinstance(label, int)}
    free = (
        i for i in range(_DEFAULT_ADDRESS + 1, _DEFAULT_ADDRESS + _LAST_ENTITY) if i not in taken
    )
    numbers = [label if isinstance(label, int) else next(free, 0) for label in labels]
    if 0 in numbers and 0 not in taken:
        raise ValueError(f"more than {_LAST_ENTITY:,} entities without IDs")
    return ints(numbers)


def load_track(stream: Stream, track: str) -> Track:
    """Raises ValueError, naming the row and column."""
    numbers, values, codes = cells.Numbers(), array("d"), array("Q")
    labels: dict[int | str, int] = {}
    markings = bytearray()
    columns_of, type_of = (
        functools.lru_cache(64)(find_columns),
        functools.lru_cache(4096)(cells.entity_type),
    )
    warn_once = functools.cache(stream.warn)
    for row in read_rows(stream, track):
        try:
            columns = columns_of(row.titles)
        except ValueError as error:
            raise RowError(row.number, str(error)) from None
        if not row.cells:
            continue
        if len(codes) >= 4 * MOST_ROWS:
            raise RowError(row.number, f"a track may have {MOST_ROWS:,} rows; split the file")
        date = _cell(row, columns.get("date"), str, "")
        read_time = functools.partial(numbers.time, columns["time"], date=date)
        values.append(_cell(row, columns["time"], read_time))
        for field in REQUIRED[1:]:
            read = functools.partial(numbers.quantity, field, columns[field])
            values.append(_cell(row, columns[field], read))
        if columns["height"].above_sea:
            warn_once("heights above sea level are taken as above the ellipsoid, up to 100 m off")
        named = _cell(row, columns.get("marking"), str, "")
        label = _cell(row, columns["entity"], _entity_id) if "entity" in columns else named
        marking = cells.marking(named := named or (label if isinstance(label, str) else ""))
        if not named.isascii():
            warn_once("DIS markings are ASCII, so other characters lose their accents or become ?")
        if len(marking) > _MARKING_BYTES:
            warn_once(f"markings are cut to the {_MARKING_BYTES} characters that DIS holds")
        markings += marking[:_MARKING_BYTES].ljust(_MARKING_BYTES, b"\0")
        kind = _cell(row, columns.get("type"), type_of, _UNKNOWN_AIRCRAFT)
        force = _cell(row, columns.get("force"), cells.force, 1)
        codes.extend((row.number, labels.setdefault(label, len(labels)), kind, force))
    row_numbers, label_numbers, kinds, forces = np.array(codes, np.uint64).reshape(-1, 4).T
    return Track(
        np.array(values).reshape(-1, len(REQUIRED)).T,
        ints(row_numbers),
        _numbered(list(labels))[ints(label_numbers)],
        kinds,
        ints(forces),
        np.frombuffer(markings, f"S{_MARKING_BYTES}"),
    )
