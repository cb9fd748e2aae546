"""Simplified tracks keep to their stated error and size."""

import numpy as np
import pytest
from pyproj import Geod

from gateway.capture.inspect.roster import Identity
from gateway.capture.report import tracks as tracks_module
from gateway.capture.report.tracks import Tracks
from gateway.dis.datagrams import Datagram
from gateway.engine.source import Source
from tests.support import wire
from tests.support.physics import world

TIMES = np.arange(0, 300, 0.5)


def collected(paths, max_points):
    tracks, source = Tracks(max_points), Source.standalone(print)
    identities, positions = {}, [world(lat, lon, 0 * lat) for lat, lon in paths]
    for row, time in enumerate(TIMES):
        datagrams = [Datagram(wire.state(n, each[row]), time) for n, each in enumerate(positions)]
        for event in source.receive(datagrams):
            key = event.entity.key
            tracks.add(event, identities.setdefault(key, Identity(key)))
    tracks.finish()
    return tracks


def worst_error_m(tracks, number, lat, lon):
    points = tracks.points[tracks.points["track"] == number]
    kept = points["lat"] / 1e6, np.unwrap(points["lon"] / 1e6, period=360)
    drawn_lat, drawn_lon = (np.interp(TIMES, points["time"], each) for each in kept)
    return Geod(ellps="WGS84").inv(lon, lat, drawn_lon, drawn_lat)[2].max()


@pytest.mark.parametrize("max_points", [5000, 400, 60])
def test_every_report_is_within_the_stated_error(max_points, monkeypatch):
    # Small batches make the tracks go through many rounds, as those of a long recording do.
    monkeypatch.setattr(tracks_module, "_STATES_PER_BATCH", 100)
    monkeypatch.setattr(tracks_module, "_BATCHES_PER_PASS", 2)
    walk = np.random.default_rng(1).normal(0, 1e-4, (2, len(TIMES))).cumsum(axis=1)
    paths = [
        (36 + 0.02 * np.sin(TIMES / 20), -123 + 0.02 * np.cos(TIMES / 20)),
        (-60 + walk[0], 20 + walk[1]),
        (10 + 0.01 * np.sin(TIMES / 30), 179.9 + TIMES / 1000),  # Over the date line.
        (89.9 + 0 * TIMES, TIMES * 2 % 360),  # Round the pole.
        (5 + np.clip(TIMES, 100, 200) / 1000, 0 * TIMES),  # It stands, drives straight, and stands.
    ]
    tracks = collected(paths, max_points)
    errors = [worst_error_m(tracks, number, *path) for number, path in enumerate(paths)]
    assert len(tracks.points) <= max_points
    assert tracks.tolerance_m / 4 < max(errors) <= tracks.tolerance_m
    assert (tracks.tolerance_m == 1) == (max_points == 5000)


def test_a_steady_course_needs_few_points():
    assert len(collected([(36 + TIMES / 1e4, -123 + TIMES / 1e4)], 1000).points) == 2


def test_tracks_beyond_the_limit_are_counted():
    tracks = collected([(n + 0 * TIMES, 0 * TIMES) for n in range(3)], max_points=20)
    assert (len(tracks.tracks), tracks.reports_left_out) == (2, len(TIMES))
