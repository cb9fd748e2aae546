"""Collects a log's rows into a `Track`, in the file's order.

A row without a fix is skipped and counted. So is a faulty row in a known layout, since a recorder
wrote it. In any other table a fault may mean that a column is misread, so it stops the reading.
"""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice

import numpy as np

from gateway.dis.buffers import Floats, ints, some
from gateway.formats.logs.coordinates import geodetic_latitude
from gateway.formats.logs.inference import infer_reading
from gateway.formats.logs.row_reader import VALUES_IN_A_ROW, RowReader
from gateway.formats.logs.rows import SAMPLE_ROWS, Row, RowError, Warn
from gateway.formats.logs.titles import Reading, TrackOptions
from gateway.formats.logs.track import MARKING_BYTES, Label, Track
from gateway.text import count_of
from orientation import geoid_height

MAX_ROWS = 5_000_000
_CODES_IN_A_ROW = 5


def _with_readings(
    rows: Iterable[Row], options: TrackOptions, warn: Warn
) -> Iterator[tuple[Row, Reading]]:
    """Gives each row the reading of its titles, which may change in the middle of a file."""
    for _, group in groupby(rows, lambda row: row.titles):
        sample = list(islice(group, SAMPLE_ROWS))
        reading = infer_reading(sample, options, warn)
        yield from ((row, reading) for row in chain(sample, group))


def _geodetic_position(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Geodetic latitude, longitude and height above the ellipsoid, whatever the log's were."""
    lat, lon, height, above_sea, is_geocentric = values
    lat = np.clip(lat, -90, 90)
    if some(is_geocentric):
        lat = np.where(is_geocentric, geodetic_latitude(lat, np.nan_to_num(height)), lat)
    return lat, lon, height + geoid_height(lat, lon) * above_sea if some(above_sea) else height


def _default_name(label: Label, reading: Reading, head: str) -> str:
    """What an entity is called if no row gives its marking."""
    pattern = reading.layout and reading.layout.marking
    tail_number = re.search(pattern, head) if pattern else None
    return tail_number[1] if tail_number else re.sub(r"^([0-9]{1,5}|#.*)$", "", label.name)


def read_table(rows: Iterable[Row], head: str, options: TrackOptions, warn: Warn) -> Track:
    """Raises ValueError, naming the row and column. `head` is the start of the file."""
    reader, values, codes, markings = RowReader(warn), array("d"), array("Q"), bytearray()
    labels, left_out, faults = dict[Label, int](), Counter[str](), 0
    first_fault, reading = None, None
    for row, reading in _with_readings(rows, options, warn):
        if not row.cells:
            continue
        if len(codes) >= _CODES_IN_A_ROW * MAX_ROWS:
            raise RowError(row.number, f"a log may have {MAX_ROWS:,} rows; split the file")
        try:
            label = reader.begin(row, reading)
            if isinstance(numbers := reader.values(), str):
                left_out[numbers] += 1
            else:
                codes.extend((row.number, *reader.codes(), labels.setdefault(label, len(labels))))
                values.extend(numbers)
                markings += reader.marking()
        except RowError as error:
            if reading.layout is None:
                raise
            faults, first_fault = faults + 1, first_fault or error
    if reading is None:
        raise ValueError("has no rows with a position")
    if first_fault and faults > len(codes) // _CODES_IN_A_ROW:  # Then a column is misread.
        raise first_fault
    if faults:
        warn(f"skipped {count_of(faults, 'faulty row')}; the first is {first_fault}")
    table = np.frombuffer(values).reshape(-1, VALUES_IN_A_ROW).T
    lat, lon, height = _geodetic_position(table[1:6])
    course, speed, variation = table[9:]
    number, entity_type, force, is_last, index = (
        np.frombuffer(codes, np.uint64).reshape(-1, _CODES_IN_A_ROW).T
    )
    return Track(
        reading=reading,
        left_out=left_out,
        labels=list(labels),
        names=[reader.marking_of(_default_name(label, reading, head)) for label in labels],
        keys=[0] * len(labels),
        row=ints(number),
        label=ints(index),
        segment=np.zeros(len(number), np.int64),
        time=table[0] + reader.clock_offset(),
        lat=lat,
        lon=lon,
        height=height,
        attitude=table[6:9].T,
        course=course,
        speed=speed,
        variation=variation,
        entity_type=entity_type,
        force=ints(force),
        marking=np.frombuffer(markings, f"S{MARKING_BYTES}"),
        is_last=is_last > 0,
        is_fix=np.ones(len(number), bool),
    )
