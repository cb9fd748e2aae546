"""Algebra of 3-vectors."""

from orientation.kernels.ops import Ops, Real, Rows, Vec


def add(a: Vec, b: Vec) -> Vec:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def subtract(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def scale(a: Vec, k: Real) -> Vec:
    return a[0] * k, a[1] * k, a[2] * k


def add_scaled(a: Vec, b: Vec, k: Real) -> Vec:
    """a + k b."""
    return a[0] + b[0] * k, a[1] + b[1] * k, a[2] + b[2] * k


def dot(a: Vec, b: Vec) -> Real:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def norm(xp: Ops, a: Vec) -> Real:
    return xp.sqrt(dot(a, a))


def transform(matrix: Rows, a: Vec) -> Vec:
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = matrix
    x, y, z = a
    return xx * x + xy * y + xz * z, yx * x + yy * y + yz * z, zx * x + zy * y + zz * z


def choose(xp: Ops, condition: Real, a: Vec, b: Vec) -> Vec:
    return (
        xp.where(condition, a[0], b[0]),
        xp.where(condition, a[1], b[1]),
        xp.where(condition, a[2], b[2]),
    )
