"""Quaternion algebra, and unit quaternions as rotations."""

from orientation.kernels.ops import Ops, Quat, Real, Vec
from orientation.kernels.vector import norm, scale

# A floor for angles that avoids 0/0. At this size, ratios such as sin x / x equal their limits.
_TINY = 1e-150


def multiply(p: Quat, q: Quat) -> Quat:
    """The Hamilton product. As a rotation, it applies q first and then p."""
    pw, px, py, pz = p
    qw, qx, qy, qz = q
    return (
        pw * qw - px * qx - py * qy - pz * qz,
        pw * qx + px * qw + py * qz - pz * qy,
        pw * qy - px * qz + py * qw + pz * qx,
        pw * qz + px * qy - py * qx + pz * qw,
    )


def conjugate(q: Quat) -> Quat:
    return q[0], -q[1], -q[2], -q[3]


def normalise(xp: Ops, q: Quat) -> Quat:
    w, x, y, z = q
    k = 1.0 / xp.sqrt(w * w + x * x + y * y + z * z)
    return w * k, x * k, y * k, z * k


def rotate(q: Quat, v: Vec) -> Vec:
    """v + 2 (w t + u x t), where u is the quaternion's vector part and t is u x v."""
    w, i, j, k = q
    x, y, z = v
    tx, ty, tz = j * z - k * y, k * x - i * z, i * y - j * x
    return (
        x + 2.0 * (w * tx + (j * tz - k * ty)),
        y + 2.0 * (w * ty + (k * tx - i * tz)),
        z + 2.0 * (w * tz + (i * ty - j * tx)),
    )


def rotate_back(q: Quat, v: Vec) -> Vec:
    return rotate((-q[0], q[1], q[2], q[3]), v)


def from_rotation_vector(xp: Ops, r: Vec) -> Quat:
    x, y, z = r
    angle = xp.sqrt(x * x + y * y + z * z) + _TINY
    half = 0.5 * angle
    k = xp.sin(half) / angle
    return xp.cos(half), x * k, y * k, z * k


def to_rotation_vector(xp: Ops, q: Quat) -> Vec:
    """Takes the shorter way round, so the length is at most pi."""
    w, x, y, z = q
    sine = xp.sqrt(x * x + y * y + z * z) + _TINY
    k = (2.0 - 4.0 * (w < 0.0)) * xp.atan2(sine, abs(w)) / sine
    return x * k, y * k, z * k


def turn(xp: Ops, q: Quat, body_rotation_vector: Vec) -> Quat:
    """The attitude q after a further rotation that is given in its own body axes."""
    return multiply(q, from_rotation_vector(xp, body_rotation_vector))


def turn_between(xp: Ops, start: Quat, end: Quat) -> Vec:
    """The shortest `turn` that takes start to end."""
    return to_rotation_vector(xp, multiply(conjugate(start), end))


def angle_between(xp: Ops, p: Quat, q: Quat) -> Real:
    w, x, y, z = multiply(conjugate(p), q)
    return 2.0 * xp.atan2(norm(xp, (x, y, z)), abs(w))


def slerp(xp: Ops, start: Quat, end: Quat, fraction: Real) -> Quat:
    return turn(xp, start, scale(turn_between(xp, start, end), fraction))
