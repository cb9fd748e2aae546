"""Turns a track into Entity State PDUs, with rates from the rows on either side of each."""

from collections.abc import Iterator

import numpy as np

from gateway.capture.read.stream import Stream
from gateway.capture.read.tracks.columns import TrackOptions
from gateway.capture.read.tracks.table import Track, load_track
from gateway.dis import timestamps
from gateway.dis.buffers import Floats, Ints, Mask, some, where
from gateway.dis.build import blank_states
from gateway.dis.bundles import pack_singly
from gateway.dis.datagrams import Datagrams
from gateway.dis.pdus import Pdus
from gateway.errors import InputError
from gateway.text import printable
from orientation import Rotation, geocentric_angles_from_local, geocentric_from_geodetic

_BATCH = 4096


def _rates(steps: Floats, spans: Floats, joined: Mask) -> tuple[Floats, Floats]:
    """First and second derivatives at each row, from the parabola through it and its neighbours.

    `steps` and `spans` lead from each row to the next, and count only where `joined`.
    """
    has_after, has_before = np.append(joined, False)[:, None], np.append(False, joined)[:, None]
    span = np.where(joined, spans, 0.0)[:, None]
    slope = np.where(joined[:, None], steps / np.where(span > 0, span, 1.0), 0.0)
    slopes, spans = np.pad(slope, ((1, 1), (0, 0))), np.pad(span, ((1, 1), (0, 0)))
    both = has_before & has_after
    second = both * 2 * (slopes[1:] - slopes[:-1]) / np.where(both, spans[1:] + spans[:-1], 1.0)
    # An entity's first and last rows share their neighbour's parabola.
    second = np.where(has_after & ~has_before, np.roll(second, -1, axis=0), second)
    second = np.where(has_before & ~has_after, np.roll(second, 1, axis=0), second)
    forward, backward = slopes[1:] - second * spans[1:] / 2, slopes[:-1] + second * spans[:-1] / 2
    return np.where(has_after, forward, backward), second


def _in_order(track: Track) -> Ints:
    """Rows by entity and then time, without exact repeats."""
    order = np.lexsort((track.values[0], track.entity))
    values, entity = track.values[:, order], track.entity[order]
    tied = (entity[1:] == entity[:-1]) & (values[0, 1:] == values[0, :-1])
    if some(clash := tied & (values[:, 1:] != values[:, :-1]).any(axis=0)):
        first, second = track.row[order[where(clash)[0] :][:2]]
        raise ValueError(
            f"row {second}: column 'time': the same as in row {first}, with other values;"
            " add an entity column, or finer times"
        )
    kept: Ints = order[np.append(True, ~tied)]
    return kept


def read_track(stream: Stream, track_format: str, options: TrackOptions) -> Iterator[Datagrams]:
    try:
        track = load_track(stream, track_format)
        if not len(track.row):
            return
        rows = _in_order(track)
    except ValueError as error:
        raise InputError(printable(f"{stream.path}: {error}")) from None
    time, lat, lon, height, *attitude = track.values[:, rows]
    lat, entity = np.clip(lat, -90, 90), track.entity[rows]
    position = geocentric_from_geodetic(lat, lon, height)
    horizon = (options.aligned_at.lat, options.aligned_at.lon) if options.aligned_at else (lat, lon)
    angles = geocentric_angles_from_local(np.radians(np.transpose(attitude)), *horizon)
    world_from_body = Rotation.from_euler("zyx", angles, axes="body")
    turns = (world_from_body[:-1].inverse() * world_from_body[1:]).as_rotation_vector()
    spans, joined = np.diff(time), entity[1:] == entity[:-1]
    velocity, acceleration = _rates(np.diff(position, axis=0), spans, joined)
    spin, _ = _rates(turns, spans, joined)
    by_time = np.lexsort((rows, time))
    for start in range(0, len(rows), _BATCH):
        at = by_time[start : start + _BATCH]
        states, source = blank_states(len(at)), rows[at]
        states["timestamp"] = timestamps.relative_stamp(time[at])
        states["id"] = entity[at, None] >> (32, 16, 0) & 0xFFFF
        states["type"], states["force"] = track.kind[source], track.force[source]
        states["marking"] = track.marking[source]
        states["position"], states["orientation"] = position[at], angles[at]
        states["velocity"], states["acceleration"] = velocity[at], acceleration[at]
        states["angular_velocity"] = spin[at]
        yield pack_singly(Pdus.of_states(states, time[at]))
