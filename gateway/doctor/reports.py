"""One application's reports, by entity and then time, and the pairs that show its motion."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gateway.config.frame import Convention
from gateway.dis import layout
from gateway.dis.buffers import Array, Floats, Ints, Mask, blocks, where
from gateway.dis.identifiers import address_id_text, id_text
from gateway.dis.layout import LARGEST
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import is_deactivated, is_frozen
from gateway.dis.timestamps import elapsed
from gateway.engine.counters import Counters
from gateway.engine.frames.converter import into_standard
from orientation import Rotation


class Pairs(NamedTuple):
    first: Ints
    second: Ints
    gap: Floats

    def take(self, rows: Any) -> "Pairs":
        return Pairs(self.first[rows], self.second[rows], self.gap[rows])

    def mean(self, values: Floats) -> Floats:
        mean: Floats = (values[self.first] + values[self.second]) / 2
        return mean


def length_of(vectors: Array) -> Floats:
    """Of vectors along the last axis."""
    length: Floats = np.sqrt((vectors * vectors).sum(axis=-1))
    return length


def mismatch(claimed: Floats, observed: Floats) -> Floats:
    """From 0 where two vectors agree, to 1 or 2 where they have nothing in common."""
    size = np.maximum(np.maximum(length_of(claimed), length_of(observed)), 1e-12)
    share: Floats = length_of(claimed - observed) / size
    return share


@dataclass(frozen=True)
class SenderReports:
    application: str
    states: Array
    key: Ints
    arrival: Floats
    hosts: Ints
    trusts_stamps: bool = False

    @classmethod
    def of(cls, application: int, states: Array, arrival: Floats, hosts: Ints) -> "SenderReports":
        key = Pdus.of_states(states, 0.0).keys()
        unsorted = cls(address_id_text(application), states, key, arrival, hosts)
        return unsorted.take(np.lexsort((arrival, key)))

    def __len__(self) -> int:
        return len(self.key)

    def take(self, rows: Any) -> Self:
        opaque = blocks(self.states.view(np.uint8), layout.STATE_BYTES)[:: layout.STATE_BYTES]
        columns = {"key": self.key[rows], "arrival": self.arrival[rows], "hosts": self.hosts[rows]}
        return replace(self, states=np.array(opaque[rows]).view(layout.STATE), **columns)

    @property
    def pdus(self) -> Pdus:
        return Pdus.of_states(self.states, self.arrival)

    def vectors(self, name: str) -> Floats:
        """(n, 3), with garbage as zero."""
        values = self.states[name].astype(np.float64)
        return np.where(abs(values) < LARGEST, values, 0.0)

    def type_field(self, shift: int) -> Ints:
        field: Ints = self.states["type"].astype(np.int64) >> shift & 0xFF
        return field

    def names(self, rows: Ints | Mask) -> list[str]:
        """The first few of the entities in these rows."""
        return [id_text(key) for key in np.unique(self.key[rows])[:5].tolist()]

    def read_as(self, convention: Convention) -> Self:
        """In standard DIS, by the same code that a route would use."""
        converter = into_standard(convention, Counters("doctor", (), lambda notice: None))
        return replace(self, states=converter.convert_array(self.states)) if converter else self

    def spaced(self, seconds: float) -> Self:
        """One report of an entity in each stretch of time, so that differences rise above noise."""
        stretch = (self.arrival - self.arrival.min(initial=np.inf)) // seconds
        repeats = (self.key[1:] == self.key[:-1]) & (stretch[1:] == stretch[:-1])
        return self.take(~np.append(False, repeats)[: len(self)])

    def pairs(self, shortest_s: float = 1e-3, longest_s: float = 6.0) -> Pairs:
        """Successive reports of an entity that is neither frozen nor gone."""
        free = ~is_frozen(self.pdus) & ~is_deactivated(self.pdus)
        same_host = (self.hosts[1:, :2] == self.hosts[:-1, :2]).all(axis=1)
        first = where((self.key[1:] == self.key[:-1]) & free[1:] & free[:-1] & same_host)
        second, stamp, time = first + 1, self.pdus.stamps(), self.arrival
        gap = time[second] - time[first]
        if self.trusts_stamps:
            gap = elapsed(time[first], stamp[first], time[second], stamp[second])
        return Pairs(first, second, gap).take((gap >= shortest_s) & (gap <= longest_s))

    def chords(self, pairs: Pairs) -> Floats:
        """The mean velocity over each pair, from positions alone."""
        position = self.vectors("position")
        chords: Floats = (position[pairs.second] - position[pairs.first]) / pairs.gap[:, None]
        return chords

    def attitudes(self) -> Rotation:
        return Rotation.from_euler("zyx", self.vectors("orientation"), axes="body")

    def turn_rates(self, pairs: Pairs) -> Floats:
        """The mean angular velocity over each pair, from attitudes alone."""
        attitude = self.attitudes()
        turn = attitude[pairs.first].inverse() * attitude[pairs.second]
        return turn.as_rotation_vector() / pairs.gap[:, None]
