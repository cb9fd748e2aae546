import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

from orientation import (
    LocalTangent,
    Rotation,
    free_fall_acceleration,
    geocentric_angles_from_local,
    geocentric_from_geodetic,
    geodetic_from_geocentric,
    local_angles_from_geocentric,
)
from tests.orientation.oracle import scipy_euler, worst_angle
from tests.support.shared import shared, vector_cases


def assert_both_ways(lat, lon, height, position):
    assert_allclose(geocentric_from_geodetic(lat, lon, height), position, atol=1e-6, rtol=0)
    our_lat, our_lon, our_height = geodetic_from_geocentric(position)
    east = np.radians((our_lon - lon + 180) % 360 - 180) * np.hypot(*position.T[:2])
    north = np.radians(our_lat - lat) * np.linalg.norm(position, axis=1)
    assert abs(np.array([east, north, our_height - height])).max() < 1e-6


def test_the_nga_gold_data():
    rows = np.loadtxt(shared("vectors/geodetic_ecef_nga_gold.csv"), delimiter=",", skiprows=1)
    assert len(rows) == 600
    assert_both_ways(*rows.T[:3], rows[:, 3:])


def test_pyproj_from_below_ground_to_beyond_geostationary_orbit():
    rng = np.random.default_rng(1)
    lat, lon = rng.uniform(-90, 90, 20_000), rng.uniform(-180, 180, 20_000)
    lat[:400], lon[200:600] = np.tile([90, -90, 0, 89.999999999], 100), np.tile([180, -180], 200)
    height = 10 ** rng.uniform(3, 7.7, 20_000) - 101_000
    forward = pyproj.Transformer.from_crs(4979, 4978)
    assert_both_ways(lat, lon, height, np.array(forward.transform(lat, lon, height)).T)


def test_points_near_the_centre_give_finite_answers():
    for position in ([0, 0, 0], [100, -200, 0], [0, 0, 5], [42697.67270718, 0, 0]):
        assert np.isfinite(geodetic_from_geocentric(position)).all()


@pytest.mark.parametrize("index", range(4))
def test_the_published_adelaide_examples(index):
    case = vector_cases("orientation_dsto.json")[index]
    given = case["input"]
    place = given["lat_deg"], given["lon_deg"], given.get("height_m", 0)
    hpr = [given.get(f"{name}_deg", 0) for name in ("heading", "pitch", "roll")]
    target = [given.get(f"target_{name}", 0) for name in ("lat_deg", "lon_deg", "height_m")]
    horizon = LocalTangent(*place, axes="ned")
    angles = geocentric_angles_from_local(hpr, *place[:2], degrees=True)
    world_from_body = Rotation.from_euler("zyx", angles, axes="body", degrees=True)
    sight = geocentric_from_geodetic(*target) - geocentric_from_geodetic(*place)
    found = {
        "psi_theta_phi_deg": angles,
        "body_axes_in_ecef": world_from_body.as_orientation_matrix(),
        "ecef_m": geocentric_from_geodetic(*place),
        "north_east_down_in_ecef": horizon.world_from_axes().as_orientation_matrix(),
        "north_east_m": horizon.from_geocentric(geocentric_from_geodetic(*target))[:2],
        "body_xyz_m": world_from_body.express_in_rotated_axes(sight),
    }
    for name, expected in case["expected"].items():
        assert_allclose(found[name], expected, atol=case["tolerance"][name], rtol=0)


def test_level_flight_along_the_equators_meridians_is_exact_at_gimbal_lock():
    lon = np.linspace(-180, 180, 25)
    for heading, theta in ((0, -90), (180, 90)):
        angles = geocentric_angles_from_local([heading, 0, 10], 0, lon, degrees=True)
        assert_allclose(angles[:, 1], theta)
        back = local_angles_from_geocentric(np.radians(angles), 0, lon)
        true = scipy_euler("zyx", "body", np.radians([heading, 0, 10]))
        assert worst_angle(scipy_euler("zyx", "body", back), true) < 1e-14


def test_gravity_matches_wgs84_normal_gravity_and_deflects_a_fall_eastward():
    # J4 and above, which the model leaves out, amount to about 1e-4 m/s².
    for lat, normal in ((0, 9.7803253359), (45, 9.8061977694), (90, 9.8321849378)):
        horizon = LocalTangent(lat, 30, axes="ned")
        gravity = free_fall_acceleration(horizon.to_geocentric([0, 0, 0]))
        local = horizon.world_from_axes().express_in_rotated_axes(gravity)
        assert_allclose(local, [0, 0, normal], atol=1.3e-4)
    falling = free_fall_acceleration([6378137, 0, 0], [-100, 0, 0])
    assert falling[1] == pytest.approx(2 * 7.292115e-5 * 100)


def test_a_latitude_past_the_pole_is_refused():
    with pytest.raises(ValueError, match="between -90 and 90"):
        geocentric_from_geodetic(91, 0)
