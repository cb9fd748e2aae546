"""One application's Entity State reports as arrays, and the vector arithmetic on them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gateway.config.frame import Convention
from gateway.dis import layout
from gateway.dis.buffers import Array, Floats, Ints, Mask, blocks, where
from gateway.dis.identifiers import address_id_text, id_text
from gateway.dis.layout import LARGEST
from gateway.dis.pdus import Pdus
from gateway.dis.reckoning import IN_BODY_AXES, is_deactivated, is_frozen
from gateway.dis.timestamps import seconds_past_hour, wrapped
from gateway.engine.counters import Counters
from gateway.engine.frames.converter import into_standard
from orientation.kernels import euler
from orientation.kernels.matrix import matrix_from_quaternion
from orientation.kernels.ops import ARRAYS


class Pairs(NamedTuple):
    """Pairs of successive reports of an entity: their two rows, and the seconds between them."""

    first: Ints
    second: Ints
    gap: Floats

    def take(self, rows: Any) -> "Pairs":
        return Pairs(self.first[rows], self.second[rows], self.gap[rows])

    def mean(self, values: Floats) -> Floats:
        mean: Floats = (values[self.first] + values[self.second]) / 2
        return mean

    def rate(self, vectors: Floats) -> Floats:
        rate: Floats = (vectors[self.second] - vectors[self.first]) / self.gap[:, None]
        return rate


def length_of(vectors: Array) -> Floats:
    """The length of each vector along the last axis."""
    length: Floats = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return length


def unit(vectors: Floats) -> Floats:
    """Scales each vector to length 1. A zero vector stays zero."""
    direction: Floats = vectors / np.maximum(length_of(vectors), 1e-30)[..., None]
    return direction


def matrices_from_angles(yaw_pitch_roll: Floats) -> Floats:
    """Rotation matrices (..., 3, 3) from angles (..., 3) in radians."""
    turn = euler.quaternion_from_yaw_pitch_roll(ARRAYS, tuple(np.moveaxis(yaw_pitch_roll, -1, 0)))
    return np.stack(matrix_from_quaternion(turn), axis=-1).reshape(*yaw_pitch_roll.shape, 3)


def angles_from_matrices(turns: Floats) -> Floats:
    yaw, roll = np.arctan2(turns[:, (1, 2), (0, 1)], turns[:, (0, 2), (0, 2)]).T
    return np.transpose([yaw, -np.arcsin(turns[:, 2, 0].clip(-1, 1)), roll])


def turn_rates(world_from_body: Floats, pairs: Pairs) -> Floats:
    """The mean angular velocity over each pair, from attitudes alone."""
    turn = world_from_body[pairs.first].swapaxes(1, 2) @ world_from_body[pairs.second]
    axis = (turn - turn.swapaxes(1, 2))[:, (2, 0, 1), (1, 2, 0)]
    angle = np.arctan2(length_of(axis), np.einsum("nii->n", turn) - 1)
    rates: Floats = unit(axis) * (angle / pairs.gap)[:, None]
    return rates


def entity_names(keys: Ints) -> list[str]:
    """The IDs of the first five entities, as text."""
    return [id_text(key) for key in np.unique(keys)[:5].tolist()]


@dataclass(frozen=True)
class SenderReports:
    """One application's Entity State, as arrays that are sorted by entity and then by time."""

    application: str
    states: Array
    key: Ints
    arrival: Floats
    hosts: Ints
    time: Floats  # When each report was valid: by its timestamp if trusted, else arrival.
    trusts_stamps: bool = False

    @classmethod
    def of(cls, application: int, states: Array, arrival: Floats, hosts: Ints) -> "SenderReports":
        key = Pdus.of_states(states, 0.0).keys()
        unsorted = cls(address_id_text(application), states, key, arrival, hosts, arrival)
        return unsorted.take(np.lexsort((arrival, key)))

    def __len__(self) -> int:
        return len(self.key)

    def take(self, rows: Any) -> Self:
        opaque = blocks(self.states.view(np.uint8), layout.STATE_BYTES)[:: layout.STATE_BYTES]
        columns = {name: getattr(self, name)[rows] for name in ("key", "arrival", "hosts", "time")}
        return replace(self, states=np.array(opaque[rows]).view(layout.STATE), **columns)

    @property
    def pdus(self) -> Pdus:
        return Pdus.of_states(self.states, self.arrival)

    def vectors(self, name: str) -> Floats:
        """A vector field as (n, 3). Huge or non-finite numbers become zero."""
        values = self.states[name].astype(np.float64)
        return np.where(abs(values) < LARGEST, values, 0.0)

    def type_field(self, shift: int) -> Ints:
        field: Ints = self.states["type"].astype(np.int64) >> shift & 0xFF
        return field

    def in_world(self, name: str) -> Floats:
        """Velocity or acceleration along geocentric axes, whatever the algorithm."""
        vectors, rows = self.vectors(name), IN_BODY_AXES[self.states["algorithm"]]
        turns = matrices_from_angles(self.vectors("orientation")[rows])
        vectors[rows] = np.einsum("nij,nj->ni", turns, vectors[rows])
        return vectors

    def names(self, rows: Ints | Mask) -> list[str]:
        return entity_names(self.key[rows])

    def read_as(self, convention: Convention) -> Self:
        """Converts the reports to standard DIS, with the same code that a route would use."""
        converter = into_standard(convention, Counters("doctor", (), lambda notice: None))
        return replace(self, states=converter.convert_array(self.states)) if converter else self

    def timed_by_stamps(self) -> Self:
        """Times and sorts the reports by their timestamps, which removes network jitter."""
        lead = seconds_past_hour(self.pdus.stamps()) - self.arrival
        time = self.arrival + wrapped(lead - lead[np.searchsorted(self.key, self.key)])
        return replace(self, time=time, trusts_stamps=True).take(np.lexsort((time, self.key)))

    def earliest(self, count: int) -> Self:
        """The first `count` reports in time, still sorted by entity."""
        return self.take(np.sort(self.time.argsort(kind="stable")[:count]))

    def spaced(self, seconds: float) -> Self:
        """Keeps one report of an entity in each interval, so that differences exceed noise."""
        stretch = (self.time - self.time.min(initial=np.inf) + 1e-3) // seconds
        repeats = (self.key[1:] == self.key[:-1]) & (stretch[1:] == stretch[:-1])
        return self.take(~np.append(False, repeats)[: len(self)])

    def pairs(self, shortest_s: float = 1e-3, longest_s: float = 6.0) -> Pairs:
        """Successive reports of an entity that is neither frozen nor gone."""
        free = ~is_frozen(self.pdus) & ~is_deactivated(self.pdus)
        same_host = (self.hosts[1:, :2] == self.hosts[:-1, :2]).all(axis=1)
        first = where((self.key[1:] == self.key[:-1]) & free[1:] & free[:-1] & same_host)
        gap = self.time[first + 1] - self.time[first]
        return Pairs(first, first + 1, gap).take((gap >= shortest_s) & (gap <= longest_s))

    def pairs_for_motion(self) -> Pairs:
        """Pairs far enough apart to exceed noise, with at most one lost heartbeat between."""
        return self.pairs(shortest_s=0.15, longest_s=12.5)

    def attitudes(self) -> Floats:
        """`world_from_body`, as (n, 3, 3)."""
        return matrices_from_angles(self.vectors("orientation"))
