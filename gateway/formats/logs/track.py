"""A whole log as arrays, by entity and then time. It is held in memory, as rows come in any order.

Latitudes here are geodetic and heights are above the ellipsoid, whatever the log's were.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gateway.dis.buffers import Array, Floats, Ints, Mask, ints, some, where
from gateway.dis.datagrams import FIRST_DATE_S
from gateway.dis.identifiers import id_text
from gateway.formats.logs.rows import Warn
from gateway.formats.logs.titles import Reading, option
from gateway.text import count_of
from orientation import geoid_height
from orientation.kernels.wgs84 import ECCENTRICITY_SQUARED, SEMI_MAJOR_M

ANGLES_AND_SPEED = ("heading", "pitch", "roll", "course", "speed")
VALUES = ("time", "lat", "lon", "height", "above_sea", "is_geocentric", *ANGLES_AND_SPEED)
CODES = ("row", "type", "force", "is_last", "label")
MARKING_BYTES = 11
_LAST_NUMBER = 65533
# The keys of entities that are spoken for, each with the first and last time of its rows.
Taken = dict[int, tuple[float, float]]


class Label(NamedTuple):
    """What tells one entity of a log from another."""

    exercise: int
    id: int | None  # Where the log states a whole entity ID.
    name: str

    def wish(self) -> int | None:
        """A small number is an entity's number in application 1:1."""
        is_number = self.name.isdecimal() and len(self.name) <= 5
        if self.id is None and is_number and 0 < int(self.name) <= _LAST_NUMBER:
            return self.exercise << 48 | 1 << 32 | 1 << 16 | int(self.name)
        return None if self.id is None else self.exercise << 48 | self.id


@dataclass
class Track:
    reading: Reading
    skipped: int  # Rows without a fix.
    labels: list[Label]
    keys: Ints  # For each label: the exercise and the entity ID.
    # For each row:
    row: Ints
    label: Ints
    time: Floats
    lat: Floats
    lon: Floats
    height: Floats
    attitude: Floats  # (n, 3): heading, pitch and roll in degrees, or NaN.
    course: Floats  # Or NaN, as the speed may be.
    speed: Floats
    kind: Array
    force: Ints
    marking: Array
    is_last: Mask

    def entities(self) -> list[slice]:
        """The rows of each."""
        starts = where(np.diff(self.label, prepend=-1, append=-1) != 0).tolist()
        return list(itertools.starmap(slice, itertools.pairwise(starts)))

    def number(self, taken: Taken, warn: Warn) -> None:
        """Gives each entity an ID that no other has, and adds it to `taken`.

        A stated ID may go on from another log, if the two do not overlap in time.
        """
        left = {}
        for rows in self.entities():
            index, first, last = self.label[rows.start], *self.time[rows][[0, -1]]
            label, life = self.labels[index], (first, last)
            life = life if first >= FIRST_DATE_S else (-math.inf, math.inf)
            key, is_stated = label.wish(), label.id is not None
            rival = taken.get(key or -1)
            goes_on = is_stated and rival and (rival[1] < life[0] or life[1] < rival[0])
            if key is not None and (rival is None or goes_on):
                self.keys[index], taken[key] = key, life
            else:
                left[index] = life
        ids = (1 << 32 | a << 16 | n + 1 for a in itertools.count(1) for n in range(_LAST_NUMBER))
        for index, life in left.items():
            label = self.labels[index]
            key = next(key for each in ids if (key := label.exercise << 48 | each) not in taken)
            self.keys[index], taken[key] = key, life
            if label.id is not None:
                warn(f"another input has entity {id_text(label.id)} too, so it is {id_text(key)}")


def _is_placeholder(lat: Floats, lon: Floats) -> Mask:
    """Receivers write 0, 0 until they have a fix. It is a place only if others are near it."""
    is_zero = (lat == 0) & (lon == 0)
    is_near = (abs(lat) < 1) & (abs(lon) < 1)
    mask: Mask = is_zero & (some(~is_zero) and not some(is_near & ~is_zero))
    return mask


