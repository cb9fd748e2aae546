"""The height of sea level above the WGS 84 ellipsoid: EGM96, interpolated on a 15-minute grid.

The grid is read at the first call. Unlike the other kernels, these take degrees.
"""

import lzma
import math
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from orientation.kernels.ops import FLOATS, Ops, Real

# From the south pole northward, and from 180 W eastward.
ROWS, COLUMNS, POINTS_PER_DEGREE = 721, 1440, 4
FILE_NAME = "egm96.xz"


def pack(centimetres: NDArray[np.int16]) -> bytes:
    """Compresses the grid. It stores differences, low bytes before high, which compress well."""
    differences = np.diff(np.diff(centimetres, axis=0, prepend=0), axis=1, prepend=0)
    low_then_high = (differences + 128).astype("<i2").view(np.uint8).reshape(-1, 2).T
    return lzma.compress(low_then_high.tobytes())


@cache
def _centimetres() -> NDArray[np.int16]:
    """Loads the grid as a flat array. The first column is repeated to span the date line."""
    packed = files("orientation").joinpath("data", FILE_NAME).read_bytes()
    low_then_high = np.frombuffer(lzma.decompress(packed), np.uint8).reshape(2, -1)
    differences = low_then_high.T.copy().view("<i2").reshape(ROWS, COLUMNS) - 128
    grid = differences.cumsum(axis=0, dtype=np.int16).cumsum(axis=1, dtype=np.int16)
    return np.hstack([grid, grid[:, :1]]).ravel()


def height(xp: Ops, lat_deg: Real, lon_deg: Real) -> Real:
    """The height in metres. The latitude must lie between -90 and 90; any longitude will do."""
    north = (lat_deg + 90.0) * POINTS_PER_DEGREE
    east = (lon_deg + 180.0) % 360.0 * POINTS_PER_DEGREE
    # A point on the grid's far edge belongs to the cell before it.
    row, column = xp.whole(north - 1e-9), xp.whole(east - 1e-9)
    grid, take = _centimetres(), xp.take
    south_west = row * (COLUMNS + 1) + column
    north_west = south_west + (COLUMNS + 1)
    right, up = east - column, north - row
    below = take(grid, south_west) * (1.0 - right) + take(grid, south_west + 1) * right
    above = take(grid, north_west) * (1.0 - right) + take(grid, north_west + 1) * right
    return 0.01 * (below + (above - below) * up)


def height_at(lat_deg: float, lon_deg: float) -> float:
    """Returns `height` for one place, or NaN if the latitude or longitude is invalid."""
    if not (abs(lat_deg) <= 90.0 and math.isfinite(lon_deg)):
        return math.nan
    return float(height(FLOATS, lat_deg, lon_deg))
