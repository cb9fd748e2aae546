"""The rotation type: every representation goes in and out through a unit quaternion."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orientation.arrays import (
    Floats,
    checked,
    checked_angles,
    evaluate,
    safe_to_square,
    single_vector,
    stack,
    unit,
)
from orientation.euler import Axes, EulerSequence
from orientation.kernels import matrix as matrices
from orientation.kernels import quaternion
from orientation.kernels.ops import Quat, Vec
from orientation.quaternion import Scalar, in_order, indices_of_wxyz

# Loose enough for a matrix that was stored as 32-bit floats.
_ORTHONORMAL_TOLERANCE = 1e-6


def _checked_matrix(matrix: ArrayLike) -> Floats:
    array = checked(matrix, "matrix", 3, 3)
    determinant = np.linalg.det(array)
    if (determinant < 0).any():
        raise ValueError("the matrix is a reflection: its determinant is negative")
    if (determinant == 0).any():
        raise ValueError("the matrix is singular")
    return array


class Rotation:
    """One immutable rotation, or an array of them. Build it with a `from_` method.

    An attitude is the rotation that carries the space axes onto the body axes. Named
    `space_from_body`, its `rotate` turns body components into space components, and
    `a_from_b * b_from_c` is `a_from_c`. Angles are radians unless `degrees=True`.
    """

    __slots__ = ("_wxyz",)
    _wxyz: Floats

    def __init__(self) -> None:
        raise TypeError("build a Rotation with identity() or one of its from_ methods")

    @classmethod
    def _of(cls, unit_wxyz: Floats) -> Self:
        rotation = object.__new__(cls)
        unit_wxyz.setflags(write=False)
        rotation._wxyz = unit_wxyz
        return rotation

    @classmethod
    def identity(cls, shape: int | tuple[int, ...] = ()) -> Self:
        """The rotation that changes nothing, or an array of them with this shape."""
        return cls._of(np.zeros(shape)[..., None] + (1.0, 0.0, 0.0, 0.0))

    @classmethod
    def stack(cls, rotations: Iterable[Self]) -> Self:
        """Joins rotations of the same shape along a new first axis."""
        return cls._of(np.stack([rotation._wxyz for rotation in rotations]))

    @classmethod
    def from_quaternion(cls, components: ArrayLike, *, scalar: Scalar) -> Self:
        """Builds rotations from quaternions, (..., 4), of any modulus but zero.

        `scalar` is "first" for the order w, x, y, z, and "last" for x, y, z, w.
        """
        array = safe_to_square(checked(components, "quaternion", 4), "quaternion")
        w, x, y, z = indices_of_wxyz(scalar)
        return cls._of(
            evaluate(lambda xp, q: quaternion.normalise(xp, (q[w], q[x], q[y], q[z])), array)
        )

    @classmethod
    def from_axis_angle(cls, axis: ArrayLike, angle: ArrayLike, *, degrees: bool = False) -> Self:
        """Builds a right-handed rotation about `axis`, (..., 3), of any length but zero."""
        x, y, z = np.moveaxis(unit(checked(axis, "axis", 3), "axis"), -1, 0)
        half = checked_angles(angle, "angle", degrees) / 2
        x, y, z, half = np.moveaxis(stack(x, y, z, half), -1, 0)
        sine = np.sin(half)
        return cls._of(stack(np.cos(half), x * sine, y * sine, z * sine))

    @classmethod
    def from_rotation_vector(cls, vector: ArrayLike, *, degrees: bool = False) -> Self:
        """Builds rotations from vectors, (..., 3), that are the unit axis times the angle."""
        radians = checked_angles(vector, "rotation vector", degrees, 3)
        if (abs(radians) > 1e150).any():
            raise ValueError("the rotation vector is too long to square")
        return cls._of(evaluate(quaternion.from_rotation_vector, radians))

    @classmethod
    def from_rotation_matrix(cls, matrix: ArrayLike) -> Self:
        """Builds rotations from matrices, (..., 3, 3), whose columns are the body axes in space."""
        array = _checked_matrix(matrix)
        if (abs(array @ array.swapaxes(-1, -2) - np.eye(3)) > _ORTHONORMAL_TOLERANCE).any():
            raise ValueError("the matrix is not orthonormal; Rotation.nearest_to accepts drift")
        flat = array.reshape(*array.shape[:-2], 9)
        return cls._of(evaluate(matrices.quaternion_from_matrix, flat))

    @classmethod
    def from_orientation_matrix(cls, matrix: ArrayLike) -> Self:
        """Builds rotations from direction cosine matrices, (..., 3, 3), with body axes as rows."""
        return cls.from_rotation_matrix(matrix).inverse()

    @classmethod
    def nearest_to(cls, matrix: ArrayLike) -> Self:
        """The rotation closest, in the Frobenius norm, to a rotation matrix that has drifted."""
        left, _, right = np.linalg.svd(_checked_matrix(matrix))
        left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
        return cls.from_rotation_matrix(left @ right)

    @classmethod
    def from_euler(
        cls, sequence: str, angles: ArrayLike, *, axes: Axes, degrees: bool = False
    ) -> Self:
        """Builds rotations from Euler angles, (..., 3), in the order of `sequence`.

        `axes` is "body" for axes that move with each turn, and "space" for fixed ones.
        Yaw, pitch and roll are `"zyx"` with `axes="body"`.
        """
        radians = checked_angles(angles, "angles", degrees, 3)
        return cls._of(evaluate(EulerSequence.parse(sequence, axes).quaternion, radians))

    def as_quaternion(self, *, scalar: Scalar) -> Floats:
        """Returns unit quaternions, (..., 4). Their sign is arbitrary: q and -q rotate alike."""
        return in_order(self._wxyz, scalar)

    def as_rotation_vector(self, *, degrees: bool = False) -> Floats:
        """Returns the unit axis times the angle, (..., 3). The angle is at most half a turn."""
        vector = evaluate(quaternion.to_rotation_vector, self._wxyz)
        return np.degrees(vector) if degrees else vector

    def as_axis_angle(self, *, degrees: bool = False) -> tuple[Floats, Floats]:
        """Returns a unit axis (x if there is no rotation), and an angle from 0 to pi."""
        vector = self.as_rotation_vector(degrees=degrees)
        angle = np.hypot.reduce(vector, axis=-1)
        return unit(np.where(angle[..., None] > 0, vector, (1.0, 0.0, 0.0)), "axis"), angle

    def as_rotation_matrix(self) -> Floats:
        """Returns matrices, (..., 3, 3), whose columns are the body axes in space components."""
        flat = evaluate(lambda _, q: matrices.matrix_from_quaternion(q), self._wxyz)
        return flat.reshape(*self.shape, 3, 3)

    def as_orientation_matrix(self) -> Floats:
        """Returns direction cosine matrices, (..., 3, 3), whose rows are the body axes."""
        return self.inverse().as_rotation_matrix()

    def as_euler(
        self, sequence: str, *, axes: Axes, degrees: bool = False, alternate: bool = False
    ) -> Floats:
        """Returns Euler angles, (..., 3). The first and last lie in [-pi, pi].

        The middle one lies in [-pi/2, pi/2], or in [0, pi] where the sequence repeats an axis.
        `alternate` gives the other solution. At gimbal lock the last turn about body axes (the
        first about space axes) is zero, and the rotation is still exact.
        """
        parsed = EulerSequence.parse(sequence, axes)
        angles = evaluate(parsed.other_angles if alternate else parsed.angles, self._wxyz)
        return np.degrees(angles) if degrees else angles

    def is_gimbal_locked(
        self, sequence: str, *, axes: Axes, tolerance_rad: float = 1e-7
    ) -> NDArray[np.bool_]:
        """Whether the middle Euler angle is within `tolerance_rad` of gimbal lock."""
        distance = evaluate(EulerSequence.parse(sequence, axes).distance_from_lock, self._wxyz)
        return distance[..., 0] <= checked(tolerance_rad, "tolerance_rad")

    def __mul__(self, other: Rotation) -> Self:
        """Composes two rotations. `other` is applied first, and then this one."""
        if not isinstance(other, Rotation):
            return NotImplemented

        def product(_: Any, p: Any, q: Any) -> Any:
            w, x, y, z = quaternion.multiply(p, q)
            # One Newton step on the modulus, so that long chains do not drift.
            k = 1.5 - 0.5 * (w * w + x * x + y * y + z * z)
            return w * k, x * k, y * k, z * k

        return self._of(evaluate(product, self._wxyz, other._wxyz))

    def inverse(self) -> Self:
        """Returns the opposite rotation: the inverse of `a_from_b` is `b_from_a`."""
        return self._of(self._wxyz * (1.0, -1.0, -1.0, -1.0))

    def rotate(self, points: ArrayLike, *, about: ArrayLike | None = None) -> Floats:
        """Rotates points, (..., 3), about the origin or the point `about`, within fixed axes."""
        if about is None:
            return self._apply(quaternion.rotate, points, "points")
        centre = checked(about, "about", 3)
        return self.rotate(checked(points, "points", 3) - centre) + centre

    def express_in_rotated_axes(self, vectors: ArrayLike) -> Floats:
        """Converts vectors, (..., 3), from space components to body components."""
        return self._apply(quaternion.rotate_back, vectors, "vectors")

    def _apply(self, kernel: Callable[[Quat, Vec], Vec], vectors: ArrayLike, name: str) -> Floats:
        if self._wxyz.ndim == 1 and (vector := single_vector(vectors)):
            return np.array(kernel(self._wxyz.tolist(), vector))
        return evaluate(lambda _, q, v: kernel(q, v), self._wxyz, checked(vectors, name, 3))

    def angle_to(self, other: Rotation, *, degrees: bool = False) -> Floats:
        """The single angle between two rotations, from 0 to pi."""
        angles = evaluate(
            lambda xp, p, q: (quaternion.angle_between(xp, p, q),), self._wxyz, other._wxyz
        )
        return (np.degrees(angles) if degrees else angles)[..., 0][()]

    def slerp(self, end: Rotation, fraction: ArrayLike) -> Self:
        """Interpolates at a constant rate along the shorter arc, from here (0) to `end` (1)."""
        return self._of(
            evaluate(
                lambda xp, p, q, t: quaternion.slerp(xp, p, q, t[0]),
                self._wxyz,
                end._wxyz,
                checked(fraction, "fraction")[..., None],
            )
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of rotations, which is () for a single rotation."""
        return self._wxyz.shape[:-1]

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a single rotation has no length")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> Self:
        parts = index if isinstance(index, tuple) else (index,)
        return self._of(self._wxyz[(*parts, slice(None))])

    def __iter__(self) -> Iterator[Self]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        components = np.array2string(self._wxyz, separator=", ")
        return f"Rotation.from_quaternion({components}, scalar='first')"


def equivalent_euler_angles(
    sequence: str,
    one: ArrayLike,
    other: ArrayLike,
    *,
    axes: Axes,
    degrees: bool = False,
    tolerance_rad: float = 1e-12,
) -> NDArray[np.bool_]:
    """Whether two triples of angles describe the same rotation."""
    first = Rotation.from_euler(sequence, one, axes=axes, degrees=degrees)
    second = Rotation.from_euler(sequence, other, axes=axes, degrees=degrees)
    return first.angle_to(second) <= checked(tolerance_rad, "tolerance_rad")
