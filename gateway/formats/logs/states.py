"""Turns a track into Entity State PDUs: one a row, and heartbeats where rows are far apart."""

import heapq
import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from gateway.config.frame import Place
from gateway.dis import layout, timestamps
from gateway.dis.buffers import Floats, Ints, ints, some
from gateway.dis.build import blank_states
from gateway.dis.datagrams import Datagrams
from gateway.formats.logs.motion import (
    Motion,
    along_great_circle,
    horizon,
    world_from_body,
)
from gateway.formats.logs.track import MAX_SILENCE_S, Track, wrapped
from orientation import geodetic_from_geocentric

HEARTBEAT_S = 5.0
_BATCH = 4096


def _schedule(track: Track, gaps: Floats) -> Iterator[tuple[int, float]]:
    """Yields each PDU in order of time, as a row and a share of the way from it to the next."""
    due: list[tuple[float, int, int, int]] = []  # A time, a row, and which step it is of how many.
    order = np.lexsort((track.row, track.time))
    for rows in np.array_split(order, len(order) // _BATCH + 1):
        columns = rows.tolist(), track.time[rows].tolist(), gaps[rows].tolist()
        for row, time, gap in zip(*columns, strict=True):
            while due and due[0][0] <= time:
                when, start, step, steps = heapq.heappop(due)
                yield start, step / steps
                if step + 1 < steps:
                    heapq.heappush(due, (when + gaps[start] / steps, start, step + 1, steps))
            yield row, 0.0
            if gap > MAX_SILENCE_S:
                steps = math.ceil(gap / HEARTBEAT_S)
                heapq.heappush(due, (time + gap / steps, row, 1, steps))


def _states(
    track: Track, motion: Motion, aligned_at: Place | None, rows: Ints, share: Floats
) -> Datagrams:
    states, time = blank_states(len(rows)), track.time[rows] + share * motion.gap[rows]
    lat, lon, attitude = track.lat[rows], track.lon[rows], motion.attitude[rows]
    key = ints([track.keys[label] for label in track.label[rows].tolist()])
    states["timestamp"] = timestamps.relative_stamp(time)
    states["exercise"], states["id"] = key >> 48, key[:, None] >> (32, 16, 0) & 0xFFFF
    states["type"], states["force"] = track.entity_type[rows], track.force[rows]
    states["marking"] = track.marking[rows]
    states["appearance"] = track.is_last[rows] * (layout.DEACTIVATED << 16)
    states["position"], states["velocity"] = motion.position[rows], motion.velocity[rows]
    states["acceleration"], states["angular_velocity"] = (
        motion.acceleration[rows],
        motion.angular_velocity[rows],
    )
    if some(is_heartbeat := share > 0):
        rows, share = rows[is_heartbeat], share[is_heartbeat]
        position, velocity = along_great_circle(track, motion.position, rows, share)
        states["position"][is_heartbeat], states["velocity"][is_heartbeat] = position, velocity
        lat[is_heartbeat], lon[is_heartbeat], _ = geodetic_from_geocentric(position)
        turn = wrapped(motion.attitude[rows + 1] - motion.attitude[rows])
        attitude[is_heartbeat] += share[:, None] * turn
    turned = world_from_body(horizon(aligned_at, lat, lon), attitude)
    states["orientation"] = turned.as_euler("zyx", axes="body")
    start = np.arange(len(states)) * layout.STATE_BYTES
    nobody = np.zeros((len(states), 3), np.int64)
    return Datagrams(states.view(np.uint8), start, start * 0 + layout.STATE_BYTES, time, nobody)


def track_datagrams(
    track: Track, motion: Motion, aligned_at: Place | None, *, heartbeats: bool
) -> Iterator[Datagrams]:
    schedule = _schedule(track, motion.gap * heartbeats)
    while batch := list(islice(schedule, _BATCH)):
        rows, shares = zip(*batch, strict=True)
        yield _states(track, motion, aligned_at, ints(rows), np.array(shares))
