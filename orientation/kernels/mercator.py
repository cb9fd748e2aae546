"""Transverse Mercator on WGS 84, by Krüger's series to the sixth order in the third flattening.

The ellipsoid is mapped to a sphere, the sphere to its own map, and that to the ellipsoid's map.
Longitudes are from the central meridian. A point on a map is north + i east, in radii.
"""

from orientation.kernels.ops import Ops, Real
from orientation.kernels.wgs84 import FLATTENING, SEMI_MAJOR_M

_N = FLATTENING / (2 - FLATTENING)
RADIUS_M = SEMI_MAJOR_M / (1 + _N) * (1 + _N**2 / 4 + _N**4 / 64 + _N**6 / 256)
# In radii from the central meridian, about 8,900 km. Beyond it the series loses millimetres.
WIDEST = 1.4
UTM_SCALE, UTM_FALSE_EASTING_M, UTM_SOUTH_FALSE_NORTHING_M = 0.9996, 500_000.0, 10_000_000.0


def _coefficients(*rows: tuple[float, ...]) -> list[float]:
    """The coefficients of sin 2x, sin 4x and so on. Row j is a polynomial in n, from power j."""
    return [sum(c * _N**power for power, c in enumerate(row, j)) for j, row in enumerate(rows, 1)]


_CONFORMAL_FROM_LATITUDE = _coefficients(
    (-2, 2 / 3, 4 / 3, -82 / 45, 32 / 45, 4642 / 4725),
    (5 / 3, -16 / 15, -13 / 9, 904 / 315, -1522 / 945),
    (-26 / 15, 34 / 21, 8 / 5, -12686 / 2835),
    (1237 / 630, -12 / 5, -24832 / 14175),
    (-734 / 315, 109598 / 31185),
    (444337 / 155925,),
)
_LATITUDE_FROM_CONFORMAL = _coefficients(
    (2, -2 / 3, -2, 116 / 45, 26 / 45, -2854 / 675),
    (7 / 3, -8 / 5, -227 / 45, 2704 / 315, 2323 / 945),
    (56 / 15, -136 / 35, -1262 / 105, 73814 / 2835),
    (4279 / 630, -332 / 35, -399572 / 14175),
    (4174 / 315, -144838 / 6237),
    (601676 / 22275,),
)
_MAP_FROM_SPHERE = _coefficients(
    (1 / 2, -2 / 3, 5 / 16, 41 / 180, -127 / 288, 7891 / 37800),
    (13 / 48, -3 / 5, 557 / 1440, 281 / 630, -1983433 / 1935360),
    (61 / 240, -103 / 140, 15061 / 26880, 167603 / 181440),
    (49561 / 161280, -179 / 168, 6601661 / 7257600),
    (34729 / 80640, -3418889 / 1995840),
    (212378941 / 319334400,),
)
_SPHERE_FROM_MAP = _coefficients(
    (-1 / 2, 2 / 3, -37 / 96, 1 / 360, 81 / 512, -96199 / 604800),
    (-1 / 48, -1 / 15, 437 / 1440, -46 / 105, 1118711 / 3870720),
    (-17 / 480, 37 / 840, 209 / 4480, -5569 / 90720),
    (-4397 / 161280, 11 / 504, 830251 / 7257600),
    (-4583 / 161280, 108847 / 3991680),
    (-20648693 / 638668800,),
)
# The derivative of the series above, as coefficients of cos 2x, cos 4x and so on.
_MAP_FROM_SPHERE_SLOPE = [2 * j * c for j, c in enumerate(_MAP_FROM_SPHERE, 1)]


def _clenshaw(coefficients: list[float], cos_2x: Real) -> tuple[Real, Real]:
    """The last two terms of Clenshaw's recurrence, for a real or a complex x."""
    twice_cos, last, before = 2.0 * cos_2x, 0.0, 0.0
    for coefficient in reversed(coefficients):
        last, before = twice_cos * last - before + coefficient, last
    return last, before


def _sine_series(coefficients: list[float], sin_2x: Real, cos_2x: Real) -> Real:
    return _clenshaw(coefficients, cos_2x)[0] * sin_2x


def _cosine_series(coefficients: list[float], cos_2x: Real) -> Real:
    last, before = _clenshaw(coefficients, cos_2x)
    return last * cos_2x - before


def _latitude(xp: Ops, coefficients: list[float], lat: Real) -> Real:
    return lat + _sine_series(coefficients, xp.sin(2.0 * lat), xp.cos(2.0 * lat))


def _double_angle(xp: Ops, north: Real, east: Real) -> tuple[Real, Real]:
    """The sine and cosine of twice north + i east, from real functions so that floats work too."""
    # The series diverge beyond WIDEST. Clamping leaves such points inexact, but still in order.
    clamped = xp.where(abs(east) > WIDEST, xp.where(east > 0.0, WIDEST, -WIDEST), east)
    sin, cos, sinh = xp.sin(2.0 * north), xp.cos(2.0 * north), xp.sinh(2.0 * clamped)
    cosh = xp.sqrt(1.0 + sinh * sinh)
    return sin * cosh + 1j * (cos * sinh), cos * cosh - 1j * (sin * sinh)


def _remap(xp: Ops, coefficients: list[float], north: Real, east: Real) -> Real:
    return north + 1j * east + _sine_series(coefficients, *_double_angle(xp, north, east))


def _on_sphere_map(xp: Ops, conformal: Real, lon: Real) -> tuple[Real, Real]:
    up, out = xp.sin(conformal), xp.cos(conformal)
    ahead = out * xp.cos(lon)
    return xp.atan2(up, ahead), xp.asinh(out * xp.sin(lon) / xp.sqrt(up * up + ahead * ahead))


def project(xp: Ops, lat: Real, lon: Real) -> Real:
    north, east = _on_sphere_map(xp, _latitude(xp, _CONFORMAL_FROM_LATITUDE, lat), lon)
    return _remap(xp, _MAP_FROM_SPHERE, north, east)


def unproject(xp: Ops, north: Real, east: Real) -> tuple[Real, Real]:
    sphere = _remap(xp, _SPHERE_FROM_MAP, north, east)
    aside, ahead = xp.sinh(sphere.imag), xp.cos(sphere.real)
    conformal = xp.atan2(xp.sin(sphere.real), xp.sqrt(aside * aside + ahead * ahead))
    return _latitude(xp, _LATITUDE_FROM_CONFORMAL, conformal), xp.atan2(aside, ahead)


def convergence(xp: Ops, lat: Real, lon: Real) -> Real:
    """The bearing of grid north, clockwise from true north."""
    conformal = _latitude(xp, _CONFORMAL_FROM_LATITUDE, lat)
    north, east = _on_sphere_map(xp, conformal, lon)
    slope = 1.0 + _cosine_series(_MAP_FROM_SPHERE_SLOPE, _double_angle(xp, north, east)[1])
    return xp.atan2(xp.sin(conformal) * xp.sin(lon), xp.cos(lon)) - xp.atan2(slope.imag, slope.real)


def utm_meridian_deg(zone: int) -> float:
    return 6.0 * zone - 183.0
