import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

from orientation import (
    BoundVector,
    Geocentric,
    Geodetic,
    LocalTangent,
    TransverseMercator,
    geocentric_from_geodetic,
)


def test_local_tangent_agrees_with_pyproj():
    topocentric = pyproj.Transformer.from_pipeline(
        "+proj=topocentric +ellps=WGS84 +lat_0=-34.9 +lon_0=138.5 +h_0=50"
    )
    world = geocentric_from_geodetic([-34, -36, 10], [138, 139, -20], [0, 9000, 1e6])
    east, north, up = topocentric.transform(*world.T)
    for axes, expected in (("enu", [east, north, up]), ("ned", [north, east, -up])):
        frame = LocalTangent(-34.9, 138.5, 50, axes=axes)
        assert_allclose(frame.from_geocentric(world).T, expected, atol=1e-6, rtol=0)
        assert_allclose(frame.to_geocentric(np.transpose(expected)), world, atol=1e-6, rtol=0)


def test_an_azimuth_of_90_points_the_north_axis_east():
    for axes, north_axis in (("ned", [1, 0, 0]), ("enu", [0, 1, 0])):
        frame = LocalTangent(50, 8, axes=axes, azimuth_deg=90)
        local = BoundVector(frame, [0, 0, 0], north_axis).in_frame(Geodetic("ned"))
        assert_allclose(local.components, [0, 1, 0], atol=1e-14)
        assert_allclose(local.point, [50, 8, 0], atol=1e-8)


@pytest.mark.parametrize(
    ("frame", "definition", "lats", "width"),
    [
        (TransverseMercator.utm(33, north=True), "+proj=utm +zone=33", (0, 84), 4),
        (TransverseMercator.utm(60, north=False), "+proj=utm +zone=60 +south", (-80, 0), 5),
        (
            TransverseMercator(-2, 49, 0.9996012717, 400_000, -100_000),
            "+proj=tmerc +lon_0=-2 +lat_0=49 +k=0.9996012717 +x_0=400000 +y_0=-100000",
            (-89, 89),
            35,
        ),
    ],
)
def test_transverse_mercator_agrees_with_pyproj(frame, definition, lats, width):
    rng = np.random.default_rng(1)
    lat = rng.uniform(*lats, 1000)
    lon = frame.central_meridian_deg + rng.uniform(-width, width, 1000)
    projection = pyproj.Proj(f"{definition} +ellps=WGS84")
    mapped = np.transpose([*projection(lon, lat), np.full(1000, 70.0)])
    world = geocentric_from_geodetic(lat, lon, 70)
    assert_allclose(frame.from_geocentric(world), mapped, atol=1e-6, rtol=0)
    assert_allclose(frame.to_geocentric(mapped), world, atol=1e-6, rtol=0)

    step = np.subtract(projection(lon, lat + 1e-4), projection(lon, lat - 1e-4))
    place = np.transpose([lat, lon, 0 * lat])
    north = BoundVector.direction(Geodetic("ned"), place, [5, 0, 0]).in_frame(frame)
    assert_allclose(north.components.T, [*(step / np.hypot(*step)), 0 * lat], atol=1e-8)
    convergence = projection.get_factors(lon, lat).meridian_convergence
    assert_allclose(frame.convergence_deg(lat, lon), convergence, atol=1e-6)


def test_up_depends_on_the_reference_point():
    up = BoundVector(Geodetic("enu"), [[0, 0, 0], [0, 90, 0], [90, 0, 0]], [0, 0, 2])
    assert_allclose(up.in_frame(Geocentric()).components, 2 * np.eye(3), atol=1e-14)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="zone"):
        TransverseMercator.utm(61, north=True)
    with pytest.raises(ValueError, match="too far"):
        TransverseMercator(0).from_geocentric(geocentric_from_geodetic(0, 85))
    with pytest.raises(ValueError, match="direction is zero"):
        BoundVector.direction(Geocentric(), [1, 2, 3], [0, 0, 0])
