"""Transverse Mercator and UTM as a `Frame`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from orientation.arrays import Floats, checked, checked_positive
from orientation.frames import Frame, world_from_tangent
from orientation.geodesy import geocentric_from_geodetic, geodetic_from_geocentric, radians_of_place
from orientation.kernels import mercator
from orientation.kernels.mercator import RADIUS_M
from orientation.kernels.ops import ARRAYS
from orientation.rotation import Rotation


def _on_map(mapped: Any) -> Any:
    if (abs(mapped.imag) > mercator.WIDEST).any():
        raise ValueError("the point is too far from the central meridian for transverse Mercator")
    return mapped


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
        false_origin = (
            mercator.UTM_FALSE_EASTING_M,
            mercator.UTM_SOUTH_FALSE_NORTHING_M * (not north),
        )
        return cls(mercator.utm_meridian_deg(zone), 0.0, mercator.UTM_SCALE, *false_origin)

    def _offset_m(self) -> Any:
        origin = mercator.project(ARRAYS, np.radians(self.origin_lat_deg), 0.0)
        false_origin = self.false_northing_m + 1j * self.false_easting_m
        return false_origin - origin * self.scale * RADIUS_M

    def _place(self, coordinates: ArrayLike) -> tuple[Floats, Floats, Floats]:
        easting, northing, height = np.moveaxis(checked(coordinates, "coordinates", 3), -1, 0)
        metres = northing + 1j * easting - self._offset_m()
        mapped = _on_map(metres / (self.scale * RADIUS_M))
        lat, lon = mercator.unproject(ARRAYS, mapped.real, mapped.imag)
        return np.degrees(lat), np.degrees(lon) + self.central_meridian_deg, height

    def _projected(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> tuple[Any, Any]:
        lat, lon = radians_of_place(lat_deg, lon_deg)
        place = lat, lon - math.radians(self.central_meridian_deg)
        return _on_map(mercator.project(ARRAYS, *place)), mercator.convergence(ARRAYS, *place)

    def to_geocentric(self, coordinates: ArrayLike) -> Floats:
        return geocentric_from_geodetic(*self._place(coordinates))

    def from_geocentric(self, position_m: ArrayLike) -> Floats:
        lat, lon, height = geodetic_from_geocentric(position_m)
        metres = self._projected(lat, lon)[0] * self.scale * RADIUS_M + self._offset_m()
        return np.stack([metres.imag, metres.real, height], axis=-1)

    def convergence_deg(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
        """The bearing of grid north, clockwise from true north."""
        convergence: Floats = np.degrees(self._projected(lat_deg, lon_deg)[1])
        return convergence

    def world_from_axes(self, coordinates: ArrayLike) -> Rotation:
        lat, lon, _ = self._place(coordinates)
        return world_from_tangent(lat, lon, "enu", self.convergence_deg(lat, lon))
