import lzma
import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from orientation import geoid_height
from orientation.data.rebuild_geoid import packed_from_gtx
from orientation.kernels import geoid
from tests.support.frames import GTX, sea_level
from tests.support.programs import ROOT


def test_it_agrees_with_proj_everywhere():
    rng = np.random.default_rng(1)
    edges = np.meshgrid([-90, -89.9, 0, 89.9, 90], [-180, -179.9, 0, 179.75, 179.9, 180])
    lat = np.append(edges[0], rng.uniform(-90, 90, 100_000))
    lon = np.append(edges[1], rng.uniform(-180, 180, 100_000))
    expected = sea_level(lat, lon)
    assert_allclose(geoid_height(lat, lon), expected, atol=0.006, rtol=0)
    assert_allclose(geoid_height(lat, lon + 360), expected, atol=0.006, rtol=0)
    singly = list(map(geoid.height_at, lat[:500].tolist(), lon[:500].tolist()))
    assert_allclose(singly, expected[:500], atol=0.006, rtol=0)


def test_the_test_points_that_nga_publishes():
    lat = [38.628155, -14.621217, 46.874319, -23.617446, 38.625473, -0.466744]
    lon = [269.779155, 305.021114, 102.448729, 133.874712, 359.9995, 0.0023]
    published = [-31.628, -2.969, -43.575, 15.871, 50.066, 17.329]
    assert_allclose(geoid_height(lat, lon), published, atol=0.1, rtol=0)


def test_shapes_and_what_is_no_place():
    assert isinstance(geoid_height(36, -123), float)
    assert geoid_height([[0], [1]], [1, 2, 3]).shape == (2, 3)
    with pytest.raises(ValueError, match="between -90 and 90"):
        geoid_height(91, 0)
    for place in (91.0, 0.0), (math.nan, 0.0), (0.0, math.inf):
        assert math.isnan(geoid.height_at(*place))


def test_the_grid_is_read_only_when_it_is_used():
    code = "import orientation; print(orientation.kernels.geoid._centimetres.cache_info().misses)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).strip() == b"0"


@pytest.mark.skipif(not GTX.exists(), reason="proj-data is not installed")
def test_the_script_rebuilds_the_data():
    shipped = (ROOT / "orientation/data" / geoid.FILE_NAME).read_bytes()
    assert lzma.decompress(packed_from_gtx(GTX.read_bytes())) == lzma.decompress(shipped)
    with pytest.raises(ValueError, match="not a whole"):
        packed_from_gtx(GTX.read_bytes()[:-4])
