"""A whole log as arrays. It is held in memory, because its rows may come in any order."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from gateway.dis.buffers import Array, Floats, Ints, Mask, where
from gateway.dis.datagrams import FIRST_DATE_S
from gateway.dis.identifiers import id_text
from gateway.formats.logs.rows import Warn
from gateway.formats.logs.titles import Reading
from orientation import geocentric_from_geodetic

MARKING_BYTES = 11
# Receivers end an entity after 12 s without a report.
MAX_SILENCE_S = 10.0
# The kind and the domain, which are the first two bytes of an entity type.
LAND_VEHICLE, AIRCRAFT, SHIP = 0x0101, 0x0102, 0x0103
_MAX_ENTITY_NUMBER = 65533
# The entity keys that are already in use, each with the first and last time of its rows.
Taken = dict[int, tuple[float, float]]


class Label(NamedTuple):
    """What tells one entity of a log from another."""

    exercise: int
    id: int | None  # Set where the log states a whole entity ID.
    name: str

    def preferred_key(self) -> int | None:
        """The stated ID. A name that is a small number is that entity of application 1:1."""
        is_number = self.name.isdecimal() and len(self.name) <= 5
        if self.id is None and is_number and 0 < int(self.name) <= _MAX_ENTITY_NUMBER:
            return self.exercise << 48 | 1 << 32 | 1 << 16 | int(self.name)
        return None if self.id is None else self.exercise << 48 | self.id


@dataclass
class Track:
    """The rows of a log. Each array has an element for each row, and NaN for an unknown value.

    `read_table` gives the rows in the file's order. After `clean_track` they are in order of
    entity and then time, and every row has a height.
    """

    reading: Reading
    left_out: Counter[str]  # How many rows were left out, for each reason.
    labels: list[Label]
    names: list[bytes]  # For each label: the marking to use if no row gives one.
    keys: list[int]  # For each label: the exercise and the entity ID.
    row: Ints  # The row's number in the file.
    label: Ints  # An index into `labels`.
    # Rows of one segment are one continuous movement. A teleport or an absence starts another.
    segment: Ints
    time: Floats
    lat: Floats  # Geodetic degrees.
    lon: Floats
    height: Floats  # Metres above the ellipsoid.
    attitude: Floats  # (n, 3): heading from true north, pitch and roll, in degrees.
    course: Floats  # Degrees from true north.
    speed: Floats  # Over the ground, in m/s if the column's unit is known.
    variation: Floats  # The degrees that were added to a magnetic heading.
    entity_type: Array
    force: Ints
    marking: Array
    is_last: Mask  # Whether the log removes the entity in this row.
    is_fix: Mask  # False where the log only repeated an earlier position.

    def __len__(self) -> int:
        return len(self.row)

    @property
    def skipped(self) -> int:
        return self.left_out.total()

    @property
    def domain(self) -> Array:
        """Each row's kind and domain, to compare with such as `AIRCRAFT`."""
        return self.entity_type >> np.uint64(48)

    def position(self) -> Floats:
        """Geocentric metres, with shape (n, 3)."""
        return geocentric_from_geodetic(self.lat, self.lon, self.height)

    def surface_position(self) -> Floats:
        """The same for the points on the ellipsoid below, which need no height."""
        return geocentric_from_geodetic(self.lat, self.lon, 0.0)

    def take(self, rows: Ints) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        return replace(self, **{name: values[name][rows] for name in arrays})

    def without(self, unwanted: Mask, reason: str) -> Self:
        """Leaves rows out and counts them. The reason completes "skipped 3 rows ..."."""
        if not (count := int(np.count_nonzero(unwanted))):
            return self
        self.left_out[reason] += count
        return self.take(where(~unwanted))

    def split_segments(self, starts: Mask) -> None:
        """Starts a new segment at each of these rows."""
        self.segment = (starts | starts_of_runs(self.segment)).cumsum() - 1

    def entities(self) -> list[slice]:
        """The rows of each entity."""
        starts = [*where(starts_of_runs(self.label)).tolist(), len(self)]
        return list(itertools.starmap(slice, itertools.pairwise(starts)))

    def number(self, taken: Taken, warn: Warn) -> None:
        """Gives each entity an ID that no other has, and adds it to `taken`.

        An entity may share a stated ID with one of another log, if they do not overlap in time.
        """
        unnumbered = {}
        for rows in self.entities():
            index, first, last = self.label[rows.start], *self.time[rows][[0, -1]]
            label, life = self.labels[index], (first, last)
            life = life if first >= FIRST_DATE_S else (-math.inf, math.inf)
            key, is_stated = label.preferred_key(), label.id is not None
            other = taken.get(key or -1)
            continues = is_stated and other and (other[1] < life[0] or life[1] < other[0])
            if key is not None and (other is None or continues):
                self.keys[index], taken[key] = key, life
            else:
                unnumbered[index] = life
        ids = (
            1 << 32 | application << 16 | number + 1
            for application in itertools.count(1)
            for number in range(_MAX_ENTITY_NUMBER)
        )
        for index, life in unnumbered.items():
            label = self.labels[index]
            key = next(key for each in ids if (key := label.exercise << 48 | each) not in taken)
            self.keys[index], taken[key] = key, life
            if label.id is not None:
                warn(f"another input has entity {id_text(label.id)} too, so it is {id_text(key)}")


def starts_of_runs(values: Array) -> Mask:
    """True for the first element, and for each that differs from the one before it."""
    starts = np.ones(len(values), bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def nearest_known(is_known: Mask) -> Ints:
    """For each row, the last known row up to it. Rows before any is known get the first."""
    rows: Ints = np.maximum.accumulate(np.where(is_known, np.arange(len(is_known)), -1))
    return np.where(rows < 0, is_known.argmax(), rows)


def lengths(vectors: Floats) -> Floats:
    result: Floats = np.linalg.norm(vectors, axis=-1)
    return result


def wrapped(degrees: Floats) -> Floats:
    """The same angles, from -180 to 180."""
    return (degrees + 180) % 360 - 180
