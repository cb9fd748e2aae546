"""The shipped examples, against each engine's rotations built in its own left-handed axes."""

import re

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tests.support import wire
from tests.support.frames import sea_level, utm
from tests.support.physics import angle, from_angles, world, world_from_ned
from tests.support.programs import ROOT
from tests.support.rig import Rig


def frame_of(example):
    endpoints = yaml.safe_load((ROOT / f"config/{example}.yaml").read_text())["endpoints"]
    return next(iter(endpoints.values()))["frame"]


def unreal_turn(yaw, pitch, roll):
    """Yaw takes X toward Y, pitch takes X toward Z, and roll takes Y away from Z."""
    return Rotation.from_euler("ZYX", [yaw, -pitch, -roll], degrees=True)


def unity_turn(x, y, z):
    """About z, then x, then y of the world. In left-handed axes the usual matrices turn by the
    left hand."""
    return Rotation.from_euler("zxy", [z, x, y], degrees=True)


def east_south_changes():
    page = (ROOT / "docs/frames.md").read_text()
    return yaml.safe_load(re.search(r"```yaml\n(position:.*?)```", page, re.DOTALL)[1])


# The rows are north, east and down, or forward, right and down, in the engine's axes.
UNREAL, UNITY = np.diag([1, 1, -1]), np.array([[0, 0, 1], [1, 0, 0], [0, -1, 0]])
EAST_SOUTH = np.array([[0, -1, 0], [1, 0, 0], [0, 0, -1]])


@pytest.mark.parametrize(
    ("frame", "turn", "ned", "frd", "metres"),
    [
        (frame_of("unreal"), unreal_turn, UNREAL, UNREAL, 0.01),
        (frame_of("unreal") | east_south_changes(), unreal_turn, EAST_SOUTH, UNREAL, 0.01),
        (frame_of("unity"), unity_turn, UNITY, UNITY, 1.0),
    ],
    ids=["unreal", "unreal-east-south", "unity"],
)
def test_a_game_engines_object_arrives_as_it_stands_and_turns(frame, turn, ned, frd, metres):
    position, angles, velocity = np.array([1e4, 2e4, 3e3]), (20, 50, -35), np.array([40, 50, 6])
    spin = np.array([10, -20, 30])
    world_from_engine = world_from_ned(36.0, -123.0).as_matrix() @ ned

    def attitude(in_engine):
        return Rotation.from_matrix(world_from_engine @ in_engine.as_matrix() @ frd.T)

    sent = [wire.state(a, position, angles, velocity, spin=spin, algorithm=a) for a in (3, 7)]
    standard = Rig({"frame": frame}).send(*sent)
    in_world, in_body = map(wire.read_state, standard)
    origin = world(36.0, -123.0, sea_level(36.0, -123.0))
    assert_allclose(in_world.position, origin + world_from_engine @ position * metres, 0, 0.006)
    assert_allclose(in_world.velocity, world_from_engine @ velocity * metres, 1e-6)
    assert_allclose(in_body.velocity, frd @ velocity * metres, 1e-6)
    assert angle(in_world.attitude, attitude(turn(*angles))) < 1e-6
    a_second_on = turn(*angles) * Rotation.from_rotvec(spin, degrees=True)
    assert angle(in_world.reckoned(1.0)[1], attitude(a_second_on)) < 1e-6
    for back in map(wire.read_state, Rig(destination={"frame": frame}).send(*standard)):
        expected = [position, angles, velocity, spin]
        assert_allclose([back.position, back.angles, back.velocity, back.spin], expected, 1e-5)


def test_a_tank_on_a_utm_terrain_stands_on_the_ground():
    lat, lon, hpr = 35.26, -116.68, (90, 5, -3)
    sent = wire.state(1, (*utm("11N", lat, lon), 750), hpr, velocity=(10, 0, 1))
    tank = wire.read_state(*Rig({"frame": frame_of("utm-terrain")}).send(sent))
    assert_allclose(tank.position, world(lat, lon, 750 + sea_level(lat, lon)), 0, 0.006)
    assert angle(tank.attitude, world_from_ned(lat, lon) * from_angles(hpr, degrees=True)) < 1e-6
    assert_allclose(tank.velocity, world_from_ned(lat, lon).apply([0, 10, -1]), atol=1e-6)
