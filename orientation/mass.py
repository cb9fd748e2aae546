"""The mass properties of rigid bodies, and the resultant of the forces on a body."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from orientation.arrays import Floats, checked, checked_positive, common_shape, frozen, stack
from orientation.rotation import Rotation

_ROUNDING = 1e-9


def _diagonal(moments: Floats) -> Floats:
    return moments[..., None] * np.eye(3)


def _checked_inertia(inertia: ArrayLike, *, invertible: bool) -> Floats:
    """Returns the inertia as tensors, or raises ValueError if no real body could have it.

    Particles in a line have one zero moment. That is possible, but the tensor is not invertible.
    """
    array = checked(inertia, "inertia", 3)
    tensor = _diagonal(array) if array.ndim == 1 else checked(array, "inertia", 3, 3)
    tolerance = _ROUNDING * abs(tensor).max(axis=(-1, -2))
    if (abs(tensor - tensor.swapaxes(-1, -2)).max(axis=(-1, -2)) > tolerance).any():
        raise ValueError("impossible inertia: the tensor is not symmetric")
    smallest, middle, largest = np.moveaxis(np.linalg.eigvalsh(tensor), -1, 0)
    if (smallest <= 1e-6 * tolerance).any() if invertible else (smallest < -tolerance).any():
        raise ValueError("impossible inertia: every principal moment must be greater than zero")
    if (largest > smallest + middle + tolerance).any():
        raise ValueError("impossible inertia: one principal moment exceeds the sum of the others")
    return tensor


def inertia_tensor(inertia: ArrayLike) -> Floats:
    """Checks a solid body's inertia, and returns it as tensors (..., 3, 3) in kg m².

    `inertia` is either three principal moments or tensors.
    """
    return _checked_inertia(inertia, invertible=True)


def _point_inertia(mass: Floats, offset: Floats) -> Floats:
    outer = offset[..., :, None] * offset[..., None, :]
    squared = (offset * offset).sum(axis=-1)[..., None, None]
    tensor: Floats = mass[..., None, None] * (squared * np.eye(3) - outer)
    return tensor


class MassProperties:
    """Immutable mass (kg), centre of mass (m) and inertia about that centre (kg m²).

    All are in body axes, for one body or an array of them. `a + b` joins two parts.
    """

    __slots__ = ("_centre", "_inertia", "_inverse", "_mass")

    def __init__(self, mass: ArrayLike, inertia: ArrayLike, centre: ArrayLike = (0, 0, 0)) -> None:
        """`inertia` is three principal moments, or tensors (..., 3, 3)."""
        self._mass = frozen(checked_positive(mass, "mass"))
        self._inertia = frozen(_checked_inertia(inertia, invertible=False))
        self._centre = frozen(checked(centre, "centre", 3))
        common_shape(self._mass.shape, self._inertia.shape[:-2], self._centre.shape[:-1])
        self._inverse: Floats | None = None

    def _inverse_inertia(self) -> Floats:
        """Computed at first use, because a body with a zero moment is valid but has no inverse."""
        if self._inverse is None:
            self._inverse = frozen(np.linalg.inv(inertia_tensor(self._inertia)))
        return self._inverse

    @property
    def mass(self) -> Floats:
        """The mass in kg."""
        return self._mass[()]

    @property
    def centre(self) -> Floats:
        """The centre of mass in body axes, (..., 3), in metres."""
        return self._centre

    @property
    def inertia(self) -> Floats:
        """The inertia tensor about the centre of mass, (..., 3, 3), in kg m²."""
        return self._inertia

    @classmethod
    def from_particles(cls, masses: ArrayLike, positions: ArrayLike) -> Self:
        """Builds a body from point masses, (..., n), at `positions`, (..., n, 3)."""
        weights, places = checked(masses, "masses"), checked(positions, "positions", 3)
        if places.ndim < 2:
            raise ValueError(f"positions must have shape (..., n, 3), not {places.shape}")
        if (weights < 0).any():
            raise ValueError("a mass or density is negative")
        weights = np.broadcast_to(weights, common_shape(weights.shape, places.shape[:-1]))
        total = checked_positive(weights.sum(axis=-1), "the total mass")
        centre = (weights[..., None] * places).sum(axis=-2) / total[..., None]
        return cls(total, _point_inertia(weights, places - centre[..., None, :]).sum(-3), centre)

    @classmethod
    def from_density(
        cls, density: ArrayLike, cell: ArrayLike, corner: ArrayLike = (0, 0, 0)
    ) -> Self:
        """Builds a body from a grid (nx, ny, nz) of densities in kg/m³.

        Each cell is a uniform box of size `cell`, and the grid starts at `corner`.
        """
        grid = checked(density, "density")
        if grid.ndim != 3:
            raise ValueError(f"density must have shape (nx, ny, nz), not {grid.shape}")
        size = checked_positive(cell, "cell") * np.ones(3)
        centres = (
            checked(corner, "corner", 3) + (np.indices(grid.shape).reshape(3, -1).T + 0.5) * size
        )
        points = cls.from_particles(grid.ravel() * size.prod(), centres)
        return cls(points.mass, points.inertia + cls.box(points.mass, size).inertia, points.centre)

    @classmethod
    def _solid(cls, mass: ArrayLike, mean_squares: Floats) -> Self:
        """Builds a body from the mean of x², y² and z² over a solid centred on the origin."""
        moments = mean_squares.sum(axis=-1, keepdims=True) - mean_squares
        return cls(mass, _diagonal(checked_positive(mass, "mass")[..., None] * moments))

    @classmethod
    def box(cls, mass: ArrayLike, size: ArrayLike) -> Self:
        """A uniform box centred on the origin, with its edges, (..., 3), along x, y and z."""
        return cls._solid(mass, checked_positive(checked(size, "size", 3), "size") ** 2 / 12)

    @classmethod
    def ellipsoid(cls, mass: ArrayLike, radii: ArrayLike) -> Self:
        """A uniform ellipsoid centred on the origin, with its radii, (..., 3), along x, y and z."""
        return cls._solid(mass, checked_positive(checked(radii, "radii", 3), "radii") ** 2 / 5)

    @classmethod
    def sphere(cls, mass: ArrayLike, radius: ArrayLike) -> Self:
        """A uniform solid sphere centred on the origin."""
        return cls.ellipsoid(mass, checked_positive(radius, "radius")[..., None] * np.ones(3))

    @classmethod
    def cylinder(cls, mass: ArrayLike, radius: ArrayLike, length: ArrayLike) -> Self:
        """A uniform solid cylinder centred on the origin, with its axis along z."""
        across = checked_positive(radius, "radius") ** 2 / 4
        return cls._solid(mass, stack(across, across, checked_positive(length, "length") ** 2 / 12))

    def placed(self, offset: ArrayLike = (0, 0, 0), rotation: Rotation | None = None) -> Self:
        """Returns the same body, rotated about the origin and then moved by `offset`."""
        turn = rotation or Rotation.identity()
        centre = turn.rotate(self._centre) + checked(offset, "offset", 3)
        return type(self)(self._mass, self.inertia_in_space(turn), centre)

    def __add__(self, other: Self) -> Self:
        mass = np.asarray(self._mass + other._mass)
        centre = self._centre + (other._centre - self._centre) * (other._mass / mass)[..., None]
        return type(self)(mass, self.inertia_about(centre) + other.inertia_about(centre), centre)

    def inertia_about(self, point: ArrayLike) -> Floats:
        """The inertia tensor about another point, by the parallel axis theorem."""
        return self._inertia + _point_inertia(self._mass, self._centre - checked(point, "point", 3))

    def inertia_in_space(self, space_from_body: Rotation) -> Floats:
        """The inertia tensor about the centre of mass, in space axes."""
        matrix = space_from_body.as_rotation_matrix()
        return matrix @ self._inertia @ matrix.swapaxes(-1, -2)

    def principal_axes(self) -> tuple[Floats, Rotation]:
        """The principal moments in rising order, and `body_from_principal`."""
        moments, axes = np.linalg.eigh(self._inertia)
        axes[..., 2] *= np.sign(np.linalg.det(axes))[..., None]
        return moments, Rotation.from_rotation_matrix(axes)

    def __repr__(self) -> str:
        return f"MassProperties({self._mass!r}, {self._inertia!r}, {self._centre!r})"


def resultant(
    vectors: ArrayLike, points: ArrayLike, about: ArrayLike = (0, 0, 0)
) -> tuple[Floats, Floats]:
    """The sum of vectors (..., n, 3) that act at `points`, and their moment about a point.

    Forces give total force and torque; particles' momenta give linear and angular momentum.
    """
    acting, places = checked(vectors, "vectors", 3), checked(points, "points", 3)
    arms = np.atleast_2d(places) - checked(about, "about", 3)[..., None, :]
    acting = np.broadcast_to(acting, common_shape(acting.shape, arms.shape))
    return acting.sum(axis=-2), np.cross(arms, acting).sum(axis=-2)
