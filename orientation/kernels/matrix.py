"""Rotation matrices, as nine components row by row."""

from collections.abc import Sequence

from orientation.kernels.ops import Ops, Quat, Real
from orientation.kernels.quaternion import normalise


def matrix_from_quaternion(q: Quat) -> tuple[Real, ...]:
    w, x, y, z = q
    ww, xx, yy, zz = w * w, x * x, y * y, z * z
    return (
        *(ww + xx - yy - zz, 2.0 * (x * y - w * z), 2.0 * (x * z + w * y)),
        *(2.0 * (x * y + w * z), ww - xx + yy - zz, 2.0 * (y * z - w * x)),
        *(2.0 * (x * z - w * y), 2.0 * (y * z + w * x), ww - xx - yy + zz),
    )


def quaternion_from_matrix(xp: Ops, matrix: Sequence[Real]) -> Quat:
    """Each candidate is the quaternion scaled by one component. The largest is most accurate."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = matrix
    candidates = (
        (1.0 + xx + yy + zz, zy - yz, xz - zx, yx - xy),
        (zy - yz, 1.0 + xx - yy - zz, xy + yx, xz + zx),
        (xz - zx, xy + yx, 1.0 - xx + yy - zz, yz + zy),
        (yx - xy, xz + zx, yz + zy, 1.0 - xx - yy + zz),
    )
    (w, x, y, z), largest = candidates[0], candidates[0][0]
    for index in (1, 2, 3):
        other = candidates[index]
        better = other[index] > largest
        largest = xp.maximum(other[index], largest)
        w, x = xp.where(better, other[0], w), xp.where(better, other[1], x)
        y, z = xp.where(better, other[2], y), xp.where(better, other[3], z)
    return normalise(xp, (w, x, y, z))
