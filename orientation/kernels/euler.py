"""Tait-Bryan angles: yaw about z, pitch about the new y, roll about the new x."""

from orientation.kernels.ops import Ops, Quat, Vec

# Closer to gimbal lock than this, the split between yaw and roll is rounding noise.
_LOCKED = 1e-15


def quaternion_from_yaw_pitch_roll(xp: Ops, angles: Vec) -> Quat:
    yaw, pitch, roll = 0.5 * angles[0], 0.5 * angles[1], 0.5 * angles[2]
    cy, sy = xp.cos(yaw), xp.sin(yaw)
    cp, sp = xp.cos(pitch), xp.sin(pitch)
    cr, sr = xp.cos(roll), xp.sin(roll)
    cc, cs, sc, ss = cy * cp, cy * sp, sy * cp, sy * sp
    return cc * cr + ss * sr, cc * sr - ss * cr, cs * cr + sc * sr, sc * cr - cs * sr


def yaw_pitch_roll_from_quaternion(xp: Ops, q: Quat) -> Vec:
    """Yaw and roll in [-pi, pi], pitch in [-pi/2, pi/2]. At gimbal lock the roll is zero.

    The complex numbers a and b have the arguments (yaw - roll)/2 and (yaw + roll)/2. Near lock
    one of them shrinks to noise, which enters yaw and roll alike and cancels in the rotation.
    """
    w, x, y, z = q
    a_re, a_im, b_re, b_im = w + y, z - x, w - y, z + x
    a = xp.sqrt(a_re * a_re + a_im * a_im)
    b = xp.sqrt(b_re * b_re + b_im * b_im)
    cos_pitch = a * b
    pitch = xp.atan2(2.0 * (w * y - x * z), cos_pitch)
    if xp.any(cos_pitch < 2.0 * _LOCKED):
        up, down = b < _LOCKED, a < _LOCKED
        b_re, b_im = xp.where(up, a_re, b_re), xp.where(up, a_im, b_im)
        a_re, a_im = xp.where(down, b_re, a_re), xp.where(down, b_im, a_im)
    re_re, im_im, re_im, im_re = a_re * b_re, a_im * b_im, a_re * b_im, a_im * b_re
    return xp.atan2(re_im + im_re, re_re - im_im), pitch, xp.atan2(re_im - im_re, re_re + im_im)


def body_rate_from_angle_rates(xp: Ops, angles: Vec, angle_rates: Vec) -> Vec:
    _, pitch, roll = angles
    yaw_rate, pitch_rate, roll_rate = angle_rates
    across = yaw_rate * xp.cos(pitch)
    return (
        roll_rate - yaw_rate * xp.sin(pitch),
        pitch_rate * xp.cos(roll) + across * xp.sin(roll),
        across * xp.cos(roll) - pitch_rate * xp.sin(roll),
    )
