import gzip
import json
from importlib import resources

import numpy as np
import pytest

WORLD = json.loads(
    gzip.decompress((resources.files("gateway.monitor") / "static/world.json.gz").read_bytes())
)
LAND, BORDERS = (
    [np.reshape(line, (-1, 2)).cumsum(axis=0) * WORLD["step"] for line in WORLD[part]]
    for part in ("land", "borders")
)


def is_land(lat, lon):
    crossings = 0
    for ring in LAND:
        (x0, y0), (x1, y1) = ring[:-1].T, ring[1:].T
        cut = (y0 > lat) != (y1 > lat)
        lons = x0[cut] + (lat - y0[cut]) / (y1 - y0)[cut] * (x1 - x0)[cut]
        crossings += sum((lons > lon + turn).sum() for turn in (-360, 0, 360))
    return crossings % 2 == 1


@pytest.mark.parametrize(
    ("place", "lat", "lon", "land"),
    [
        ("Salisbury Plain", 51.2, -1.9, True),
        ("the Channel", 50.2, -1.0, False),
        ("Salinas", 36.68, -121.65, True),
        ("Monterey Bay", 36.8, -121.95, False),
        ("the Caspian", 42.0, 50.5, False),
        ("Chukotka, past the date line", 67.0, -177.0, True),
        ("the Norwegian Sea, at the same latitude", 67.0, 0.0, False),
        ("Vostok Station", -78.5, 106.8, True),
    ],
)
def test_land_and_sea(place, lat, lon, land):
    assert is_land(lat, lon) == land


def test_borders_are_between_countries_and_not_along_coasts():
    def nearest_deg(lat, lon):
        return np.hypot(*(np.concatenate(BORDERS) - (lon, lat)).T).min()

    basel, brest = (47.59, 7.59), (48.39, -4.49)
    assert nearest_deg(*basel) < 0.05 and nearest_deg(*brest) > 2
