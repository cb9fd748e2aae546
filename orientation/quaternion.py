"""Quaternions as numbers, of any modulus. For rotations, see `Rotation`."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orientation.arrays import Floats, checked, evaluate, frozen, one_of, unit
from orientation.kernels import quaternion

Scalar = Literal["first", "last"]


def indices_of_wxyz(scalar: str) -> list[int]:
    return [0, 1, 2, 3] if one_of(scalar, "scalar", "first", "last") == "first" else [3, 0, 1, 2]


def in_order(wxyz: Floats, scalar: str) -> Floats:
    ordered: Floats = wxyz.take(np.argsort(indices_of_wxyz(scalar)), axis=-1)
    return ordered


class Quaternion:
    """One immutable Hamilton quaternion (ij = k), or an array of them.

    Quaternions can be added and subtracted, and multiplied or divided by each other or by reals.
    """

    __slots__ = ("_wxyz",)
    # Makes `array * quaternion` come here instead of building an array of objects.
    __array_ufunc__ = None

    def __init__(self, components: ArrayLike, *, scalar: Scalar) -> None:
        """`components` is (..., 4), in the order w, x, y, z if `scalar` is "first", else w last."""
        self._wxyz = frozen(checked(components, "quaternion", 4)[..., indices_of_wxyz(scalar)])

    @classmethod
    def _of(cls, wxyz: Floats) -> Self:
        return cls(wxyz, scalar="first")

    def components(self, *, scalar: Scalar) -> Floats:
        """Returns the components, (..., 4), with the real part first or last."""
        return in_order(self._wxyz, scalar)

    def __add__(self, other: Self) -> Self:
        return self._of(self._wxyz + other._wxyz)

    def __sub__(self, other: Self) -> Self:
        return self._of(self._wxyz - other._wxyz)

    def __neg__(self) -> Self:
        return self._of(-self._wxyz)

    def __mul__(self, other: Quaternion | ArrayLike) -> Self:
        if isinstance(other, Quaternion):
            product = evaluate(lambda _, p, q: quaternion.multiply(p, q), self._wxyz, other._wxyz)
            return self._of(product)
        return self._of(self._wxyz * checked(other, "factor")[..., None])

    def __rmul__(self, other: ArrayLike) -> Self:
        return self * other

    def __truediv__(self, other: Quaternion | ArrayLike) -> Self:
        """p / q is p times the inverse of q."""
        if isinstance(other, Quaternion):
            return self * other.inverse()
        divisor = checked(other, "divisor")
        if not divisor.all():
            raise ValueError("the divisor is zero")
        return self._of(self._wxyz / divisor[..., None])

    def conjugate(self) -> Self:
        return self._of(self._wxyz * (1.0, -1.0, -1.0, -1.0))

    def modulus(self) -> Floats:
        modulus: Floats = np.hypot.reduce(self._wxyz, axis=-1)
        return modulus

    def normalised(self) -> Self:
        return self._of(unit(self._wxyz, "quaternion"))

    def inverse(self) -> Self:
        return self.normalised().conjugate() / self.modulus()

    def as_complex_matrix(self) -> NDArray[np.complex128]:
        """Returns complex matrices, (..., 2, 2), that add and multiply as the quaternions do.

        The quaternion's conjugate corresponds to the conjugate transpose.
        """
        w, x, y, z = np.moveaxis(self._wxyz, -1, 0)
        rows = np.array([[w + 1j * x, y + 1j * z], [-y + 1j * z, w - 1j * x]])
        return np.moveaxis(rows, (0, 1), (-2, -1))

    def as_real_matrix(self) -> Floats:
        """Returns real matrices, (..., 4, 4), that add and multiply as the quaternions do.

        The quaternion's conjugate corresponds to the transpose.
        """
        w, x, y, z = np.moveaxis(self._wxyz, -1, 0)
        rows = np.array([[w, -x, z, -y], [x, w, -y, -z], [-z, y, w, -x], [y, z, x, w]])
        return np.moveaxis(rows, (0, 1), (-2, -1))

    def __repr__(self) -> str:
        return f"Quaternion({np.array2string(self._wxyz, separator=', ')}, scalar='first')"
