"""`north: grid`, against points that PROJ projects. No convergence formula is involved."""

import numpy as np
import pyproj
import pytest

from tests.support import wire
from tests.support.physics import world
from tests.support.rig import Rig

PLACES = [
    ("33N", 60, 17.9),
    ("33N", 60, 12.1),
    ("56S", -45, 155.5),
    ("60N", 70, -179),
    ("1N", 83, -175),
]


@pytest.mark.parametrize(("zone", "lat", "lon"), PLACES)
@pytest.mark.parametrize("heading", [0, 70, 200])
@pytest.mark.parametrize("algorithm", [2, 6])
def test_an_entity_points_at_and_reaches_its_next_grid_position(zone, lat, lon, heading, algorithm):
    grid = pyproj.Proj(proj="utm", ellps="WGS84", zone=int(zone[:-1]), south=zone[-1] == "S")
    north, east = 20 * np.cos(np.radians(heading)), 20 * np.sin(np.radians(heading))
    x, y = grid(lon, lat)
    next_lon, next_lat = grid(x + east, y + north, inverse=True)
    travel = world(next_lat, next_lon, 0) - world(lat, lon, 0)
    velocity = (north, east, 0) if algorithm == 2 else (20, 0, 0)
    sent = wire.state(1, (x, y, 0), (heading, 0, 0), velocity, algorithm=algorithm)
    frame = {
        "position": "utm",
        "zone": zone,
        "attitude": "ned",
        "angles": "degrees",
        "north": "grid",
    }

    (standard,) = Rig({"frame": frame}).send(sent)
    state = wire.read_state(standard)
    direction = travel / np.linalg.norm(travel)
    assert state.attitude.apply([1, 0, 0]) == pytest.approx(direction, abs=2e-5)
    in_world = state.velocity if algorithm == 2 else state.attitude.apply(state.velocity)
    assert in_world == pytest.approx(20 * direction, abs=4e-4)

    back = wire.read_state(*Rig(destination={"frame": frame}).send(standard))
    assert (back.angles[0] - heading + 180) % 360 == pytest.approx(180, abs=1e-3)
    assert back.velocity == pytest.approx(velocity, abs=1e-4)


@pytest.mark.parametrize("position", [(0, 0, 6.4e6), (0, 6.4e6, 0), (-6.4e6, 0, 0)])
def test_the_poles_and_the_far_side_of_the_earth_get_finite_angles(position):
    frame = {"position": "utm", "zone": "31N", "attitude": "ned", "north": "grid"}
    (pdu,) = Rig(destination={"frame": frame}).send(wire.state(1, position))
    assert np.isfinite(wire.read_state(pdu).angles).all()
