"""Transverse Mercator and UTM, by Krüger's series to the sixth order in the third flattening."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from orientation.arrays import Floats, checked, checked_positive
from orientation.frames import Frame, world_from_tangent
from orientation.geodesy import geocentric_from_geodetic, geodetic_from_geocentric, radians_of_place
from orientation.kernels.wgs84 import ECCENTRICITY_SQUARED, FLATTENING, SEMI_MAJOR_M
from orientation.rotation import Rotation

_N = FLATTENING / (2 - FLATTENING)
_E = math.sqrt(ECCENTRICITY_SQUARED)
_RECTIFYING_RADIUS_M = SEMI_MAJOR_M / (1 + _N) * (1 + _N**2 / 4 + _N**4 / 64 + _N**6 / 256)
_SERIES = (
    (1 / 2, -2 / 3, 5 / 16, 41 / 180, -127 / 288, 7891 / 37800),
    (0, 13 / 48, -3 / 5, 557 / 1440, 281 / 630, -1983433 / 1935360),
    (0, 0, 61 / 240, -103 / 140, 15061 / 26880, 167603 / 181440),
    (0, 0, 0, 49561 / 161280, -179 / 168, 6601661 / 7257600),
    (0, 0, 0, 0, 34729 / 80640, -3418889 / 1995840),
    (0, 0, 0, 0, 0, 212378941 / 319334400),
)
_ALPHA = [sum(c * _N ** (power + 1) for power, c in enumerate(row)) for row in _SERIES]
# In radii from the central meridian, about 8,900 km. Beyond it the series loses millimetres.
_WIDEST = 1.4


def _conformal_tangent(tan_lat: Any) -> Any:
    shift = np.sinh(_E * np.arctanh(_E * tan_lat / np.hypot(1, tan_lat)))
    return tan_lat * np.hypot(1, shift) - shift * np.hypot(1, tan_lat)


def _from_sphere(sphere: Any) -> tuple[Any, Any]:
    """North + i east on the ellipsoid's map from that on the sphere's, and its derivative."""
    if (abs(sphere.imag) > _WIDEST).any():
        raise ValueError("the point is too far from the central meridian for transverse Mercator")
    terms = list(enumerate(_ALPHA, 1))
    return (
        sphere + sum(alpha * np.sin(2 * j * sphere) for j, alpha in terms),
        1 + sum(2 * j * alpha * np.cos(2 * j * sphere) for j, alpha in terms),
    )


def _project(lat: Any, lon: Any) -> tuple[Any, Any]:
    """North + i east in radii, and the bearing of grid north, for a longitude from the meridian."""
    tangent = _conformal_tangent(np.tan(lat))
    east = np.arcsinh(np.sin(lon) / np.hypot(tangent, np.cos(lon)))
    mapped, slope = _from_sphere(np.arctan2(tangent, np.cos(lon)) + 1j * east)
    on_sphere = np.arctan2(tangent * np.sin(lon), np.hypot(1, tangent) * np.cos(lon))
    return mapped, on_sphere - np.angle(slope)


def _unproject(mapped: Any) -> tuple[Any, Any]:
    """Newton's method on the forward formulas, which saves a second set of coefficients."""
    sphere = mapped
    for _ in range(4):
        value, slope = _from_sphere(sphere)
        sphere = sphere - (value - mapped) / slope
    east, north = np.sinh(sphere.imag), sphere.real
    conformal = np.sin(north) / np.hypot(east, np.cos(north))
    tan_lat = conformal / (1 - ECCENTRICITY_SQUARED)
    for _ in range(5):
        tan_lat = tan_lat + (conformal - _conformal_tangent(tan_lat)) / (1 - ECCENTRICITY_SQUARED)
    return np.arctan(tan_lat), np.arctan2(east, np.cos(north))


@dataclass(frozen=True)
class TransverseMercator(Frame):
    """Easting, northing and height in metres. Vectors lie along grid east, grid north and up."""

    central_meridian_deg: float
    origin_lat_deg: float = 0.0
    scale: float = 1.0
    false_easting_m: float = 0.0
    false_northing_m: float = 0.0

    def __post_init__(self) -> None:
        radians_of_place(self.origin_lat_deg, self.central_meridian_deg)
        checked_positive(self.scale, "scale")
        checked([self.false_easting_m, self.false_northing_m], "the false origin")

    @classmethod
    def utm(cls, zone: int, *, north: bool) -> Self:
        if zone not in range(1, 61):
            raise ValueError(f"a UTM zone is a whole number from 1 to 60, not {zone!r}")
        return cls(6.0 * zone - 183.0, 0.0, 0.9996, 500_000.0, 0.0 if north else 10_000_000.0)

    def _offset_m(self) -> Any:
        origin, _ = _project(np.radians(self.origin_lat_deg), 0.0)
        false_origin = self.false_northing_m + 1j * self.false_easting_m
        return false_origin - origin * self.scale * _RECTIFYING_RADIUS_M

    def _place(self, coordinates: ArrayLike) -> tuple[Floats, Floats, Floats]:
        easting, northing, height = np.moveaxis(checked(coordinates, "coordinates", 3), -1, 0)
        metres = northing + 1j * easting - self._offset_m()
        lat, lon = _unproject(metres / (self.scale * _RECTIFYING_RADIUS_M))
        return np.degrees(lat), np.degrees(lon) + self.central_meridian_deg, height

    def _projected(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> tuple[Any, Any]:
        lat, lon = radians_of_place(lat_deg, lon_deg)
        return _project(lat, lon - math.radians(self.central_meridian_deg))

    def to_geocentric(self, coordinates: ArrayLike) -> Floats:
        return geocentric_from_geodetic(*self._place(coordinates))

    def from_geocentric(self, position_m: ArrayLike) -> Floats:
        lat, lon, height = geodetic_from_geocentric(position_m)
        metres = self._projected(lat, lon)[0] * self.scale * _RECTIFYING_RADIUS_M + self._offset_m()
        return np.stack([metres.imag, metres.real, height], axis=-1)

    def convergence_deg(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
        """The bearing of grid north, clockwise from true north."""
        convergence: Floats = np.degrees(self._projected(lat_deg, lon_deg)[1])
        return convergence

    def world_from_axes(self, coordinates: ArrayLike) -> Rotation:
        lat, lon, _ = self._place(coordinates)
        return world_from_tangent(lat, lon, "enu", self.convergence_deg(lat, lon))