def _in_order(reading: Reading, values: Floats, codes: Array, kept: Ints, warn: Warn) -> Ints:
    """Rows by entity and then time, with one for each instant."""
    row, label = codes[0], codes[-1]
    order = kept[np.lexsort((values[0, kept], label[kept]))]
    tied = where((np.diff(label[order]) == 0) & (np.diff(values[0, order]) == 0))
    before, after = values[:, order[tied]], values[:, order[tied + 1]]
    clashes = tied[((before != after) & ~np.isnan(before)).any(axis=0)]
    if len(clashes) and reading.layout is None and "entity" not in reading.columns:
        first, second = row[order[clashes[0] :][:2]]
        raise ValueError(
            f"row {second}: column 'time': the same as in row {first}, with other values;"
            f" for several entities add {option('entity=TITLE')}, and for one {option('entity=')},"
            " which keeps the last row of each time"
        )
    if len(clashes):
        warn(f"skipped {count_of(len(clashes), 'row')} whose time the next row has too")
    return np.delete(order, tied)


def _geodetic(geocentric_lat: Floats, height: Floats) -> Floats:
    lat = geocentric = np.radians(geocentric_lat)
    for _ in range(3):
        normal = SEMI_MAJOR_M / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
        squash = 1 - ECCENTRICITY_SQUARED * normal / np.maximum(normal + height, SEMI_MAJOR_M / 2)
        lat = np.arctan2(np.sin(geocentric), np.cos(geocentric) * squash)
    degrees: Floats = np.degrees(lat)
    return degrees


def nearest_known(is_known: Mask) -> Ints:
    """For each row, the last known one up to it, or else the first of all."""
    rows: Ints = np.maximum.accumulate(np.where(is_known, np.arange(len(is_known)), -1))
    return np.where(rows < 0, is_known.argmax(), rows)


def _fill_gaps(track: Track, names: list[bytes], sea: Floats, warn: Warn) -> None:
    """Markings and heights, from the same entity's other rows."""
    between = at_sea = 0
    for rows in track.entities():
        is_named, marking = track.marking[rows] != b"", track.marking[rows]
        name = names[track.label[rows.start]]
        marking[:] = marking[nearest_known(is_named)] if some(is_named) else name
        time, height = track.time[rows], track.height[rows]
        if some(known := ~np.isnan(height)):
            height[~known] = np.interp(time[~known], time[known], height[known])
            between += int(np.count_nonzero(~known))
        else:
            height[:] = sea[rows]
            at_sea += int(track.kind[rows.start]) >> 48 != 0x0103  # Where ships belong.
    if between:
        warn(f"{count_of(between, 'row')} without a height took it from the rows on either side")
    if at_sea:
        warn(f"{count_of(at_sea, 'entity', 'entities')} without any height stayed at sea level")


def tidy_track(
    reading: Reading,
    values: Floats,
    codes: Array,
    markings: Array,
    names: dict[Label, bytes],
    skipped: int,
    warn: Warn,
) -> Track:
    """From the rows of `VALUES` and `CODES`, in the file's order. Raises ValueError."""
    # A stated entity type means a simulation, where 0, 0 is a favourite place.
    is_void = _is_placeholder(values[1], values[2]) & (not reading.columns.get("type"))
    if skipped := skipped + int(np.count_nonzero(is_void)):
        warn(f"skipped {count_of(skipped, 'row')} without a fix or a time")
    rows = _in_order(reading, values, codes, where(~is_void), warn)
    time, lat, lon, height, above_sea, is_geocentric, *attitude, course, speed = values[:, rows]
    row, kind, force, is_last, label = codes[:, rows]
    lat = np.clip(lat, -90, 90)
    if some(is_geocentric):
        lat = np.where(is_geocentric, _geodetic(lat, np.nan_to_num(height)), lat)
    sea = geoid_height(lat, lon) if some(above_sea) or some(np.isnan(height)) else lat * 0
    track = Track(
        reading=reading,
        skipped=int(skipped),
        labels=list(names),
        keys=np.zeros(len(names), np.int64),
        row=ints(row),
        label=ints(label),
        time=time,
        lat=lat,
        lon=lon,
        height=height + sea * above_sea,
        attitude=np.transpose(attitude),
        course=course,
        speed=speed,
        kind=kind,
        force=ints(force),
        marking=markings[rows],
        is_last=is_last > 0,
    )
    _fill_gaps(track, list(names.values()), sea, warn)
    track.number({}, warn)
    return track
