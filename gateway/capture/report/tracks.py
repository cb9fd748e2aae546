"""Collects the tracks for the report's map, within a fixed number of points."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gateway.capture.inspect.roster import Identity
from gateway.capture.report.simplify import POINT, UNITS_PER_DEGREE, simplified
from gateway.dis.buffers import Array
from gateway.dis.fixed_parts import fixed_parts_of
from gateway.dis.local import state_readout
from gateway.dis.pdus import Pdus
from gateway.engine.entities.entity import ENDED, Cause, Entity, EntityEvent

# A point takes 23 bytes of the page and a track about 70, so the tracks take at most 15 MB.
MAX_POINTS, MAX_TRACKS = 500_000, 50_000
_STATES_PER_BATCH, _BATCHES_PER_PASS = 8192, 32
# A place that is further than this below the ellipsoid, or above it, is not put on the map.
_LOWEST_M, _HIGHEST_M = -20e3, 1e8


@dataclass(slots=True)
class Track:
    """One unbroken stretch of an entity's life under one identity."""

    number: int
    identity: Identity
    last_time: float  # The time of its last point.
    end: float = math.inf  # When it leaves the map.
    destroyed_at: float | None = None


def _tolerances_m() -> Iterator[float]:
    for power in itertools.count():
        yield from (step * 10.0**power for step in (1, 2, 3, 5, 7))


class Tracks:
    """Every entity's track. The tolerance starts at 1 m, and grows only if the points do not fit.

    Each report is within `tolerance_m` of where its track is at that time, over the ground.
    """

    def __init__(self, max_points: int = MAX_POINTS) -> None:
        self.tracks: list[Track] = []
        self.points: Array = np.empty(0, POINT)
        self.reports_left_out = self.impossible_places = 0
        self._max_points, self._tolerances = max_points, _tolerances_m()
        # A track always keeps its two ends, and those must never fill the room for points.
        self._max_tracks = max_points * MAX_TRACKS // MAX_POINTS
        self.tolerance_m = next(self._tolerances)
        self._current: dict[int, Track] = {}  # By the entity's key.
        self._waiting: list[tuple[int, float, bytes]] = []
        self._unsimplified: list[Array] = []

    def add(self, event: EntityEvent, identity: Identity) -> None:
        entity = event.entity
        if event.report is not None:
            self._add_point(identity, event.time, entity.state)
        elif event.cause is not Cause.TIMEOUT:
            # An entity that times out stays at its last report, since nobody knows where it went.
            self.add_reckoned(entity, identity, event.time)
        if event.kind is ENDED and (track := self._current.pop(entity.key, None)):
            track.end = event.time

    def add_reckoned(self, entity: Entity, identity: Identity, time: float) -> None:
        """Adds the entity's dead-reckoned place at a time when it sent no report."""
        self._add_point(identity, time, entity.state_at(time))

    def _begin_track(self, identity: Identity, time: float) -> Track | None:
        if earlier := self._current.pop(identity.key, None):
            earlier.end = time
        if len(self.tracks) >= self._max_tracks:
            return None
        self.tracks.append(track := Track(len(self.tracks), identity, time))
        self._current[identity.key] = track
        return track

    def _add_point(self, identity: Identity, time: float, state: bytes) -> None:
        track = self._current.get(identity.key)
        is_repaired = track and track.destroyed_at is not None and not identity.is_destroyed
        if track is None or track.identity is not identity or is_repaired:
            track = self._begin_track(identity, time)
        if track is None:
            self.reports_left_out += 1
            return
        if time > track.last_time:
            track.last_time = time
        if identity.is_destroyed and track.destroyed_at is None:
            track.destroyed_at = time
        self._waiting.append((track.number, track.last_time, state))
        if len(self._waiting) >= _STATES_PER_BATCH:
            self._convert_waiting()
            if len(self._unsimplified) >= _BATCHES_PER_PASS:
                self._simplify()

    def _convert_waiting(self) -> None:
        numbers, times, states = zip(*self._waiting, strict=True)
        self._waiting = []
        lat, lon, height, heading, *_ = state_readout(
            Pdus.of_states(fixed_parts_of(list(states)), 0.0)
        )
        points = np.zeros(len(numbers), POINT)
        points["track"], points["time"] = numbers, times
        points["lat"], points["lon"] = np.rint(np.nan_to_num([lat, lon]) * UNITS_PER_DEGREE)
        points["heading"] = np.rint(np.nan_to_num(heading) * 256 / 360) % 256
        is_possible = (height > _LOWEST_M) & (height < _HIGHEST_M)
        self.impossible_places += int((~is_possible).sum())
        self._unsimplified.append(points[is_possible])

    def _simplify(self) -> None:
        new = simplified(np.concatenate(self._unsimplified), self.tolerance_m)
        self._unsimplified = []
        self.points = simplified(np.concatenate([self.points, new]), self.tolerance_m)
        while len(self.points) > self._max_points:
            self.tolerance_m = next(self._tolerances)
            self.points = simplified(self.points, self.tolerance_m)

    def finish(self) -> None:
        """Brings `points` up to date, sorted by track and then by time."""
        if self._waiting:
            self._convert_waiting()
        if self._unsimplified:
            self._simplify()
