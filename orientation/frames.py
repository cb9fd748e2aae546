"""Spatial reference frames on WGS 84, and vectors that know the point at which they stand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from orientation.arrays import Floats, checked, common_shape, frozen, one_of, unit
from orientation.geodesy import geocentric_from_geodetic, geodetic_from_geocentric, world_from_ned
from orientation.kernels.wgs84 import NED_FROM_ENU
from orientation.rotation import Rotation


def world_from_tangent(
    lat_deg: ArrayLike, lon_deg: ArrayLike, axes: str, azimuth_deg: ArrayLike = 0.0
) -> Rotation:
    """The rotation from local axes to geocentric ones. The north axis is turned to the azimuth."""
    azimuth = Rotation.from_axis_angle((0, 0, 1), checked(azimuth_deg, "azimuth_deg"), degrees=True)
    ned = world_from_ned(lat_deg, lon_deg) * azimuth
    if one_of(axes, "axes", "ned", "enu") == "ned":
        return ned
    return ned * Rotation.from_quaternion(NED_FROM_ENU, scalar="first")


class Frame(ABC):
    """A coordinate system. Each point has three coordinates, (..., 3), and right-handed axes."""

    @abstractmethod
    def to_geocentric(self, coordinates: ArrayLike) -> Floats:
        """Converts this frame's coordinates, (..., 3), to geocentric metres."""

    @abstractmethod
    def from_geocentric(self, position_m: ArrayLike) -> Floats:
        """Converts geocentric metres, (..., 3), to this frame's coordinates."""

    @abstractmethod
    def world_from_axes(self, coordinates: ArrayLike) -> Rotation:
        """Turns components along the frame's axes at a point into geocentric ones."""


@dataclass(frozen=True)
class Geocentric(Frame):
    """Earth-centred, Earth-fixed metres."""

    def to_geocentric(self, coordinates: ArrayLike) -> Floats:
        return checked(coordinates, "coordinates", 3).copy()

    def from_geocentric(self, position_m: ArrayLike) -> Floats:
        return checked(position_m, "position_m", 3).copy()

    def world_from_axes(self, coordinates: ArrayLike) -> Rotation:
        return Rotation.identity(checked(coordinates, "coordinates", 3).shape[:-1])


@dataclass(frozen=True)
class Geodetic(Frame):
    """Latitude and longitude in degrees, and height. Vectors lie along each point's horizon."""

    axes: Literal["ned", "enu"]

    def __post_init__(self) -> None:
        one_of(self.axes, "axes", "ned", "enu")

    def to_geocentric(self, coordinates: ArrayLike) -> Floats:
        lat, lon, height = np.moveaxis(checked(coordinates, "coordinates", 3), -1, 0)
        return geocentric_from_geodetic(lat, lon, height)

    def from_geocentric(self, position_m: ArrayLike) -> Floats:
        return np.stack(geodetic_from_geocentric(position_m), axis=-1)

    def world_from_axes(self, coordinates: ArrayLike) -> Rotation:
        place = checked(coordinates, "coordinates", 3)
        return world_from_tangent(place[..., 0], place[..., 1], self.axes)


class LocalTangent(Frame):
    """Cartesian metres from an origin, along axes that are level at that origin."""

    def __init__(
        self,
        lat_deg: ArrayLike,
        lon_deg: ArrayLike,
        height_m: ArrayLike = 0.0,
        *,
        axes: Literal["ned", "enu"],
        azimuth_deg: ArrayLike = 0.0,
    ) -> None:
        """`azimuth_deg` turns the north axis clockwise, and the east axis with it."""
        self._origin = geocentric_from_geodetic(lat_deg, lon_deg, height_m)
        self._world_from_axes = world_from_tangent(lat_deg, lon_deg, axes, azimuth_deg)

    def to_geocentric(self, coordinates: ArrayLike) -> Floats:
        return self._origin + self._world_from_axes.rotate(checked(coordinates, "coordinates", 3))

    def from_geocentric(self, position_m: ArrayLike) -> Floats:
        offset = checked(position_m, "position_m", 3) - self._origin
        return self._world_from_axes.express_in_rotated_axes(offset)

    def world_from_axes(self, coordinates: ArrayLike = (0, 0, 0)) -> Rotation:
        return self._world_from_axes * Geocentric().world_from_axes(coordinates)


class BoundVector:
    """A vector, such as a velocity or a direction, at a reference point of a frame.

    Its components lie along the frame's axes at that point. It keeps its length in every frame:
    a map's scale factor does not apply to it.
    """

    __slots__ = ("_components", "_frame", "_point")

    def __init__(self, frame: Frame, point: ArrayLike, components: ArrayLike) -> None:
        self._frame = frame
        self._point = frozen(checked(point, "point", 3))
        self._components = frozen(checked(components, "components", 3))
        common_shape(self._point.shape, self._components.shape)

    @classmethod
    def direction(cls, frame: Frame, point: ArrayLike, components: ArrayLike) -> Self:
        """The unit vector along `components`."""
        return cls(frame, point, unit(checked(components, "direction", 3), "direction"))

    @property
    def frame(self) -> Frame:
        return self._frame

    @property
    def point(self) -> Floats:
        return self._point

    @property
    def components(self) -> Floats:
        return self._components

    def in_frame(self, frame: Frame) -> Self:
        """The same vector at the same point, expressed in another frame."""
        point = frame.from_geocentric(self._frame.to_geocentric(self._point))
        world = self._frame.world_from_axes(self._point).rotate(self._components)
        return type(self)(frame, point, frame.world_from_axes(point).express_in_rotated_axes(world))

    def __repr__(self) -> str:
        return f"BoundVector({self._frame!r}, {self._point!r}, {self._components!r})"
